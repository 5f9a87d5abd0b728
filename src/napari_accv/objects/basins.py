"""Parts a mask into the hills of a height, and judges which of them are objects."""

from __future__ import annotations

import itertools
import math

import numpy as np
from skimage.measure import label

from napari_accv.arrays import Array
from napari_accv.objects.shapes import Spacing, blurred, depth_of, misfit, moments_of

# A neck is a pass this far below the lower of two peaks, as the logarithm of their ratio,
_NECK = 0.08
# and this much further for a part of no size, falling to nothing for one of the usual size.
_SMALL_NECK = 0.4
# A slighter dip is a seam, and counts only where the outline bears it out.
_SEAM = 0.01
# How far the grid alone makes the depth of a smooth shape waver, in pixels.
_WAVER = 0.3
# Parting at a seam must lower the misfit to an ellipse by this much, and leave at most that.
_LEAST_GAIN = 0.01
_MOST_MISFIT = 0.08
# A part below this share of the usual size is small.
_SMALL = 0.25


class Hills:
    """The pixels of a mask, by the peak that the steepest way up from each one ends on."""

    def __init__(self, mask: Array, height: Array) -> None:
        self.height = height
        self.basins, self.peaks = _climb(mask, height)
        self.sizes = np.bincount(self.basins.ravel())
        self.passes = _passes(self.basins, height)

    def at_necks(self, usual_size: float = 0) -> Array:
        """One id for each hill that stands well clear of its neighbours. Ids have gaps."""
        # Sizes mean something only once the ripples on each hill have been joined to it.
        return self._joined(_NECK, (0, usual_size / 2, usual_size) if usual_size else (0,))

    def at_seams(self) -> Array:
        """One id for each hill that is more than a ripple."""
        return self._joined(_SEAM, (0,))

    def _joined(self, dip: float, usual_sizes: tuple[float, ...]) -> Array:
        peaks, sizes = self.peaks.tolist(), self.sizes.tolist()
        owners, passes = list(range(len(peaks))), self.passes
        for usual in usual_sizes:
            kept = []
            for first, second, level in passes:
                low, high = _owner(owners, first), _owner(owners, second)
                if low == high:
                    continue
                if peaks[low] > peaks[high]:
                    low, high = high, low
                smallness = max(1 - min(sizes[low], sizes[high]) / usual, 0) if usual else 0
                if peaks[low] < (level + _WAVER) * math.exp(dip + _SMALL_NECK * smallness):
                    owners[low] = high
                    sizes[high] += sizes[low]
                else:
                    kept.append((low, high, level))
            passes = kept
        return _renamed(self.basins, owners)


def hills_of(mask: Array, spacing: Spacing) -> Hills:
    """The hills of the distance to the mask's outline."""
    return Hills(mask, blurred(depth_of(mask, spacing), 1, spacing))


def cut_further(labels: Array, proposed: Array, height: Array, usual_size: float) -> Array:
    """Also cut along the `proposed` borders, where two ellipses fit better than one."""
    both = labels.astype(np.int64) << 32 | proposed * (labels > 0)
    pieces = label(both, connectivity=1)
    parent = np.zeros(pieces.max() + 1, labels.dtype)
    parent[pieces] = labels
    moments, owners = moments_of(pieces), list(range(len(parent)))
    pairs = [(a, b) for a, b, _ in _passes(pieces, height) if parent[a] == parent[b]]
    # Slivers go first, since they spoil the shape of the piece that lacks them.
    pairs.sort(
        key=lambda pair: min(moments[pair[0], 0, 0], moments[pair[1], 0, 0]) > usual_size / 10
    )
    for first, second in pairs + pairs:
        a, b = _owner(owners, first), _owner(owners, second)
        if a != b and not _are_two(moments[a], moments[b], usual_size):
            owners[a] = b
            moments[b] += moments[a]
    return _renamed(pieces, owners)


def _are_two(one: Array, other: Array, usual_size: float) -> bool:
    sizes = one[0, 0], other[0, 0]
    if min(sizes) < max(20, usual_size / 50):
        return False
    *apart, together = misfit(np.array([one, other, one + other]))
    # A small part has to be a clean ellipse, or every bud would be an object.
    allowed = _MOST_MISFIT if min(sizes) > _SMALL * usual_size else _MOST_MISFIT / 2
    return bool(max(apart) < allowed and together - np.dot(apart, sizes) / sum(sizes) > _LEAST_GAIN)


def _owner(owners: list[int], piece: int) -> int:
    while owners[piece] != piece:
        owners[piece] = owners[owners[piece]]
        piece = owners[piece]
    return piece


def _renamed(pieces: Array, owners: list[int]) -> Array:
    return np.array([_owner(owners, piece) for piece in range(len(owners))], np.int32).take(pieces)


def _climb(mask: Array, height: Array) -> tuple[Array, Array]:
    """The basins and the height of each one's peak. A flooding watershed is far slower."""
    padded = np.pad(np.where(mask, height, np.float32(-np.inf)), 1, constant_values=-np.inf)
    flat, where = padded.ravel(), np.flatnonzero(np.pad(mask, 1))
    strides = [math.prod(padded.shape[axis + 1 :]) for axis in range(mask.ndim)]
    here = flat.take(where)
    steepest, moves = np.zeros_like(here), np.zeros(len(here), np.int32)
    for step in itertools.product((-1, 0, 1), repeat=mask.ndim):
        if any(step):
            move = int(np.dot(step, strides))
            # Level ground drains one way, or each of its pixels would be a peak.
            rise = (flat.take(where + move) - here) / math.hypot(*step) + (1e-20 if move > 0 else 0)
            moves[rise > steepest] = move
            np.maximum(steepest, rise, out=steepest)
    place = np.zeros(flat.size, np.int32)
    place[where] = np.arange(len(where))
    ends, is_peak = place.take(where + moves), moves == 0
    while not is_peak.take(ends).all():
        ends = ends.take(ends)
    basins = np.zeros(mask.shape, np.int32)
    basins[mask] = is_peak.cumsum().take(ends)
    return basins, np.append(0, here[is_peak])


def _passes(basins: Array, height: Array) -> list[tuple[int, int, float]]:
    """Each pair of basins that touch and the highest point between them, highest first."""
    found = []
    for axis in range(basins.ndim):
        ids, heights = np.moveaxis(basins, axis, 0), np.moveaxis(height, axis, 0)
        meet = np.nonzero((ids[1:] != ids[:-1]) & (ids[1:] > 0) & (ids[:-1] > 0))
        level = np.minimum(heights[1:][meet], heights[:-1][meet])
        found.append((ids[1:][meet], ids[:-1][meet], level))
    one, other, levels = map(np.concatenate, zip(*found, strict=True))
    pairs = np.minimum(one, other).astype(np.int64) << 32 | np.maximum(one, other)
    order = np.argsort(-levels, kind="stable")
    best = order[np.sort(np.unique(pairs[order], return_index=True)[1])]
    return list(zip(one[best].tolist(), other[best].tolist(), levels[best].tolist(), strict=True))
