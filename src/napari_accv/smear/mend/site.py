"""The part of a smear around an edit, where a few cells are solved again among their neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.model.image import Image
from napari_accv.result.mend.objects import (
    Object,
    box_around,
    corner,
    objects_in,
    shared_areas,
)
from napari_accv.result.plane import Plane
from napari_accv.result.sets import PLATELET, RED, WHITE
from napari_accv.settings import Settings
from napari_accv.smear.detect.detection import detect
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.smear.outline.layered import evolve_layers
from napari_accv.smear.outline.solution import Solution
from napari_accv.smear.outline.solves import draw_outlines
from napari_accv.smear.outline.view import InitialOutlines, View

# In red-cell diameters: enough surroundings to find bare glass in, and who counts as a neighbour.
_SURROUNDINGS, _NEIGHBOURLY = 2.5, 0.3
# An outline that keeps less of the rough one has collapsed, for want of an edge in the picture.
_LEAST_KEPT = {RED: 0.7, WHITE: 0.6, PLATELET: 0.3}


class Site:
    """Outlines come and go in the image's pixels. `prediction` counts from the site's `corner`."""

    def __init__(
        self, plane: Plane, places: Sequence[Array], diameter: float, settings: Settings | None
    ) -> None:
        if plane.image is None:
            raise InputError("This result was saved without its image, so it cannot be mended.")
        self._plane, self._diameter, self._settings = plane, diameter, settings or Settings()
        box = box_around(places, plane.shape, _SURROUNDINGS * diameter)
        self.corner = corner(box)
        self._usable = None if plane.usable is None else plane.usable[box]
        image = Image(plane.image.pixels[box], self._usable, plane.image.spacing)
        self.prediction = detect(image, self._settings, SmearCalibration(diameter, None))

    def neighbours(self, outlines: Sequence[Array]) -> list[Object]:
        box = box_around(outlines, self._plane.shape, _NEIGHBOURLY * self._diameter)
        return objects_in(self._plane, box, "cells")

    def view(self, outlines: Sequence[Array]) -> View:
        """The densities around some outlines, at the scale of the solver."""
        seen, initial = self.prediction, InitialOutlines(tuple(x - self.corner for x in outlines))
        view = View.around(initial, seen.light, seen.grid.pixel_shape, seen.cell_diameter)
        return replace(view, usable=self._usable, prediction=seen)

    def solve(self, rough: Sequence[Object], old: Sequence[Object]) -> tuple[list[Object], bool]:
        """Outline objects of one type in place of the `old`. False if one was left as it was."""
        if rough[0].type not in _LEAST_KEPT:
            return list(rough), True
        gone, outlines = {item.key for item in old}, [item.outline for item in rough]
        items = [*rough, *(x for x in self.neighbours(outlines) if x.key not in gone)]
        rims = {
            kind: tuple(x.outline - self.corner for x in items if x.type == kind)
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
                replace(item, outline=outline + self.corner)
                for item, outline in zip(rough, found, strict=False)
            ]
        held = [self._has_held(*pair) for pair in zip(rough, solved, strict=True)]
        return [
            new if has_held else replace(new, outline=item.outline)
            for item, new, has_held in zip(rough, solved, held, strict=True)
        ], all(held)

    def _whites(
        self, view: View, initial: InitialOutlines, rough: Sequence[Object]
    ) -> list[Object]:
        for now in draw_outlines(view, initial, self._settings):
            if len(now.solution.whites) > len(rough):
                break  # the rest are neighbours
            solution = now.solution
        solved = []
        for item, white, outline in zip(rough, solution.whites, solution.outlines(), strict=False):
            nucleus = np.argwhere(white.window.to_pixels(white.nucleus) > 0.5)
            nucleus += corner(white.window.box) + self.corner
            solved.append(replace(item, outline=outline + self.corner, nucleus=nucleus))
        return solved

    def _has_held(self, rough: Object, solved: Object) -> bool:
        if len(solved.outline) < 3:
            return False
        both, area, _ = shared_areas(rough.outline, solved.outline, self._plane.shape)
        return both >= _LEAST_KEPT[rough.type] * area
