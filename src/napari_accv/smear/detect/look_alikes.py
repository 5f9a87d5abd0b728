"""Retyping as red the white cells that have the same colour as the field's red cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.prediction import RED, WHITE, Detections
from napari_accv.smear.grid import Grid

# In red cells. Anything larger is no red cell, whatever its colour.
_LARGEST = 1.5
# Densities this close, as a share of their size, are one colour.
_SAME_COLOUR = 0.1
# So many red cells must have that colour: a few could be white cells that were misnamed.
_LEAST_ALIKE, _LEAST_ALIKE_SHARE = 6, 0.1
# A cell's colour is sampled this share of the way to its rim.
_INNER = 0.4


def rename_look_alikes(found: Detections, density: Floats, grid: Grid) -> Detections:
    """A dark red cell in a haze of stain looks like a white cell, but has other reds' colour."""
    reds, diameters = found.types == RED, found.diameters
    if reds.sum() < _LEAST_ALIKE:
        return found
    usual = float(np.median(diameters[reds]))
    suspects = np.flatnonzero((found.types == WHITE) & (diameters < _LARGEST * usual))
    if not suspects.size:
        return found
    centres, colours = found.centres[:, None], _colours(found, density, grid)
    types, rims = found.types.copy(), found.rims.copy()
    for index in suspects:
        unlike = np.linalg.norm(colours[reds] - colours[index], axis=1)
        alike = np.count_nonzero(unlike < _SAME_COLOUR * np.linalg.norm(colours[index]))
        if alike >= max(_LEAST_ALIKE, _LEAST_ALIKE_SHARE * reds.sum()):
            shrunk = min(usual / diameters[index], 1)
            types[index] = RED
            rims[index] = centres[index] + shrunk * (rims[index] - centres[index])
    return replace(found, types=types, rims=rims)


def rename_oversized(found: Detections, density: Floats, grid: Grid, red: Array) -> Detections:
    """At too small a scale, red cells have a white cell's size, but still their own colour."""
    unlike = np.linalg.norm(_colours(found, density, grid) - red, axis=1)
    is_red = (found.types == WHITE) & (unlike < _SAME_COLOUR * np.linalg.norm(red))
    return replace(found, types=np.where(is_red, np.uint8(RED), found.types))


def _colours(found: Detections, density: Floats, grid: Grid) -> Array:
    """The mean density near each detection's centre."""
    centres = found.centres[:, None]
    points = np.moveaxis(grid.points_of(centres + _INNER * (found.rims - centres)), -1, 0)
    return np.transpose(
        [ndimage.map_coordinates(plane, points, order=1).mean(axis=1) for plane in density]
    )
