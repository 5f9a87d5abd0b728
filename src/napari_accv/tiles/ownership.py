"""Which tile gets a cell that several have seen, and which id the cell gets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.result.sets import SETS
from napari_accv.smear.detect.decoding import same_cell_pairs
from napari_accv.tiles.claims import Claims
from napari_accv.tiles.tiling import Index


@dataclass(frozen=True, eq=False)
class TileObjects:
    """A tile's claims, once its neighbours have had their say."""

    index: Index
    claims: Claims
    #: The numbers of the claims that it lost.
    lost: Array
    #: By set, the first id that it gives.
    firsts: dict[str, int]

    def numbers(self, name: str) -> Array:
        """The claims of a set that it kept, in the order of their ids."""
        own = np.array(self.claims.numbers[name], np.intp)
        return own[~np.isin(self.claims.hosts.get(name, own), self.lost)]

    def ids(self, name: str) -> Array:
        """Each claim's id in a set, or else 0."""
        ids = np.zeros(max(own.stop for own in self.claims.numbers.values()), np.uint32)
        numbers = self.numbers(name)
        ids[numbers] = self.firsts[name] + np.arange(len(numbers))
        return ids


def share_out(claims: Mapping[Index, Claims]) -> list[TileObjects]:
    """Give each cell to one tile. Ids run on from tile to tile, and from plane to plane."""
    planes: dict[Index, list[Index]] = defaultdict(list)
    for index in claims:
        planes[index[:-2]].append(index)
    tiles, firsts = [], dict.fromkeys(SETS, 1)
    for indices in planes.values():
        losses = _losses([claims[index].contested for index in indices])
        for index, lost in zip(indices, losses, strict=True):
            tiles.append(own := TileObjects(index, claims[index], lost, firsts))
            firsts = {name: firsts[name] + len(own.numbers(name)) for name in own.claims.numbers}
    return tiles


def _losses(tiles: list[Array]) -> list[Array]:
    """Of the claims on one cell, that furthest inside its core stays.

    A claim that has no rival stays only inside its core: the tile that had the best view saw
    nothing there, and taking the word of either would count more cells along the borders.
    """
    found, sizes = np.concatenate(tiles), [len(tile) for tile in tiles]
    is_kept = found["depth"] >= 0
    for group in _same_cells(found, np.repeat(np.arange(len(tiles)), sizes)):
        is_kept[group] = False
        is_kept[max(group, key=found["depth"].__getitem__)] = True
    parts = np.split(is_kept, np.cumsum(sizes)[:-1])
    return [tile["number"][~kept] for tile, kept in zip(tiles, parts, strict=True)]


def _same_cells(found: Array, tiles: Array) -> Iterator[list[int]]:
    """Groups of claims on one cell, each from another tile. The closest are joined first."""
    pairs, distances = same_cell_pairs(found["centre"], found["diameter"] / 2, found["is_white"])
    groups: dict[int, list[int]] = {}
    for pair in pairs[distances.argsort(kind="stable")].tolist():
        first, second = (groups.get(at, [at]) for at in pair)
        if set(tiles[first]).isdisjoint(tiles[second]):
            groups |= dict.fromkeys(first + second, first + second)
    return (group for at, group in groups.items() if at == group[0])
