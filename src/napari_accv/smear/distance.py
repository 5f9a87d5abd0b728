"""The exact Euclidean distance transform of a plane, several times as fast as SciPy's."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array
from napari_accv.model.jit import kernel


def depth(mask: Array) -> Array:
    """The distance from each pixel of the mask to the nearest one outside it."""
    if mask.all():
        return np.full(mask.shape, float(max(mask.shape)))
    return np.sqrt(_along_rows(_along_columns(np.ascontiguousarray(mask, bool))))


@kernel
def _along_columns(mask: Array) -> Array:
    rows, columns = mask.shape
    steps = np.empty(mask.shape, np.int32)
    for x in range(columns):
        steps[0, x] = (rows + columns) * mask[0, x]
    for y in range(1, rows):
        for x in range(columns):
            steps[y, x] = (steps[y - 1, x] + 1) * mask[y, x]
    for y in range(rows - 2, -1, -1):
        for x in range(columns):
            steps[y, x] = min(steps[y, x], steps[y + 1, x] + 1)
    return steps


@kernel
def _along_rows(steps: Array) -> Array:
    """Squared distances, as the lower envelope of one parabola for each column."""
    rows, columns = steps.shape
    squares = np.empty(steps.shape)
    apexes, starts, heights = np.empty(columns, np.intp), np.empty(columns), np.empty(columns)
    for y in range(rows):
        count = 0
        for x in range(columns):
            heights[x], start = float(steps[y, x]) ** 2 + x * x, -1.0
            while count:
                last = apexes[count - 1]
                start = (heights[x] - heights[last]) / (2 * (x - last))
                if start > starts[count - 1]:
                    break
                count -= 1
            apexes[count], starts[count] = x, start if count else -1.0
            count += 1
        for x in range(columns - 1, -1, -1):
            while starts[count - 1] > x:
                count -= 1
            apex = apexes[count - 1]
            squares[y, x] = heights[apex] + x * (x - 2 * apex)
    return squares
