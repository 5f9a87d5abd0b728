"""Turns a foreground into single objects, with no trained model."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage
from skimage.measure import label

from napari_accv.arrays import Array
from napari_accv.model.image import Image
from napari_accv.objects.basins import blurred, depth_of, part

# Below this diameter in pixels, a piece's shape says nothing.
_TINY = 5.0
_POWER = 1.0
_BLUR = 16
_LEVEL = 0.45
_PASSES = 1
_REACH = 0.3


def background_phase(phases: Array) -> int:
    """The phase that lies around the others: one wide piece, with the others as islands in it."""
    areas = np.bincount(phases.ravel())
    if not areas[1:].any():
        return 1
    pieces = label(phases, connectivity=1)
    sizes = np.bincount(pieces.ravel())
    phase_of = np.zeros(len(sizes), int)
    phase_of[pieces] = phases
    # The middle of the picture is where a black surround is not.
    middle = tuple(slice(side // 8, side - side // 8) for side in phases.shape)
    scores = np.zeros(len(areas))
    boxes = ndimage.find_objects(pieces)
    for phase in np.flatnonzero(areas[1:]) + 1:
        own = np.flatnonzero(phase_of == phase)
        spans = np.array([math.prod(s.stop - s.start for s in boxes[i - 1]) for i in own])
        reach = (spans * sizes[own]).sum() / areas[phase] / phases.size
        scores[phase] = reach * (np.mean(phases[middle] == phase) + 1e-6)
    return int(scores.argmax())


def separate(
    mask: Array, image: Image, *, fill_holes: bool = True, diameter: float | None = None
) -> tuple[Array, float | None]:
    """One id for each object of the foreground, and the usual diameter of one in pixels."""
    valid = np.ones(mask.shape, bool) if image.valid is None else image.valid
    mask, spacing = mask.astype(bool) & valid, image.spacing
    if not mask.any():
        return np.zeros(mask.shape, np.int32), diameter
    signal = _signal(image, mask, valid & ~mask)
    solid = ndimage.binary_fill_holes(mask)
    if diameter is None:
        diameter = _usual(
            _diameters(part(solid, blurred(depth_of(solid, spacing), 1, spacing)), spacing)
        )
    smooth = blurred(signal, diameter / _BLUR, spacing)
    labels = _parted(solid, smooth, diameter, spacing)
    labels = _without_specks(labels, signal, diameter, spacing)
    for _ in range(_PASSES):
        solid = ndimage.binary_fill_holes(_to_own_edges(labels, signal, smooth, diameter, spacing))
        labels = _parted(solid, smooth, diameter, spacing)
        labels = _without_specks(labels, signal, diameter, spacing)
    labels = labels * valid
    return label(labels, connectivity=1).astype(np.int32), diameter


def _signal(image: Image, inside: Array, outside: Array) -> Array:
    """The picture as one channel, about 0 on the background and 1 on the objects."""
    if not outside.any():
        return inside.astype(np.float32)
    ground, figure = (
        np.median(image.values(Image(image.pixels, where, image.spacing).sample(20000)), axis=0)
        for where in (outside, inside)
    )
    step = figure.astype(float) - ground
    if not step.any():
        return inside.astype(np.float32)
    signal = np.zeros(inside.shape, np.float32)
    for channel, weight in enumerate(step / (step @ step)):
        signal += (image.pixels[..., channel] - ground[channel]) * weight
    return signal


def _parted(mask: Array, smooth: Array, diameter: float, spacing: tuple[float, ...]) -> Array:
    height = blurred(depth_of(mask, spacing), max(diameter / 30, 0.7), spacing)
    return part(mask, height * smooth.clip(0.2) ** _POWER, diameter**mask.ndim * _unit(spacing))


def _to_own_edges(
    labels: Array, signal: Array, smooth: Array, diameter: float, spacing: tuple[float, ...]
) -> Array:
    distance, nearest = ndimage.distance_transform_edt(labels == 0, spacing, return_indices=True)
    zones = labels[tuple(nearest)]
    ids = np.arange(labels.max() + 1)
    inside = labels > 0
    top = _quantiles(smooth[inside], labels[inside], len(ids), 0.75)
    ring = ~inside & (distance <= diameter / 2)
    ground = _quantiles(smooth[ring], zones[ring], len(ids), 0.25)
    level = ground + _LEVEL * (top - ground)
    return (distance <= _REACH * diameter) & (smooth > level[zones])


def _quantiles(values: Array, ids: Array, count: int, share: float) -> Array:
    """For each id below `count`, the value that this share of its own lie under; 0 if it has none."""
    sizes = np.bincount(ids, minlength=count)
    ordered = np.append(values[np.lexsort((values, ids))], 0)
    return np.asarray(
        ordered[np.where(sizes > 0, sizes.cumsum() - sizes + (sizes * share).astype(int), -1)]
    )


def _without_specks(
    labels: Array, signal: Array, usual: float, spacing: tuple[float, ...]
) -> Array:
    diameters = _diameters(labels, spacing)
    sizes = np.bincount(labels.ravel())
    is_faint = np.bincount(labels.ravel(), signal.ravel()) < 0.8 * sizes
    is_speck = (diameters < usual / 3) & (is_faint | (diameters < _TINY))
    return np.where(is_speck[labels], 0, labels)


def _unit(spacing: tuple[float, ...]) -> float:
    """How many pixels a disc or ball of diameter 1 holds."""
    return math.pi / (2 * len(spacing)) / math.prod(spacing)


def _diameters(labels: Array, spacing: tuple[float, ...]) -> Array:
    """By id, that of the disc or ball of the same size."""
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return np.asarray((sizes / _unit(spacing)) ** (1 / labels.ndim))


def _usual(diameters: Array) -> float:
    """The median by area, so that specks do not count, with no giant outvoting the rest."""
    diameters = np.sort(diameters[diameters > 0])
    is_crowd = np.count_nonzero(diameters > 1.5 * _TINY) >= 6
    weights = np.minimum(diameters, diameters[-3 if is_crowd else -1]) ** 2
    return float(diameters[np.searchsorted(weights.cumsum(), weights.sum() / 2)])
