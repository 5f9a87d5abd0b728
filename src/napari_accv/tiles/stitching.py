"""Label images, tables and outlines of a whole slide, read from its tiles when they are needed."""

from __future__ import annotations

import bisect
import itertools
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from dask.task_spec import DataNode, Task, TaskRef

from napari_accv.arrays import Array
from napari_accv.model.jit import kernel
from napari_accv.palette import RED_CELL
from napari_accv.tiles.claims import Runs
from napari_accv.tiles.ownership import CELLS, PLATELETS, Holding
from napari_accv.tiles.tiling import Box, Index, Tiling, shape_of

# Enough for the tiles that a picture of 2048 pixels a side touches.
_TILES_AT_HAND = 9


def stitched_labels(tiling: Tiling, holdings: Sequence[Holding], what: int | None) -> Any:
    """A lazy array of the ids of CELLS or of PLATELETS; of the classes for None."""
    name = f"stitched-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    reaching: dict[Index, list[TaskRef]] = defaultdict(list)
    for holding in holdings:
        key = (f"tile-{name}", *holding.index)
        graph[key] = DataNode(key, holding)
        spans = zip(tiling.window(holding.index), tiling.sides, strict=True)
        reached = (range(span.start // side, -(-span.stop // side)) for span, side in spans)
        for chunk in itertools.product(*reached):
            reaching[chunk].append(TaskRef(key))
    for chunk in np.ndindex(*map(len, tiling.chunks)):
        places = zip(chunk, tiling.sides, tiling.shape, strict=True)
        box = tuple(slice(at * side, min((at + 1) * side, size)) for at, side, size in places)
        graph[name, *chunk] = Task((name, *chunk), partial(_paint, box, what), *reaching[chunk])
    return da.Array(graph, name, tiling.chunks, np.uint8 if what is None else np.uint32)


def _paint(box: Box, what: int | None, *holdings: Holding) -> Array:
    """All three images are painted in one order, so they agree where two tiles differ."""
    painted = np.zeros(shape_of(box), np.uint8 if what is None else np.uint32)
    rows, columns = box[-2:]
    strokes = []
    for holding in holdings:
        runs, ids = holding.claims.runs.load(), [holding.ids(own) for own in (CELLS, PLATELETS)]
        shown = (rows.start <= runs.rows) & (runs.rows < rows.stop)
        shown &= (columns.start < runs.stops) & (runs.starts < columns.stop)
        shown &= (ids[CELLS] | ids[PLATELETS]).take(runs.numbers) > 0
        runs = Runs(*(column[shown] for column in runs))
        values = runs.classes if what is None else ids[what][runs.numbers]
        starts, stops = (x.clip(columns.start, columns.stop) for x in (runs.starts, runs.stops))
        place = runs.rows - rows.start, starts - columns.start, stops - columns.start
        strokes.append(np.column_stack([*place, values, runs.classes]).astype(np.int64))
    # White cells and platelets lie on top of red cells.
    for is_red, own in itertools.product((True, False), strokes):
        _fill(own[(own[:, -1] == RED_CELL) == is_red], painted.reshape(painted.shape[-2:]))
    return painted


@kernel
def _fill(strokes: Array, painted: Array) -> None:
    for at in range(len(strokes)):
        for x in range(strokes[at, 1], strokes[at, 2]):
            painted[strokes[at, 0], x] = strokes[at, 3]


def stitched_table(
    tiling: Tiling, holdings: Sequence[Holding], what: int, empty: pd.DataFrame
) -> pd.DataFrame:
    """The rows of CELLS or of PLATELETS. `empty` has their columns, the id first."""
    parts, planes = [], []
    for holding in holdings:
        numbers = holding.numbers(what) - (0 if what == CELLS else holding.claims.cell_count)
        if numbers.size:
            parts.append(holding.claims.tables[what].load().iloc[numbers])
            planes.append(np.full(len(numbers), tiling.plane(holding.index)))
    table = pd.concat(parts or [empty], ignore_index=True)
    table[empty.columns[0]] = np.arange(1, len(table) + 1)
    if len(tiling.shape) > 2:
        table.insert(0, "plane", np.concatenate(planes or [np.empty(0, int)]))
    return table


class StitchedOutlines(Mapping[int, Array]):
    """By id, the rows and columns in its plane of each cell's or each platelet's whole outline."""

    def __init__(self, tiling: Tiling, holdings: Sequence[Holding], what: int) -> None:
        self._tiling, self._holdings, self._what = tiling, holdings, what
        self._firsts = [holding.firsts[what] for holding in holdings]
        self._count = sum(len(holding.numbers(what)) for holding in holdings)
        self._of_tile = lru_cache(_TILES_AT_HAND)(partial(_outlines_of, tiling, what))

    def __reduce__(self) -> tuple[Any, ...]:
        return StitchedOutlines, (self._tiling, self._holdings, self._what)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(range(1, self._count + 1))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, Integral) and 1 <= int(name) <= self._count

    def __getitem__(self, name: int) -> Array:
        if name not in self:
            raise KeyError(name)
        at = bisect.bisect_right(self._firsts, name) - 1
        return self._of_tile(self._holdings[at])[int(name) - self._firsts[at]]


def _outlines_of(tiling: Tiling, what: int, holding: Holding) -> list[Array]:
    corner = np.array([side.start for side in tiling.window(holding.index)[-2:]], float)
    outlines = holding.claims.outlines.load().split()
    return [outlines[number] + corner for number in holding.numbers(what).tolist()]
