"""Moves outlines that one threshold left inside a dim object, or in a bright one's glow."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.segmentation import find_boundaries

from napari_accv.arrays import Array

# How far an outline may move out, in usual diameters.
_REACH = 0.35
# An object must stand this many deviations of the smoothed noise above its surroundings to grow.
_LEAST_CONTRAST = 6
# An outline moves only across ground at least this steep, as a share of that under it now.
_TO_SHRINK = 0.75
_TO_GROW = 0.5


def to_own_edges(
    labels: Array,
    smooth: Array,
    fine: Array,
    noise: float,
    diameter: float,
    spacing: tuple[float, ...],
) -> Array:
    """The foreground, with each object ending half-way from its own level to its surroundings'.

    Levels come from the `smooth` signal, whose noise is given, and slopes from the `fine` one.
    """
    inside, count = labels > 0, int(labels.max()) + 1
    if inside.all() or not inside.any():
        return inside
    distance, nearest = ndimage.distance_transform_edt(~inside, spacing, return_indices=True)
    zones = labels[tuple(nearest)]
    del nearest

    def typical(values: Array, where: Array, share: float = 0.5) -> Array:
        return quantiles(values[where], zones[where], count, share)

    top = typical(smooth, inside, 0.75)
    ground = typical(smooth, ~inside & (distance <= diameter * 0.6), 0.25)
    level = ((top + ground) / 2).take(zones)
    lost = inside & (smooth < level) & (fine < level)
    gained = ~inside & (smooth > level) & (fine > level) & (distance <= _REACH * diameter)
    # An outline only moves uphill in slope. One that is on an edge already stays, so that pale
    # cytoplasm is not taken for the glow of its nucleus.
    slope = np.sqrt(
        sum(
            ndimage.correlate1d(fine, [-1 / step, 0, 1 / step], axis) ** 2
            for axis, step in enumerate(spacing)
        )
    )
    outline = find_boundaries(inside)
    present = typical(slope, outline)
    may_move = top - ground > _LEAST_CONTRAST * noise
    # Half a pixel all round is only the blur rounding off corners.
    shifts = np.bincount(zones[lost | gained], minlength=count)
    may_move &= 4 * shifts > np.bincount(zones[outline], minlength=count)
    shrinks = may_move & (typical(slope, lost) > _TO_SHRINK * present)
    grows = may_move & (typical(slope, gained) > _TO_GROW * present)
    moved = (inside & ~(lost & shrinks[zones])) | (gained & grows[zones])
    return np.asarray(moved)


def quantiles(values: Array, ids: Array, count: int, share: float) -> Array:
    """For each id below `count`, the value that this share of its own lie under; 0 with none."""
    sizes = np.bincount(ids, minlength=count)
    if not values.size:
        return np.zeros(count, np.float32)
    # One sort of id plus a fraction is several times as fast as sorting by two keys.
    low, span = float(values.min()), 2 * float(np.ptp(values)) or 1.0
    ordered = np.sort(ids + (values.astype(float) - low) / span)
    places = (sizes.cumsum() - sizes + sizes * share).astype(int).clip(max=values.size - 1)
    return np.where(sizes > 0, ordered[places] % 1 * span + low, 0).astype(np.float32)
