"""The crops of a result's cells or objects, cut out one field of view at a time."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from napari_accv.errors import InputError
from napari_accv.result.result import ObjectSet, Result
from napari_accv.sorting.crops import OBJECT, CellCrop, SmearField
from napari_accv.sorting.object_crops import ObjectField

# Slides are read in fields of about this side. Saved examples know their field by its pixels,
# so another side would keep them from finding their own cells again.
_FIELD_SIDE = 2048


def sortable(result: Any) -> ObjectSet:
    """The set that is sorted, or an error that says why there is none."""
    if not isinstance(result, Result) or not result.sets:
        raise InputError(
            "Kinds need the result of segment_smear, find_objects or measure, not a "
            f"{type(result).__name__}; pass that."
        )
    if result.is_volume:
        raise InputError(
            "Kinds are for the objects of a plane, and these are of a volume; sort those of one "
            "slice or of a projection."
        )
    return result.counted


def crops_by_id(result: Any, cells: Collection[int]) -> dict[int, CellCrop]:
    """Of ids that the user gave."""
    counted = sortable(result)
    for cell in cells:
        if not (isinstance(cell, numbers.Real) and (counted.table[counted.key] == cell).any()):
            raise InputError(
                f"This {'result' if counted.key == OBJECT else 'smear'} has no {counted.key} "
                f"{cell!r}; pass an id from its table['{counted.key}']."
            )
    return {cell: crop for part in crop_cells(result, cells) for cell, crop in part.items()}


def crop_cells(result: Any, cells: Collection[int]) -> Iterator[dict[int, CellCrop]]:
    """The crops of some cells or objects by id, one field at a time."""
    counted, wanted = sortable(result), set(cells)
    if wanted and result.image is None:
        raise InputError("This result was saved without its image, which kinds need; run it again.")
    table, cut_out = counted.table, ObjectField if counted.key == OBJECT else SmearField
    *planes, height, width = counted.labels.shape
    counts = [max(round(side / _FIELD_SIDE), 1) for side in (height, width)]
    sides = -(-height // counts[0]), -(-width // counts[1])
    plane = table["plane"] if planes else np.zeros(len(table), int)
    fields = [plane, table["y_px"].clip(0, height - 1) // sides[0]]
    fields.append(table["x_px"].clip(0, width - 1) // sides[1])
    for (number, *place), rows in table.groupby(fields) if len(table) else ():
        if not wanted.isdisjoint(rows[counted.key]):
            at = tuple(map(int, np.unravel_index(int(number), planes))) if planes else ()
            core = [slice(int(k) * s, int(k + 1) * s) for k, s in zip(place, sides, strict=True)]
            yield cut_out(result, rows, at, core).crops(wanted)
