"""Checks a user's arrays and puts them in one layout."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.errors import InputError


@dataclass(frozen=True)
class Image:
    """Finite pixels with channels last, where they count, and the spacing of each axis."""

    #: Pixels that do not count hold the nearest one that does, so a mask makes no edge.
    pixels: Array
    #: None when every pixel counts.
    valid: Array | None
    #: Relative to the finest axis.
    spacing: tuple[float, ...]
    #: The pixels as they were given, where some do not count.
    unfilled: Array | None = None

    @property
    def original(self) -> Array:
        return self.pixels if self.unfilled is None else self.unfilled

    def copied(self) -> Image:
        """One that shares no memory with the caller's array."""
        own = np.array(self.original, order="C")
        return replace(self, pixels=own) if self.unfilled is None else replace(self, unfilled=own)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[:-1]

    def sample(self, count: int) -> Array:
        """Flat indices of at most `count` pixels that count, the same on every run."""
        if self.valid is None:
            return spread(int(np.prod(self.shape)), count)
        inside = np.flatnonzero(self.valid)
        return inside[spread(inside.size, count)]

    def counted(self, planes: Array) -> Array:
        """For planes of shape (n, *space), one column for each pixel that counts."""
        flat = planes.reshape(len(planes), -1)
        return flat if self.valid is None else flat.compress(self.valid.ravel(), axis=1)

    def values(self, indices: Array) -> Array:
        """One row of channel values for each flat index."""
        if self.pixels.flags.c_contiguous:
            return self.pixels.reshape(-1, self.pixels.shape[-1]).take(indices, axis=0)
        return self.pixels[np.unravel_index(indices, self.shape)]


def spread(size: int, count: int) -> Array:
    """At most `count` indices below `size`, jittered so that stripes cannot alias with them."""
    if size <= count:
        return np.arange(size)
    return (_jittered(count) * (size / count)).astype(np.intp)


@lru_cache(maxsize=16)
def _jittered(count: int) -> Array:
    return np.arange(count) + np.random.default_rng(0).random(count)


def channels_last(image: Array, channel_axis: int | None, axes: str | None) -> Array:
    """A view of shape (*space, channels), without the alpha of RGBA. Lazy arrays stay lazy."""
    if image.dtype.kind == "c":
        raise InputError("The image holds complex numbers; segment its magnitude, abs(image).")
    if image.dtype.kind not in "biuf":
        raise InputError(f"The image holds {image.dtype} values; pass an array of numbers.")
    if image.size == 0:
        raise InputError(f"The image is empty (shape {image.shape}); pass one that has pixels.")
    if axes is not None:
        if len(axes) != image.ndim or axes.replace("C", "", 1) not in ("YX", "ZYX"):
            raise InputError(
                f"axes={axes!r} does not fit an image of shape {image.shape}; name each axis, "
                "as YX or ZYX with an optional C."
            )
        channel_axis = axes.index("C") if "C" in axes else None
    elif channel_axis is None and image.ndim == 3 and image.shape[-1] in (1, 3, 4):
        return image[..., :3]
    elif image.ndim != (2 if channel_axis is None else 3):
        raise InputError(
            f"The axes of an image of shape {image.shape} are ambiguous; pass (Y, X) or "
            "(Y, X, 3), or name them with channel_axis= or axes= (such as 'ZYX')."
        )
    if channel_axis is None:
        return image[..., None]
    if not -image.ndim <= channel_axis < image.ndim:
        raise InputError(
            f"channel_axis={channel_axis} is not an axis of an image of shape {image.shape}; "
            f"use 0 to {image.ndim - 1}."
        )
    return np.moveaxis(image, channel_axis, -1)


def check_image(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    heed_alpha: bool = False,
) -> Image:
    """The image ready for segmenting, or an `InputError` that says why it cannot be.

    With `heed_alpha`, the transparent pixels of an RGBA picture do not count, unless all are so.
    """
    if isinstance(image, str | os.PathLike) or hasattr(image, "rgb"):
        raise InputError("The image must be an array; pass read_image(path).data.")
    pixels = channels_last(np.asarray(image), channel_axis, axes)
    shape = pixels.shape[:-1]
    valid: Array = np.ones(shape, bool)
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        valid &= np.isfinite(pixels).all(axis=-1)
        if not valid.any():
            raise InputError("Every pixel is NaN or infinite; pass an image with finite values.")
    if heed_alpha and np.shape(image) == (*shape, 4) and pixels.shape[-1] == 3:
        is_opaque = np.asarray(image)[..., 3] > 0
        valid &= is_opaque | ~(is_opaque & valid).any()
    if mask is not None:
        valid &= _same_shape(mask, shape, "mask") != 0
        if not valid.any():
            raise InputError("The mask covers no usable pixel; enlarge it or leave it out.")
    steps = _relative_spacing(spacing, len(shape))
    if valid.all():
        return Image(pixels, None, steps)
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return Image(pixels[tuple(nearest)], valid, steps, pixels)


def check_painting(painting: ArrayLike, image: Image, name: str, highest: int) -> Array:
    """Seeds or corrections as bytes, cleared where the image does not count."""
    labels = _same_shape(painting, image.shape, name)
    if labels.dtype.kind not in "biu" and not np.array_equal(labels, np.round(labels)):
        raise InputError(f"The {name} must be whole numbers; use 0 where nothing is painted.")
    for extreme in (labels.min(), labels.max()):
        if not 0 <= extreme <= highest:
            raise InputError(f"The {name} use label {extreme}; paint with 1 to {highest} only.")
    labels = labels.astype(np.uint8)
    return labels if image.valid is None else labels * image.valid


def _same_shape(array: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    result = np.asarray(array)
    if result.shape != shape:
        raise InputError(
            f"The shape of the {name} is {result.shape}, but the image's is {shape}; "
            f"make the {name} from this image."
        )
    return result


def _relative_spacing(spacing: Sequence[float] | None, ndim: int) -> tuple[float, ...]:
    if spacing is None:
        return (1.0,) * ndim
    if len(spacing) != ndim or not all(0 < step < np.inf for step in spacing):
        raise InputError(f"spacing={spacing!r} must be {ndim} positive numbers, one an axis.")
    return tuple(float(step / min(spacing)) for step in spacing)
