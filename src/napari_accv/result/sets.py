"""The sets of objects that a result can hold. A new one is declared here, and nowhere else."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from napari_accv.palette import (
    BACKGROUND,
    CLASS_COLOURS,
    CYTOPLASM,
    OBJECT_COLOUR,
    PLATELET_COLOUR,
    RED_CELL,
)


class ObjectType(NamedTuple):
    #: As the user reads it, and as its class in Fiji and QuPath.
    name: str
    colour: str
    #: Its pixels' value in `classes`.
    class_id: int = BACKGROUND
    #: A pixel that several outlines hold goes to the highest.
    rank: int = 0


class SetDefinition(NamedTuple):
    #: The column of its ids.
    key: str
    types: tuple[ObjectType, ...]
    #: Groups of columns in `measure.columns`, in the order of its table. With none, it is
    #: measured on its pixels by `measure.regions`.
    columns: tuple[str, ...] = ("size", "colour")
    #: The set that its objects lie inside. Sets with the same parent, or none, share no pixel.
    parent: str | None = None
    #: The mode whose results have it. A smear's sets decide its `classes`; others leave them be.
    mode: str = "smear"

    def type_names(self, table: Any) -> Any:
        """That of each row of the set's table."""
        if len(self.types) == 1:
            return np.full(len(table), self.types[0].name, object)
        return (table["type"].astype(str) + f" {self.key}").to_numpy()


RED = ObjectType("red cell", CLASS_COLOURS[RED_CELL], RED_CELL)
WHITE = ObjectType("white cell", CLASS_COLOURS[CYTOPLASM], CYTOPLASM, rank=2)
PLATELET = ObjectType("platelet", PLATELET_COLOUR, rank=1)
OBJECT = ObjectType("object", OBJECT_COLOUR)

#: By the name of each one's layer and files. A parent comes before its children.
SETS = {
    "cells": SetDefinition("cell", (WHITE, RED), ("type", "size", "nucleus", "colour", "shape")),
    "platelets": SetDefinition("platelet", (PLATELET,)),
    "objects": SetDefinition("object", (OBJECT,), (), mode="phases"),
}


def sets_of(mode: str) -> list[str]:
    """The first is the one that is counted, shown in the table and sorted into kinds."""
    return [name for name, definition in SETS.items() if definition.mode == mode]


def object_types(mode: str | None = None) -> dict[str, ObjectType]:
    """Those of one mode's sets, or of all, by name."""
    return {each.name: each for n in (sets_of(mode) if mode else SETS) for each in SETS[n].types}


def set_of(object_type: ObjectType) -> str:
    return next(name for name, definition in SETS.items() if object_type in definition.types)
