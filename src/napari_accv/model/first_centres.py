"""Where K-means starts: samples are split into many tight groups, and the closest joined again."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel, unsigned

#: Squared distance below which two features are one value, up to float32 round-off.
SAME = 1e-11
# Rounds of power iteration. Where they are too few, the two longest axes serve equally well.
_AXIS_ROUNDS = 100


def first_centres(samples: Floats, count: int) -> Array:
    """At most `count` centres; fewer if the samples (one a column) have fewer values."""
    values, most, features = samples.astype(float, order="C"), 3 * count, len(samples)
    bounds, centres = np.zeros((most, 2), np.intp), np.empty((most, features))
    scatters, axes = np.empty((most, features, features)), np.empty((2, features))
    made = _halve_loosest(values, bounds, centres, scatters, np.empty(most), axes)
    sizes = (bounds[:made, 1] - bounds[:made, 0]).astype(float)
    _merge_cheapest(centres, sizes, count)
    return centres[:made][sizes > 0]


@kernel
def _halve_loosest(
    values: Array, bounds: Array, centres: Array, scatters: Array, looseness: Array, axes: Array
) -> int:
    """Split groups across their longest axis while there is room, and say how many there are.

    The columns of `values` are reordered, so that each group lies between its `bounds`.
    """
    features, bounds[0, 1] = len(values), values.shape[1]
    looseness[0] = _describe(values, bounds, 0, centres, scatters)
    for made in range(1, len(bounds)):
        group = 0
        for other in range(made):
            group = other if looseness[other] > looseness[group] else group
        if looseness[group] <= SAME:
            return made
        _longest_axis(scatters, group, axes)
        middle = bounds[group, 0]
        for p in range(bounds[group, 0], bounds[group, 1]):
            along = 0.0
            for c in range(features):
                along += axes[0, c] * (values[c, p] - centres[group, c])
            if along > 0:
                for c in range(features):
                    values[c, middle], values[c, p] = values[c, p], values[c, middle]
                middle += 1
        bounds[made, 0], bounds[made, 1], bounds[group, 1] = middle, bounds[group, 1], middle
        for half in (group, made):
            looseness[half] = _describe(values, bounds, half, centres, scatters)
    return len(bounds)


@kernel
def _describe(values: Array, bounds: Array, group: int, centres: Array, scatters: Array) -> float:
    """Fill in a group's centre and scatter matrix, and return that matrix's trace."""
    start, stop, trace = unsigned(bounds[group, 0]), unsigned(bounds[group, 1]), 0.0
    for a in range(len(values)):
        total = 0.0
        for p in range(start, stop):
            total += values[a, p]
        centres[group, a] = total / max(bounds[group, 1] - bounds[group, 0], 1)
        for b in range(a + 1):
            total = 0.0
            for p in range(start, stop):
                total += (values[a, p] - centres[group, a]) * (values[b, p] - centres[group, b])
            scatters[group, a, b] = scatters[group, b, a] = total
        trace += scatters[group, a, a]
    return trace


@kernel
def _longest_axis(scatters: Array, group: int, axes: Array) -> None:
    """Leave it in the first row of `axes`; the second is scratch."""
    features, widest = axes.shape[1], 0
    for a in range(features):
        widest = a if scatters[group, a, a] > scatters[group, widest, widest] else widest
    for a in range(features):
        axes[0, a] = a == widest
    for _ in range(_AXIS_ROUNDS):
        length = 0.0
        for a in range(features):
            axes[1, a] = 0.0
            for b in range(features):
                axes[1, a] += scatters[group, a, b] * axes[0, b]
            length += abs(axes[1, a])
        for a in range(features):
            axes[0, a] = axes[1, a] / length


@kernel
def _merge_cheapest(centres: Array, sizes: Array, count: int) -> None:
    """Join groups by Ward's rule until at most `count` have a size."""
    for _ in range(len(sizes) - count):
        least, keeper, joiner = 1e300, 0, 0
        for a in range(len(sizes)):
            for b in range(a + 1, len(sizes)):
                gap = 0.0
                for c in range(centres.shape[1]):
                    gap += (centres[a, c] - centres[b, c]) * (centres[a, c] - centres[b, c])
                if sizes[a] and sizes[b] and gap / (1 / sizes[a] + 1 / sizes[b]) < least:
                    least, keeper, joiner = gap / (1 / sizes[a] + 1 / sizes[b]), a, b
        share = sizes[joiner] / (sizes[keeper] + sizes[joiner])
        for c in range(centres.shape[1]):
            centres[keeper, c] += (centres[joiner, c] - centres[keeper, c]) * share
        sizes[keeper], sizes[joiner] = sizes[keeper] + sizes[joiner], 0
