"""The part of a smear around an edit, where a few cells are solved again among their neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_accv.arrays import Array
from napari_accv.model.image import Image
from napari_accv.result.mend.pieces import (
    PLATELET,
    RED,
    WHITE,
    Piece,
    box_around,
    corner,
    pieces_in,
    shared_areas,
)
from napari_accv.settings import Settings
from napari_accv.smear.detect.detection import detect
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.smear.outline.layered import evolve_layers
from napari_accv.smear.outline.solution import Solution
from napari_accv.smear.outline.solves import draw_outlines
from napari_accv.smear.outline.view import InitialOutlines, View
from napari_accv.smear.snapshot import Smear

# In red-cell diameters: enough surroundings to find bare glass in, and who counts as a neighbour.
_SURROUNDINGS, _NEIGHBOURLY = 2.5, 0.3
# An outline that keeps less of the rough one has collapsed, for want of an edge in the picture.
_LEAST_KEPT = {RED: 0.7, WHITE: 0.6, PLATELET: 0.3}


class Site:
    """Outlines come and go in the image's pixels. `prediction` count from the site's `corner`."""

    def __init__(self, smear: Smear, places: Sequence[Array], settings: Settings) -> None:
        self._smear, self._settings = smear, settings
        box = box_around(places, smear.image.shape, _SURROUNDINGS * smear.cell_diameter)
        self.corner = corner(box)
        self._usable = None if smear.usable is None else smear.usable[box]
        image = Image(smear.image.pixels[box], self._usable, smear.image.spacing)
        self.prediction = detect(image, settings, SmearCalibration(smear.cell_diameter, None))

    def neighbours(self, outlines: Sequence[Array]) -> list[Piece]:
        smear = self._smear
        box = box_around(outlines, smear.image.shape, _NEIGHBOURLY * smear.cell_diameter)
        return pieces_in(smear.labelling, box)

    def view(self, outlines: Sequence[Array]) -> View:
        """The densities around some outlines, at the scale of the solver."""
        prediction, initial = (
            self.prediction,
            InitialOutlines(tuple(x - self.corner for x in outlines)),
        )
        view = View.around(
            initial, prediction.light, prediction.grid.pixel_shape, prediction.cell_diameter
        )
        return replace(view, usable=self._usable, prediction=prediction)

    def solve(self, rough: Sequence[Piece], old: Sequence[Piece]) -> tuple[list[Piece], bool]:
        """Outline pieces of one type in place of the `old`. False if one was left as it was."""
        gone, outlines = {piece.key for piece in old}, [piece.outline for piece in rough]
        pieces = [*rough, *(x for x in self.neighbours(outlines) if x.key not in gone)]
        rims = {
            kind: tuple(x.outline - self.corner for x in pieces if x.type == kind)
            for kind in (RED, WHITE, PLATELET)
        }
        view, kind = self.view(outlines), rough[0].type
        if kind == WHITE:
            solved = self._whites(view, InitialOutlines(whites=rims[WHITE]), rough)
        else:
            initial = InitialOutlines(rims[RED], rims[WHITE], rims[PLATELET])
            for layers, _ in evolve_layers(view, initial, self._settings, None, None):
                solution = Solution(view, initial, layers)
            found = solution.outlines()[len(initial.reds) if kind == PLATELET else 0 :]
            solved = [
                replace(piece, outline=outline + self.corner)
                for piece, outline in zip(rough, found, strict=False)
            ]
        held = [self._has_held(*pair) for pair in zip(rough, solved, strict=True)]
        return [
            new if has_held else replace(new, outline=piece.outline)
            for piece, new, has_held in zip(rough, solved, held, strict=True)
        ], all(held)

    def _whites(self, view: View, initial: InitialOutlines, rough: Sequence[Piece]) -> list[Piece]:
        for now in draw_outlines(view, initial, self._settings):
            if len(now.solution.whites) > len(rough):
                break  # the rest are neighbours
            solution = now.solution
        solved = []
        for piece, white, outline in zip(rough, solution.whites, solution.outlines(), strict=False):
            nucleus = np.argwhere(white.window.to_pixels(white.nucleus) > 0.5)
            nucleus += corner(white.window.box) + self.corner
            solved.append(replace(piece, outline=outline + self.corner, nucleus=nucleus))
        return solved

    def _has_held(self, rough: Piece, solved: Piece) -> bool:
        if len(solved.outline) < 3:
            return False
        both, area, _ = shared_areas(rough.outline, solved.outline, self._smear.image.shape)
        return both >= _LEAST_KEPT[rough.type] * area
