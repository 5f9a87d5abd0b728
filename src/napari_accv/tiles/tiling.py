"""The division of an image into overlapping tiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.layers import ArrayBlockIdDep

from napari_accv.arrays import Array
from napari_accv.model.pyramid import ALIGNMENT
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.limits import is_modest

_TILE_SIDE = {2: 1024, 3: 128}

Box = tuple[slice, ...]
Index = tuple[int, ...]


@dataclass(frozen=True)
class Tiling:
    """Cores that cover a shape once, each solved inside a window wider by the margins."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]
    margins: tuple[int, ...]
    #: The windows, and not the cores, start on multiples of the sides. The cores at the image's
    #: borders are then wider by a margin, and no longer the chunks.
    aligns_windows: bool = False
    #: Each tile reads its own window. Chunks that tiles share, dask holds for a row or two.
    reads_apart: bool = False

    @classmethod
    def of(cls, scene: Scene, margin: float, side: int | None = None) -> Tiling:
        """Tiles that overlap by `margin` steps of the finest axis. Modest planes stay whole."""
        margins = [_aligned(margin * min(scene.spacing) / step) for step in scene.spacing]
        sides = [_aligned(side or max(_TILE_SIDE[len(margins)], 4 * m)) for m in margins]
        if side is None and scene.planes and is_modest(scene.space):
            sides = list(scene.space)
        stacked = len(scene.planes)
        # Chunks far larger than a tile, such as the strips of a wide TIFF, would be read too often.
        are_small = math.prod(scene.pixels.chunksize[:-1]) <= 4 * _TILE_SIDE[2] ** 2
        sides, margins = [1] * stacked + sides, [0] * stacked + margins
        apart = scene.is_from_file and are_small and not stacked and scene.pixels.npartitions > 1
        return cls(scene.shape, tuple(sides), tuple(margins), reads_apart=apart)

    @classmethod
    def for_cells(cls, scene: Scene, margin: float, side: int | None, usual_side: int) -> Tiling:
        """Tiles of a plane with aligned windows. Without a `side`, modest planes stay whole."""
        tiling = cls.of(scene, margin, side or max(usual_side, 4 * _aligned(margin)))
        if side is None and is_modest(scene.space):
            tiling = replace(tiling, sides=(*tiling.sides[:-2], *scene.space))
        return replace(tiling, aligns_windows=True)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        return tuple(da.core.normalize_chunks(self.sides, self.shape))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(
            max(math.ceil((size - 2 * margin * self.aligns_windows) / side), 1)
            for size, side, margin in zip(self.shape, self.sides, self.margins, strict=True)
        )

    def plane(self, index: Sequence[int]) -> int:
        """Which plane of a stack a tile of a plane lies in, counted from 0 in C order."""
        return int(np.ravel_multi_index((0, *index[:-2]), (1, *self.shape[:-2])))

    def core(self, index: Sequence[int]) -> Box:
        return tuple(self._span(axis, at, 0) for axis, at in enumerate(index))

    def window(self, index: Sequence[int]) -> Box:
        return tuple(self._span(axis, at, self.margins[axis]) for axis, at in enumerate(index))

    def _span(self, axis: int, at: int, margin: int) -> slice:
        side, size = self.sides[axis], self.shape[axis]
        start = at * side + self.margins[axis] * self.aligns_windows
        stop = size if at == self.counts[axis] - 1 else min(start + side + margin, size)
        return slice(max(start - margin, 0) if at else 0, stop)

    def windows(self, array: Any) -> Any:
        """A dask array with one block a window, whatever the chunks of `array`; None for None."""
        if array is None:
            return None
        for axis, count in enumerate(self.counts):
            if self.margins[axis] == 0:
                array = _rechunked(array, {axis: self.sides[axis]})
                continue
            spans = (self._span(axis, at, self.margins[axis]) for at in range(count))
            strips = [_rechunked(array[*[slice(None)] * axis, span], {axis: -1}) for span in spans]
            array = da.concatenate(strips, axis)
        return _rechunked(array, dict.fromkeys(range(len(self.shape), array.ndim), -1))

    def map(self, function: Any, *arrays: Any) -> Any:
        """One lazy object a tile: `function(index, *windows)`, with None for a missing array."""
        axes = tuple(range(len(self.shape)))
        arguments: list[Any] = []
        if self.reads_apart:
            function, arrays = _Reading(function, self, arrays), ()
        for array in map(self.windows, arrays):
            arguments += [array, None if array is None else tuple(range(array.ndim))]
        indices = ArrayBlockIdDep(tuple((1,) * count for count in self.counts))
        return da.blockwise(
            _call, axes, function, None, indices, axes, *arguments,
            adjust_chunks=dict.fromkeys(axes, 1), align_arrays=False, concatenate=True,
            meta=np.empty((0,) * len(axes), object),
        )  # fmt: skip


class _Reading:
    """Calls a tile's function with windows that it reads itself.

    Dask would look inside a dataclass or a partial, and compute the whole arrays first.
    """

    def __init__(self, function: Any, tiling: Tiling, arrays: tuple[Any, ...]) -> None:
        self._function, self._tiling, self._arrays = function, tiling, arrays

    def __call__(self, index: Index) -> Any:
        box = self._tiling.window(index)
        windows = (None if array is None else array[box] for array in self._arrays)
        # Given a scheduler's name, dask would import `distributed`.
        return self._function(index, *dask.compute(*windows, scheduler=dask.get))


def _rechunked(array: Any, chunks: dict[int, int]) -> Any:
    """Left to choose the method, dask imports `distributed`, which takes a second and 40 MB."""
    return array.rechunk(chunks, method="tasks")


def _call(function: Any, index: tuple[int, ...], *windows: Array | None) -> Array:
    boxed = np.empty((1,) * len(index), object)
    boxed.flat[0] = function(index, *windows)
    return boxed


def within(inner: Box, outer: Box) -> Box:
    """Where `inner` lies in an array that covers `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def _aligned(length: float) -> int:
    return ALIGNMENT * math.ceil(length / ALIGNMENT)
