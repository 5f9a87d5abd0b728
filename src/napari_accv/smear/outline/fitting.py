"""Fitting rough outlines to the edges that show, so that their hidden parts move along too."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.polygons import Packed
from napari_accv.smear.grid import Grid

# Where the picture is sampled, in points outwards from each vertex.
_ACROSS = np.arange(-4.0, 5.0)
# An edge shows if the glass beyond it has less than this share of the contrast within.
_CLEAR = 0.2
# From this share of its contrast a sample is wholly cell, since cells thin out to their edges.
_SOLID = 0.85
_FAINTEST = 0.04
# An outline may swell, shift and stretch. Each costs as much as this share of unmoved vertices.
_STIFFNESS = np.diag([0.01, 0.02, 0.02, 0.05, 0.05])


def fit_to_edges(rims: Sequence[Array], grid: Grid, darkness: Floats, trust: Floats) -> list[Array]:
    """The polygons, of the image, each moved as a whole towards its edges against bare glass."""
    polygons = Packed.of(rims)
    points = grid.points_of(polygons.vertices)
    owners, following = polygons.owners(), polygons.following()
    along = points[following] - points[following.argsort()]
    outwards = along[:, ::-1] * [-1, 1] * np.sign(polygons.signed_areas())[owners, None]
    outwards /= np.hypot(*outwards.T).clip(1e-9)[:, None]

    places = points.T[..., None] + outwards.T[..., None] * _ACROSS
    shade = -np.expm1(-ndimage.map_coordinates(darkness, places, order=1, cval=9))
    peak = shade[:, _ACROSS < 2].argmax(axis=1)[:, None]
    contrast = np.take_along_axis(shade, peak, axis=1).clip(_FAINTEST)
    beyond = np.arange(len(_ACROSS)) > peak
    level = np.where(beyond, (shade / contrast / _SOLID).clip(0, 1), 1)
    offsets = _ACROSS[0] - 0.5 + level.sum(axis=1)
    shows = (level[:, -2:].max(axis=1) < _CLEAR) & (contrast[:, 0] > _FAINTEST)
    shows &= ndimage.map_coordinates(trust, points.T, order=0) > 0.5

    y, x = outwards.T
    terms = np.column_stack([np.ones_like(y), y, x, y * y - x * x, 2 * y * x])
    weighted = terms * (shows / np.diff(polygons.starts)[owners])[:, None]
    normal, wanted = (
        np.add.reduceat(weighted[:, :, None] * right[:, None], polygons.starts[:-1])
        for right in (terms, offsets[:, None])
    )
    factors = np.linalg.solve(normal + _STIFFNESS, wanted)[..., 0]
    moved = points + outwards * (terms * factors[owners]).sum(axis=1, keepdims=True)
    return Packed(grid.places_of(moved), polygons.starts).split()
