"""A picture of outlines on their image, to check a result by eye."""

from __future__ import annotations

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from napari_accv.errors import InputError
from napari_accv.io.files import PathLike, atomic_write
from napari_accv.io.record import colour_table

_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}
MAX_OVERLAY_SIDE = 4096


def write_overlay(
    path: PathLike, image: Any, labels: Any, colours: Mapping[int, str] | None = None
) -> None:
    """Save a (Y, X) or (Y, X, C) image with each id's inner border drawn in its colour.

    NumPy and dask arrays larger than `MAX_OVERLAY_SIDE` are thinned to fit.
    """
    kind = _FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        raise InputError(f"{Path(path).name} names no picture format; end it in .png or .jpg.")
    if image.ndim > 3 or labels.ndim != 2 or image.shape[:2] != labels.shape:
        raise InputError(
            f"An image of shape {image.shape} and labels of shape {labels.shape} make no "
            "overlay; give one plane of each, of the same size."
        )
    step = -(-max(labels.shape) // MAX_OVERLAY_SIDE)
    picture = _displayed(np.atleast_3d(np.asarray(image[::step, ::step])))
    ids = np.asarray(labels[::step, ::step])
    padded = np.pad(ids, 1, mode="edge")
    neighbours = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    border = (ids != 0) & np.any([ids != other for other in neighbours], axis=0)
    present, index = np.unique(ids[border], return_inverse=True)
    picture[border] = colour_table(present, colours or {})[index]
    encoded = BytesIO()  # writing a JPEG itself, Pillow overlooks a full disk
    Image.fromarray(picture).save(encoded, kind, quality=90, subsampling=0, compress_level=3)
    with atomic_write(path) as temporary:
        temporary.write_bytes(encoded.getbuffer())


def _displayed(image: NDArray[Any]) -> NDArray[np.uint8]:
    """8-bit RGB: grey stays grey, two channels are magenta and green, else the first three."""
    shown = image[..., {1: [0, 0, 0], 2: [0, 1, 0]}.get(image.shape[-1], [0, 1, 2])]
    if shown.dtype == np.uint8:
        return shown
    values = shown.astype(float)
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.1, 99.9]) if finite.size else (0, 1)
    scaled = np.nan_to_num(np.clip((values - low) / ((high - low) or 1), 0, 1))
    return np.asarray(np.rint(scaled * 255), np.uint8)
