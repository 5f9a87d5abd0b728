"""Parts a mask at its necks, and where the picture fades between two objects."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from napari_accv.arrays import Array
from napari_accv.geometry.distance import depth

# A pass must lie this far below the lower of two peaks, as the logarithm of their ratio.
_LEAST_DIP = 0.08
# And this much further for a part of no size, falling to nothing for one of the usual size.
_SMALL_DIP = 0.4
# How far the grid alone makes the depth of a smooth shape waver, in pixels.
_WAVER = 0.3
_SIGNAL = 1.0


def depth_of(mask: Array, spacing: tuple[float, ...]) -> Array:
    """The distance to the nearest pixel outside the mask. The picture's border is no edge."""
    if mask.all():
        return np.ones(mask.shape, np.float32)
    is_plain = mask.ndim == 2 and max(spacing) == 1
    distance = depth(mask) if is_plain else ndimage.distance_transform_edt(mask, spacing)
    return np.asarray(distance, np.float32)


def blurred(values: Array, width: float, spacing: tuple[float, ...]) -> Array:
    widths = [width / step for step in spacing]
    return np.asarray(ndimage.gaussian_filter(values, widths, truncate=3))


def part(mask: Array, height: Array, usual_size: float = 0) -> Array:
    """One id for each hill of `height` that stands clear of its neighbours. Ids have gaps."""
    height = np.where(mask, height, 0)
    tops, count = ndimage.label(
        mask & (height == ndimage.grey_dilation(height, footprint=_cross(mask)))
    )
    basins = watershed(-height, tops, mask=mask)
    peaks = np.zeros(count + 1)
    peaks[tops[tops > 0]] = height[tops > 0]
    sizes = np.bincount(basins.ravel(), minlength=count + 1).tolist()
    passes, owners = _passes(basins, height), list(range(count + 1))

    def owner(basin: int) -> int:
        while owners[basin] != basin:
            owners[basin] = owners[owners[basin]]
            basin = owners[basin]
        return basin

    # Sizes mean something only once the ripples on each hill have been joined to it.
    for size in (0, usual_size / 2, usual_size) if usual_size else (0,):
        judged = set()
        for first, second, level in passes:
            low, high = sorted((owner(first), owner(second)), key=peaks.__getitem__)
            if low == high or (low, high) in judged:
                continue
            judged.add((low, high))
            smallness = max(1 - min(sizes[low], sizes[high]) / size, 0) if size else 0
            if peaks[low] < (level + _WAVER) * np.exp(_LEAST_DIP + _SMALL_DIP * smallness):
                owners[low] = high
                sizes[high] += sizes[low]
    return np.array([owner(basin) for basin in range(count + 1)], np.int32)[basins]


def _cross(mask: Array) -> Array:
    return np.asarray(ndimage.generate_binary_structure(mask.ndim, 1))


def _passes(basins: Array, height: Array) -> list[tuple[int, int, float]]:
    """Each pair of basins that touch and the highest point between them, highest first."""
    found = []
    for axis in range(basins.ndim):
        ids, heights = np.moveaxis(basins, axis, 0), np.moveaxis(height, axis, 0)
        meet = (ids[1:] != ids[:-1]) & (ids[1:] > 0) & (ids[:-1] > 0)
        level = np.minimum(heights[1:][meet], heights[:-1][meet])
        found.append((ids[1:][meet], ids[:-1][meet], level))
    one, other, levels = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(-levels, kind="stable")
    low, high = np.minimum(one, other)[order], np.maximum(one, other)[order]
    best = np.sort(np.unique(low.astype(np.int64) << 32 | high, return_index=True)[1])
    return list(
        zip(low[best].tolist(), high[best].tolist(), levels[order[best]].tolist(), strict=True)
    )
