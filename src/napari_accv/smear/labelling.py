"""What was found on a smear, as plain arrays: all that is measured, saved and edited."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import trace_mask


@dataclass(frozen=True, eq=False, repr=False)
class Edits:
    """What the user has decided, as outlines, which mean the same whatever ids a run gives."""

    #: Of the cells and platelets that the user made or changed.
    drawn: tuple[Array, ...] = ()
    #: Of those that the user deleted or replaced.
    removed: tuple[Array, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.drawn or self.removed)

    def has_drawn(self, outline: Array) -> bool:
        return outline.tobytes() in self._drawn_bytes

    @cached_property
    def _drawn_bytes(self) -> set[bytes]:
        return {outline.tobytes() for outline in self.drawn}

    def replacing(self, old: Sequence[Array], new: Sequence[Array]) -> Edits:
        """These edits, and one more that puts `new` outlines in the place of `old` ones."""
        gone = {outline.tobytes() for outline in old}
        return Edits(
            (*(outline for outline in self.drawn if outline.tobytes() not in gone), *new),
            (*self.removed, *(x for x in old if not (new and self.has_drawn(x)))),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Labelling:
    """Label images, in which a pixel has one id, and outlines, which cross where cells overlap.

    Every id has an outline: (N, 2) rows and columns, with the first vertex not repeated.
    """

    #: 0 background, 1 red cell, 2 cytoplasm, 3 nucleus.
    classes: Array
    cells: Array
    #: Platelets have ids of their own, and are background in `classes` and `cells`.
    platelets: Array
    outlines: Mapping[int, Array]
    platelet_outlines: Mapping[int, Array]
    edits: Edits = field(default_factory=Edits)

    @classmethod
    def from_labels(
        cls,
        classes: Array,
        cells: Array,
        platelets: Array | None = None,
        outlines: Mapping[int, Array] | None = None,
        platelet_outlines: Mapping[int, Array] | None = None,
        drawn: Sequence[Array] = (),
        removed: Sequence[Array] = (),
    ) -> Labelling:
        """Ids without an outline get that of their pixels. Outlines without an id are dropped."""
        platelets = np.zeros(cells.shape, np.int32) if platelets is None else platelets
        return cls(
            classes,
            cells,
            platelets,
            _completed(cells, outlines or {}),
            _completed(platelets, platelet_outlines or {}),
            Edits(tuple(drawn), tuple(removed)),
        )

    def __repr__(self) -> str:
        return (
            f"Labelling(shape={self.cells.shape}, cells={len(self.outlines)}, "
            f"platelets={len(self.platelet_outlines)})"
        )


def boxes_by_id(ids: Array) -> Iterator[tuple[int, tuple[slice, ...]]]:
    """Each id that is in use, rising, and the box around its pixels."""
    names: Array = np.arange(1, min(int(ids.max()), ids.size) + 1)
    if ids.max() > ids.size:  # a box for every number up to a huge id would fill the memory
        names = np.unique(ids[ids > 0])
        ids = np.searchsorted(names, ids, side="right")
    for name, box in zip(names.tolist(), ndimage.find_objects(ids), strict=True):
        if box is not None:
            yield name, box


def _completed(ids: Array, outlines: Mapping[int, Array]) -> dict[int, Array]:
    return {
        name: outlines[name]
        if name in outlines
        else trace_mask(ids[box] == name) + np.array([side.start for side in box])
        for name, box in boxes_by_id(ids)
    }
