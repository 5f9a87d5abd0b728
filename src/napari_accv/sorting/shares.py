"""Each kind's share of its type, with the uncertainty that comes from counting so few."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from napari_accv.result.intervals import exact_interval

if TYPE_CHECKING:
    import pandas as pd

#: How many cells there are, by type and then by kind.
Counts = dict[str, dict[str, int]]


class Share(NamedTuple):
    """One kind among the `total` sorted cells of its type, with an exact 95% interval."""

    type: str
    kind: str
    cells: int
    total: int
    share: float
    low: float
    high: float


def types_in(table: pd.DataFrame) -> pd.Series[str]:
    """Each row's type. A table of plain objects has no such column."""
    import pandas as pd

    if "object" not in table:
        return table["type"]
    if "type" not in table:
        return pd.Series("object", table.index)
    return table["type"].astype(object).fillna("object")


def count_kinds(table: pd.DataFrame, names: Mapping[str, Sequence[str]]) -> Counts:
    """For the types in `names`, from a table with `kind`. A named kind that no cell has gets 0."""
    counts = {}
    for cell_type, named in names.items():
        if ("object" if cell_type == "object" else "type") not in table:
            continue  # one file can hold examples both of cells and of objects
        kinds = table.loc[types_in(table) == cell_type, "kind"].dropna()
        found = kinds[kinds != ""].value_counts().to_dict()
        counts[cell_type] = {kind: found.get(kind, 0) for kind in sorted({*found, *named})}
    return counts


def kind_shares(counts: Counts) -> Iterator[Share]:
    for cell_type, own in counts.items():
        total = sum(own.values())
        for kind, count in own.items():
            share = count / total if total else float("nan")
            yield Share(cell_type, kind, count, total, share, *exact_interval(count, total))
