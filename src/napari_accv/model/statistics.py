"""Statistics of all of a picture's pixels, fast enough that no sample is needed.

None calls BLAS, whose threads cost more than these sums.
"""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel

_SAMPLE = 4096


def quantiles(values: Floats, *shares: float) -> list[float]:
    """The values that have these shares of the others below them. They are exact."""
    flat, found = values.ravel(), []
    sample = np.sort(flat[:: flat.size // _SAMPLE + 1])
    for share in shares:
        # A sample says where to look, as partitioning all the values takes several times as long.
        at, room = share * len(sample), 4 * np.sqrt(share * (1 - share) * len(sample)) + 2
        low = sample[int(at - room)] if at - room > 0 else -np.inf
        high = sample[int(at + room)] if at + room < len(sample) else np.inf
        is_below, rank = flat < low, round(share * (flat.size - 1))
        near, below = flat[(flat <= high) & ~is_below], int(np.count_nonzero(is_below))
        near, rank = (near, rank - below) if 0 <= rank - below < near.size else (flat, rank)
        found.append(float(np.partition(near, rank)[rank]))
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
