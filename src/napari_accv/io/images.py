"""Opening an image of any supported format, whole or lazily."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_accv.errors import InputError
from napari_accv.io import bitmap, omezarr, tiff
from napari_accv.io.files import PathLike, check_size, reading
from napari_accv.io.picture import Picture, Pyramid, Source, arrange, describe, name_axes

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".btf", ".svs", ".zarr")


def read_image(path: PathLike, *, axes: str | None = None) -> Picture:
    """Read a PNG, JPEG, BMP, TIFF or OME-Zarr image, upright and with its channels last.

    `axes` names the file's axes in the file's order, such as "CYX", where it does not say.
    """
    with reading(path, "an image") as path:
        source = _source(path)
        check_size(path, source.shape, source.dtype.itemsize)
        axes = name_axes(path, source, axes)
        data = arrange(source.read(), axes, source.orientation)
        return Picture(np.ascontiguousarray(data), **describe(source, axes))


def open_image(path: PathLike, *, axes: str | None = None) -> Pyramid:
    """Like `read_image`, but only the header is read: the pixels come as dask arrays.

    TIFF and OME-Zarr are read piece by piece; other formats are one level of one chunk.
    """
    import dask.array as da
    from dask import delayed

    with reading(path, "an image") as path:
        path = path.absolute()  # workers may run in another folder
        source = _source(path)
        if source.levels:
            check_size(path, source.shape, source.dtype.itemsize, omezarr.MAX_LAZY_BYTES)
            levels = source.levels()
        else:
            check_size(path, source.shape, source.dtype.itemsize)
            levels = [da.from_delayed(delayed(_decode)(path), source.shape, source.dtype)]
        axes = name_axes(path, source, axes)
        levels = [arrange(level, axes, source.orientation) for level in levels]
        return Pyramid(levels, **describe(source, axes))


def _decode(path: Path) -> NDArray[Any]:
    with reading(path, "an image"):
        return _source(path).read()


def _source(path: Path) -> Source:
    """The header, by the file's content rather than its name."""
    if path.is_dir():
        return omezarr.zarr_source(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start in tiff.SIGNATURES:
        return tiff.tiff_source(path)
    for signature in bitmap.DECODERS:
        if start.startswith(signature):
            return bitmap.bitmap_source(path, signature)
    raise InputError(
        f"{path.name} is not a PNG, JPEG, BMP or TIFF image; export it as one of those."
    )
