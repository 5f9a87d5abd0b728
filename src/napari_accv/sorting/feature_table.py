"""Cells described and ready to be sorted, without the image that they came from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.sorting.crops import CellCrop, crop_cells
from napari_accv.sorting.description import describe


@dataclass(frozen=True, eq=False, repr=False)
class FeatureTable:
    """Cells of one type, a row each."""

    type: str
    cells: Array
    features: Floats
    #: As in `CellCrop`.
    fields: Array
    centres: Array

    @classmethod
    def of(cls, cell_type: str, crops: dict[int, CellCrop]) -> FeatureTable:
        own = list(crops.values())
        fields, centres = np.array([c.field for c in own]), np.array([c.centre for c in own])
        return cls(cell_type, np.array(list(crops)), describe(own), fields, centres)

    @classmethod
    def joined(cls, tables: Iterable[FeatureTable]) -> FeatureTable:
        """The rows of one or more tables of the same type, one under another."""
        columns = ((t.type, t.cells, t.features, t.fields, t.centres) for t in tables)
        types, *parts = zip(*columns, strict=True)
        return cls(types[0], *map(np.concatenate, parts))


def crops_of_type(smear: Any, cell_type: str) -> Iterator[dict[int, CellCrop]]:
    """The crops of all cells of one type by id, one field at a time."""
    table = smear.table
    return crop_cells(smear, table.loc[table["type"] == cell_type, "cell"].tolist())
