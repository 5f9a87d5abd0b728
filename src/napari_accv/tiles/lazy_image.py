"""An image of any size, whose pixels are read only when they are needed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.model.image import Image, channels_last, check_image
from napari_accv.result.place import Place, Window
from napari_accv.tiles.limits import fits_measuring, fits_whole


@dataclass(frozen=True)
class Scene:
    """Lazy pixels of shape (*planes, *space, channels). Each plane is solved by itself."""

    pixels: Any
    #: Lazy, of shape (*planes, *space).
    mask: Any | None
    #: One step for each axis of space.
    spacing: tuple[float, ...]
    #: Reading a chunk twice costs little. Any other dask array may hide a long computation.
    is_from_file: bool = False

    @classmethod
    def of(cls, pixels: Any, mask: Any = None, spacing: Sequence[float] = (1.0, 1.0)) -> Scene:
        """From NumPy or dask arrays. The mask of one plane holds for all planes."""
        shape = pixels.shape[:-1]
        if any(math.isnan(size) for size in shape):
            raise InputError("The array's size is unknown; call its compute_chunk_sizes() first.")
        if mask is not None:
            mask = _lazy(mask if hasattr(mask, "shape") else np.asarray(mask))
            if mask.ndim < 2 or mask.shape != shape[-mask.ndim :]:
                raise InputError(
                    f"The shape of the mask is {mask.shape}, but the image's is {shape}; "
                    "make the mask from this image."
                )
            mask = da.broadcast_to(mask != 0, shape, (1,) * (len(shape) - mask.ndim) + mask.chunks)
        return cls(_lazy(pixels), mask, tuple(spacing))

    @classmethod
    def from_arguments(
        cls,
        image: Any,
        mask: Any,
        channel_axis: int | None,
        axes: str | None = None,
        spacing: Sequence[float] | None = None,
    ) -> Scene:
        """From a dask array and the arguments that `check_image` takes."""
        pixels = channels_last(image, channel_axis, axes)
        space = pixels.shape[:-1]
        steps = check_image(np.zeros((1,) * len(space)), axes="ZYX"[-len(space) :], spacing=spacing)
        return cls.of(pixels, mask, steps.spacing)

    def without_transparent(self, image: Any) -> Scene:
        """Less the transparent padding of the RGBA `image` that it was made from, if it has any."""
        if image.shape != (*self.shape, 4) or self.pixels.shape[-1] != 3:
            return self
        opaque = image[..., 3] > 0
        mask = opaque if self.mask is None else self.mask & opaque
        return replace(self, mask=mask) if mask.any() else self

    def in_memory(self, task: str, *, is_solved: bool = False) -> tuple[Place, dict[int, Image]]:
        """Each plane that has any pixel to count, for a `task` that cannot be done in tiles."""
        if not fits_measuring(self.shape) or (is_solved and not fits_whole(self.space)):
            raise InputError(
                f"An image of shape {self.shape} is too large to {task} in one piece, and that "
                "cannot be done in tiles; crop it, or use a smaller copy."
            )
        place = Place(Window.whole(self.shape), tuple(range(len(self.planes), len(self.shape))))
        pixels, mask = dask.compute(self.pixels, self.mask)
        images = {}
        for number, at in enumerate(np.ndindex(self.planes)):
            if image := as_image(pixels[at], None if mask is None else mask[at], self.spacing):
                images[number] = image
        if not images:
            raise InputError("No finite pixel was found inside the mask; enlarge the mask.")
        return place, images

    @property
    def image(self) -> Image:
        return Image(self.pixels, None, self.spacing)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape[:-1])

    @property
    def planes(self) -> tuple[int, ...]:
        return self.shape[: -len(self.spacing)]

    @property
    def space(self) -> tuple[int, ...]:
        return self.shape[-len(self.spacing) :]


def _lazy(array: Any) -> Any:
    if isinstance(array, da.Array):
        return array
    if not isinstance(array, np.ndarray):
        return da.from_array(array, name=False)
    # `from_array` would copy it.
    return da.from_delayed(dask.delayed(array, traverse=False), array.shape, array.dtype)


def counted(pixels: Array, mask: Array | None) -> Array:
    """Which pixels are finite and inside the mask."""
    valid = np.ones(pixels.shape[:-1], bool) if mask is None else mask
    return valid & np.isfinite(pixels).all(axis=-1) if pixels.dtype.kind == "f" else valid


def as_image(pixels: Array, mask: Array | None, spacing: tuple[float, ...]) -> Image | None:
    """One plane's block ready for the solver, or None if none of its pixels counts."""
    valid = counted(pixels, mask)
    if not valid.any():
        return None
    space = valid.shape[-len(spacing) :]
    axes = "ZYXC"[-len(spacing) - 1 :]
    return check_image(
        pixels.reshape(*space, -1), mask=valid.reshape(space), axes=axes, spacing=spacing
    )
