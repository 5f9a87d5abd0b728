"""Finds nuclei, and gathers their lobes into one group for each white cell."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.morphology import h_maxima
from skimage.segmentation import watershed

from napari_accv.arrays import Array, Floats
from napari_accv.smear.shapes import depth, disc_area, filled, pieces, without_specks
from napari_accv.smear.stain import looks_nuclear, purple

# Sizes are in red cells: their area, or their diameter.
_SMALLEST_LOBE = 0.04
_SMALLEST_NUCLEUS = 0.3
_WIDEST_GAP = 0.6
_WIDEST_NUCLEUS = 2.6


def find_chromatin(density: Floats, red: Array | None, diameter: float) -> Array:
    """The cores of purple patches, without the paler cytoplasm around them."""
    smooth = ndimage.gaussian_filter(density, (0, diameter / 30, diameter / 30))
    patches, _ = pieces(without_specks(looks_nuclear(smooth, red), 0.04 * disc_area(diameter)))
    stain = purple(smooth)
    chromatin = np.zeros(patches.shape, bool)
    for index, box in enumerate(ndimage.find_objects(patches), start=1):
        patch = patches[box] == index
        chromatin[box] |= patch & (stain[box] > 0.6 * np.quantile(stain[box][patch], 0.9))
    return chromatin


def group_lobes(chromatin: Array, density: Floats, diameter: float, forced: Array) -> Array:
    """One id for each likely nucleus. Platelets and specks go, unless they are `forced`."""
    unit = disc_area(diameter)
    lobes = split_at_necks(without_specks(chromatin, _SMALLEST_LOBE * unit) | forced, diameter)
    boxes = ndimage.find_objects(lobes)
    areas = np.bincount(lobes.ravel())
    stain = np.bincount(lobes.ravel(), purple(density).ravel()) / areas.clip(1)
    extents = {i: np.array([(s.start, s.stop) for s in box]) for i, box in enumerate(boxes, 1)}
    group = np.arange(len(areas))
    for _, a, b in sorted(_close_pairs(lobes, boxes, _WIDEST_GAP * diameter)):
        small, large = sorted((a, b), key=lambda lobe: areas[lobe])
        first, second = group[a], group[b]
        both = np.hstack([extents[first], extents[second]])
        alike = stain[small] > 0.7 * stain[large] or areas[small] > _SMALLEST_NUCLEUS * unit
        if first != second and alike and np.ptp(both, axis=1).max() < _WIDEST_NUCLEUS * diameter:
            group[group == second], extents[first] = first, both
    total = np.bincount(group, areas)
    thickest = np.zeros(len(total))
    np.maximum.at(thickest, group[lobes[lobes > 0]], depth(filled(lobes > 0))[lobes > 0])
    keep = (total > _SMALLEST_NUCLEUS * unit) & (thickest > 0.13 * diameter)
    keep[group[lobes[forced]]], keep[0] = True, False
    return np.asarray((np.cumsum(keep) * keep)[group][lobes])


def split_at_necks(mask: Array, diameter: float) -> Array:
    """Label the pieces, cutting any that is too wide for one nucleus where it narrows."""
    labels, areas = pieces(mask)
    count = len(areas)
    for index, box in enumerate(ndimage.find_objects(labels), start=1):
        if max(side.stop - side.start for side in box) > _WIDEST_NUCLEUS * diameter:
            piece = labels[box] == index
            parts = bulges(filled(piece), 0.1 * diameter) * piece
            labels[box][parts > 1] = parts[parts > 1] + count - 2
            count += max(int(parts.max()) - 1, 0)
    return np.asarray(np.unique(labels, return_inverse=True)[1] + mask.all())


def bulges(mask: Array, prominence: float) -> Array:
    """Label the parts of a shape whose radius exceeds that of the necks between them by so much."""
    inside = depth(np.pad(mask, 1))
    markers, count = ndimage.label(h_maxima(inside, prominence), np.ones((3, 3)))
    if count < 2:
        return mask.astype(np.int32)
    return np.asarray(watershed(-inside, markers, mask=inside > 0)[1:-1, 1:-1])


def _close_pairs(
    lobes: Array, boxes: list[tuple[slice, ...]], widest: float
) -> list[tuple[float, int, int]]:
    pairs = []
    margin = int(widest) + 1
    for index, box in enumerate(boxes, start=1):
        near = lobes[tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in box)]
        others = np.unique(near[near > index])
        if others.size:
            gaps = ndimage.minimum(depth(near != index), near, others)
            pairs += [(g, index, o) for g, o in zip(gaps, others, strict=True) if g < widest]
    return pairs
