"""The picture that a large image or a stack is calibrated on."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import dask
import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.large.scene import MODEST_PIXELS, Scene, as_image, counted
from napari_accv.model.image import Image

_PATCH = {2: (512, 512), 3: (32, 64, 64)}
_SAMPLE_PIXELS = 2**22
#: Places looked at in one go, and in all before settling for a slide that seems blank.
_ROUND, _MOST_PLACES = 48, 4096
#: A patch with less than this share of the best contrast holds glass alone.
_BLANK = 0.15
_SMOOTHING = 8


@dataclass(frozen=True)
class _Patch:
    pixels: Array
    valid: Array
    contrast: float
    #: The contrast is more than noise or uneven light would give.
    has_objects: bool


def sample_image(scene: Scene) -> Image:
    """All of a modest scene, else a mosaic of patches from all over it, few of them blank."""
    if math.prod(scene.shape) <= MODEST_PIXELS:
        pixels, mask = dask.compute(scene.pixels, scene.mask)
        valid = counted(pixels, mask)
        planes = [(pixels[at], valid[at]) for at in np.ndindex(scene.planes) if valid[at].any()]
    else:
        planes = [(patch.pixels, patch.valid) for patch in _choose_patches(scene)]
    if not planes:
        raise InputError(
            "No finite pixel was found inside the mask; enlarge the mask or crop the image to it."
        )
    pixels, valid = (_mosaic(arrays, len(scene.spacing)) for arrays in zip(*planes, strict=True))
    image = as_image(pixels, valid, scene.spacing)
    assert image is not None
    return image


def _mosaic(arrays: tuple[Array, ...], ndim: int) -> Array:
    columns = max(n for n in range(1, math.isqrt(len(arrays)) + 1) if len(arrays) % n == 0)
    rows = [arrays[first : first + columns] for first in range(0, len(arrays), columns)]
    return np.concatenate([np.concatenate(row, ndim - 1) for row in rows], ndim - 2)


def _choose_patches(scene: Scene) -> list[_Patch]:
    patch = tuple(np.minimum(_PATCH[len(scene.spacing)], scene.space).tolist())
    wanted = _SAMPLE_PIXELS // math.prod(patch)
    sides = (1,) * len(scene.planes) + tuple(
        np.minimum(np.multiply(patch, 2), scene.space).tolist()
    )
    counts = [-(-size // side) for size, side in zip(scene.shape, sides, strict=True)]
    total = math.prod(counts)
    order = np.random.default_rng(0).choice(total, min(total, _MOST_PLACES), replace=False)
    found: list[_Patch] = []
    step = max(_ROUND, wanted)
    for first in range(0, len(order), step):
        places = np.transpose(np.unravel_index(order[first : first + step], counts))
        corners = np.minimum(places * sides, np.subtract(scene.shape, sides))
        tasks = []
        for corner in corners.tolist():
            box = tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))
            mask = None if scene.mask is None else scene.mask[box]
            tasks.append(dask.delayed(_busiest_patch)(scene.pixels[box], mask, patch))
        found += filter(None, dask.compute(*tasks))
        found.sort(key=lambda candidate: -candidate.contrast)
        del found[2 * step : -1]
        if sum(candidate.has_objects for candidate in found) >= wanted:
            break
    if not found:
        return []
    busy = [candidate for candidate in found if candidate.contrast >= _BLANK * found[0].contrast]
    # Every degree of contrast is kept, rare dark cells first, and one patch stands for the glass.
    glass = found[-1:] if len(busy) < len(found) else []
    ranks = np.linspace(0, len(busy) - 1, min(len(busy), wanted - len(glass))).round()
    return [busy[int(rank)] for rank in ranks] + glass


def _busiest_patch(pixels: Array, mask: Array | None, shape: tuple[int, ...]) -> _Patch | None:
    valid = counted(pixels, mask)
    valid = valid.reshape(valid.shape[-len(shape) :])
    pixels = pixels.reshape(*valid.shape, -1)
    ends = [{0, size - side} for size, side in zip(valid.shape, shape, strict=True)]
    patches = []
    for corner in itertools.product(*map(sorted, ends)):
        box = tuple(slice(at, at + side) for at, side in zip(corner, shape, strict=True))
        if valid[box].any():
            patches.append(_judged(pixels[box].copy(), valid[box].copy()))
    return max(patches, key=lambda patch: patch.contrast, default=None)


def _judged(pixels: Array, valid: Array) -> _Patch:
    rows = (..., slice(None, None, _SMOOTHING), slice(None))
    values = pixels[*rows, :][valid[rows]].astype(float)
    if len(values) < _SMOOTHING:
        return _Patch(pixels, valid, 0.0, False)
    runs = values[: len(values) // _SMOOTHING * _SMOOTHING].reshape(-1, _SMOOTHING, values.shape[1])
    levels = runs.mean(axis=1)
    contrast = float(np.ptp(levels, axis=0).max())
    noise = np.median(np.abs(np.diff(runs, axis=1)))
    return _Patch(pixels, valid, contrast, contrast > max(4 * noise, 0.1 * np.abs(levels).mean()))
