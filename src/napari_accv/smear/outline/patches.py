"""The points in and around each rough outline, and how deep inside it each lies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.polygons import Packed
from napari_accv.model.jit import kernel
from napari_accv.smear.grid import Grid

# The depth of a point that is near no outline.
_FAR = -1e3


@dataclass(frozen=True)
class Patches:
    """One row for each outline and point near it, outline by outline. Lengths are in points."""

    shape: tuple[int, int]
    #: For each outline: top, left, bottom and right on the grid; the last two are stops.
    boxes: Array
    #: The outline, the point as a flat index, and the distance inside; negative outside.
    cells: Array
    points: Array
    depths: Floats

    @classmethod
    def of(cls, rims: Sequence[Array], grid: Grid, margins: Array | float) -> Patches:
        """For polygons of the image, as far as a margin beyond each."""
        vertices, starts = polygons = Packed.of(rims)
        vertices, margins = grid.points_of(vertices), np.full(len(rims), margins, float)
        boxes = np.zeros((len(rims), 4), np.intp)
        if len(rims):
            low = np.ceil(np.minimum.reduceat(vertices, starts[:-1]) - margins[:, None])
            high = np.floor(np.maximum.reduceat(vertices, starts[:-1]) + margins[:, None]) + 1
            boxes[:] = np.hstack([low.clip(0, grid.shape), high.clip(0, grid.shape)])
        sizes = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
        # From the corner of the box, where single precision is enough.
        vertices = (vertices - boxes[polygons.owners(), :2]).astype(np.float32)
        edges = np.hstack([vertices, vertices[polygons.following()]])
        cells, points = np.empty((2, sizes.sum()), np.intp)
        depths = np.empty(sizes.sum(), np.float32)
        ys, xs, nearest, side = np.empty((4, sizes.max(initial=0)), np.float32)
        count = _find_depths(
            edges, starts, boxes, margins, grid.shape[1], ys, xs, nearest, side,
            cells, points, depths,
        )  # fmt: skip
        return cls(grid.shape, boxes, cells[:count], points[:count], depths[:count])

    def deepest(self) -> tuple[Floats, Array]:
        """For each point of the grid, its greatest depth in any outline, and in which, or -1."""
        depth, index = np.full(self.shape, _FAR, np.float32), np.full(self.shape, -1, np.int32)
        np.maximum.at(depth.ravel(), self.points, self.depths)
        wins = depth.take(self.points) == self.depths
        index.put(self.points[wins], self.cells[wins])
        return depth, index

    def neighbours(self) -> Array:
        """The pairs of outlines that share a point."""
        cells, points, count = self.cells, self.points, len(self.boxes)
        holder, pairs = np.empty(self.shape, np.intp), [np.empty(0, np.intp)]
        while len(cells):
            # One outline takes each point and is paired with the others there, who then try again.
            holder.ravel()[points] = cells
            rivals = holder.take(points)
            lost = np.flatnonzero(rivals != cells)
            cells, points = cells[lost], points[lost]
            found = cells * count + rivals[lost]
            pairs.append(found[np.diff(found, prepend=-1) != 0])
        return np.column_stack(np.divmod(np.unique(np.concatenate(pairs)), max(count, 1)))


@kernel
def _find_depths(
    edges: Floats,
    starts: Array,
    boxes: Array,
    margins: Array,
    columns: int,
    ys: Floats,
    xs: Floats,
    nearest: Floats,
    side: Floats,
    cells: Array,
    points: Array,
    depths: Floats,
) -> int:
    """Fill the last three arrays, with the four before as scratch, and return the length filled."""
    zero, one, count = np.float32(0), np.float32(1), 0
    for k in range(boxes.shape[0]):
        # The box's points in one list, so that the innermost loop is long and vectorises.
        size = 0
        for row in range(boxes[k, 2] - boxes[k, 0]):
            for column in range(boxes[k, 3] - boxes[k, 1]):
                ys[size], xs[size], nearest[size], side[size] = row, column, 1e12, -one
                size += 1
        for edge in range(starts[k], starts[k + 1]):
            a_y, a_x, b_y = edges[edge, 0], edges[edge, 1], edges[edge, 2]
            d_y, d_x = b_y - a_y, edges[edge, 3] - a_x
            inverse = one / (d_y * d_y + d_x * d_x + np.float32(1e-12))
            for p in range(size):
                y, x = ys[p] - a_y, xs[p] - a_x
                along = min(max((y * d_y + x * d_x) * inverse, zero), one)
                off_y, off_x = y - along * d_y, x - along * d_x
                nearest[p] = min(nearest[p], off_y * off_y + off_x * off_x)
                crosses = ((a_y > ys[p]) != (b_y > ys[p])) & ((x * d_y < y * d_x) == (d_y > zero))
                side[p] *= one - np.float32(2) * np.float32(crosses)
        for p in range(size):
            depths[count], cells[count] = side[p] * math.sqrt(nearest[p]), k
            points[count] = (boxes[k, 0] + int(ys[p])) * columns + boxes[k, 1] + int(xs[p])
            count += depths[count] > -margins[k]
    return count
