"""The files about a whole folder: the combined tables, the summary and the report."""

from __future__ import annotations

import hashlib
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from napari_accv.batch.content import digest
from napari_accv.batch.entry import Entry
from napari_accv.batch.following import Notify
from napari_accv.batch.ledger import InTheWayError, Ledger
from napari_accv.batch.listing import Field, list_fields, version_note
from napari_accv.batch.publishing import catch_up
from napari_accv.batch.report_content import save_report
from napari_accv.batch.summary import summary_table
from napari_accv.io.files import first_few
from napari_accv.io.tables import join_tables, write_table
from napari_accv.result.sets import sets_of
from napari_accv.version import __version__

SUMMARY, REPORT = "summary.csv", "report.html"
#: Put before a name that another program's file has.
SPARE = "accv-"
#: By mode, put before a name that the other mode had first.
_SECOND = {"smear": "smear-", "phases": "objects-"}


def combine(
    ledger: Ledger, staging: Path, mode: str, notify: Notify, failed: Collection[str] = ()
) -> None:
    """Write whichever of the folder's files no longer says what its results do.

    Results are first measured again where that is due, but for the stems that have just `failed`.
    """
    for note in catch_up(ledger, staging, mode, failed):
        notify(note)
    has_table = ledger.entry(f"all-{sets_of(mode)[0]}.csv", "combined") is not None
    has_sets = mode == "smear" or has_table or any(x.has_sets for x in ledger.entries(mode))
    fields = list_fields(ledger, mode=mode, as_phases=not has_sets)
    names = defaultdict(list)
    for field in fields:
        for warning in () if field.is_left_out else field.file_warnings:
            names[warning].append(field.name)
    for warning, own in names.items():
        notify(f"{first_few(own)}: {warning}")
    if has_sets and (fields or has_table):
        _combine_sets(ledger, staging, mode, fields, notify)
    if mode == "phases":
        fields = list_fields(ledger, mode=mode, as_phases=True) if has_sets else fields
        if any(field.is_counted for field in fields) or ledger.entry("all-phases.csv", "combined"):
            write = partial(_save_phases, ledger, fields)
            _publish(ledger, staging, mode, _contents(fields), "all-phases.csv", write)


def own_name(ledger: Ledger, mode: str, name: str) -> str:
    """Of a mode's summary or report. The mode that came first to a folder keeps the plain names."""
    plain = (
        ledger.entry(start + own, "combined") for start in ("", SPARE) for own in (SUMMARY, REPORT)
    )
    first = next((entry.options.get("mode", "smear") for entry in plain if entry), mode)
    return name if first == mode else _SECOND[mode] + name


def _combine_sets(
    ledger: Ledger, staging: Path, mode: str, fields: Sequence[Field], notify: Notify
) -> None:
    publish = partial(_publish, ledger, staging, mode, _contents(fields))
    counted = [(field.name, field.entry) for field in fields if field.entry and field.is_counted]
    if note := version_note(fields, mode):
        notify(note)
    summary, report = (own_name(ledger, mode, name) for name in (SUMMARY, REPORT))
    if summary != SUMMARY:
        notify(
            f"{SUMMARY} and {REPORT} are about this folder's other results; these are in {summary} "
            f"and {report}."
        )
    writers: dict[str, Callable[[Path], None]] = {
        summary: lambda path: write_table(path, summary_table(fields, mode)),
        report: lambda path: save_report(path, ledger, fields, mode),
    }
    for name in sets_of(mode):
        parts = [(source, path) for source, e in counted if (path := ledger.rows(e, name)).exists()]
        writers[f"all-{name}.csv"] = partial(join_tables, parts=parts)
    taken = []
    for name, write in writers.items():
        try:
            publish(name, write)
        except InTheWayError:  # such as a summary.csv that the user's own script writes
            taken.append(name)
        else:
            if (ledger.output / (SPARE + name)).exists():
                with suppress(InTheWayError):
                    publish(SPARE + name, write)
    for name in taken:
        publish(SPARE + name, writers[name])
        notify(f"{name} is not as accv wrote it, so it is kept; the new one is {SPARE}{name}.")


def _save_phases(ledger: Ledger, fields: Sequence[Field], path: Path) -> None:
    """Phases have no summary, so any warnings are in a last column."""
    tables = [pd.DataFrame(columns=["source"])] + [
        pd.read_csv(ledger.rows(field.entry), dtype=str).assign(
            source=field.name, warnings=" ".join(field.warnings)
        )
        for field in fields
        if field.entry and field.is_counted
    ]
    table = pd.concat(tables, ignore_index=True)
    if "warnings" in table and (warnings := table.pop("warnings")).any():
        table["warnings"] = warnings
    write_table(path, table)


def _contents(fields: Sequence[Field]) -> str:
    return hashlib.sha256(ascii([__version__, *map(_essence, fields)]).encode()).hexdigest()


def _essence(field: Field) -> Field:
    """Without what changes when a study is moved."""
    entry = field.entry and replace(field.entry, source="", signature=[], replaced={}, format=0)
    return replace(
        field, scan=field.scan._replace(path=Path(field.scan.path.parent.name)), entry=entry
    )


def _publish(
    ledger: Ledger,
    staging: Path,
    mode: str,
    contents: str,
    name: str,
    write: Callable[[Path], None],
) -> None:
    entry = Entry(name, "combined", "", [], contents, options={"mode": mode})
    if not ledger.is_current(entry, [name]):
        ledger.check_free(entry, [name])
        folder = Path(tempfile.mkdtemp(dir=staging))
        write(folder / name)
        ledger.publish(replace(entry, outputs={name: digest(folder / name)}), folder)
