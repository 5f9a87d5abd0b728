"""Zeiss CZI files. Each scene is a series, and its mosaic tiles are put together."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from napari_accv.io.files import optional_library
from napari_accv.io.microscopes.planes import Level, place_name, places, source_of
from napari_accv.io.picture import CHUNK_SIDE, Header
from napari_accv.io.pixel_sizes import calibrated, micrometres
from napari_accv.io.series import chosen, numbered

SIGNATURE = b"ZISRAWFILE"
_TYPES = {
    "Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4",
    "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4",
}  # fmt: skip
# Larger scans get coarser levels, since a graphics card cannot show them whole.
_LARGEST_PLAIN_SIDE = 8192


def _open(path: Path) -> Any:
    return optional_library(path, "pylibCZIrw.czi", "pylibCZIrw").open_czi(str(path))


def czi_header(path: Path, number: int) -> Header:
    """The header of one scene."""
    with _open(path) as file:
        sizes = {axis: stop - start for axis, (start, stop) in file.total_bounding_box.items()}
        boxes = file.scenes_bounding_rectangle_no_pyramid or {
            None: file.total_bounding_rectangle_no_pyramid
        }
        types = file.pixel_types
        metadata = ElementTree.fromstring(file.raw_metadata)
    # Channels that are colour pictures cannot share one image.
    has_colour = any(kind.startswith("Bgr") for kind in types.values())
    own = "TZYX" if has_colour else "TZYXC"
    others = places({axis: size for axis, size in sizes.items() if axis not in own})
    images = [(scene, place) for scene in boxes for place in others]
    names = {each.get("Index"): each.get("Name", "") for each in metadata.iterfind(".//Scenes/*")}

    scene, place = chosen(path, images, number)
    channels = [place.get("C", 0)] if has_colour else list(types)
    rgb = types[channels[0]].startswith("Bgr")
    x, y, width, height = boxes[scene]
    steps = [1]
    while max(width, height) > _LARGEST_PLAIN_SIDE and min(width, height) > steps[-1] * CHUNK_SIDE:
        steps.append(2 * steps[-1])
    levels = [
        Level(
            sizes | {"Y": height // step, "X": width // step, "C": 3 if rgb else len(channels)},
            partial(_read, path, scene, place, channels, rgb, (y, x), step),
            2 * CHUNK_SIDE,
        )
        for step in steps
    ]
    distance = ".//Scaling/Items/Distance[@Id='{}']/Value"
    return source_of(
        path,
        levels,
        np.result_type(*(_TYPES[types[channel]] for channel in channels)),
        rgb=rgb,
        spacing=calibrated(
            {axis: micrometres(metadata.findtext(distance.format(axis)), "m") for axis in "ZYX"}
        ),
        series=numbered(
            (place_name(names.get(str(scene), ""), place), boxes[scene].h, boxes[scene].w)
            for scene, place in images
        ),
    )


def _read(
    path: Path,
    scene: int | None,
    place: dict[str, int],
    channels: list[int],
    rgb: bool,
    corner: tuple[int, int],
    step: int,
    planes: list[dict[str, int]],
    rows: slice,
    columns: slice,
) -> list[NDArray[Any]]:
    box = (
        corner[1] + columns.start * step,
        corner[0] + rows.start * step,
        (columns.stop - columns.start) * step,
        (rows.stop - rows.start) * step,
    )
    # Between the tiles of a colour scan is blank glass.
    gaps = (float(rgb),) * 3
    with _open(path) as file:
        read = partial(file.read, box, scene=scene, zoom=1 / step, background_pixel=gaps)
        stored = [
            np.dstack([read(plane=place | plane | {"C": channel}) for channel in channels])
            for plane in planes
        ]
    return [plane[..., ::-1] for plane in stored] if rgb else stored
