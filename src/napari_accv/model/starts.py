"""Which of K-means' many answers Multi-IGLIM takes: the one whose start has the lowest energy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.calibration import choose_smoothing
from napari_accv.model.clusters import nearest, squared_distances
from napari_accv.model.codes import shared_borders
from napari_accv.model.histogram import Histogram
from napari_accv.model.image import Image
from napari_accv.settings import Settings

#: Lloyd's rounds from the seeds' means to those of the start.
RELAXING_ROUNDS = 12
# K-means is tried this often on wider bins, and the best different answers again on the histogram.
_TRIES, _WIDER, _FINALISTS, _MOST_ROUNDS = 24, 2.0, 6, 60
# Answers that differ in a smaller share of the pixels are one.
_ALIKE = 0.03
# A settled outline costs about this times sqrt(rate lam gap) for each pair of pixels that it parts.
_TENSION = 0.1
# Another start is worth offering if its energy is so near, and this share of the pixels differs.
_NEAR, _WIDELY = 0.005, 0.15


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
    seeded = histogram.relax(fits, 1, histogram.edges)[0]
    starts, errors = histogram.relax(seeded, RELAXING_ROUNDS)
    order = _different(starts, errors, histogram)
    # Energies compare only at one smoothness.
    rate = choose_smoothing(starts[order[0]], noise, errors[order[0]], settings)[0]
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
        if is_near and _differences(starts[[best, k]], histogram)[1] > _WIDELY:
            return Choice(fits[best], fits[k])
    return Choice(fits[best])


def _fits(histogram: Histogram, count: int) -> Array:
    """K-means' best answers. A third of the tries are fitted to the edge pixels first."""
    wide = histogram.coarser(_WIDER)
    wide = wide if len(wide.counts) > 8 * count else histogram
    tries = _scattered(wide, count)
    tries[::3] = wide.relax(tries[::3], _MOST_ROUNDS, wide.edges)[0]
    fits, errors = wide.relax(tries, _MOST_ROUNDS)
    return histogram.relax(fits[_different(fits, errors, wide)], _MOST_ROUNDS)[0]


def _scattered(histogram: Histogram, count: int) -> Array:
    """Sets of first centres by K-means++. Every other one heeds rare colours more."""
    colours, centres = histogram.colours, []
    weights = np.resize([histogram.counts, np.sqrt(histogram.counts)], (_TRIES, colours.shape[1]))
    least = np.full(weights.shape, 1e3, np.float32)
    for draw in np.random.default_rng(0).random((count, _TRIES, 1)):
        running = (weights * least).cumsum(axis=1)
        picked = colours[:, (running < draw * running[:, -1:]).sum(axis=1)]
        centres.append(picked.T)
        np.minimum(least, ((colours[:, None] - picked[..., None]) ** 2).sum(axis=0), out=least)
    return np.stack(centres, axis=1).astype(float)


def _different(fits: Array, errors: Array, histogram: Histogram) -> list[int]:
    """The indices of the best fits by rising error, without those that are like a better one."""
    left, kept = errors.argsort(kind="stable"), list[int]()
    while left.size and len(kept) < _FINALISTS:
        kept.append(left[0])
        left = left[_differences(fits[left], histogram) > _ALIKE]
    return kept


def _differences(fits: Array, histogram: Histogram) -> Array:
    """The share of the pixels that each fit groups otherwise than the first."""
    count, groups = fits.shape[1], [nearest(histogram.colours, fit) for fit in fits]
    tables = [np.bincount(groups[0] * count + own, histogram.counts, count**2) for own in groups]
    shares = np.reshape(tables, (-1, count, count)) / histogram.counts.sum()
    return np.asarray(1 - np.minimum(*(shares.max(axis=axis).sum(axis=1) for axis in (1, 2))))
