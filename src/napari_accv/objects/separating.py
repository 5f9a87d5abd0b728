"""Turns a foreground into single objects, with no trained model."""

from __future__ import annotations

import numpy as np
from skimage.measure import label

from napari_accv.arrays import Array
from napari_accv.geometry.masks import touching
from napari_accv.model.image import Image, spread
from napari_accv.objects.basins import Hills, cut_further, hills_of
from napari_accv.objects.edges import to_own_edges
from napari_accv.objects.holes import each_filled, holes_of, without_holes
from napari_accv.objects.shapes import Spacing, ball_diameters, ball_size, blurred

_SAMPLES = 20_000
# Below this diameter in pixels, a piece's shape says nothing.
_TINY = 5.0
# Noise below this share of the objects' contrast hides no edge.
_QUIET = 0.02
# Brightness weighs on the search for seams with the power _TRUST / texture, at most this one.
_MOST_POWER = 3.0
_TRUST = 0.03


def separate(
    mask: Array, image: Image, *, fill_holes: bool = True, diameter: float | None = None
) -> tuple[Array, float | None]:
    """One id for each object of the foreground, and the usual diameter of one in pixels.

    Where the mask ends inside a dim object or in a bright one's glow, the outline moves to the
    object's own edge. So objects may reach beyond the mask, but each overlaps it.
    """
    valid = np.ones(mask.shape, bool) if image.valid is None else image.valid
    mask, spacing = mask.astype(bool) & valid, image.spacing
    if not mask.any():
        return np.zeros(mask.shape, np.int32), diameter
    signal = _signal(image, mask, valid & ~mask)
    solid = without_holes(mask, signal, spacing)
    hills = hills_of(solid, spacing)
    if diameter is None:
        diameter = _usual(_diameters(hills.at_necks(), spacing))

    width = max(diameter / 20, 0.7)
    smooth = blurred(signal, width, spacing)
    grain = smooth - blurred(smooth, width, spacing)
    # The difference of two blurs holds about half of the first one's noise.
    noise = 2 * _deviation(grain[valid & ~solid])
    labels = _parted(hills, smooth, grain, diameter, spacing)
    # Slopes are blurred no more than the noise asks, so that two edges stay two.
    fine = smooth if noise > _QUIET else blurred(signal, max(width * noise / _QUIET, 0.7), spacing)
    moved = touching(to_own_edges(labels, smooth, fine, noise, diameter, spacing) & valid, solid)
    if moved.any() and (moved != solid).any():
        moved = without_holes(moved, signal, spacing)
        hills = hills_of(moved, spacing)
        labels = _parted(hills, smooth, grain, diameter, spacing)

    labels = each_filled(labels) if fill_holes else labels * (holes_of(mask) == 0)
    labels = label(labels * valid, connectivity=1)
    is_kept = ~_specks(labels, signal, diameter, spacing)
    is_kept &= np.bincount(labels[mask], minlength=len(is_kept)) > 0
    return (is_kept.cumsum(dtype=np.int32) * is_kept).take(labels), diameter


def _signal(image: Image, inside: Array, outside: Array) -> Array:
    """The picture as one channel, about 0 on the background and 1 on the objects."""
    if not outside.any():
        return inside.astype(np.float32)
    ground, figure = (
        np.median(image.values(where[spread(where.size, _SAMPLES)]).astype(float), axis=0)
        for where in map(np.flatnonzero, (outside, inside))
    )
    step = figure - ground
    if not step.any():
        return inside.astype(np.float32)
    signal = np.zeros(inside.shape, np.float32)
    for channel, weight in enumerate(step / (step @ step)):
        signal += (image.pixels[..., channel] - ground[channel]) * weight
    return signal


def _parted(hills: Hills, smooth: Array, grain: Array, diameter: float, spacing: Spacing) -> Array:
    """Part at plain necks, and then where a slight neck and a faint seam add up."""
    size, depth, mask = ball_size(diameter, spacing), hills.height, hills.basins > 0
    level, core = smooth.clip(0.2, 100), depth > diameter / 4
    # A seam says little in objects that are mottled anyway.
    power = min(_TRUST / max(_deviation(grain[core] / level[core]), 1e-6), _MOST_POWER)
    seams = Hills(mask, depth * level**power).at_seams()
    by_shape = cut_further(hills.at_necks(size), hills.at_seams(), depth, size)
    return cut_further(by_shape, seams, depth, size)


def _specks(labels: Array, signal: Array, usual: float, spacing: Spacing) -> Array:
    """By id, whether it is far smaller than the usual object, and faint or a few pixels too."""
    diameters = _diameters(labels, spacing)
    is_faint = np.bincount(labels.ravel(), signal.ravel()) < 0.8 * np.bincount(labels.ravel())
    return np.asarray((diameters < usual / 3) & (is_faint | (diameters < _TINY)))


def _diameters(labels: Array, spacing: Spacing) -> Array:
    return ball_diameters(np.bincount(labels[labels > 0], minlength=1), spacing)


def _usual(diameters: Array) -> float:
    """The median by area, so that specks do not count, with no giant outvoting a crowd."""
    diameters = np.sort(diameters[diameters > 0])
    is_crowd = np.count_nonzero(diameters > 1.5 * _TINY) >= 6
    weights = np.minimum(diameters, diameters[-3 if is_crowd else -1]) ** 2
    return float(diameters[np.searchsorted(weights.cumsum(), weights.sum() / 2)])


def _deviation(values: Array) -> float:
    """The standard deviation, from the median distance to the median."""
    values = values[spread(values.size, _SAMPLES)]
    return 1.48 * float(np.median(np.abs(values - np.median(values)))) if values.size else 0.0
