"""A picture's colours without their places, and K-means on them.

Nothing here depends on the order of the pixels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.clusters import nearest
from napari_accv.model.jit import kernel
from napari_accv.model.statistics import moments, principal_axes, project

# Bins across the features' span, for one, two and three axes, and the most spans that get bins.
_BINS = (512, 96, 32)
_MOST_SPANS = 7
# As shares of the span: an axis that is not worth dividing, and a shift that ends K-means.
_THIN, _SETTLED = 1e-3, 3e-4
_TINY = np.float32(1e-20)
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
        centre, covariance = moments(values)
        bins, size = _find_bins(values, covariance, span)
        sums = np.zeros((size, len(values) + 2))
        marks = np.zeros(len(bins), bool) if edges is None else edges.ravel()
        _add_up(np.ascontiguousarray(values), bins, marks, sums)
        counts, colours = sums[:, -2].copy(), sums[:, :-2].T / sums[:, -2]
        between = ((colours - centre[:, None]) ** 2 * counts).sum()
        scatter = max(float(covariance.trace() * len(bins) - between), 0)
        return cls(colours.astype(np.float32, order="C"), counts, sums[:, -1].copy(), scatter, span)

    def coarser(self, times: float) -> Histogram:
        """With bins so many times as wide."""
        bins = _find_bins(self.colours, moments(self.colours)[1], times * self.span)[0]
        counts, edges = (np.bincount(bins, own) for own in (self.counts, self.edges))
        colours = np.array([np.bincount(bins, row * self.counts) for row in self.colours]) / counts
        lost = float(((self.colours - colours[:, bins]) ** 2 * self.counts).sum())
        colours = colours.astype(np.float32)
        return Histogram(colours, counts, edges, self.scatter + lost, times * self.span)

    def groups(self, fits: Array) -> Array:
        """For each set of centres, the one that is nearest to each bin."""
        return np.array([nearest(self.colours, centres) for centres in fits])

    def relax(
        self, starts: Array, rounds: int, *, edges: bool = False, blend: float = 0.0
    ) -> tuple[Array, Array]:
        """Lloyd's rounds from each set of centres: the new sets, and their mean squared errors.

        With `edges` only the edge pixels count. A bin is shared with every centre whose squared
        distance is within `blend` mean squared errors of the least.
        """
        fits, errors = starts.astype(float, order="C"), np.empty(len(starts))
        weights = self.edges if edges else self.counts
        shares = (weights / weights.sum()).astype(np.float32)
        scratch = np.empty((starts.shape[1] + 2, len(shares)), np.float32)
        _lloyd(self.colours, shares, rounds, blend, _SETTLED * self.span, scratch, fits, errors)
        return fits, errors + self.scatter / self.counts.sum()


def _find_bins(values: Floats, covariance: Array, span: float) -> tuple[Array, int]:
    """Each value's bin, and the number of bins. At most the three longest axes are divided."""
    spread, axes = principal_axes(covariance)
    used = np.clip(np.count_nonzero(spread > _THIN * span), 1, len(_BINS))
    if used < len(values):
        values = np.array([project(values, axis) for axis in axes[:used]])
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
def _add_up(values: Floats, bins: Array, edges: Array, sums: Array) -> None:
    """A row of `sums` gets a bin's features, then its numbers of pixels and of edge pixels."""
    features = len(values)
    for p in range(len(bins)):
        own = bins[p]
        for c in range(features):
            sums[own, c] += values[c, p]
        sums[own, -2] += 1
        sums[own, -1] += edges[p]


@kernel
def _lloyd(
    colours: Floats,
    shares: Floats,
    rounds: int,
    blend: float,
    settled: float,
    scratch: Floats,
    fits: Array,
    errors: Array,
) -> None:
    """Move each set of centres in `fits`. A centre that gets no bin stays where it is.

    `scratch` has a row for each centre, first with its distances and then its claims, and two more.
    """
    (features, size), count = colours.shape, fits.shape[1]
    least, claimed = count, count + 1
    for fit in range(len(fits)):
        shift = 1e30
        for done in range(rounds + 1):
            for k in range(count):
                for c in range(features):
                    centre = np.float32(fits[fit, k, c])
                    for p in range(size):
                        away = colours[c, p] - centre
                        scratch[k, p] = (scratch[k, p] if c else _ZERO) + away * away
                for p in range(size):
                    best = scratch[least, p] if k else _FAR
                    scratch[least, p] = scratch[k, p] if scratch[k, p] < best else best
            error = _ZERO
            for p in range(size):
                error += shares[p] * scratch[least, p]
            errors[fit], width = error, np.float32(blend * error) + _TINY
            if done == rounds or shift < settled:
                break
            for k in range(count):
                for p in range(size):
                    behind = scratch[k, p] - scratch[least, p]
                    scratch[k, p] = width - (behind if behind < width else width)
                    scratch[claimed, p] = (scratch[claimed, p] if k else _ZERO) + scratch[k, p]
            for p in range(size):
                scratch[claimed, p] = shares[p] / scratch[claimed, p]
            shift = 0.0
            for k in range(count):
                members = _ZERO
                for p in range(size):
                    scratch[k, p] *= scratch[claimed, p]
                    members += scratch[k, p]
                for c in range(features if members > 0 else 0):
                    total = _ZERO
                    for p in range(size):
                        total += scratch[k, p] * colours[c, p]
                    shift = max(shift, abs(total / members - fits[fit, k, c]))
                    fits[fit, k, c] = total / members
