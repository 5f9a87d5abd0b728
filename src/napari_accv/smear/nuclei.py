"""Finds nuclei, and gathers their small lobes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats, widened
from napari_accv.smear.distance import depth
from napari_accv.smear.shapes import (
    bulges,
    disc_area,
    filled,
    on_border,
    pieces,
    thickness,
    touching,
    without_specks,
)
from napari_accv.smear.stain import looks_nuclear, purple

# Areas, in red cells.
_SMALLEST_LOBE = 0.04
_SMALLEST_NUCLEUS = 0.3
_WHOLE_NUCLEUS = 0.6
# Lengths, in red-cell diameters.
_WIDEST_GAP = 0.6
_THINNEST_NUCLEUS = 0.26
_THINNEST_LOBE = 0.18
_NECK = 0.12
# Of the darkest nucleus's stain.
_PALEST_NUCLEUS = 0.2


def find_chromatin(density: Floats, red: Array | None, diameter: float) -> Array:
    """The cores of purple patches, without the paler cytoplasm around them."""
    smooth = ndimage.gaussian_filter(density, (0, diameter / 30, diameter / 30), truncate=3)
    nuclear = looks_nuclear(smooth, red)
    patches, _ = pieces(without_specks(nuclear, _SMALLEST_LOBE * disc_area(diameter)))
    stain = purple(smooth)
    chromatin = np.zeros(patches.shape, bool)
    for index, box in enumerate(ndimage.find_objects(patches), start=1):
        patch = patches[box] == index
        chromatin[box] |= patch & (stain[box] > 0.6 * np.quantile(stain[box][patch], 0.9))
    # The dark rims of cells are purple too, but thin.
    solid = ~without_specks(~chromatin, _SMALLEST_LOBE * disc_area(diameter))
    return np.asarray(ndimage.binary_opening(solid, iterations=max(round(diameter / 20), 1)))


def group_lobes(
    chromatin: Array, density: Floats, diameter: float, forced: Array, is_scale_sure: bool = True
) -> Array:
    """One id for each likely nucleus. Platelets and specks go, unless they are `forced`.

    Two pieces that could each be a whole nucleus stay apart here: their cytoplasm decides later.
    A scale that was guessed from the nuclei themselves may be too large, so it is held loosely.
    """
    unit = disc_area(diameter)
    # Scraps of the rims of purple red cells must not add up to a nucleus.
    chromatin = touching(chromatin, 2 * depth(filled(chromatin)) > _THINNEST_LOBE * diameter)
    lobes = _split_at_necks(without_specks(chromatin, _SMALLEST_LOBE * unit) | forced, diameter)
    pixels = np.bincount(lobes.ravel())
    stain = np.bincount(lobes.ravel(), purple(density).ravel()) / pixels.clip(1)
    # The border may hide half of a piece.
    is_cut = on_border(lobes)
    areas = pixels / unit * np.where(is_cut, 1.5, 1)
    group, total = np.arange(len(areas)), areas.copy()
    beside_cut = np.zeros(len(areas), bool)
    for _, a, b in sorted(_close_pairs(lobes, _WIDEST_GAP * diameter)):
        small, large = sorted((a, b), key=lambda lobe: areas[lobe])
        first, second = group[a], group[b]
        if first == second or stain[[a, b]].min() < 0.65 * stain[[a, b]].max():
            continue
        if is_cut[a] != is_cut[b] and (is_cut[small] or areas[small] > _SMALLEST_NUCLEUS / 2):
            # A cut piece is a lobe, or the edge of another nucleus: its size cannot tell which.
            beside_cut[small] |= areas[large] > _SMALLEST_NUCLEUS
        elif total[[first, second]].min() < _WHOLE_NUCLEUS:
            group[group == second] = first
            total[first] += total[second]
    groups = group[lobes]
    widths = thickness(groups, filled(lobes > 0), len(total))
    slack = 1 if is_scale_sure else 0.8
    keep = (total > slack**2 * _SMALLEST_NUCLEUS) & (widths > slack * _THINNEST_NUCLEUS * diameter)
    keep &= stain >= _PALEST_NUCLEUS * stain[keep[group]].max(initial=0)
    keep[groups[forced]] = keep[group[beside_cut]] = True
    keep[0] = False
    return np.asarray((np.cumsum(keep) * keep)[groups])


def _split_at_necks(mask: Array, diameter: float) -> Array:
    """Label the pieces, cutting those large enough for two nuclei where they narrow."""
    labels, areas = pieces(mask)
    count = len(areas) - 1
    for index, box in enumerate(ndimage.find_objects(labels), start=1):
        if areas[index] > 2 * _WHOLE_NUCLEUS * disc_area(diameter):
            piece = labels[box] == index
            parts = bulges(np.pad(filled(piece), 1), _NECK * diameter)[1:-1, 1:-1] * piece
            for part in np.unique(parts[piece])[1:]:
                count += 1
                labels[box][parts == part] = count
    return labels


def _close_pairs(lobes: Array, widest: float) -> list[tuple[float, int, int]]:
    pairs = []
    for index, box in enumerate(ndimage.find_objects(lobes), start=1):
        near = lobes[widened(box, int(widest) + 1)]
        others = np.unique(near[near > index])
        if others.size:
            gaps = ndimage.minimum(depth(near != index), near, others)
            pairs += [(g, index, o) for g, o in zip(gaps, others, strict=True) if g < widest]
    return pairs
