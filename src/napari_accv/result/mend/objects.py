"""Objects one at a time, and finding them by their place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed, bounding_box, polygon_mask
from napari_accv.palette import CYTOPLASM
from napari_accv.result.plane import Outlines, Plane
from napari_accv.result.sets import RED, SETS, WHITE, ObjectType, set_of

Box = tuple[slice, slice]
#: An outline with this `likeness` to one that is there already is the same cell.
SAME_CELL = 0.7


@dataclass(frozen=True, eq=False)
class Object:
    """One cell, platelet or member of any other set."""

    type: ObjectType
    id: int
    outline: Array
    #: The rows and columns of a new white cell's nucleus.
    nucleus: Array | None = None
    properties: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.type.name} {self.id}"

    @property
    def set(self) -> str:
        return set_of(self.type)

    @property
    def key(self) -> tuple[str, int]:
        return self.set, self.id

    def pixels(self, plane: Plane, box: Box) -> Array:
        """Where the label image has its id. Its outline also holds what other cells hide."""
        return np.asarray(plane.labels[self.set][box] == self.id)


def object_in(plane: Plane, name: str, number: int) -> Object:
    outline, object_type = plane.outlines[name][number], SETS[name].types[0]
    if name == "cells":
        box = bounding_box(outline, plane.shape)
        classes = plane.classes[box][plane.labels[name][box] == number]
        object_type = WHITE if 2 * np.count_nonzero(classes >= CYTOPLASM) > len(classes) else RED
    return Object(object_type, number, outline, properties=plane.properties_of(name, number))


def children_of(plane: Plane, parent: Object, name: str) -> list[Object]:
    """Those of one set that have most of their pixels in the parent."""
    box = box_around([parent.outline], plane.shape)
    near = reaching(plane.outlines.get(name, {}), box)
    return [object_in(plane, name, x) for x in near if plane.parent_of(name, x) == parent.id]


def objects_in(plane: Plane, box: Box, beside: str | None = None) -> list[Object]:
    """Those whose outlines may reach into a box: of all sets, or of one and its siblings."""
    return [
        object_in(plane, name, number)
        for name in (plane.labels if beside is None else plane.siblings(beside))
        for number in reaching(plane.outlines[name], box)
    ]


def objects_along(plane: Plane, path: Array) -> dict[Object, int]:
    """Those under a row of pixels, each with how many it has. A child hides its parent."""
    path = path[((path >= 0) & (path < plane.shape)).all(axis=1)]
    under = {name: ids[*path.T] for name, ids in plane.labels.items() if not SETS[name].is_part}
    for name in under:
        if (parent := SETS[name].parent) is not None:
            under[parent] = under[parent] * (under[name] == 0)
    return {
        object_in(plane, name, int(number)): int(count)
        for name, ids in under.items()
        for number, count in zip(*np.unique(ids, return_counts=True), strict=True)
        if number
    }


def extents(outlines: Sequence[Array]) -> tuple[Array, Array]:
    """The least and the greatest row and column of each."""
    if not outlines:
        return np.empty((0, 2)), np.empty((0, 2))
    vertices, starts = Packed.of(outlines)
    return np.minimum.reduceat(vertices, starts[:-1]), np.maximum.reduceat(vertices, starts[:-1])


def reaching(outlines: Outlines, box: Box) -> list[int]:
    """The ids of the outlines whose extents meet a box."""
    low, high = extents(list(outlines.values()))
    meets = (high >= corner(box) - 1) & (low <= [side.stop for side in box])
    return [x for x, is_near in zip(outlines, meets[:, 0] & meets[:, 1], strict=True) if is_near]


def corner(box: Box) -> Array:
    return np.array([side.start for side in box])


def box_around(outlines: Sequence[Array], shape: tuple[int, ...], margin: float = 0) -> Box:
    return bounding_box(np.vstack(outlines), shape, margin)


def shared_areas(outline: Array, other: Array, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The pixels in both outlines, in the first, and in the second; the last two at least 1."""
    box = box_around([outline, other], shape)
    first, second = polygon_mask(outline, box), polygon_mask(other, box)
    return int((first & second).sum()), max(int(first.sum()), 1), max(int(second.sum()), 1)


def likeness(outline: Array, other: Array, shape: tuple[int, ...]) -> float:
    """Intersection over union."""
    both, first, second = shared_areas(outline, other, shape)
    return both / (first + second - both)
