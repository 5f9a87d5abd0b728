"""Lines that the user draws, as (N, 2) rows and columns, and what they cut."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.geometry.masks import pieces

# A line that takes less than this share off a cell has only grazed it.
_SMALLEST_PART = 0.12


def lengths_along(line: Array) -> Array:
    """From its start to each vertex."""
    return np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())


def resampled(line: Array, step: float) -> Array:
    """Evenly spaced points, no more than `step` apart, from its start to its end."""
    along = lengths_along(line)
    wanted = np.linspace(0, along[-1], int(np.ceil(along[-1] / step)) + 1)
    return np.column_stack([np.interp(wanted, along, axis) for axis in line.T])


def pixels_of(line: Array) -> Array:
    """The pixels that it passes, in order and with repeats."""
    return np.asarray(resampled(line, 0.5).round(), np.intp)


def prolonged(line: Array, length: float) -> Array:
    """Continued at both ends, each the way that its half of the line goes."""
    points = resampled(line, lengths_along(line)[-1] / 8)
    ways = points[[0, -1]] - points[len(points) // 2]
    first, last = points[[0, -1]] + length * ways / np.hypot(*ways.T).clip(1e-9)[:, None]
    return np.vstack([first, line, last])


def cut_in_two(mask: Array, line: Array) -> list[Array]:
    """The two largest parts that a line leaves, the larger first; none if it only grazes.

    They share out the line's own pixels and any slivers.
    """
    path, rest = pixels_of(line), mask.copy()
    rest[*path[((path >= 0) & (path < mask.shape)).all(axis=1)].T] = False
    parts, areas = pieces(rest)
    largest = np.argsort(areas)[:-3:-1]
    if len(areas) < 3 or areas[largest[1]] < _SMALLEST_PART * mask.sum():
        return []
    nearest = ndimage.distance_transform_edt(
        ~np.isin(parts, largest), return_distances=False, return_indices=True
    )
    return [mask & (parts[*nearest] == part) for part in largest]
