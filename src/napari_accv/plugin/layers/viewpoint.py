"""Between the viewer's world and the pixels of a result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_accv.arrays import Array
from napari_accv.plugin.layers.geometry import (
    apply,
    to_world,
    transform_of,
    world_unit_sizes,
)
from napari_accv.result.place import Place
from napari_accv.result.result import Result

#: How much of the canvas a cell fills when the view goes to it.
_CELL_SHARE = 0.3


def in_window(viewer: ViewerModel, image: Image, place: Place, position: Sequence[float]) -> Array:
    """A place in the world, along each axis of the window."""
    world = position[-image.ndim :] * world_unit_sizes(viewer.dims, image)[-image.ndim :]
    point = apply(np.linalg.inv(to_world(transform_of(image), image.ndim)), world)
    return np.asarray((point + 0.5) / place.window.step - 0.5 - place.window.start)


def middle(viewer: ViewerModel, image: Image, place: Place) -> Array:
    """The pixel of the window that is nearest to the middle of the view."""
    position, shown = np.array(viewer.dims.point, float), list(viewer.dims.displayed[-2:])
    position[shown] = viewer.scene.camera.center[-2:]
    point = in_window(viewer, image, place, position.tolist()).round()
    return np.asarray(point.clip(0, np.subtract(place.window.shape, 1)), int)


def shows_one_of(viewer: ViewerModel, image: Image, place: Place) -> bool:
    """False if the sliders are on another plane of the image."""
    point = in_window(viewer, image, place, viewer.dims.point).round()
    sizes = enumerate(place.window.shape)
    return all(axis in place.axes or 0 <= point[axis] < size for axis, size in sizes)


def go_to_cell(viewer: ViewerModel, image: Image, result: Result, cell: int) -> None:
    """Put a cell in the middle of the view."""
    place = result.place
    name, key, table = result.counted.name, result.counted.key, result.counted.table
    number = next(at for at, each in result.planes.items() if cell in each.outlines[name])
    outline = result.planes[number].outlines[name][cell]
    point = np.array(place.point(number), float)
    point[list(place.axes[-2:])] = outline.mean(axis=0)
    if result.is_volume:
        depth = place.axes[0]
        point[depth] = round(table["z_px"][table[key] == cell].item() - place.window.start[depth])
    _go_to(viewer, image, result, point, np.ptp(outline, axis=0).max())


def go_to_place(
    viewer: ViewerModel, image: Image, result: Result, number: int, pixel: Array
) -> None:
    """Put a row and column of a plane in the middle of the view, as if a cell lay there."""
    point = np.array(result.place.point(number), float)
    point[list(result.place.axes)] = pixel
    _go_to(viewer, image, result, point, result.cell_diameter or 50)


def _go_to(viewer: ViewerModel, image: Image, result: Result, point: Array, pixels: float) -> None:
    place, dims = result.place, viewer.dims
    matrix = to_world(transform_of(image), image.ndim)
    units = world_unit_sizes(dims, image)[-image.ndim :]
    world = [*dims.point[: -image.ndim], *apply(matrix, place.window.to_image(point)) / units]
    if place.count > 1 or result.is_volume:
        dims.set_point(dims.not_displayed, [world[axis] for axis in dims.not_displayed])
    width = pixels * np.linalg.norm(matrix[:-1, place.axes[-1]] / units)
    viewer.scene.camera.center = tuple(world[axis] for axis in dims.displayed)
    viewer.scene.camera.zoom = _CELL_SHARE * min(viewer.canvas.size) / width
