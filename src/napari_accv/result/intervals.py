"""The uncertainty that comes from counting so few."""


def exact_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a share; 0 to 1 if nothing was counted."""
    from scipy.stats import binomtest  # slow to import

    low, high = binomtest(count, total).proportion_ci(method="exact") if total else (0, 1)
    return float(low), float(high)
