"""The table with one row an image, and the totals of a folder."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from napari_accv.batch.finding import Scan
from napari_accv.batch.listing import Field
from napari_accv.batch.tally import Tally
from napari_accv.sorting.shares import Counts, Share, kind_shares

_COUNTS = ("red_cells", "white_cells", "platelets")
_RATIO = "platelets_per_1000_red_cells"
_INTERVAL_COVERS = "counting only, not mistakes of sorting or an uneven smear"


class Totals(NamedTuple):
    fields: int
    red: int
    white: int
    #: Of the fields in which platelets were looked for; None if there is none.
    platelets: int | None
    platelets_per_1000_red: float | None
    kinds: Counts


def total(fields: Iterable[Field]) -> Totals:
    """The sums over the fields that count."""
    tallies = [field.tally for field in fields if field.is_counted and field.tally]
    searched = [tally for tally in tallies if tally.platelets is not None]
    platelets = sum(tally.platelets or 0 for tally in searched) if searched else None
    return Totals(
        len(tallies),
        sum(tally.red for tally in tallies),
        sum(tally.white for tally in tallies),
        platelets,
        _per_1000(platelets, sum(tally.red for tally in searched)),
        _pooled_kinds(tallies),
    )


def shares(kinds: Counts) -> list[Share]:
    """Of the types that have any sorted cell."""
    return [share for share in kind_shares(kinds) if share.total]


def summary_table(fields: Sequence[Field]) -> pd.DataFrame:
    """A field without a result has its reason among the warnings, and no numbers."""
    tallies = [field.tally for field in fields if field.tally]
    sizes = _size_columns(tallies)
    known = _pooled_kinds(tallies)
    rows = [_row(field, sizes, known) for field in fields]
    table = pd.DataFrame(
        rows, columns=None if rows else [*_row(Field(Scan(Path()), ""), sizes, {})]
    )
    whole = [*_COUNTS, *(column for column in table if column.endswith("_count"))]
    return table.astype(dict.fromkeys(whole, "Int64"))


def _row(field: Field, sizes: list[str], known: Counts) -> dict[str, Any]:
    row: dict[str, Any] = {"source": field.name}
    row |= dict.fromkeys([*_COUNTS, _RATIO, *sizes, "cell_diameter_px", "pixel_size_um"])
    row |= {
        "warnings": " ".join(field.warnings),
        "checked": field.is_checked,
        "edited": field.is_edited,
        "left_out": field.is_left_out,
        "version": field.version,
    }
    if (tally := field.tally) is None:
        return row
    row |= dict(zip(_COUNTS, (tally.red, tally.white, tally.platelets), strict=True))
    row |= {_RATIO: _per_1000(tally.platelets, tally.red), **tally.medians}
    row |= {"cell_diameter_px": tally.cell_diameter, "pixel_size_um": tally.pixel_size}
    # A kind that other fields have is absent from this one, not unknown.
    own = {name: dict.fromkeys(known[name], 0) | counts for name, counts in tally.kinds.items()}
    for each in shares(own):
        values = each.cells, each.share, each.low, each.high
        for ending, value in zip(("count", "share", "low95", "high95"), values, strict=True):
            row[f"{each.type}_{each.kind}_{ending}"] = value
    return row | ({"intervals_cover": _INTERVAL_COVERS} if own else {})


def _size_columns(tallies: Sequence[Tally]) -> list[str]:
    units = sorted({"um" if tally.pixel_size else "px" for tally in tallies}, reverse=True)
    return [
        f"median_{name}_{size}"
        for unit in units or ["px"]
        for name in ("red", "white", "platelet")
        for size in (f"diameter_{unit}", f"area_{unit}2")
    ]


def _pooled_kinds(tallies: Iterable[Tally]) -> Counts:
    pooled: dict[str, Counter[str]] = defaultdict(Counter)
    for tally in tallies:
        for name, counts in tally.kinds.items():
            pooled[name].update(counts)
    return {name: dict(sorted(pooled[name].items())) for name in ("white", "red") if name in pooled}


def _per_1000(platelets: int | None, red: int) -> float | None:
    return None if platelets is None or not red else 1000 * platelets / red
