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
from napari_accv.result.sets import SETS
from napari_accv.version import __version__

REPORT = "report.html"
#: Put before a name that another program's file has.
SPARE = "accv-"


def combine(
    ledger: Ledger, staging: Path, mode: str, notify: Notify, failed: Collection[str] = ()
) -> None:
    """Write whichever of the folder's files no longer says what its results do.

    Smears are first measured again where that is due, but for the stems that have just `failed`.
    """
    for note in catch_up(ledger, staging, failed) if mode == "smear" else ():
        notify(note)
    fields = list_fields(ledger, mode=mode)
    names = defaultdict(list)
    for field in fields:
        for warning in () if field.is_left_out else field.file_warnings:
            names[warning].append(field.name)
    for warning, own in names.items():
        notify(f"{first_few(own)}: {warning}")
    publish = partial(_publish, ledger, staging, [__version__, *map(_essence, fields)])
    counted = [(field.name, field.entry) for field in fields if field.entry and field.is_counted]
    if mode == "phases":
        if counted or ledger.entry("all-phases.csv", "combined"):
            publish("all-phases.csv", partial(_save_phases, ledger, fields))
        return
    if not fields and not ledger.entry("all-cells.csv", "combined"):
        return
    if note := version_note(fields):
        notify(note)
    writers: dict[str, Callable[[Path], None]] = {
        "summary.csv": lambda path: write_table(path, summary_table(fields)),
        REPORT: lambda path: save_report(path, ledger, fields),
    }
    for name in SETS:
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
        if field.entry
    ]
    table = pd.concat(tables, ignore_index=True)
    if "warnings" in table and (warnings := table.pop("warnings")).any():
        table["warnings"] = warnings
    write_table(path, table)


def _essence(field: Field) -> Field:
    """Without what changes when a study is moved."""
    entry = field.entry and replace(field.entry, source="", signature=[], replaced={}, format=0)
    return replace(
        field, scan=field.scan._replace(path=Path(field.scan.path.parent.name)), entry=entry
    )


def _publish(
    ledger: Ledger, staging: Path, contents: object, name: str, write: Callable[[Path], None]
) -> None:
    entry = Entry(name, "combined", "", [], hashlib.sha256(ascii(contents).encode()).hexdigest())
    if not ledger.is_current(entry, [name]):
        ledger.check_free(entry, [name])
        folder = Path(tempfile.mkdtemp(dir=staging))
        write(folder / name)
        ledger.publish(replace(entry, outputs={name: digest(folder / name)}), folder)
