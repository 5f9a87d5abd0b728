"""Leica LIF files. Each image of the project, and each tile of an unmerged mosaic, is a series."""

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

SIGNATURE = b"\x70\0\0\0"
_RED_GREEN_BLUE_TAGS = [1, 2, 3]


def _open(path: Path) -> Any:
    return optional_library(path, "liffile", "liffile").LifFile(path)


def lif_header(path: Path, number: int) -> Header:
    """The header of one image."""
    with _open(path) as file:
        images = [
            (image, place)
            for image in file.images
            if not image.is_flim and {"Y", "X"} <= image.sizes.keys()
            for place in places(_other_axes(image.sizes))
        ]
        image, place = chosen(path, images, number)
        sizes, tags = image.sizes, _colour_tags(image)
        # The library orders interleaved colours itself, but not colours stored plane by plane.
        is_planar_colour = "S" not in sizes and sorted(tags) == _RED_GREEN_BLUE_TAGS
        channels = np.argsort(tags).tolist() if is_planar_colour else range(sizes.get("C", 1))
        if "S" in sizes:
            channels = [place.get("C", 0)]
        read = partial(_read, path, image.path, place, list(channels))
        # Coordinates are in metres, and run from the first pixel's centre to the last one's.
        steps = {a: abs(at[1] - at[0]) for a, at in image.coords.items() if a in ("Z", "Y", "X")}
        return source_of(
            path,
            [Level(sizes | {"C": sizes.get("S", len(channels))}, read)],
            image.dtype,
            rgb=is_planar_colour or sizes.get("S") == 3,
            spacing=calibrated({axis: micrometres(step, "m") for axis, step in steps.items()}),
            series=numbered(
                (place_name(each.path, at), each.sizes["Y"], each.sizes["X"]) for each, at in images
            ),
        )


def _other_axes(sizes: dict[str, int]) -> dict[str, int]:
    own = ("T", "Z", "Y", "X", "S" if "S" in sizes else "C")
    return {axis: size for axis, size in sizes.items() if axis not in own}


def _colour_tags(image: Any) -> list[int]:
    """In the stored order; 0 is grey."""
    channels = image.xml_element.findall("Data/Image/ImageDescription/Channels/*")
    channels.sort(key=lambda channel: int(channel.get("BytesInc")))
    return [int(channel.get("ChannelTag")) for channel in channels]


def _read(
    path: Path,
    name: str,
    place: dict[str, int],
    channels: list[int],
    planes: list[dict[str, int]],
    rows: slice,
    columns: slice,
) -> list[NDArray[Any]]:
    with _open(path) as file:
        image = file.images[name]
        frames = image.frames
        # The library reads single planes rightly only if their rows lie end to end.
        is_plain = image.nbytes == image.memory_block.size and frames.frame_dims[:2] == ("Y", "X")
        whole = None if is_plain else image.asarray()
        outer = [axis for axis in image.dims if axis not in frames.frame_dims]

        def frame(index: dict[str, int]) -> Any:
            if whole is None:
                return image.frame(**{axis: index[axis] for axis in outer})[rows, columns]
            key = index | {"Y": rows, "X": columns, "S": slice(None)}
            return whole[tuple(key[axis] for axis in image.dims)]

        return [
            np.dstack([frame(place | plane | {"C": channel}) for channel in channels])
            for plane in planes
        ]
