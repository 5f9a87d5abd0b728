"""Small operations on masks that several stages need."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array


def pieces(mask: Array) -> tuple[Array, Array]:
    """Connected pieces, and the area of each by id (0 for the background)."""
    labels, count = ndimage.label(mask)
    areas = np.bincount(labels.ravel(), minlength=count + 1)
    areas[0] = 0
    return labels, areas


def without_specks(mask: Array, least_area: float) -> Array:
    labels, areas = pieces(mask)
    return np.asarray((areas >= max(least_area, 1)).take(labels))


def touching(mask: Array, anchor: Array) -> Array:
    """The pieces of the mask that overlap the anchor."""
    labels, count = ndimage.label(mask)
    keep = np.zeros(count + 1, bool)
    keep[labels[anchor & mask]] = True
    return np.asarray(keep.take(labels))


def filled(mask: Array) -> Array:
    """The mask with every hole filled."""
    border = np.ones(mask.shape, bool)
    border[1:-1, 1:-1] = False
    return ~touching(~mask, border)


def disc_area(diameter: float) -> float:
    return float(np.pi / 4 * diameter**2)


def disc_diameter(area: float) -> float:
    return float(np.sqrt(4 * area / np.pi))


def grown(mask: Array, distance: float) -> Array:
    """Everything within about `distance` of the mask, along each axis."""
    return np.asarray(ndimage.maximum_filter(mask, 2 * round(distance) + 1))
