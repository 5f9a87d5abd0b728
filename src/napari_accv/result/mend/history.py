"""Undo and redo. A step keeps only the box that it changed, so a large picture can have many."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.result.mend.pieces import Box
from napari_accv.smear.labelling import Edits, Labelling

_MOST_STEPS = 200
_IMAGES = ("classes", "cells", "platelets")


def changed_box(before: Labelling, after: Labelling) -> Box:
    """Around the pixels that differ in any label image; empty if none do."""
    differs = np.zeros(before.cells.shape, bool)
    for role in _IMAGES:
        differs |= getattr(before, role) != getattr(after, role)
    rows = np.flatnonzero(differs.any(axis=1))
    if not len(rows):
        return slice(0, 0), slice(0, 0)
    columns = np.flatnonzero(differs[rows].any(axis=0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


@dataclass(frozen=True)
class _Step:
    """What turns one labelling back into another."""

    box: Box
    labels: tuple[Array, ...]
    #: Of the cells and of the platelets that differ; None for an id that was not in use.
    outlines: tuple[dict[int, Array | None], ...]
    edits: Edits
    #: What was done, for the user.
    message: str

    @classmethod
    def back_to(cls, wanted: Labelling, now: Labelling, message: str) -> _Step:
        box = changed_box(wanted, now)
        labels = tuple(getattr(wanted, role)[box].copy() for role in _IMAGES)
        outlines = (
            _differences(wanted.outlines, now.outlines),
            _differences(wanted.platelet_outlines, now.platelet_outlines),
        )
        return cls(box, labels, outlines, wanted.edits, message)

    def applied(self, now: Labelling) -> Labelling:
        images = []
        for role, labels in zip(_IMAGES, self.labels, strict=True):
            images.append(getattr(now, role).astype(np.result_type(getattr(now, role), labels)))
            images[-1][self.box] = labels
        cells, platelets = (
            {name: x for name, x in sorted({**held, **other}.items()) if x is not None}
            for held, other in zip(
                (now.outlines, now.platelet_outlines), self.outlines, strict=True
            )
        )
        return Labelling(images[0], images[1], images[2], cells, platelets, self.edits)


def _differences(wanted: Mapping[int, Array], now: Mapping[int, Array]) -> dict[int, Array | None]:
    return {x: wanted.get(x) for x in {*wanted, *now} if wanted.get(x) is not now.get(x)}


class History:
    """The steps that led to `labelling`, and those that were undone since."""

    def __init__(self, labelling: Labelling) -> None:
        self.labelling = labelling
        self._done: deque[_Step] = deque(maxlen=_MOST_STEPS)
        self._undone: deque[_Step] = deque()
        #: How many steps from where it began, including any too old to undo.
        self.depth = 0

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def record(self, labelling: Labelling, message: str) -> None:
        self._done.append(_Step.back_to(self.labelling, labelling, message))
        self._undone.clear()
        self.labelling = labelling
        self.depth += 1

    def undo(self) -> str:
        """Take `labelling` one step back, and return that step's message."""
        if not self._done:
            raise InputError("There is nothing to undo.")
        self.depth -= 1
        return self._move(self._done, self._undone)

    def redo(self) -> str:
        if not self._undone:
            raise InputError("There is nothing to redo.")
        self.depth += 1
        return self._move(self._undone, self._done)

    def _move(self, source: deque[_Step], target: deque[_Step]) -> str:
        step, left = source.pop(), self.labelling
        self.labelling = step.applied(left)
        target.append(_Step.back_to(left, self.labelling, step.message))
        return step.message
