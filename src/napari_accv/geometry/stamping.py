"""From outlines that overlap to a label image in which each id is one connected piece."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed, pixel_runs
from napari_accv.model.jit import kernel

# More than the square of any distance within a cell.
_RANK_WEIGHT = 1e9


def stamp_outlines(outlines: Packed, ranks: Array, shape: tuple[int, ...]) -> Array:
    """Polygon k gets the id k + 1. A shared pixel goes to the higher rank, or else the nearer."""
    runs, ids = pixel_runs(outlines, shape), np.zeros(shape, np.int32)
    index, row, first, stop = runs.T
    area = np.bincount(index, stop - first, len(ranks)).clip(1.0)
    middles = (
        np.bincount(index, (stop - first) * place, len(ranks)) / area
        for place in (row, (first + stop - 1) / 2)
    )
    # As between two discs, whose shared part is cut where their edges cross.
    claims = np.column_stack([*middles, area / np.pi + _RANK_WEIGHT * ranks])
    _stamp(runs, claims, ids, False)
    if (loose := _loose_pieces(ids)) is None:
        return ids
    # What is cut off from its own cell goes to another that lies there.
    ids[loose] *= -1
    _stamp(runs, claims, ids, True)
    return largest_pieces(ids.clip(0))


def largest_pieces(ids: Array) -> Array:
    """The label image with only the largest piece of each id."""
    loose = _loose_pieces(ids)
    return np.asarray(ids if loose is None else ids * ~loose, np.int32)


def _loose_pieces(ids: Array) -> Array | None:
    """The pixels that lie apart from the largest piece of their id; None if there are none."""
    # Labelling the runs' graph takes a fraction of the time that labelling every pixel does.
    width = ids.shape[1]
    flat, is_start = ids.ravel(), np.ones(ids.shape, bool)
    np.not_equal(ids[:, 1:], ids[:, :-1], out=is_start[:, 1:])
    starts = np.flatnonzero(is_start)
    names, lengths = flat[starts], np.diff(starts, append=flat.size)
    # Where two runs touch, one of them starts above or below the other.
    runs, beside = np.tile(np.arange(len(starts)), 2), np.append(starts - width, starts + width)
    touch = (beside >= 0) & (beside < flat.size) & (flat.take(beside, mode="clip") == names[runs])
    links = runs[touch], starts.searchsorted(beside[touch], side="right") - 1
    graph = sparse.coo_array((np.ones(touch.sum(), bool), links), shape=(len(starts),) * 2)
    count, pieces = csgraph.connected_components(graph, directed=False)
    name_of = np.zeros(count, ids.dtype)
    name_of[pieces] = names
    order = np.lexsort((-np.bincount(pieces, lengths), name_of))
    is_loose = np.zeros(count, bool)
    is_loose[order[1:]] = (np.diff(name_of[order]) == 0) & (name_of[order[1:]] > 0)
    return np.repeat(is_loose[pieces], lengths).reshape(ids.shape) if is_loose.any() else None


@kernel
def _stamp(runs: Array, claims: Array, ids: Array, only_loose: bool) -> None:
    """A claim is a middle's row and column, and a weight. Loose pixels have negative ids."""
    for run in range(runs.shape[0]):
        k, y = runs[run, 0], runs[run, 1]
        for x in range(runs[run, 2], runs[run, 3]):
            rival = ids[y, x] - 1
            if only_loose:
                wins = (ids[y, x] < 0) & (ids[y, x] != -1 - k)
            elif rival < 0:
                wins = True
            else:
                a, b = y - claims[k, 0], x - claims[k, 1]
                c, d = y - claims[rival, 0], x - claims[rival, 1]
                wins = claims[k, 2] - a * a - b * b > claims[rival, 2] - c * c - d * d
            if wins:
                ids[y, x] = k + 1
