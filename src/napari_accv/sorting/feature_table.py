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
        fields, centres = np.array([p.field for p in own]), np.array([p.centre for p in own])
        return cls(cell_type, np.array(list(crops)), describe(own), fields, centres)

    @classmethod
    def joined(cls, tables: Iterable[FeatureTable]) -> FeatureTable:
        """At least one sheet, all of one type, one under another."""
        types, *parts = zip(
            *((s.type, s.cells, s.features, s.fields, s.centres) for s in tables), strict=True
        )
        return cls(types[0], *map(np.concatenate, parts))


def crops_of_type(smear: Any, cell_type: str) -> Iterator[dict[int, CellCrop]]:
    """By id, one field at a time."""
    table = smear.table
    return crop_cells(smear, table.loc[table["type"] == cell_type, "cell"].tolist())
