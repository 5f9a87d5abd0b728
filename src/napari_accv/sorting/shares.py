"""Each kind's share of its type, with the uncertainty that comes from counting so few."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def exact_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a share; 0 to 1 if nothing was counted."""
    from scipy.stats import binomtest  # slow to import

    low, high = binomtest(count, total).proportion_ci(method="exact") if total else (0, 1)
    return float(low), float(high)


def kind_shares(
    table: pd.DataFrame, names: Mapping[str, Sequence[str]] | None = None
) -> pd.DataFrame:
    """Rows of type, kind, count, total, share, low and high, from a table with `kind`.

    `total` is the sorted cells of that type. The kinds in `names`, by type, get a row even if no
    cell has them.
    """
    import pandas as pd

    rows = []
    for cell_type in ("white", "red"):
        kinds = table.loc[table["type"] == cell_type, "kind"].dropna()
        counts = kinds[kinds != ""].value_counts()
        total = int(counts.sum())
        for kind in sorted({*counts.index, *(names or {}).get(cell_type, ())}):
            count = int(counts.get(kind, 0))
            share = count / total if total else float("nan")
            rows.append((cell_type, kind, count, total, share, *exact_interval(count, total)))
    return pd.DataFrame(rows, columns=["type", "kind", "count", "total", "share", "low", "high"])
