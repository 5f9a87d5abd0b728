"""Statistics of all of a picture's pixels, fast enough that no sample is needed.

None calls BLAS, whose threads cost more than these sums.
"""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel


def quantiles(values: Floats, *shares: float) -> list[float]:
    """The values that have these shares of the others below them. `values` may be reordered."""
    flat, found = values.ravel(), []
    for share in shares:  # one at a time is the faster way
        flat.partition(rank := round(share * (flat.size - 1)))
        found.append(float(flat[rank]))
    return found


def moments(values: Floats) -> tuple[Array, Array]:
    """The mean and the covariance of values that come one a column."""
    centre, covariance = np.empty(len(values)), np.empty((len(values), len(values)))
    _moments(np.ascontiguousarray(values), centre, covariance)
    return centre, covariance


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """The deviation along each axis, and the axes as rows that point to bright; longest first."""
    variance, axes = np.linalg.eigh(covariance)
    axes = axes.T[::-1]
    return np.sqrt(variance[::-1].clip(0)), axes * np.where(axes.sum(axis=1) < 0, -1, 1)[:, None]


def project(planes: Floats, axis: Array) -> Floats:
    """The sum of the planes, each times its entry of `axis`."""
    return np.asarray(np.einsum("c,c...->...", axis.astype(np.float32), planes))


@kernel
def _moments(values: Floats, centre: Array, covariance: Array) -> None:
    count = values.shape[1]
    for a in range(len(values)):
        total = 0.0
        for p in range(count):
            total += values[a, p]
        centre[a] = total / count
        for b in range(a + 1):
            total, mean_a, mean_b = 0.0, centre[a], centre[b]
            for p in range(count):
                total += (values[a, p] - mean_a) * (values[b, p] - mean_b)
            covariance[a, b] = covariance[b, a] = total / count
