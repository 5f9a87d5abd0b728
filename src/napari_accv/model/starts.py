"""Which of K-means' many answers Multi-IGLIM takes: the one whose start has the lowest energy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.calibration import typical_rate
from napari_accv.model.clusters import nearest, squared_distances
from napari_accv.model.codes import shared_borders
from napari_accv.model.histogram import Histogram
from napari_accv.model.image import Image
from napari_accv.model.jit import kernel
from napari_accv.settings import MAX_PHASES, Settings

#: Lloyd's rounds from the seeds' means to those of the start.
RELAXING_ROUNDS = 12
# K-means is tried this often on wider bins, and the best different answers again on the histogram.
_TRIES, _WIDER, _FINALISTS, _MOST_ROUNDS = 24, 3.0, 6, 60
# Hard borders between bins or grey levels make false minima, which come and go with a few pixels.
_BLEND = 0.6
# The tries take turns to weigh a bin by these powers of its count, so small objects get centres.
_POWERS = (1, 0.5, 0.25, 0)
# Answers that differ in a smaller share of the pixels are one.
_ALIKE = 0.03
# A settled outline costs about this times sqrt(rate lam gap) for each pair of pixels that it parts.
_TENSION = 0.1
# Another start is worth offering if its energy is so near, and this share of the pixels differs.
_NEAR, _WIDELY = 0.005, 0.15
_DRAWS = np.random.default_rng(0).random((_TRIES, MAX_PHASES))
_ZERO, _FAR = np.float32(0), np.float32(1e6)


class Choice(NamedTuple):
    """Centres to sort the edge pixels by, one row a phase."""

    best: Array
    #: Those of a very different start of nearly the same energy, if there is one.
    other: Array | None = None


def choose_centres(
    features: Floats, histogram: Histogram, image: Image, noise: float, settings: Settings
) -> Choice:
    """At most `settings.phases` centres; fewer if the histogram has fewer bins."""
    if len(histogram.counts) <= settings.phases:
        return Choice(histogram.colours.T.astype(float))
    fits = _fits(histogram, settings.phases)
    # What counts is where the seeds will lead: from their means to the start's.
    seeded = histogram.relax(fits, 1, edges=True)[0]
    starts, errors = histogram.relax(seeded, RELAXING_ROUNDS)
    order = _different(starts, errors, histogram)
    # Energies compare only at one smoothness.
    rate = typical_rate(noise, errors.min(), settings)
    energy = np.full(len(fits), np.inf)
    for k in order:
        if (fit := settings.lam * errors[k]) > energy.min() * (1 + _NEAR):
            break
        tension = _TENSION * np.sqrt(rate * settings.lam * squared_distances(starts[k], starts[k]))
        borders = shared_borders(nearest(features, starts[k]), settings.phases, image.valid)
        energy[k] = fit + (tension * borders).sum() / 2 / histogram.counts.sum()
    best, *others = energy.argsort(kind="stable")
    for k in others:
        is_near = energy[k] <= energy[best] * (1 + _NEAR)
        if is_near and _moved(histogram.groups(starts[[best, k]]), histogram)[1] > _WIDELY:
            return Choice(fits[best], fits[k])
    return Choice(fits[best])


def _fits(histogram: Histogram, count: int) -> Array:
    """K-means' best answers. A third of the tries are fitted to the edge pixels first."""
    wide = histogram.coarser(_WIDER)
    wide = wide if len(wide.counts) > 8 * count else histogram
    tries = _scattered(wide, count)
    tries[::3] = wide.relax(tries[::3], _MOST_ROUNDS, edges=True)[0]
    fits, errors = wide.relax(tries, _MOST_ROUNDS, blend=_BLEND)
    return histogram.relax(fits[_different(fits, errors, wide)], _MOST_ROUNDS, blend=_BLEND)[0]


def _scattered(histogram: Histogram, count: int) -> Array:
    """Sets of first centres by K-means++. Most heed rare colours more than their pixels would."""
    tries = np.empty((_TRIES, count, len(histogram.colours)))
    weights = (histogram.counts ** np.array(_POWERS)[:, None]).astype(np.float32)
    _draw_centres(histogram.colours, weights, _DRAWS, np.empty_like(weights[:2]), tries)
    return tries


def _different(fits: Array, errors: Array, histogram: Histogram) -> list[int]:
    """The indices of the best fits by rising error, without those that are like a better one."""
    groups, left, kept = histogram.groups(fits), errors.argsort(kind="stable"), list[int]()
    while left.size and len(kept) < _FINALISTS:
        kept.append(left[0])
        left = left[_moved(groups[left], histogram) > _ALIKE] if left.size > 1 else left[1:]
    return kept


def _moved(groups: Array, histogram: Histogram) -> Array:
    """The share of the pixels that each row groups otherwise than the first."""
    shared = np.zeros((len(groups), count := int(groups.max()) + 1, count))
    _count_pairs(groups, histogram.counts, shared)
    kept = np.minimum(shared.max(axis=1).sum(axis=1), shared.max(axis=2).sum(axis=1))
    return np.asarray(1 - kept / histogram.counts.sum())


@kernel
def _count_pairs(groups: Array, counts: Array, shared: Array) -> None:
    for p in range(len(counts)):
        for row in range(len(groups)):
            shared[row, groups[0, p], groups[row, p]] += counts[p]


@kernel
def _draw_centres(
    colours: Floats, weights: Floats, draws: Array, scratch: Floats, tries: Array
) -> None:
    """Each is a bin, as likely as its weight times its squared distance to those before."""
    (features, size), own, least = colours.shape, 0, 1
    for t in range(len(tries)):
        kind = t % len(weights)
        for p in range(size):
            scratch[least, p] = _FAR
        for k in range(tries.shape[1]):
            total, picked = 0.0, 0
            for p in range(size):
                total += weights[kind, p] * scratch[least, p]
            left = draws[t, k] * total - weights[kind, 0] * scratch[least, 0]
            while left > 0 and picked < size - 1:
                picked += 1
                left -= weights[kind, picked] * scratch[least, picked]
            for c in range(features):
                tries[t, k, c] = centre = colours[c, picked]
                for p in range(size):
                    away = colours[c, p] - centre
                    scratch[own, p] = (scratch[own, p] if c else _ZERO) + away * away
            for p in range(size):
                scratch[least, p] = min(scratch[least, p], scratch[own, p])
