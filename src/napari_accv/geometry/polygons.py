"""Closed outlines as polygons: tracing them in a field, and the pixels that they hold.

A polygon is an (N, 2) array of rows and columns. Its first vertex is not repeated.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

from napari_accv.arrays import Array, Floats

# Evens out the steps of a mask's edge, in pixels.
_MASK_BLUR = 1.2
_EDGE_SLOPE = 1 / (_MASK_BLUR * np.sqrt(2 * np.pi))
# A mask's outline stays this far, in field values, from the middles of the pixels beside it.
_CLEARANCE = 0.02


class Packed(NamedTuple):
    """Many polygons in two arrays. Polygon k is `vertices[starts[k]:starts[k+1]]`."""

    vertices: Array
    starts: Array

    @classmethod
    def of(cls, polygons: Iterable[Array]) -> Packed:
        parts = [np.empty((0, 2)), *polygons]
        return cls(np.concatenate(parts, dtype=float), np.cumsum([len(part) for part in parts]))

    def split(self) -> list[Array]:
        return [self.vertices[a:b] for a, b in zip(self.starts[:-1], self.starts[1:], strict=True)]

    def owners(self) -> Array:
        """For each vertex, its polygon."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def following(self) -> Array:
        """For each vertex, the next one of its polygon."""
        following, has_any = np.arange(1, len(self.vertices) + 1), np.diff(self.starts) > 0
        following[self.starts[1:][has_any] - 1] = self.starts[:-1][has_any]
        return following

    def signed_areas(self) -> Array:
        """Positive for what `trace_rings` finds around a piece, negative around a hole."""
        (y, x), (next_y, next_x) = self.vertices.T, self.vertices[self.following()].T
        return np.bincount(self.owners(), x * next_y - y * next_x, len(self.starts) - 1) / 2


def trace_rings(field: Floats) -> Packed:
    """Every 1/2 contour of a field that is below 1/2 along its border."""
    lines: Any = contour_generator(z=field, line_type="ChunkCombinedOffset").lines(0.5)
    (points,), (offsets,) = lines
    if points is None:
        return Packed.of([])
    starts = offsets.astype(np.intp)
    return Packed(np.delete(points[:, ::-1], starts[1:] - 1, 0), starts - np.arange(len(starts)))


def trace_mask(mask: Array) -> Array:
    """A smooth polygon that holds just the pixels of the mask's largest piece, and its holes."""
    solid = np.pad(mask, 2)
    field = ndimage.gaussian_filter(solid.astype(np.float32), _MASK_BLUR, mode="constant")
    low = np.where(solid, np.float32(0.5 + _CLEARANCE), np.float32(-1))
    high = np.where(solid, np.float32(2), np.float32(0.5 - _CLEARANCE))

    def largest_ring() -> tuple[Array, float]:
        rings = trace_rings(field.clip(low, high))
        areas = rings.signed_areas()
        return rings.split()[areas.argmax()], areas.max()

    ring, area = largest_ring()
    pixels = np.count_nonzero(polygon_mask(ring, np.s_[0 : len(solid), 0 : solid.shape[1]]))
    perimeter = np.hypot(*(ring - np.roll(ring, 1, axis=0)).T).sum()
    # Blurring shrinks whatever is convex, so the level is moved until the area is the pixels'.
    for _ in range(2):
        field += np.float32((pixels - area) / perimeter * _EDGE_SLOPE)
        ring, area = largest_ring()
    return np.asarray(ring - 2)


def polygon_mask(polygon: Array, box: tuple[slice, ...]) -> Array:
    """Which pixels of a box, whose slices have both ends, lie inside the polygon."""
    moved = Packed.of([polygon - [side.start for side in box]])
    return covered(moved, tuple(side.stop - side.start for side in box))


def covered(polygons: Packed, shape: tuple[int, ...]) -> Array:
    """Which pixels of an image lie inside any of the polygons."""
    mask = np.zeros(shape, bool)
    for _, row, first, stop in pixel_runs(polygons, shape).tolist():
        mask[row, first:stop] = True
    return mask


def bounding_box(polygon: Array, shape: tuple[int, ...], margin: float = 0) -> tuple[slice, slice]:
    """The pixels of an image around a polygon; at least one."""
    low = np.floor(polygon.min(axis=0) - margin).clip(0, np.subtract(shape, 1))
    high = np.ceil(polygon.max(axis=0) + margin + 1).clip(low + 1, shape)
    return slice(int(low[0]), int(high[0])), slice(int(low[1]), int(high[1]))


def pixel_runs(polygons: Packed, shape: tuple[int, ...]) -> Array:
    """The pixels whose middles lie in each polygon: its index, a row, a first column and a stop."""
    rows, columns = shape
    here, there = polygons.vertices, polygons.vertices[polygons.following()]
    ends = np.ceil([here[:, 0], there[:, 0]]).clip(0, rows).astype(np.int64)
    counts = np.abs(ends[1] - ends[0])
    edge = np.repeat(np.arange(len(counts)), counts)
    y = (ends.min(axis=0) - counts.cumsum() + counts)[edge] + np.arange(len(edge))
    (a_y, a_x), (b_y, b_x) = here[edge].T, there[edge].T
    x = np.ceil(a_x + (y - a_y) * (b_x - a_x) / (b_y - a_y)).clip(0, columns).astype(np.int64)
    # Sorted, the crossings of one polygon and row pair up.
    crossings = np.sort((polygons.owners()[edge] * rows + y) * (columns + 1) + x)
    line, first = np.divmod(crossings[::2], columns + 1)
    runs = np.column_stack([*np.divmod(line, rows), first, crossings[1::2] % (columns + 1)])
    return runs[runs[:, 3] > runs[:, 2]]
