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
from napari_accv.result.sets import SETS
from napari_accv.tiles.claims import Runs
from napari_accv.tiles.ownership import TileObjects
from napari_accv.tiles.tiling import Box, Index, Tiling, shape_of

# Enough for the tiles that a picture of 2048 pixels a side touches.
_TILES_AT_HAND = 9


def stitched_labels(tiling: Tiling, tiles: Sequence[TileObjects], what: str | None) -> Any:
    """A lazy array of the ids of a set; of the classes for None."""
    name = f"stitched-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    reaching: dict[Index, list[TaskRef]] = defaultdict(list)
    for tile in tiles:
        key = (f"tile-{name}", *tile.index)
        graph[key] = DataNode(key, tile)
        spans = zip(tiling.window(tile.index), tiling.sides, strict=True)
        reached = (range(span.start // side, -(-span.stop // side)) for span, side in spans)
        for chunk in itertools.product(*reached):
            reaching[chunk].append(TaskRef(key))
    for chunk in np.ndindex(*map(len, tiling.chunks)):
        places = zip(chunk, tiling.sides, tiling.shape, strict=True)
        box = tuple(slice(at * side, min((at + 1) * side, size)) for at, side, size in places)
        graph[name, *chunk] = Task((name, *chunk), partial(_paint, box, what), *reaching[chunk])
    return da.Array(graph, name, tiling.chunks, np.uint8 if what is None else np.uint32)


def _paint(box: Box, what: str | None, *tiles: TileObjects) -> Array:
    """All the images are painted in one order, so they agree where two tiles differ."""
    painted = np.zeros(shape_of(box), np.uint8 if what is None else np.uint32)
    rows, columns = box[-2:]
    strokes, parent = [], SETS[what].parent if what else None
    for tile in tiles:
        runs = tile.claims.runs.load()
        ids = {n: tile.ids(n) for n in tile.claims.numbers if SETS[n].parent == parent}
        shown = (rows.start <= runs.rows) & (runs.rows < rows.stop)
        shown &= (columns.start < runs.stops) & (runs.starts < columns.stop)
        shown &= np.any(list(ids.values()), axis=0).take(runs.numbers)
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
    tiling: Tiling, tiles: Sequence[TileObjects], what: str, empty: pd.DataFrame
) -> pd.DataFrame:
    """The rows of a set. `empty` has their columns."""
    parts, planes = [], []
    for tile in tiles:
        numbers = tile.numbers(what) - tile.claims.numbers[what].start
        if numbers.size:
            parts.append(tile.claims.tables[what].load().iloc[numbers])
            if (parent := SETS[what].parent) is not None:
                hosts = tile.ids(parent)[tile.claims.hosts[what][numbers]].astype(np.int64)
                parts[-1] = parts[-1].assign(**{SETS[parent].key: hosts})
            planes.append(np.full(len(numbers), tiling.plane(tile.index)))
    table = pd.concat(parts or [empty], ignore_index=True)
    table[SETS[what].key] = np.arange(1, len(table) + 1)
    if len(tiling.shape) > 2:
        table.insert(0, "plane", np.concatenate(planes or [np.empty(0, int)]))
    return table


class StitchedOutlines(Mapping[int, Array]):
    """By id, the rows and columns in its plane of each whole outline."""

    def __init__(self, tiling: Tiling, tiles: Sequence[TileObjects], what: str) -> None:
        self._tiling, self._tiles, self._what = tiling, tiles, what
        self._firsts = [tile.firsts[what] for tile in tiles]
        self._count = sum(len(tile.numbers(what)) for tile in tiles)
        self._of_tile = lru_cache(_TILES_AT_HAND)(partial(_outlines_of, tiling, what))

    def __reduce__(self) -> tuple[Any, ...]:
        return StitchedOutlines, (self._tiling, self._tiles, self._what)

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
        return self._of_tile(self._tiles[at])[int(name) - self._firsts[at]]


def _outlines_of(tiling: Tiling, what: str, tile: TileObjects) -> list[Array]:
    corner = np.array([side.start for side in tiling.window(tile.index)[-2:]], float)
    outlines = tile.claims.outlines.load().split()
    return [outlines[number] + corner for number in tile.numbers(what).tolist()]
