"""A working copy of a labelling, in which some pieces are exchanged and all others stay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed, polygon_mask
from napari_accv.palette import CYTOPLASM, NUCLEUS, RED_CELL
from napari_accv.result.mend.pieces import (
    PLATELET,
    RED,
    WHITE,
    Box,
    Piece,
    box_around,
    corner,
    pieces_in,
)
from napari_accv.smear.labelling import Edits, Labelling
from napari_accv.smear.outline.stamping import stamp_outlines

# Who gets a pixel that several outlines hold, as in a run.
_RANKS = {RED: 0, PLATELET: 1, WHITE: 2}
_CLASSES = {RED: RED_CELL, PLATELET: 0, WHITE: CYTOPLASM}


class Draft:
    def __init__(self, start: Labelling, usable: Array | None = None) -> None:
        self._usable = usable
        self._outlines = {False: dict(start.outlines), True: dict(start.platelet_outlines)}
        #: It changes with every step.
        self.labelling = Labelling(
            start.classes.astype(np.uint8),
            start.cells.astype(np.int32),
            start.platelets.astype(np.int32),
            self._outlines[False],
            self._outlines[True],
        )

    def finished(self, edits: Edits) -> Labelling:
        cells, platelets = (dict(sorted(each.items())) for each in self._outlines.values())
        return replace(self.labelling, outlines=cells, platelet_outlines=platelets, edits=edits)

    def exchange(self, old: Sequence[Piece], new: Sequence[Piece]) -> list[Piece]:
        """Only pixels of these pieces change: what is freed goes to an outline that lay beneath.

        Returns the pieces, new or not, that are left without a pixel. They are dropped.
        """
        now, shape = self.labelling, self.labelling.cells.shape
        for piece in old:
            del self._outlines[piece.type == PLATELET][piece.name]
        outlines = [piece.outline for piece in (*old, *new)]
        others = pieces_in(now, box_around(outlines, shape, 1))
        # The neighbours are stamped whole, since a shared pixel goes by their middles.
        box = box_around([*outlines, *(piece.outline for piece in others)], shape, 1)
        pieces = [*others, *new]
        ranks = np.array([_RANKS[piece.type] for piece in pieces], int)
        moved = Packed.of(piece.outline - corner(box) for piece in pieces)
        owners = stamp_outlines(moved, ranks, now.cells[box].shape)

        changing = owners > len(others)
        for piece in old:
            changing |= piece.pixels(now, box)
            self._erase(piece)
        if self._usable is not None:
            changing &= self._usable[box]
        for index, piece in enumerate(pieces, start=1):
            self._paint(piece, box, changing & (owners == index))
        self._outlines[False].update({x.name: x.outline for x in new if x.type != PLATELET})
        self._outlines[True].update({x.name: x.outline for x in new if x.type == PLATELET})
        return self._drop_hidden(pieces, box)

    def copy_pixels(self, piece: Piece, source: Labelling) -> None:
        """Give a piece the pixels that it has in `source`, with their classes and its holes."""
        now = self.labelling
        box = box_around([piece.outline], now.cells.shape, 1)
        others = pieces_in(now, box)
        own, is_bare = piece.pixels(source, box), (source.cells[box] | source.platelets[box]) == 0
        is_hole = is_bare & polygon_mask(piece.outline, box) & piece.pixels(now, box)
        # Painting can give an id loose pieces, far from its outline.
        ids = source.platelets if piece.type == PLATELET else source.cells
        places = np.argwhere(own) + corner(box)
        if len(places) < np.count_nonzero(ids == piece.name):
            places = np.argwhere(ids == piece.name)
        places = np.vstack([places, np.argwhere(is_hole) + corner(box)])
        for role in ("classes", "cells", "platelets"):
            getattr(now, role)[*places.T] = getattr(source, role)[*places.T]
        self._outlines[piece.type == PLATELET][piece.name] = piece.outline
        around = box_around([piece.outline, *(x.outline for x in others)], now.cells.shape, 1)
        self._drop_hidden(others, around)

    def _erase(self, piece: Piece) -> None:
        now = self.labelling
        ids = now.platelets if piece.type == PLATELET else now.cells
        # Painting can give an id loose pieces, far from its outline.
        own = np.flatnonzero(ids == piece.name)
        ids.put(own, 0)
        now.classes.put(own, 0)

    def _paint(self, piece: Piece, box: Box, where: Array) -> None:
        now, is_platelet = self.labelling, piece.type == PLATELET
        now.cells[box][where] = 0 if is_platelet else piece.name
        now.platelets[box][where] = piece.name if is_platelet else 0
        now.classes[box][where] = _CLASSES[piece.type]
        if piece.nucleus is not None:
            now.classes[*piece.nucleus[now.cells[*piece.nucleus.T] == piece.name].T] = NUCLEUS

    def _drop_hidden(self, pieces: Sequence[Piece], box: Box) -> list[Piece]:
        hidden = [piece for piece in pieces if not piece.pixels(self.labelling, box).any()]
        for piece in hidden:
            del self._outlines[piece.type == PLATELET][piece.name]
        return hidden
