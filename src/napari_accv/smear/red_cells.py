"""Red cells: filling their pale centres, and telling touching ones apart."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.segmentation import watershed

from napari_accv.arrays import Array, Floats
from napari_accv.smear.circles import rim_votes
from napari_accv.smear.distance import depth
from napari_accv.smear.shapes import disc_area, filled, on_border, pieces, thickness

# A disc scores 1, and the gap between three touching discs about 0.65.
_ROUND_ENOUGH = 0.68
# The closest that two centres may lie, in radii.
_SPACING = 1.1
_LEAST_SCORE = 0.3
# The largest single cell that is put together again, in usual areas.
_LARGEST_CELL = 1.5


def fill_pale_centres(mask: Array, diameter: float | None) -> Array:
    """Fill round holes. The gaps between touching cells are pointed, and stay open."""
    if not mask.any():
        return mask
    if diameter is None:
        diameter = 6 * float(np.quantile(depth(mask)[mask], 0.9))
    # Mirrored, so that a centre that the border cuts is a hole too.
    margin = max(int(diameter / 3), 1)
    mask = np.pad(mask, margin, mode="symmetric")
    holes, areas = pieces(filled(mask) & ~mask)
    inside = holes > 0
    # A disc's mean depth is a third of its radius; that of any other shape is less.
    summed_depth = np.bincount(holes[inside], depth(inside)[inside] - 0.35, len(areas))
    roundness = 3 * np.sqrt(np.pi) * summed_depth / areas.clip(1) ** 1.5
    size = areas / disc_area(diameter)
    is_centre = (size < 0.02) | ((size < 0.6) & (roundness > _ROUND_ENOUGH))
    return np.asarray(mask | is_centre[holes] & inside)[margin:-margin, margin:-margin]


def split_red_cells(mask: Array, cover: Floats, diameter: float) -> Array:
    """One id for each red cell, found by how well a circle of the usual size fits its rim."""
    inside = depth(mask)
    # A little under the usual size, because crowded cells are squeezed.
    radius = 0.46 * diameter
    score = next(rim_votes(cover, [radius])) + 0.8 * np.minimum(inside / radius, 1)
    score *= inside > 0.25 * radius
    peaks = np.argwhere((score == ndimage.maximum_filter(score, 5)) & (score > _LEAST_SCORE))
    peaks = peaks[np.argsort(-score[*peaks.T], kind="stable")]
    clumps, areas = pieces(mask)
    markers = np.zeros(mask.shape, np.int32)
    free = np.ones(len(peaks), bool)
    spacing = np.maximum(_SPACING * radius, 0.9 * inside[*peaks.T])
    for index, near in enumerate(KDTree(peaks).query_ball_point(peaks, spacing)):
        if free[index]:
            markers[*peaks[index]] = index + 1
            free[near] &= clumps[*peaks[near].T] != clumps[*peaks[index]]
    # A clump too small or odd to hold a circle is still one cell.
    unmarked = np.ones(len(areas), bool)
    unmarked[clumps[markers > 0]] = unmarked[0] = False
    height = depth(markers == 0) - 0.3 * inside
    markers = np.where(unmarked[clumps], clumps + len(peaks), markers)
    return _rejoin(watershed(height, markers, mask=mask), inside, diameter)


def _rejoin(reds: Array, inside: Array, diameter: float) -> Array:
    """Undo cuts through one large or oval cell: they pass no waist, and leave small halves."""
    areas = np.bincount(reds.ravel()) / disc_area(diameter)
    widest = np.zeros(len(areas), inside.dtype)  # `at` is slow where the types differ
    np.maximum.at(widest, reds.ravel(), inside.ravel())
    waists: dict[tuple[int, int], float] = {}
    for ids, depths in ((reds, inside), (reds.T, inside.T)):
        cut = (ids[1:] != ids[:-1]) & (ids[1:] > 0) & (ids[:-1] > 0)
        for a, b, width in zip(
            ids[1:][cut].tolist(), ids[:-1][cut].tolist(), depths[1:][cut].tolist(), strict=True
        ):
            pair = min(a, b), max(a, b)
            waists[pair] = max(waists.get(pair, 0), width)
    joined = np.arange(len(areas))
    for (a, b), waist in sorted(waists.items(), key=lambda item: areas[list(item[0])].sum()):
        first, second = joined[a], joined[b]
        no_waist = waist > 0.9 * min(widest[a], widest[b])
        if first != second and no_waist and areas[first] + areas[second] < _LARGEST_CELL:
            joined[joined == second] = first
            areas[first] += areas[second]
    return np.asarray(joined[reds])


def drop_debris(reds: Array, diameter: float) -> Array:
    """Remove specks and slivers. The border may cut a true cell down to little."""
    areas = np.bincount(reds.ravel()) / disc_area(diameter)
    widths = thickness(reds, reds > 0, len(areas)) / diameter
    keep = np.where(
        on_border(reds), (areas > 0.04) & (widths > 0.2), (areas > 0.2) & (widths > 0.32)
    )
    return np.asarray(reds * keep[reds])
