"""The phase fields of a smear, and the outlines and labels that are read from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
from skimage.measure import label

from napari_accv.arrays import Array, Floats, widened
from napari_accv.geometry.masks import touching
from napari_accv.geometry.polygons import Packed, trace_rings
from napari_accv.geometry.stamping import largest_pieces, stamp_outlines
from napari_accv.palette import CYTOPLASM, NUCLEUS, PAINTED_BACKGROUND, RED_CELL
from napari_accv.result.mend.painting import update_cells, with_labels
from napari_accv.result.plane import Plane
from napari_accv.result.sets import PLATELET, RED, WHITE
from napari_accv.smear.grid import Grid
from napari_accv.smear.outline.contents import with_contents
from napari_accv.smear.outline.inclusions import Inclusions
from napari_accv.smear.outline.layered import Layers
from napari_accv.smear.outline.view import InitialOutlines, View

# Fields are continued this far beyond the image, where their outlines are then cut off.
_OVERHANG = 3


@dataclass(frozen=True)
class WhiteCell:
    """The two phase fields of one white cell, on a window around it."""

    window: Grid
    cell: Floats
    nucleus: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The phase fields of the cells, as far as they have been solved."""

    view: View
    initial: InitialOutlines
    layers: Layers
    whites: tuple[WhiteCell, ...] = ()
    inclusions: Inclusions | None = None
    #: Of the initial white cells, and of the red ones once they have been searched.
    white_properties: Sequence[Mapping[str, Any]] = ()
    red_properties: Sequence[Mapping[str, Any]] = ()
    #: Painted classes, which the labels keep exactly.
    corrections: Array | None = None

    def fields(self) -> Floats:
        """The fields of any cell, white cell and nucleus, at the image's size."""
        is_red = (self.layers.owners >= 0) & (self.layers.owners < len(self.initial.reds))
        reds = (np.array(self.layers.fields) * is_red).max(axis=0)
        fields = np.zeros((3, *self.view.shape), np.float32)
        fields[0, *self.layers.grid.box] = self.layers.grid.to_pixels(reds)
        for white in self.whites:
            for which, small in ((slice(0, 2), white.cell), (2, white.nucleus)):
                part = fields[which, *white.window.box]
                np.maximum(part, white.window.to_pixels(small), out=part)
        return fields

    def outlines(self) -> list[Array]:
        """Of the white cells so far, the red cells and the platelets; empty where one vanished."""
        shape, layers, vanished = self.view.shape, self.layers, np.empty((0, 2))
        whites = [
            _outlines_in(white.cell, np.zeros(white.cell.shape, int), white.window, shape)
            for white in self.whites
        ]
        layered: dict[int, Array] = {}
        for field, owners in zip(layers.fields, layers.owners, strict=True):
            layered |= _outlines_in(field, owners, layers.grid, shape)
        total = len(self.initial.reds) + len(self.initial.platelets)
        return [white.get(0, vanished) for white in whites] + [
            layered.get(index, vanished) for index in range(total)
        ]

    def plane(self) -> Plane:
        """Each set is numbered from 1 without gaps, and white cells come first."""
        plane = self.plane_as_initial()
        new_ids = {name: dict(zip(own, count(1))) for name, own in plane.outlines.items()}
        return replace(plane.renumbered(new_ids), phase_fields=self.fields)

    def plane_as_initial(self) -> Plane:
        """Cell k is the k-th of the white cells so far and then of the initial red cells."""
        outlines, counts = self.outlines(), (len(self.whites), len(self.initial.reds))
        ranks = np.repeat(
            [WHITE.rank, RED.rank, PLATELET.rank], [*counts, len(self.initial.platelets)]
        )
        ids = stamp_outlines(Packed.of(outlines), ranks, self.view.shape)
        last = sum(counts)
        # Each id begins a run somewhere, and those pixels are few.
        seen = np.union1d(ids[:, 0], ids[:, 1:][ids[:, 1:] != ids[:, :-1]])
        seen = (seen[seen > 0] - 1).tolist()
        platelets, is_platelet = np.zeros(ids.shape, np.int32), ids > last
        platelets[is_platelet], ids[is_platelet] = ids[is_platelet] - last, 0
        classes = (ids > 0).view(np.uint8) * np.uint8(RED_CELL)
        for name, white in enumerate(self.whites, start=1):
            own = ids[white.window.box] == name
            is_nucleus = white.window.to_pixels(white.nucleus)[own] > 0.5
            classes[white.window.box][own] = np.where(is_nucleus, NUCLEUS, CYTOPLASM)
        plane = Plane(
            classes,
            {"cells": ids, "platelets": platelets},
            {
                "cells": {k + 1: outlines[k] for k in seen if k < last},
                "platelets": {k + 1 - last: outlines[k] for k in seen if k >= last},
            },
            usable=self.view.usable,
        )
        known = [*self.white_properties[: counts[0]], *self.red_properties]
        inclusions = self.inclusions.outlines() if self.inclusions else []
        plane = with_contents(plane, known, inclusions, counts[0] + 1)
        if plane.usable is not None:
            labels = {
                name: largest_pieces(ids * plane.usable) if plane.outlines[name] else ids
                for name, ids in plane.labels.items()
            }
            plane = with_labels(plane, classes * (labels["cells"] > 0), labels)
        return plane if self.corrections is None else _corrected(plane, self.corrections)


def _corrected(before: Plane, painted: Array) -> Plane:
    """With the painted pixels as they were painted, and each id still one piece."""
    classes = np.where(painted > 0, painted % PAINTED_BACKGROUND, before.classes)
    same = np.minimum(classes, CYTOPLASM) == np.minimum(before.classes, CYTOPLASM)
    loose = update_cells(classes, before.labels["cells"] * same)
    cells = largest_pieces(loose)
    loose = label(loose * touching((loose > 0) & (cells == 0), painted > 0), connectivity=1)
    cells[loose > 0] = loose[loose > 0] + cells.max()
    labels = {name: largest_pieces(ids * (painted == 0)) for name, ids in before.labels.items()}
    return with_labels(before, classes * (cells > 0), labels | {"cells": cells})


def _outlines_in(
    field: Floats, owners: Array, grid: Grid, shape: tuple[int, ...]
) -> dict[int, Array]:
    """By owner, the 1/2 contour around its largest piece of a field, in an image of `shape`."""
    is_inside = field >= 0.5
    rows, columns = (np.flatnonzero(is_inside.any(axis=axis)) for axis in (1, 0))
    if not rows.size:
        return {}
    box = widened(np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 1)
    rings = trace_rings(np.pad(np.pad(field[box], _OVERHANG - 1, mode="edge"), 1))
    corner = np.array([side.start for side in box])
    points, following = rings.vertices + corner - _OVERHANG, rings.following()
    # A vertex lies between two points, of which one at least is its cell's.
    firsts = points[rings.starts[:-1]].clip(0, np.subtract(field.shape, 1)).round(6)
    owner = np.maximum(*(owners[*end(firsts).astype(np.intp).T] for end in (np.floor, np.ceil)))
    # Taubin's smoothing takes out the grid's ripple: it steps in and out, so nothing shrinks.
    previous = following.argsort(kind="stable")
    for share in (0.5, 0.5, -0.5, 0.5, -0.5, -0.5):
        between = (points.take(previous, axis=0) + points.take(following, axis=0)) / 2
        points += share * (between - points)
    places = grid.places_of(points).clip(-0.5, np.subtract(shape, 0.5))
    outlines = Packed(places, rings.starts).split()
    return {int(owner[ring]): outlines[ring] for ring in rings.signed_areas().argsort()}
