"""Where a result lies: its window of an image, its planes of a stack, and its pixels' size."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError

Index = tuple[int | slice, ...]
#: In micrometres: one number, or a pixel's height and width.
PixelSize = float | tuple[float, float]


def check_pixel_size(pixel_size: PixelSize | None) -> tuple[float, float]:
    """A pixel's height and width; 1 if there is no size."""
    given: Any = 1 if pixel_size is None else pixel_size
    given = given.tolist() if isinstance(given, np.ndarray) else given
    sides = given if isinstance(given, tuple | list) else (given, given)
    are_numbers = len(sides) == 2 and all(isinstance(side, numbers.Real) for side in sides)
    if not (are_numbers and all(0 < side < np.inf for side in sides)):
        raise InputError(
            f"The pixel size is {pixel_size!r}; give one positive number, in micrometres, "
            "or two for a pixel's height and width."
        )
    return float(sides[0]), float(sides[1])


def plain_pixel_size(pixel_size: Any) -> PixelSize | None:
    """One number for square pixels, so that equal sizes compare as equal."""
    height, width = check_pixel_size(pixel_size)
    return None if pixel_size is None else height if height == width else (height, width)


@dataclass(frozen=True)
class Window:
    """A part of an image. Each tuple has one entry for each axis of the image."""

    #: In steps of the window's own grid.
    start: tuple[int, ...]
    shape: tuple[int, ...]
    #: The image's pixels to one of the window's: more on a coarse level, and along the channels.
    step: tuple[float, ...]
    #: Leading axes that labels lack: a first axis of channels. Any other keeps a length of 1.
    dropped: int = 0

    @classmethod
    def whole(cls, shape: Sequence[int], dropped: int = 0) -> Window:
        return cls((0,) * len(shape), tuple(shape), (1.0,) * len(shape), dropped)

    @property
    def layer_shape(self) -> tuple[int, ...]:
        return self.shape[self.dropped :]

    def to_image(self, points: Any, axes: Sequence[int] | None = None) -> Array:
        """The image's coordinates of the window's, along all axes or the given ones."""
        chosen = slice(None) if axes is None else list(axes)
        start, step = np.array(self.start)[chosen], np.array(self.step)[chosen]
        points = np.asarray(points, float)
        return np.asarray(points + start if all(step == 1) else (start + points + 0.5) * step - 0.5)

    def crop(self, pixels: Any) -> Any:
        """This part of an image, with a last axis of channels; None if it does not lie in it."""
        box = [slice(a, a + n) for a, n in zip(self.start, self.shape, strict=True)]
        if pixels.ndim == len(box):
            pixels = pixels[..., None]
            for axis, (size, step) in enumerate(zip(self.shape, self.step, strict=True)):
                if size == 1 and step == pixels.shape[axis] > 1:  # it spans the channels
                    pixels = np.swapaxes(pixels, axis, -1)
        part = pixels[tuple(box)] if pixels.ndim == len(box) + 1 else None
        return part if part is not None and part.shape[:-1] == self.shape else None


@dataclass(frozen=True)
class Place:
    """The planes of a window, numbered from 0; or its volumes, given three axes."""

    window: Window
    #: The image's axes along which a plane extends.
    axes: tuple[int, ...]

    @classmethod
    def whole(cls, shape: Sequence[int]) -> Place:
        """All of an array, in one piece."""
        return cls(Window.whole(shape), tuple(range(len(shape))))

    @property
    def _grid(self) -> list[int]:
        return [1 if axis in self.axes else size for axis, size in enumerate(self.window.shape)]

    @property
    def count(self) -> int:
        return math.prod(self._grid)

    def point(self, number: int) -> tuple[int, ...]:
        """The plane's first pixel."""
        return tuple(map(int, np.unravel_index(number, self._grid)))

    def number_at(self, point: Any) -> int:
        return int(np.ravel_multi_index(tuple(point), self._grid, mode="clip"))

    def index(self, number: int) -> Index:
        places = enumerate(self.point(number))
        return tuple(slice(None) if axis in self.axes else at for axis, at in places)

    def joined(self, parts: Mapping[int, Array]) -> Array:
        """Planes, by number, as one array of the window's shape. Missing ones are 0."""
        first = next(iter(parts.values()))
        shape = self.window.shape + first.shape[len(self.axes) :]
        if self.count == 1:
            return first if first.shape == shape else first.reshape(shape)
        whole = np.zeros(shape, np.result_type(*{x.dtype for x in parts.values()}))
        for number, part in parts.items():
            whole[self.index(number)] = part
        return whole

    def vertices(self, number: int, path: Array) -> Array:
        """Rows and columns of one plane, along all the axes of its labels."""
        vertices = np.tile(np.array(self.point(number), np.float32), (len(path), 1))
        vertices[:, self.axes] = path
        return vertices[:, self.window.dropped :]
