"""Finds the phase that the objects lie on."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image
from skimage.segmentation import find_boundaries

from napari_accv.arrays import Array
from napari_accv.geometry.masks import pieces
from napari_accv.objects.basins import hills_of
from napari_accv.objects.holes import holes_of
from napari_accv.objects.shapes import misfit, moments_of

_MOST_PIXELS = 300_000


def background_phase(phases: Array) -> int:
    """The phase that the others bulge into, with the larger and the more widespread favoured.

    Area alone fails where objects cover most of the picture, and brightness where they are dark.
    """
    step = math.ceil((phases.size / _MOST_PIXELS) ** (1 / phases.ndim))
    phases = phases[
        tuple(slice(None, None, step if side > 8 * step else 1) for side in phases.shape)
    ]
    phases = np.where(surround(phases), 0, phases)
    shares = np.bincount(phases.ravel(), minlength=2)[1:] / (int(np.count_nonzero(phases)) or 1)
    candidates = np.flatnonzero(shares >= shares.max() / 8) + 1
    if len(candidates) == 1 or not shares.any():
        return int(candidates[0])
    # In a crowd the gaps are too narrow to show how they bend, but the objects are round.
    scores = [
        _hollowness(phases == phase, phases > 0)
        - 1.5 * _round_share(phases == phase)
        + shares[phase - 1] / 2
        for phase in candidates
    ]
    return int(candidates[np.argmax(scores)])


def surround(phases: Array) -> Array:
    """The dark frame around a round or square field of view that holds objects, if there is one."""
    none = np.zeros(phases.shape, bool)
    corners = phases[np.ix_(*[[0, -1]] * phases.ndim)]
    if phases.ndim != 2 or np.count_nonzero(corners == 1) < 2:
        return none
    lit, sizes = pieces(phases != 1)
    # One lit piece holds nearly all that is lit; objects on a dark ground are many.
    if sizes.max() < max(phases.size / 5, 0.9 * sizes.sum()):
        return none
    field = lit == sizes.argmax()
    field |= holes_of(field) > 0
    if field.mean() > 0.95 or field.sum() < 0.975 * convex_hull_image(field).sum():
        return none
    # One large cell with its nucleus is no field of view.
    commonest = np.bincount(phases[field]).argmax()
    islands = np.count_nonzero(pieces(field & (phases != commonest))[1] >= 9)
    return ~field if islands >= 4 else none


def _round_share(mask: Array) -> float:
    """The share of the mask that falls into ellipses when it is parted at its necks."""
    moments = moments_of(hills_of(mask, (1.0,) * mask.ndim).at_necks())
    return float(moments[misfit(moments) < 0.03, 0, 0].sum() / mask.sum())


def _hollowness(mask: Array, counts: Array) -> float:
    """From -1 if the mask's outline is convex all along, to 1 if it is concave all along.

    Each stretch has one vote, so the sharp corners between touching objects count for little.
    """
    outline = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(mask.ndim))
    # A window wider than the gaps between objects would see their far sides.
    gap = 2 * min(mask.sum(), (counts & ~mask).sum()) / max(outline, 1)
    smooth = ndimage.gaussian_filter(mask.astype(np.float32), np.clip(gap / 4, 1.5, 6))
    axes = [axis for axis, side in enumerate(mask.shape) if side > 1]
    slopes = [np.gradient(smooth, axis=axis) for axis in axes]
    steepness = np.sqrt(sum(slope**2 for slope in slopes)) + 1e-9
    bend = sum(np.gradient(s / steepness, axis=axis) for axis, s in zip(axes, slopes, strict=True))
    edge = find_boundaries(mask) & ndimage.binary_erosion(counts, border_value=1)
    return float(np.sign(np.round(bend, 4)[edge]).mean()) if edge.any() else 0.0
