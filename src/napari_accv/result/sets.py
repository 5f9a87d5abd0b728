"""The sets of objects that a result can hold. A new one is declared here, and nowhere else."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from napari_accv.palette import BACKGROUND, CLASS_COLOURS, CYTOPLASM, PLATELET_COLOUR, RED_CELL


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
    #: Groups of columns in `measure.columns`, in the order of its table.
    columns: tuple[str, ...] = ("size", "colour")
    #: The set that its objects lie inside. Sets with the same parent, or none, share no pixel.
    parent: str | None = None

    def type_names(self, table: Any) -> Any:
        """That of each row of the set's table."""
        if len(self.types) == 1:
            return np.full(len(table), self.types[0].name, object)
        return (table["type"].astype(str) + f" {self.key}").to_numpy()


RED = ObjectType("red cell", CLASS_COLOURS[RED_CELL], RED_CELL)
WHITE = ObjectType("white cell", CLASS_COLOURS[CYTOPLASM], CYTOPLASM, rank=2)
PLATELET = ObjectType("platelet", PLATELET_COLOUR, rank=1)

#: By the name of each one's layer and files. A parent comes before its children.
SETS = {
    "cells": SetDefinition("cell", (WHITE, RED), ("type", "size", "nucleus", "colour", "shape")),
    "platelets": SetDefinition("platelet", (PLATELET,)),
}


def object_types() -> dict[str, ObjectType]:
    """Those of all the sets, by name."""
    return {each.name: each for definition in SETS.values() for each in definition.types}


def set_of(object_type: ObjectType) -> str:
    return next(name for name, definition in SETS.items() if object_type in definition.types)
