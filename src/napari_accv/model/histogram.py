"""A picture's colours without their places, and K-means on them.

Nothing here depends on the order of the pixels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel, unsigned
from napari_accv.model.statistics import moments, principal_axes, project

# Bins across the features' span, for one, two and three axes, and the most spans that get bins.
_BINS = (512, 96, 32)
_MOST_SPANS = 7
_ZERO, _FAR = np.float32(0), np.float32(1e30)


@dataclass(frozen=True)
class Histogram:
    """The occupied bins, in an order that follows from their colours."""

    #: The mean features of each bin's pixels, one bin a column.
    colours: Floats
    #: How many pixels each bin has.
    counts: Array
    #: How many of them lie on an edge.
    edges: Array
    #: The pixels' squared distances to their own bins' colours, added up.
    scatter: float
    span: float

    @classmethod
    def of(cls, values: Floats, span: float, edges: Array | None = None) -> Histogram:
        """Of values that come one a column, and mostly lie within `span` of each other."""
        bins, size = _find_bins(values, span)
        sums = np.zeros((size, len(values) + 2))
        marks = np.zeros(len(bins), bool) if edges is None else edges.ravel()
        squares = _add_up(np.ascontiguousarray(values), bins, marks, sums)
        counts, colours = sums[:, -2].copy(), sums[:, :-2].T / sums[:, -2]
        scatter = max(squares - float((colours**2 * counts).sum()), 0)
        return cls(colours.astype(np.float32, order="C"), counts, sums[:, -1].copy(), scatter, span)

    def coarser(self, times: float) -> Histogram:
        """With bins so many times as wide."""
        bins = _find_bins(self.colours, times * self.span)[0]
        counts, edges = (np.bincount(bins, own) for own in (self.counts, self.edges))
        colours = np.array([np.bincount(bins, row * self.counts) for row in self.colours]) / counts
        lost = float(((self.colours - colours[:, bins]) ** 2 * self.counts).sum())
        colours = colours.astype(np.float32)
        return Histogram(colours, counts, edges, self.scatter + lost, times * self.span)

    def relax(
        self, starts: Array, rounds: int, weights: Array | None = None
    ) -> tuple[Array, Array]:
        """Lloyd's rounds from each set of centres: the new sets, and their mean squared errors.

        A bin counts by its pixels, or else by its entry of `weights`.
        """
        fits, errors = starts.astype(float, order="C"), np.empty(len(starts))
        weights = self.counts if weights is None else weights
        scratch = np.empty((3, len(weights)), np.float32)
        _lloyd(
            self.colours,
            weights.astype(np.float32),
            rounds,
            1e-3 * self.span,
            scratch,
            fits,
            errors,
        )
        return fits, (errors + self.scatter) / self.counts.sum()


def _find_bins(values: Floats, span: float) -> tuple[Array, int]:
    """Each value's bin, and the number of bins. Beyond three features, the longest axes decide."""
    if len(values) > len(_BINS):
        axes = principal_axes(moments(values)[1])[1]
        values = np.array([project(values, axis) for axis in axes[: len(_BINS)]])
    across = _BINS[len(values) - 1]
    scale = np.float32(across / span)
    # The borders lie at whole steps from 0, so that an extreme pixel does not move them.
    first, last = np.floor(values.min(axis=1) * scale), np.floor(values.max(axis=1) * scale)
    if (last - first).max() > _MOST_SPANS * across:
        middle = np.floor(np.median(values, axis=1) * scale)
        reach = np.float32(_MOST_SPANS * across // 2)
        first, last = np.maximum(first, middle - reach), np.minimum(last, middle + reach)
    bins, table = (
        np.zeros(values.shape[1], np.uint32),
        np.zeros(int((last - first + 1).prod(dtype=float)), np.uint32),
    )
    size = _number_bins(np.ascontiguousarray(values), scale, first, last, table, bins)
    return bins, size


@kernel
def _number_bins(
    values: Floats, scale: np.float32, first: Floats, last: Floats, table: Array, bins: Array
) -> int:
    """`table` is scratch, with a zero for every cell of the grid."""
    for c in range(len(values)):
        low, high, side = first[c], last[c], np.uint32(last[c] - first[c] + 1)
        for p in range(len(bins)):
            step = np.floor(values[c, p] * scale)
            step = low if step < low else high if step > high else step
            bins[p] = bins[p] * side + np.int32(step - low)
    for p in range(len(bins)):
        table[bins[p]] = 1
    size = 0
    for cell in range(len(table)):
        if table[cell]:
            table[cell] = size
            size += 1
    for p in range(len(bins)):
        bins[p] = table[bins[p]]
    return size


@kernel
def _add_up(values: Floats, bins: Array, edges: Array, sums: Array) -> float:
    """A row of `sums` gets a bin's features, pixels and edge pixels. Returns the sum of squares."""
    features, squares = unsigned(len(values)), 0.0
    for p in range(len(bins)):
        own = bins[p]
        for c in range(features):
            sums[own, c] += values[c, p]
        sums[own, -2] += 1
        sums[own, -1] += edges[p]
    for c in range(features):
        for p in range(len(bins)):
            squares += np.float64(values[c, p]) * values[c, p]
    return squares


@kernel
def _lloyd(
    colours: Floats,
    weights: Floats,
    rounds: int,
    settled: float,
    scratch: Floats,
    fits: Array,
    errors: Array,
) -> None:
    """Move each set of centres in `fits`. A centre that no bin is nearest to stays where it is."""
    (features, size), own, least, group = colours.shape, 0, 1, 2
    for fit in range(len(fits)):
        shift = 1e30
        for done in range(rounds + 1):
            for k in range(fits.shape[1]):
                for c in range(features):
                    centre = np.float32(fits[fit, k, c])
                    for p in range(size):
                        away = colours[c, p] - centre
                        scratch[own, p] = (scratch[own, p] if c else _ZERO) + away * away
                for p in range(size):
                    best = scratch[least, p] if k else _FAR
                    is_nearer = scratch[own, p] < best
                    scratch[least, p] = scratch[own, p] if is_nearer else best
                    scratch[group, p] = np.float32(k) if is_nearer else scratch[group, p]
            if done == rounds or shift < settled:
                break
            shift = 0.0
            for k in range(fits.shape[1]):
                members = _ZERO
                for p in range(size):
                    scratch[own, p] = weights[p] * np.float32(scratch[group, p] == np.float32(k))
                    members += scratch[own, p]
                for c in range(features if members > 0 else 0):
                    total = _ZERO
                    for p in range(size):
                        total += scratch[own, p] * colours[c, p]
                    shift = max(shift, abs(total / members - fits[fit, k, c]))
                    fits[fit, k, c] = total / members
        errors[fit] = 0.0
        for p in range(size):
            errors[fit] += weights[p] * scratch[least, p]
