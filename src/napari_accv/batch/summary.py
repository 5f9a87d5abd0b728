"""The table with one row an image, and the totals of a folder."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from napari_accv.batch.finding import Scan
from napari_accv.batch.listing import Field
from napari_accv.batch.tally import Tally, median_column
from napari_accv.result.parasitaemia import NO_FIGURE, Parasitaemia
from napari_accv.result.sets import NOT_SEARCHED, RED, STAGES, ObjectType, counted_types
from napari_accv.sorting.shares import Counts, Share, kind_shares

_RATIO = "platelets_per_1000_red_cells"
#: By mode, what a kind's interval leaves out.
INTERVAL_OMITS = {
    "smear": "mistakes of sorting or an uneven smear",
    "phases": "mistakes of sorting or an uneven sample",
}


class Totals(NamedTuple):
    fields: int
    red: int
    white: int
    #: Of the fields in which platelets were looked for; None if there is none.
    platelets: int | None
    platelets_per_1000_red: float | None
    kinds: Counts
    #: By the name of each type, as in `Tally`.
    counts: dict[str, int]
    #: Of the fields in which they were looked for.
    nucleated: int | None
    nucleated_per_100_white: float | None
    parasitaemia: Parasitaemia


def listed_types(mode: str) -> list[ObjectType]:
    """In the order of the summary and the report, where red cells come first."""
    return sorted(counted_types(mode).values(), key=lambda each: each != RED)


def total(fields: Iterable[Field]) -> Totals:
    """The sums over the fields that count."""
    tallies = [field.tally for field in fields if field.is_counted and field.tally]
    searched = [tally for tally in tallies if tally.platelets is not None]
    platelets = sum(tally.platelets or 0 for tally in searched) if searched else None
    names = dict.fromkeys(name for tally in tallies for name in tally.counts)
    return Totals(
        len(tallies),
        sum(tally.red for tally in tallies),
        sum(tally.white for tally in tallies),
        platelets,
        _per_1000(platelets, sum(tally.red for tally in searched)),
        _pooled_kinds(tallies),
        {name: sum(x.counts.get(name, 0) for x in tallies) for name in names},
        *_nucleated(tallies),
        sum(map(_parasitaemia, tallies), Parasitaemia()),
    )


def shares(kinds: Counts) -> list[Share]:
    """Of the types that have any sorted cell."""
    return [share for share in kind_shares(kinds) if share.total]


def summary_table(fields: Sequence[Field], mode: str) -> pd.DataFrame:
    """A field without a result has its reason among the warnings, and no numbers."""
    tallies = [field.tally for field in fields if field.tally]
    sizes = _size_columns(tallies, mode)
    known = _pooled_kinds(tallies)
    rows = [_row(field, mode, sizes, known) for field in fields]
    table = pd.DataFrame(
        rows, columns=None if rows else [*_row(Field(Scan(Path()), ""), mode, sizes, {})]
    )
    whole = [*_count_columns(mode), *(column for column in table if column.endswith("_count"))]
    whole += [
        column
        for column in _red_cell_columns(None)
        if column in table and column.endswith("_cells")
    ]
    return table.astype(dict.fromkeys(whole, "Int64"))


def _count_columns(mode: str) -> dict[str, str]:
    return {f"{each.name.replace(' ', '_')}s": each.name for each in listed_types(mode)}


def _row(field: Field, mode: str, sizes: list[str], known: Counts) -> dict[str, Any]:
    row: dict[str, Any] = {"source": field.name}
    ratio, scale = ([_RATIO], ["cell_diameter_px"]) if mode == "smear" else ([], [])
    row |= dict.fromkeys([*_count_columns(mode), *ratio, *sizes, *scale, "pixel_size_um"])
    row |= {
        "warnings": " ".join(field.warnings),
        "checked": field.is_checked,
        "edited": field.is_edited,
        "left_out": field.is_left_out,
        "version": field.version,
    }
    row |= _red_cell_columns(field.tally) if mode == "smear" else {}
    if (tally := field.tally) is None:
        return row
    row |= {column: tally.counts.get(name) for column, name in _count_columns(mode).items()}
    row |= dict.fromkeys(ratio, _per_1000(tally.platelets, tally.red)) | tally.medians
    row |= dict.fromkeys(scale, tally.cell_diameter) | {"pixel_size_um": tally.pixel_size}
    # A kind that other fields have is absent from this one, not unknown.
    own = {name: dict.fromkeys(known[name], 0) | counts for name, counts in tally.kinds.items()}
    for each in shares(own):
        values = each.cells, each.share, each.low, each.high
        for ending, value in zip(("count", "share", "low95", "high95"), values, strict=True):
            row[f"{each.type}_{each.kind}_{ending}"] = value
    return row | ({"intervals_cover": f"counting only, not {INTERVAL_OMITS[mode]}"} if own else {})


def _red_cell_columns(tally: Tally | None) -> dict[str, Any]:
    """Nucleated red cells and parasitaemia. Where no figure is stated, its counts are empty."""
    figure = _parasitaemia(tally) if tally else Parasitaemia()
    nucleated, per_100_white = _nucleated([tally] if tally else [])
    low, high = figure.interval or (None, None)
    infected = {"infected_cells": figure.infected}
    infected |= {f"{stage}_cells": figure.stages.get(stage, 0) for stage in STAGES[:-1]}
    why = f": {figure.reason}" if figure.status == NO_FIGURE else ""
    return {
        "nucleated_red_cells": nucleated,
        "nucleated_per_100_white": per_100_white,
        "parasitaemia_status": tally and figure.status + why,
        "parasitaemia_percent": figure.percent,
        "parasitaemia_low95": low,
        "parasitaemia_high95": high,
        "searched_red_cells": tally and figure.red_cells,
        "unconfirmed_cells": figure.unconfirmed if figure.red_cells else None,
    } | (dict.fromkeys(infected) if figure.percent is None else infected)


def _parasitaemia(tally: Tally) -> Parasitaemia:
    return tally.parasitaemia or Parasitaemia(skipped={NOT_SEARCHED: tally.red})


def _nucleated(tallies: Sequence[Tally]) -> tuple[int | None, float | None]:
    """How many, and in a mammal how many for each 100 white cells."""
    if not (searched := [tally for tally in tallies if tally.nucleated is not None]):
        return None, None
    nucleated, white = sum(x.nucleated or 0 for x in searched), sum(x.white for x in searched)
    is_mammal = 2 * nucleated <= sum(tally.red for tally in searched)
    return nucleated, 100 * nucleated / white if white and is_mammal else None


def _size_columns(tallies: Sequence[Tally], mode: str) -> list[str]:
    units = sorted({"um" if tally.pixel_size else "px" for tally in tallies}, reverse=True)
    measured = {column for tally in tallies for column in tally.medians}
    sizes = ["diameter_{}"]
    has_volumes = any("_volume_" in column for column in measured)
    sizes += ["area_{}2"] * (not has_volumes or any("_area_" in column for column in measured))
    sizes += ["volume_{}3"] * has_volumes
    return [
        median_column(each.name, size.format(unit))
        for unit in units or ["px"]
        for each in listed_types(mode)
        for size in sizes
    ]


def _pooled_kinds(tallies: Iterable[Tally]) -> Counts:
    pooled: dict[str, Counter[str]] = defaultdict(Counter)
    for tally in tallies:
        for name, counts in tally.kinds.items():
            pooled[name].update(counts)
    return {name: dict(sorted(pooled[name].items())) for name in sorted(pooled, reverse=True)}


def _per_1000(platelets: int | None, red: int) -> float | None:
    return None if platelets is None or not red else 1000 * platelets / red
