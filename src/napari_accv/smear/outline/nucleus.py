"""The evidence for which part of a white cell is nucleus."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats, widened
from napari_accv.geometry.distance import depth
from napari_accv.geometry.masks import disc_diameter, filled, grown, touching, without_specks

# The nucleus begins this far from the cytoplasm's colour towards its own.
_THRESHOLD = 0.43
# How far around a point its local colours are taken, in points of the window.
_NEARBY = 5


def nucleus_evidence(density: Floats, cell: Array, core: Array) -> Floats:
    """Positive in the nucleus, negative in the cytoplasm and outside the cell.

    Each cell gets the mix of colours that best tells its own nucleus from its own cytoplasm.
    """
    evidence = np.full(cell.shape, -3, np.float32)
    if not (cell & core).any():
        return evidence
    box = widened(ndimage.find_objects(cell.view(np.uint8))[0], 2)
    density, cell, core = density[:, *box], cell[box], core[box]
    nucleus = core & cell
    contrast = 1.3 / np.sqrt(max(np.median(density[1][nucleus]), 0.1))
    colours = -np.exp(np.float32(-contrast) * density)
    score = nucleus - np.float32(0.5)
    for turn in range(2):
        rest = cell & ~nucleus
        if min(rest.sum(), nucleus.sum()) < 10:
            break
        score = _likeness(colours, nucleus, rest)
        if turn:
            score -= _local_middle(score, nucleus, rest) - 0.5
        # Where the cytoplasm is a thin rim, most of it is blurred nucleus and reads too dark.
        score -= _THRESHOLD - 0.15 * (nucleus.sum() / cell.sum() - 0.5)
        score = np.where(cell, score.clip(-0.25, 0.25), -0.25)
        rough = ndimage.gaussian_filter(score, 0.8) > 0
        nucleus = _tidy(rough, core)
        on_outline = (nucleus == rough) & grown(nucleus, 1) & grown(~nucleus, 1)
        score = np.where(on_outline, score, (nucleus - 0.5) / 2)
    evidence[box] = np.where(cell, (12 * score).clip(-3, 3), -3)
    return evidence


def _likeness(colours: Floats, nucleus: Array, rest: Array) -> Floats:
    """Fisher's discriminant, scaled to 0 for the usual cytoplasm and 1 for the usual nucleus."""
    first, second = colours[:, nucleus], colours[:, rest]
    scatter = np.cov(first) + np.cov(second)
    scatter += (0.02 * np.trace(scatter) + 1e-9) * np.eye(3)
    mix = np.linalg.solve(scatter, first.mean(axis=1) - second.mean(axis=1))
    score = np.einsum("c,cyx->yx", mix.astype(np.float32), colours)
    low, high = np.median(score[rest]), np.median(score[nucleus])
    return np.asarray((score - low) / max(high - low, 1e-6))


def _local_middle(score: Floats, nucleus: Array, rest: Array) -> Floats:
    """Half-way between the nucleus and the cytoplasm close by, as both vary across the cell."""
    planes = np.array([score * nucleus, nucleus, score * rest, rest], np.float32)
    high, near_high, low, near_low = ndimage.gaussian_filter(
        planes, (0, _NEARBY, _NEARBY), truncate=3
    )
    return np.asarray(((high + 0.02) / (near_high + 0.02) + low / (near_low + 0.02)) / 2)


def _tidy(nucleus: Array, core: Array) -> Array:
    """Drop granules and the cell's dark rim, which are thin, and fill gaps in the chromatin."""
    inside = depth(filled(nucleus))
    thin = 0.25 * min(inside.max(), 0.32 * disc_diameter(nucleus.sum()))
    nucleus = touching(nucleus & (depth(inside <= thin) <= thin + 1), core)
    nucleus = without_specks(nucleus, 0.03 * nucleus.sum())
    solid = filled(nucleus)
    return np.asarray(solid & ~without_specks(solid & ~nucleus, 0.18 * nucleus.sum()))
