"""Cells and platelets one at a time, and finding them by their place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed, bounding_box, polygon_mask
from napari_accv.palette import CYTOPLASM
from napari_accv.smear.labelling import Labelling

RED, WHITE, PLATELET = TYPES = ("red cell", "white cell", "platelet")
Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Piece:
    """One cell or platelet. The two have separate series of ids."""

    type: str
    name: int
    outline: Array
    #: The rows and columns of a new white cell's nucleus.
    nucleus: Array | None = None

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def key(self) -> tuple[bool, int]:
        return self.type == PLATELET, self.name

    def pixels(self, labelling: Labelling, box: Box) -> Array:
        """Where the label image has its id. Its outline also holds what other cells hide."""
        ids = labelling.platelets if self.type == PLATELET else labelling.cells
        return np.asarray(ids[box] == self.name)


def piece_named(labelling: Labelling, is_platelet: bool, name: int) -> Piece:
    if is_platelet:
        return Piece(PLATELET, name, labelling.platelet_outlines[name])
    outline = labelling.outlines[name]
    box = bounding_box(outline, labelling.cells.shape)
    classes = labelling.classes[box][labelling.cells[box] == name]
    is_white = 2 * np.count_nonzero(classes >= CYTOPLASM) > len(classes)
    return Piece(WHITE if is_white else RED, name, outline)


def pieces_in(labelling: Labelling, box: Box) -> list[Piece]:
    """Those whose outlines may reach into a box."""
    return [
        piece_named(labelling, is_platelet, name)
        for is_platelet in (False, True)
        for name in reaching(outlines_of(labelling, is_platelet), box)
    ]


def pieces_along(labelling: Labelling, path: Array) -> dict[Piece, int]:
    """Those under a row of pixels, each with how many of the pixels it has."""
    path = path[((path >= 0) & (path < labelling.cells.shape)).all(axis=1)]
    return {
        piece_named(labelling, is_platelet, int(name)): int(count)
        for is_platelet, ids in ((False, labelling.cells), (True, labelling.platelets))
        for name, count in zip(*np.unique(ids[*path.T], return_counts=True), strict=True)
        if name
    }


def outlines_of(labelling: Labelling, is_platelet: bool) -> Mapping[int, Array]:
    return labelling.platelet_outlines if is_platelet else labelling.outlines


def extents(outlines: Sequence[Array]) -> tuple[Array, Array]:
    """The least and the greatest row and column of each."""
    if not outlines:
        return np.empty((0, 2)), np.empty((0, 2))
    vertices, starts = Packed.of(outlines)
    return np.minimum.reduceat(vertices, starts[:-1]), np.maximum.reduceat(vertices, starts[:-1])


def reaching(outlines: Mapping[int, Array], box: Box) -> list[int]:
    """The ids of the outlines whose extents meet a box."""
    low, high = extents(list(outlines.values()))
    meets = (high >= corner(box) - 1) & (low <= [side.stop for side in box])
    return [
        name for name, is_near in zip(outlines, meets[:, 0] & meets[:, 1], strict=True) if is_near
    ]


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
