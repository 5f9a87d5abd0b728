"""Small operations on masks that several stages need."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array


class Numbered(np.ndarray[Any, Any]):
    """A view that marks ids as those of single objects, so that one id is not a binary mask."""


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


def boxes_by_id(ids: Array) -> Iterator[tuple[int, tuple[slice, ...]]]:
    """Each id that is in use, rising, and the box around its pixels."""
    names: Array = np.arange(1, min(int(ids.max()), ids.size) + 1)
    if ids.max() > ids.size:  # a box for every number up to a huge id would fill the memory
        names = np.unique(ids[ids > 0])
        ids = np.searchsorted(names, ids, side="right")
    for name, box in zip(names.tolist(), ndimage.find_objects(ids), strict=True):
        if box is not None:
            yield name, box
