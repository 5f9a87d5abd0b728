"""Where layers lie: their transforms and their pixel size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from napari.components import Dims
from napari.layers import Layer
from napari.utils.transforms import Affine
from pint import get_application_registry

from napari_accv.arrays import Array
from napari_accv.result.place import Window

#: Keywords of a napari layer, as plain lists.
Transform = dict[str, Any]

TRANSFORM_KEYS = ("scale", "translate", "rotate", "shear", "affine", "units")


def plain_transform(state: Mapping[str, Any]) -> Transform:
    """The transform in a layer's state, as napari hands it to a writer."""
    numbers = [key for key in TRANSFORM_KEYS[:-1] if state.get(key) is not None]
    transform = {key: np.asarray(state[key], float).tolist() for key in numbers}
    return transform | ({"units": list(map(str, state["units"]))} if state.get("units") else {})


def transform_of(layer: Layer) -> Transform:
    state = {key: getattr(layer, key) for key in TRANSFORM_KEYS}
    return plain_transform(state | {"affine": layer.affine.affine_matrix})


def is_unplaced(layer: Layer) -> bool:
    """Whether the layer still counts in its own pixels, from the world's origin."""
    is_plain = np.allclose(to_world(transform_of(layer), layer.ndim), np.eye(layer.ndim + 1))
    return is_plain and not any(map(micrometres, layer.units))


def place(layer: Layer, transform: Transform) -> None:
    """Move a layer, touching only what differs, as each change redraws it."""
    for key, value in transform_of(layer).items():
        if transform[key] != value:
            setattr(layer, key, transform[key])


@cache
def micrometres(unit: Any) -> float | None:
    """The length of one unit, if it is a length."""
    quantity = get_application_registry().Quantity(1, unit)
    return float(quantity.m_as("um")) if quantity.check("[length]") else None


def unit_sizes(units: Iterable[Any]) -> Array:
    """Micrometres a unit, and 1 for those that are no length."""
    return np.array([micrometres(unit) or 1 for unit in units])


def world_unit_sizes(dims: Dims, layer: Layer) -> Array:
    """The same for the viewer's axes. Where layers disagree, napari draws each in its own units."""
    return unit_sizes(dims.units or ["pixel"] * (dims.ndim - layer.ndim) + list(layer.units))


def _physical(transform: Transform, ndim: int) -> Array:
    parts = {key: transform[key] for key in TRANSFORM_KEYS[:4] if key in transform}
    return np.asarray(Affine(ndim=ndim, **parts).affine_matrix)


def to_world(transform: Transform, ndim: int) -> Array:
    """The homogeneous matrix from indices to the world, with any lengths in micrometres."""
    sizes = unit_sizes(transform.get("units", ["pixel"] * ndim))
    affine = transform.get("affine", np.eye(ndim + 1))
    return np.asarray(np.diag([*sizes, 1]) @ affine @ _physical(transform, ndim))


def apply(matrix: Array, points: Any) -> Array:
    """Points, one a row, through a homogeneous matrix."""
    return np.asarray(np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1])


def steps_of(transform: Transform, ndim: int) -> list[float]:
    """The distance between neighbours along each axis."""
    return list(map(float, np.linalg.norm(to_world(transform, ndim)[:-1, :-1], axis=0)))


def spacing_of(transform: Transform, axes: str) -> dict[str, float]:
    """Micrometres a step, for those of Z, Y and X whose unit is a length."""
    along = zip(axes, steps_of(transform, len(axes)), transform.get("units", ()), strict=False)
    return {axis: step for axis, step, unit in along if axis in "ZYX" and micrometres(unit)}


def pixel_size_of(layer: Layer, plane: Sequence[int] = (-2, -1)) -> float | None:
    """Micrometres a pixel, if the layer's units say."""
    if not all(micrometres(layer.units[axis]) for axis in plane):
        return None
    steps = steps_of(transform_of(layer), layer.ndim)
    return math.sqrt(math.prod(steps[axis] for axis in plane))


def calibrated(axes: str, spacing: Mapping[str, float]) -> Transform:
    """The transform of a file that knows only its spacing."""
    return {
        "scale": [spacing.get(axis, 1.0) for axis in axes],
        "units": ["micrometer" if axis in spacing else "pixel" for axis in axes],
    }


def window_transform(window: Window, image: Transform) -> Transform:
    """The transform that lays an output exactly on its image."""
    ndim, first = len(window.shape), window.dropped
    shear = np.array(image["shear"])
    # As a vector, it lists the upper triangle row by row.
    skipped = sum(range(ndim - first, ndim))
    return {
        "scale": np.multiply(image["scale"], window.step)[first:].tolist(),
        "translate": apply(_physical(image, ndim), window.to_image(0))[first:].tolist(),
        "rotate": np.array(image["rotate"])[first:, first:].tolist(),
        "shear": (shear[first:, first:] if shear.ndim == 2 else shear[skipped:]).tolist(),
        "affine": np.array(image["affine"])[first:, first:].tolist(),
        "units": image["units"][first:],
    }
