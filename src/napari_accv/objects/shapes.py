"""Measures of shape and filters that the steps share. All work on planes and on volumes."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.geometry.distance import depth

Spacing = tuple[float, ...]


def depth_of(mask: Array, spacing: Spacing) -> Array:
    """The distance to the nearest pixel outside the mask. The picture's border is no edge."""
    if mask.all():
        return np.full(mask.shape, max(mask.shape), np.float32)
    is_plain = mask.ndim == 2 and max(spacing) == 1
    distance = depth(mask) if is_plain else ndimage.distance_transform_edt(mask, spacing)
    return np.asarray(distance, np.float32)


def blurred(values: Array, width: float, spacing: Spacing) -> Array:
    """A Gaussian blur; a wide one as two boxes, whose time does not grow with the width."""
    if width < 4:
        return np.asarray(ndimage.gaussian_filter(values, np.divide(width, spacing), truncate=3))
    sides = [2 * int(1.22 * width / step) + 1 for step in spacing]
    return np.asarray(ndimage.uniform_filter(ndimage.uniform_filter(values, sides), sides))


def ball_size(diameter: float, spacing: Spacing) -> float:
    """How many pixels a disc or ball holds."""
    return diameter ** len(spacing) * math.pi / (2 * len(spacing)) / math.prod(spacing)


def ball_diameters(sizes: Array, spacing: Spacing) -> Array:
    return np.asarray((sizes / ball_size(1, spacing)) ** (1 / len(spacing)))


def moments_of(labels: Array) -> Array:
    """By id, the sums of products of (1, *place). Those of two pieces add up to their union's."""
    places = np.nonzero(labels)
    ids, terms = labels[places].astype(np.intp), [np.ones(len(places[0])), *places]
    sums = np.zeros((int(labels.max()) + 1, len(terms), len(terms)))
    for a, b in itertools.combinations_with_replacement(range(len(terms)), 2):
        sums[:, a, b] = sums[:, b, a] = np.bincount(ids, terms[a] * terms[b], len(sums))
    return sums


def misfit(moments: Array) -> Array:
    """The share by which a shape falls short of the ellipse with its moments.

    It is 0 for any ellipse or ellipsoid, 0.045 for a square and 0.054 for half a disc.
    """
    ndim, sizes = moments.shape[-1] - 1, moments[..., 0, 0]
    means = moments / np.maximum(sizes, 1)[..., None, None]
    spread = means[..., 1:, 1:] - means[..., 1:, :1] * means[..., :1, 1:] + np.eye(ndim) / 12
    unit = 4 * math.pi if ndim == 2 else 4 / 3 * math.pi * 5**1.5
    return np.asarray(1 - sizes / (unit * np.sqrt(np.linalg.det(spread))))
