"""Finding what is no part of the smear: padding, missing tiles, an eyepiece's surround."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull
from skimage.draw import polygon2mask

from napari_accv.arrays import Array
from napari_accv.model.image import Image
from napari_accv.smear.detect.tone import PHOTOGRAPH, Tone

_SAMPLE_SIDE = 360
# Shares of the picture. Smaller patches are left to the detector, which has learnt to ignore them.
_SMALLEST_PADDING = 0.008
_SMALLEST_FIELD = 0.04
# Shares of the brightest broad value.
_UNLIT, _CLEAR_STEP = 0.27, 0.04
# A round cell's edge runs straight for fewer samples than this.
_STRAIGHT_RUN = 16
_MOSTLY = 0.6
# Samples over which the rim of an eyepiece fades.
_SOFT_RIM = 4
# A surround lies outside the hull of what it surrounds. A dark cell in a corner is a third inside.
_MOST_WITHIN_HULL = 0.2
_RIGHT_AND_BELOW = ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1, :], np.s_[1:, :]))


def usable_area(image: Image, tone: Tone = PHOTOGRAPH) -> Array | None:
    """False outside the mask, at NaN and on padding; None if every pixel is usable."""
    stride = -(-max(image.shape) // _SAMPLE_SIDE)
    sample = np.moveaxis(image.pixels[::stride, ::stride], -1, 0).astype(np.float32, order="C")
    if min(sample.shape[1:]) < 2 * _STRAIGHT_RUN:
        return image.valid
    if tone != PHOTOGRAPH:
        sample = (sample - np.float32(tone.black)).clip(0) ** np.float32(tone.power)
    if image.valid is not None:
        # The fill there repeats the nearest pixels, and could pass for padding.
        sample[:, ~image.valid[::stride, ::stride]] = 0
    brightness = sample.max(axis=0)
    bright = float(np.quantile(brightness[::3, ::3], 1 - _SMALLEST_FIELD / 2))
    padding = _flat_padding(sample, brightness, bright)
    if padding.any() and not padding.all():
        bright = float(np.quantile(brightness[~padding][::5], 1 - _SMALLEST_FIELD / 2))
    unlit = ~padding & (brightness < _UNLIT * bright)
    padding |= _surround(unlit, padding)
    if not padding.any() or padding.mean() > 1 - _SMALLEST_FIELD:
        return image.valid
    if stride > 1:
        # A pixel is usable if the samples on both sides of it are.
        padding[:, :-1] |= padding[:, 1:]
        padding[:-1] |= padding[1:]
    usable = ~padding.repeat(stride, 0).repeat(stride, 1)[: image.shape[0], : image.shape[1]]
    if image.valid is None:
        return usable
    return np.asarray(usable & image.valid) if (usable & image.valid).any() else image.valid


def _flat_padding(sample: Array, brightness: Array, bright: float) -> Array:
    """Patches of exactly one colour. Overexposed glass is such too, but has cells for edges."""
    same = np.ones(brightness.shape, bool)
    for here, there in _RIGHT_AND_BELOW:
        same[here] &= (sample[:, *here] == sample[:, *there]).all(axis=0)
    padding = np.zeros_like(same)
    least = _SMALLEST_PADDING * same.size
    if same.sum() < least:
        return padding
    patches, _ = ndimage.label(same)
    for index in np.flatnonzero(np.bincount(patches.ravel())[1:] > least) + 1:
        core = patches == index
        colour = sample.reshape(len(sample), -1)[:, core.argmax(), None, None]
        patch = ndimage.binary_dilation(core, np.ones((3, 3))) & (sample == colour).all(axis=0)
        beside = ndimage.binary_dilation(patch, iterations=2) & ~patch
        if not beside.any():
            continue
        steps = np.abs(sample[:, beside] - colour[:, 0]).max(axis=0)
        is_white = colour.min() >= bright and np.median(steps) > _CLEAR_STEP / 4 * bright
        if is_white or np.quantile(steps, 1 - _MOSTLY) > _CLEAR_STEP * bright:
            if _has_straight_edges(patch):
                # A caption's box has holes where its text is; a frame's hole is the picture.
                solid = ndimage.binary_fill_holes(patch)
                is_box = patch.sum() > _MOSTLY * solid.sum() and solid.mean() < 0.5
                padding |= solid if is_box else patch
            elif _sides_touched(~patch) >= 2 and patch.mean() < _MOSTLY:
                padding |= _surround(patch, padding) & patch
    return padding


def _has_straight_edges(patch: Array) -> bool:
    straight = total = 0
    for plane in (patch, patch.T):
        edges = np.pad(plane[1:] != plane[:-1], ((0, 0), (1, 1)))
        ends = np.flatnonzero(np.diff(edges.ravel()))
        runs = ends[1::2] - ends[::2]
        straight, total = straight + runs[runs >= _STRAIGHT_RUN].sum(), total + runs.sum()
    return bool(straight > _MOSTLY * total)


def _sides_touched(mask: Array) -> int:
    return sum(bool(side.any()) for side in (mask[0], mask[-1], mask[:, 0], mask[:, -1]))


def _surround(candidate: Array, padding: Array) -> Array:
    """All outside the convex field that the candidate surrounds from a corner, if it does."""
    nothing = np.zeros_like(candidate)
    rows, columns = (np.flatnonzero(~padding.all(axis=axis)) for axis in (1, 0))
    if candidate.mean() < _SMALLEST_PADDING:
        return nothing
    patches, _ = ndimage.label(candidate)
    corners = patches[np.ix_(rows[[0, -1]], columns[[0, -1]])]
    around = np.isin(patches, corners[corners > 0])
    if not around.any():
        return nothing
    # Text and glints on the surround are no part of the field.
    fields, count = ndimage.label(ndimage.binary_opening(~around & ~padding))
    field = fields == np.bincount(fields.ravel(), minlength=2)[1:].argmax() + 1
    if not count or field.mean() < _SMALLEST_FIELD:
        return nothing
    rim = np.argwhere(field & ~ndimage.binary_erosion(field))
    hull = polygon2mask(field.shape, rim[ConvexHull(rim).vertices])
    if (hull & around).sum() > _MOST_WITHIN_HULL * around.sum():
        return nothing
    return np.asarray(ndimage.binary_dilation(~hull & ~field, iterations=_SOFT_RIM))
