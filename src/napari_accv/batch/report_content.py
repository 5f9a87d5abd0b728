"""What a folder's report says: totals, histograms, kinds, each field and the settings."""

from __future__ import annotations

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

from napari_accv import palette
from napari_accv.batch import previews
from napari_accv.batch.entry import Entry
from napari_accv.batch.ledger import Ledger
from napari_accv.batch.listing import Field, version_note
from napari_accv.batch.plan import Recipe
from napari_accv.batch.set_files import load_kinds
from napari_accv.batch.summary import INTERVAL_OMITS, listed_types, shares, total
from napari_accv.errors import InputError
from napari_accv.io.report import Histogram, histogram, write_report
from napari_accv.result.sets import OBJECT, RED, SETS, STAGES, ObjectType, sets_of
from napari_accv.settings import OPTIONS
from napari_accv.sorting.kinds import Kinds

# Base64 adds a third, and the text of a thousand fields about 1 MB.
_MOST_PICTURE_BYTES = 15_000_000
_UNITS = {"um": "µm", "px": "pixels"}
#: Columns and their titles. Every type gets a histogram of the first, and the commonest of all.
_DIAMETERS = {f"diameter_{unit}": f"diameter ({word})" for unit, word in _UNITS.items()}
_CHARTS = _DIAMETERS | {f"area_{unit}2": f"area ({word}²)" for unit, word in _UNITS.items()}
_CHARTS |= {f"volume_{unit}3": f"volume ({word}³)" for unit, word in _UNITS.items()}
_CHARTS |= {name: name for name in ("circularity", "eccentricity")}


def save_report(path: Path, ledger: Ledger, fields: Sequence[Field], mode: str = "smear") -> None:
    counted = [field.entry for field in fields if field.entry and field.is_counted]
    totals, folders = total(fields), {field.scan.path.parent for field in fields}
    warned_first = sorted(fields, key=lambda field: (not field.warnings, field.is_left_out))
    write_report(
        path,
        title=folders.pop().name if len(folders) == 1 else "",
        is_smear=mode == "smear",
        interval_omits=INTERVAL_OMITS[mode],
        totals=totals,
        fields=list(zip(warned_first, _pictures(ledger, warned_first), strict=True)),
        notes=list(_notes(fields, mode)),
        histograms=list(_histograms(ledger, counted, mode)),
        kinds=[(row, _strip(ledger, counted, row.type, row.kind)) for row in shares(totals.kinds)],
        examples=_examples(ledger, mode) if totals.kinds else None,
        settings=_settings(counted),
        stages=STAGES,
        legend=dict(map(_legend, [*listed_types(mode), *_inner_types(mode)]))
        | ({"Nuclei": palette.CLASS_COLOURS[palette.NUCLEUS]} if mode == "smear" else {}),
    )


def _legend(object_type: ObjectType) -> tuple[str, str]:
    return f"{object_type.name.capitalize()}s", object_type.colour


def _inner_types(mode: str) -> list[ObjectType]:
    inner = (own for own in map(SETS.__getitem__, sets_of(mode)) if own.parent and not own.is_part)
    return [each for definition in inner for each in definition.types]


def _notes(fields: Sequence[Field], mode: str) -> Iterator[str]:
    counted = [field for field in fields if field.is_counted]
    counts = {
        "In the totals despite a warning, and not checked": sum(
            bool(field.warnings) and not field.is_checked for field in counted
        ),
        "Not segmented, and so not in the totals": sum(field.entry is None for field in fields),
        "Left out of the totals": sum(field.is_left_out for field in fields),
        "Not searched for platelets": sum(
            field.tally.platelets is None for field in counted if field.tally and mode == "smear"
        ),
    }
    if len({field.entry.kinds for field in counted if field.entry}) > 1:
        yield "Not all fields were sorted by the same examples; run all of them again."
    if note := version_note(fields, mode):
        yield note
    yield from (f"{what}: {n} of {len(fields)} fields." for what, n in counts.items() if n)


