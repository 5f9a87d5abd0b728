"""The 1/2 contours of phase fields, few and simple enough for a Shapes layer."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_accv.arrays import Array

_MOST_TRACED_PIXELS = 1024**2
_VERTICES_A_PATH = 60
_TOLERANCE = 0.3


@dataclass(frozen=True)
class Contours:
    #: (vertices, axes) arrays. A closed one ends on its first vertex.
    paths: list[Array]
    #: The field that each path follows.
    fields: list[int]
    #: How many short ones there was no room for.
    left_out: int


def trace_contours(fields: Array, limit: int, labels: Array | None = None) -> Contours:
    """The longest contours of fields of shape (fields, Y, X), at most `limit` of them.

    With `labels`, those that border on no label are dropped: they surround what was no cell.
    """
    import shapely
    from contourpy import contour_generator

    stride = math.ceil(math.sqrt(fields[0].size / _MOST_TRACED_PIXELS))
    traced: list[tuple[int, int, Array]] = []
    for index, field in enumerate(fields[:, ::stride, ::stride]):
        if min(field.shape) > 1:
            found: Any = contour_generator(z=field, line_type="Separate").lines(0.5)
            paths = [line[:, ::-1] * stride for line in found if len(line) > 5]
            paths = [path for path in paths if labels is None or _borders(path, labels)]
            ranked = enumerate(sorted(paths, key=len, reverse=True))
            traced += [(rank, index, path) for rank, path in ranked]
    # The fields take turns, so that many red cells do not crowd out a few nuclei.
    traced.sort(key=lambda entry: entry[:2])
    lines = [shapely.linestrings(path) for *_, path in traced[:limit]]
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


def _borders(path: Array, labels: Array) -> bool:
    path = path.clip(0, np.subtract(labels.shape, 1))
    sides = (labels[tuple(side(path).astype(int).T)] > 0 for side in (np.floor, np.ceil))
    return bool(np.logical_or(*sides).mean() > 0.2)
