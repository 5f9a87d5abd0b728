"""Cuts out, describes and sorts the cells of the image on view and of a folder."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError

if TYPE_CHECKING:
    from napari_accv.batch.listing import Field
    from napari_accv.batch.review import Review
    from napari_accv.result.result import Result
    from napari_accv.sorting.crops import CellCrop
    from napari_accv.sorting.feature_table import FeatureTable
    from napari_accv.sorting.kinds import Kinds

# A folder is read for so many seconds at a time, so that its cells appear as they come.
_SPELL = 1.0


class Place(NamedTuple):
    """Where a cell is: its field's stem, or None in the image on view, and its id."""

    stem: str | None
    cell: int


@dataclass(frozen=True, eq=False)
class DescribedCells:
    """The cells of one type in one picture."""

    described: FeatureTable | None
    crops: list[CellCrop]


@dataclass(frozen=True, eq=False)
class SortedCells:
    """Cells of one type, a row each."""

    places: list[Place]
    crops: list[CellCrop]
    #: None for a cell that has no kind.
    kinds: Array
    confidence: Array
    is_example: Array


@dataclass(frozen=True, eq=False)
class Order:
    """What the panel wants sorted. It holds nothing that the panel goes on changing."""

    kinds: Kinds
    found: Result | None
    #: The type that the gallery shows; None while it is hidden.
    shown_type: str | None
    #: If the gallery shows a folder: its fields, and the stem of the one that is on view.
    review: Review | None = None
    fields: tuple[Field, ...] = ()
    stem_on_view: str | None = None


@dataclass(frozen=True, eq=False)
class Delivery:
    order: Order
    #: By type, the cells of the image on view.
    on_view: Mapping[str, SortedCells]
    gallery: SortedCells | None
    #: How many fields are yet to be read, and how many cannot be.
    unread: int = 0
    unreadable: int = 0


class CellCache:
    """Keeps the cells that it has described, so that new examples cost only the sorting.

    It is for one thread.
    """

    def __init__(self) -> None:
        self._planes: dict[tuple[Any, ...], DescribedCells] = {}
        #: None for a field that cannot be read.
        self._fields: dict[tuple[Any, ...], DescribedCells | None] = {}

    def deliver(self, order: Order) -> Delivery:
        types = dict.fromkeys(filter(None, [*order.kinds.names, order.shown_type]))
        planes = {cell_type: self._of_view(order, cell_type) for cell_type in types}
        on_view = {
            cell_type: _sorted(order.kinds, [(None, cells) for cells in pictures])
            for cell_type, pictures in planes.items()
        }
        if (shown := order.shown_type) is None or order.review is None:
            return Delivery(order, on_view, on_view.get(shown or ""))
        keys = [(order.review, f.stem, f.tally and f.tally.cells_hash) for f in order.fields]
        current = set(keys)
        self._fields = {key: cells for key, cells in self._fields.items() if key[:-1] in current}
        found: list[tuple[str | None, DescribedCells]] = []
        until, unread, unreadable = time.monotonic() + _SPELL, 0, 0
        for field, key in zip(order.fields, ((*key, shown) for key in keys), strict=True):
            if field.stem == order.stem_on_view and order.found is not None:
                found += [(field.stem, cells) for cells in planes[shown]]
                continue
            if key not in self._fields and time.monotonic() < until:
                self._fields[key] = _of_field(order.review, field, shown)
            if cells := self._fields.get(key):
                found.append((field.stem, cells))
            unread += key not in self._fields
            unreadable += cells is None and key in self._fields
        return Delivery(order, on_view, _sorted(order.kinds, found), unread, unreadable)

    def _of_view(self, order: Order, cell_type: str) -> list[DescribedCells]:
        if (found := order.found) is None:
            return []
        keys = {number: (each, found.pixel_size) for number, each in found.planes.items()}
        current = set(keys.values())
        self._planes = {key: cells for key, cells in self._planes.items() if key[:-1] in current}
        for number, key in keys.items():
            if (*key, cell_type) not in self._planes:
                self._planes[*key, cell_type] = _described(found.plane(number), cell_type)
        return [self._planes[*key, cell_type] for key in keys.values()]


def _of_field(review: Review, field: Field, cell_type: str) -> DescribedCells | None:
    if field.tally is not None and not field.tally.counts.get(
        f"{cell_type} cell", field.tally.counts.get(cell_type)
    ):
        return DescribedCells(None, [])
    try:
        found = review.open(field).result
    except InputError:  # such as a slide, or an image that has been moved
        return None
    return None if found is None else _described(found, cell_type)


def _described(found: Result, cell_type: str) -> DescribedCells:
    from napari_accv.sorting.feature_table import FeatureTable, crops_of_type

    parts = crops_of_type(found, cell_type)
    crops = {cell: crop for part in parts for cell, crop in part.items()}
    return DescribedCells(
        FeatureTable.of(cell_type, crops) if crops else None, list(crops.values())
    )


def _sorted(kinds: Kinds, pictures: Iterable[tuple[str | None, DescribedCells]]) -> SortedCells:
    from napari_accv.sorting.feature_table import FeatureTable

    filled = [(stem, cells.described, cells.crops) for stem, cells in pictures if cells.described]
    if not filled:
        return SortedCells([], [], np.empty(0, object), np.empty(0), np.empty(0, bool))
    return SortedCells(
        [Place(stem, cell) for stem, described, _ in filled for cell in described.cells.tolist()],
        [crop for _, _, crops in filled for crop in crops],
        *kinds.sort(FeatureTable.joined(described for _, described, _ in filled)),
    )
