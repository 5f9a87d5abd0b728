"""Cells described and ready to be sorted, without the image that they came from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.sorting.crops import CellCrop
from napari_accv.sorting.description import describe
from napari_accv.sorting.fields import crop_cells, sortable
from napari_accv.sorting.shares import types_in

# A result with more cells of a type is described anew each time; each takes about 1 kB.
_MOST_REMEMBERED = 100_000
# Results never change, so what is worked out from them holds while they live.
_FEATURE_TABLES: WeakKeyDictionary[Any, dict[str, list[FeatureTable]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class FeatureTable:
    """Cells of one type, a row each."""

    type: str
    cells: Array
    features: Floats
    #: As in `CellCrop`.
    fields: Array
    centres: Array
    #: As in `CellCrop`.
    channels: int = 0

    @classmethod
    def of(cls, cell_type: str, crops: dict[int, CellCrop]) -> FeatureTable:
        own = list(crops.values())
        fields, centres = np.array([c.field for c in own]), np.array([c.centre for c in own])
        return cls(
            cell_type, np.array(list(crops)), describe(own), fields, centres, own[0].channels
        )

    @classmethod
    def joined(cls, tables: Iterable[FeatureTable]) -> FeatureTable:
        """The rows of one or more tables of the same type, one under another."""
        tables = list(tables)
        check_channels(table.channels for table in tables)
        columns = ((t.type, t.cells, t.features, t.fields, t.centres) for t in tables)
        types, *parts = zip(*columns, strict=True)
        cells, features, fields, centres = map(np.concatenate, parts)
        return cls(types[0], cells, features, fields, centres, tables[0].channels)


def crops_of_type(result: Any, cell_type: str) -> Iterator[dict[int, CellCrop]]:
    """The crops of all cells or objects of one type by id, one field at a time."""
    counted = sortable(result)
    table = counted.table
    return crop_cells(result, table.loc[types_in(table) == cell_type, counted.key].tolist())


def feature_tables(result: Any, cell_type: str) -> Iterable[FeatureTable]:
    tables = (FeatureTable.of(cell_type, part) for part in crops_of_type(result, cell_type))
    if (types_in(sortable(result).table) == cell_type).sum() > _MOST_REMEMBERED:
        return tables
    known = _FEATURE_TABLES.setdefault(result, {})
    if cell_type not in known:
        parts = list(tables)
        known[cell_type] = [FeatureTable.joined(parts)] if parts else []
    return known[cell_type]


def check_channels(counts: Iterable[int]) -> None:
    """Objects are compared channel by channel."""
    if len(distinct := sorted(set(counts))) > 1:
        raise InputError(
            f"Some of these objects or their examples are from images with {distinct[0]} and "
            f"others with {distinct[-1]} channels; use one set of examples for each sort of image."
        )
