"""The 1/2 contours of phase fields, few and simple enough for a Shapes layer."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array

_MOST_TRACED_PIXELS = 1024**2
_VERTICES_A_PATH = 60
_TOLERANCE = 0.3


@dataclass(frozen=True)
class Contours:
    #: (vertices, axes) arrays, longest first. A closed one ends on its first vertex.
    paths: list[Array]
    #: The field that each path follows.
    fields: list[int]
    #: How many short ones there was no room for.
    left_out: int


def trace_contours(fields: Array, limit: int) -> Contours:
    """The `limit` longest contours of fields of shape (fields, Y, X)."""
    import shapely
    from contourpy import contour_generator

    stride = math.ceil(math.sqrt(fields[0].size / _MOST_TRACED_PIXELS))
    traced: list[tuple[Array, int]] = []
    for index, field in enumerate(fields[:, ::stride, ::stride]):
        if min(field.shape) > 1:
            lines = contour_generator(z=field, line_type="Separate").lines(0.5)
            traced += [(np.asarray(line), index) for line in lines if len(np.asarray(line)) > 5]
    traced.sort(key=lambda entry: -len(entry[0]))
    lines = [shapely.linestrings(line[:, ::-1] * stride) for line, _ in traced[:limit]]
    tolerance = _TOLERANCE * stride
    lines = shapely.simplify(lines, tolerance, preserve_topology=False)
    while shapely.get_num_coordinates(lines).sum() > _VERTICES_A_PATH * limit:
        tolerance *= 2
        lines = shapely.simplify(lines, tolerance, preserve_topology=False)
    # A ring simplified to a spike or a point can crash napari's triangulation.
    kept = np.flatnonzero(shapely.get_num_coordinates(lines) > 1 + 2 * shapely.is_closed(lines))
    return Contours(
        [shapely.get_coordinates(lines[index]) for index in kept],
        [traced[index][1] for index in kept],
        max(len(traced) - limit, 0),
    )
