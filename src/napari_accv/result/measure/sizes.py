"""The sizes and shapes of polygons, all at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed


@dataclass(frozen=True)
class Sizes:
    """One row a polygon. Lengths are in the unit of the pixel size."""

    #: Rows and columns, in pixels.
    centres: Array
    area: Array
    perimeter: Array
    #: Of the ellipse with the same second moments.
    long_axis: Array
    short_axis: Array
    #: The area as a share of the convex hull's.
    solidity: Array


def polygon_sizes(polygons: Packed, pixel_size: tuple[float, float]) -> Sizes:
    """Exact for the polygons, by Green's theorem."""
    import shapely

    lengths = np.diff(polygons.starts)
    owner = polygons.owners()
    origins = polygons.vertices[polygons.starts[:-1]]
    # Measured from a vertex, so that a place far out on a slide costs no precision.
    vertices = (polygons.vertices - origins[owner]) * pixel_size
    (y, x), (next_y, next_x) = vertices.T, vertices[polygons.following()].T

    def total(values: Array) -> Array:
        return np.bincount(owner, values, len(lengths))

    cross = y * next_x - x * next_y
    signed_area = total(cross) / 2
    weight = cross / np.where(signed_area == 0, np.inf, signed_area)[owner]
    mean_y, mean_x = total(weight * (y + next_y)) / 6, total(weight * (x + next_x)) / 6
    yy = total(weight * (y * y + y * next_y + next_y * next_y)) / 12 - mean_y**2
    xx = total(weight * (x * x + x * next_x + next_x * next_x)) / 12 - mean_x**2
    mixed = 2 * y * x + y * next_x + next_y * x + 2 * next_y * next_x
    spread = np.hypot((yy - xx) / 2, total(weight * mixed) / 24 - mean_y * mean_x)
    area = hull = np.abs(signed_area)
    if len(lengths):
        hull = shapely.area(shapely.convex_hull(shapely.linestrings(vertices, indices=owner)))
    return Sizes(
        centres=origins + np.column_stack([mean_y, mean_x]) / pixel_size,
        area=area,
        perimeter=total(np.hypot(next_y - y, next_x - x)),
        long_axis=4 * np.sqrt(((yy + xx) / 2 + spread).clip(0)),
        short_axis=4 * np.sqrt(((yy + xx) / 2 - spread).clip(0)),
        solidity=np.minimum(area / np.where(hull > 0, hull, np.inf), 1),
    )
