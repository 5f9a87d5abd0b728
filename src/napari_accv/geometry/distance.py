"""The exact Euclidean distance transform of a plane, several times as fast as SciPy's."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array
from napari_accv.model.jit import kernel


def depth(mask: Array) -> Array:
    """The distance from each pixel of the mask to the nearest one outside it."""
    if mask.all():
        return np.full(mask.shape, float(max(mask.shape)))
    rows = np.arange(len(mask), dtype=np.int32)[:, None]
    far = np.int32(2 * sum(mask.shape))
    above = rows - np.maximum.accumulate(np.where(mask, -far, rows))
    below = np.minimum.accumulate(np.where(mask, far, rows)[::-1])[::-1] - rows
    heights = np.square(np.minimum(above, below), dtype=float, order="C")
    squares, columns = np.empty(mask.shape), mask.shape[1]
    along_rows(heights, np.empty(columns, np.intp), np.empty(columns), squares)
    return np.sqrt(squares, out=squares)


@kernel
def along_rows(heights: Array, apexes: Array, starts: Array, squares: Array) -> None:
    """Squared distances, as the lower envelope of one parabola for each column."""
    for y in range(heights.shape[0]):
        top, apexes[0], starts[0] = 0, 0, -1e30
        for x in range(1, heights.shape[1]):
            while True:
                last = apexes[top]
                start = ((heights[y, x] - heights[y, last]) / (x - last) + x + last) / 2
                if start > starts[top]:
                    break
                top -= 1
            top += 1
            apexes[top], starts[top] = x, start
        for x in range(heights.shape[1] - 1, -1, -1):
            while starts[top] > x:
                top -= 1
            squares[y, x] = heights[y, apexes[top]] + (x - apexes[top]) * (x - apexes[top])
