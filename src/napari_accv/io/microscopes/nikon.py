"""Nikon ND2 files. Each stage position is a series."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_accv.io.files import optional_library
from napari_accv.io.microscopes.planes import Level, place_name, places, source_of
from napari_accv.io.picture import Header
from napari_accv.io.pixel_sizes import calibrated, micrometres
from napari_accv.io.series import chosen, numbered

SIGNATURE = b"\xda\xce\xbe\x0a"
# The axes within one stored frame; "S" is the three colours.
_FRAME_AXES = "CYXS"


def _open(path: Path) -> Any:
    return optional_library(path, "nd2", "nd2").ND2File(path)


def nd2_header(path: Path, number: int) -> Header:
    """The header of one position."""
    with _open(path) as file:
        sizes, dtype, spacing = dict(file.sizes), file.dtype, _spacing(file)
        loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    names = [point.name or "" for loop in loops for point in loop.parameters.points]
    rgb = "S" in sizes
    # Channels that are colour pictures cannot share one image.
    own = "TZYXS" if rgb else "TZYXC"
    images = places({axis: size for axis, size in sizes.items() if axis not in own})
    read = partial(_read, path, chosen(path, images, number))
    level = Level(sizes | {"C": sizes.get("S" if rgb else "C", 1)}, read)
    series = numbered(
        (place_name(names[place["P"]] if "P" in place else "", place), sizes["Y"], sizes["X"])
        for place in images
    )
    return source_of(path, [level], dtype, rgb=rgb, spacing=spacing, series=series)


def _spacing(file: Any) -> dict[str, float]:
    """The library gives 1 µm for an axis that was never calibrated."""
    if not file.metadata.channels:
        return {}
    volume = file.metadata.channels[0].volume
    axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return calibrated({axis: micrometres(step, "um") for axis, step, known in axes if known})


def _read(
    path: Path, place: dict[str, int], planes: list[dict[str, int]], rows: slice, columns: slice
) -> list[NDArray[Any]]:
    read = []
    with _open(path) as file:
        loops = {axis: size for axis, size in file.sizes.items() if axis not in _FRAME_AXES}
        shape = [file.sizes.get(axis, 1) for axis in _FRAME_AXES]
        for plane in planes:
            index = [(place | plane)[axis] for axis in loops]
            number = np.ravel_multi_index(index, tuple(loops.values())) if loops else 0
            # A copy, as the frame is a view of the file, which is about to be closed.
            frame = np.array(file.read_frame(number)).reshape(shape)[:, rows, columns]
            if "S" in file.sizes:  # stored blue first, but for the old files of JPEG 2000
                read.append(frame[place.get("C", 0), ..., :: 1 if file.is_legacy else -1])
            else:
                read.append(np.moveaxis(frame[..., 0], 0, -1))
    return read
