"""Tells the holes in objects from the gaps that a few touching objects enclose."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.objects.basins import hills_of
from napari_accv.objects.shapes import Spacing, misfit, moments_of

# The misfit to an ellipse; less than a square's, so that the meshes of a grid stay open.
_ROUND = 0.035
# For a small hole; less than a triangle's.
_ROUNDISH = 0.11
# A hole whose signal is above this is a paler part of an object, and not background.
_PALE = 0.4


def holes_of(mask: Array) -> Array:
    """An id for each piece of background that does not reach the border."""
    ids, count = ndimage.label(~mask)
    is_hole = np.ones(count + 1, bool)
    for axis in range(mask.ndim):
        # A single plane of a volume has no above and below to leak into.
        if mask.shape[axis] > 1:
            is_hole[ids.take([0, -1], axis)] = False
    is_hole[0] = False
    return np.asarray((is_hole.cumsum(dtype=np.int32) * is_hole)[ids])


def without_holes(mask: Array, signal: Array, spacing: Spacing) -> Array:
    """The mask with its round or pale holes filled. Gaps have corners, and show the background."""
    holes = holes_of(mask)
    if not holes.any():
        return mask
    moments, inside = moments_of(holes), holes > 0
    is_pale = np.bincount(holes[inside], signal[inside]) > _PALE * moments[:, 0, 0]
    # Area over outline is half the width of a ring's wall.
    wall = 2 * mask.sum() / sum(np.count_nonzero(np.diff(mask, axis=a)) for a in range(mask.ndim))
    is_small = moments[:, 0, 0] < (4 * wall) ** mask.ndim
    is_round = misfit(moments) < np.where(is_small, _ROUNDISH, _ROUND)
    if (is_round & ~is_pale)[1:].any():
        # A gap can be round too. But it lies between ellipses, and a ring falls into none.
        parts = hills_of(mask, spacing).at_necks()
        shapes = moments_of(parts)
        is_whole = (misfit(shapes) < _ROUND) & (shapes[:, 0, 0] > 20)
        lowest, highest = _neighbours(holes, parts * is_whole.take(parts))
        is_round &= lowest >= highest
    return np.asarray(mask | (is_pale | is_round).take(holes))


def each_filled(labels: Array) -> Array:
    """The labels with every hole that lies in a single object given to it."""
    holes = holes_of(labels > 0)
    if not holes.any():
        return labels
    lowest, highest = _neighbours(holes, labels)
    return np.asarray(labels + np.where(lowest == highest, highest, 0)[holes])


def _neighbours(holes: Array, labels: Array) -> tuple[Array, Array]:
    """For each hole, the lowest and the highest of the labels beside it."""
    lowest = np.full(holes.max() + 1, labels.max())
    highest = np.zeros_like(lowest)
    for axis in range(labels.ndim):
        for shift in (-1, 1):
            beside = np.roll(labels, shift, axis)
            rim = (holes > 0) & (beside > 0)
            np.minimum.at(lowest, holes[rim], beside[rim])
            np.maximum.at(highest, holes[rim], beside[rim])
    return lowest, highest