def _pictures(ledger: Ledger, fields: Sequence[Field]) -> Iterator[bytes | None]:
    """Large pictures if they fit, else small ones for as many fields as there is room for."""
    is_short = len(fields) * previews.MOST_BYTES["large"] <= _MOST_PICTURE_BYTES
    room = _MOST_PICTURE_BYTES
    for field in fields:
        picture = None
        if field.entry and room > 0:
            with suppress(OSError):  # the user may have deleted it
                picture = _picture(ledger, field.entry, "large" if is_short else "small")
                room -= len(picture)
        yield picture


def _picture(ledger: Ledger, entry: Entry, size: str) -> bytes:
    if (path := previews.preview_path(ledger.kept(entry), size)).exists():
        return path.read_bytes()
    with Image.open(ledger.output / f"{entry.stem}.cells.overlay.png") as overlay:
        overlay.thumbnail((previews.SIDES[size],) * 2)  # the first release kept no preview
        return previews.as_jpeg(overlay.convert("RGB"), previews.MOST_BYTES[size])


def _histograms(ledger: Ledger, entries: Sequence[Entry], mode: str) -> Iterator[Histogram]:
    wanted = {"type", "cut_by_border", *_CHARTS}.__contains__
    for name in sets_of(mode):
        if (definition := SETS[name]).is_part:
            continue
        paths = filter(Path.exists, (ledger.rows(entry, name) for entry in entries))
        if not (tables := [x for path in paths if len(x := pd.read_csv(path, usecols=wanted))]):
            continue
        rows = pd.concat(tables, ignore_index=True)
        rows = rows[~rows["cut_by_border"]] if "cut_by_border" in rows else rows
        for each in sorted(definition.types, key=lambda each: each.rank):
            own = rows[definition.type_names(rows) == each.name]
            plural, colour = _legend(each)
            for column, measure in (_CHARTS if each in (RED, OBJECT) else _DIAMETERS).items():
                if column in own and len(values := own[column].dropna()):
                    yield histogram(f"{plural}: {measure}", values.to_numpy(), colour)


def _strip(ledger: Ledger, entries: Sequence[Entry], name: str, kind: str) -> list[bytes]:
    """Cells of one kind from all over the folder, of every certainty."""
    holders = [e for e in entries if e.tally and e.tally.kinds.get(name, {}).get(kind)]
    holders = holders[:: max(len(holders) // previews.STRIP_CELLS, 1)]
    strips = (previews.read_strip(ledger.kept(entry), name, kind) for entry in holders)
    cells = list(itertools.chain.from_iterable(strips))
    count = min(len(cells), previews.STRIP_CELLS)
    return [previews.as_jpeg(cells[place * len(cells) // count]) for place in range(count)]


def _examples(ledger: Ledger, mode: str) -> Kinds | None:
    """A share means little to a reader who cannot see how few examples it rests on."""
    with suppress(InputError):  # the run says what is wrong with the file
        return load_kinds(ledger.kinds(mode))
    return None


def _settings(entries: Sequence[Entry]) -> list[tuple[int, dict[str, Any]]]:
    """Each set of settings that was used, after the number of its fields."""
    uses = Counter(json.dumps(_described(entry.options, entry.mode)) for entry in entries)
    return [(count, json.loads(text)) for text, count in uses.most_common()]


def _described(options: dict[str, Any], mode: str) -> dict[str, Any]:
    recipe = Recipe.of(mode, options, Path())
    settings = {
        OPTIONS[name].label: "auto" if value is None else value
        for name, value in (options.get("settings") or {}).items()
        if name in OPTIONS and recipe.reads(name)
    }
    given = {"Pixel size (µm)": options.get("pixel_size") or "from each file, if it has one"}
    given |= {
        name.title(): Path(options[name]).name or options[name]
        for name in ("mask", "masks", "axes")
        if options.get(name)
    }
    given |= {name.title(): "yes" for name in ("refine", "volume") if options.get(name)}
    return given | settings
