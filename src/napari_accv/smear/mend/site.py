"""The part of a smear around an edit, where a few cells are solved again among their neighbours."""

from __future__ import annotations

from collections import Counter, deque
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
from napari_accv.result.sets import CHECKED, NOT_SEARCHED, PLATELET, RED, UNCHECKED, WHITE
from napari_accv.settings import Settings
from napari_accv.smear.detect.prediction import Detections, SmearCalibration
from napari_accv.smear.detect.tone import find_tone
from napari_accv.smear.identify.infection import infection_check
from napari_accv.smear.identify.inspection import Inspection, inspect
from napari_accv.smear.identify.naming import find_cells
from napari_accv.smear.identify.reading import Reading, read_red_cells
from napari_accv.smear.outline.inclusions import evolve_inclusions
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
        calibration = SmearCalibration(diameter, None, tone=find_tone(plane.image))
        self.prediction = find_cells(image, self._settings, calibration)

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
        solved = [
            new if has_held else replace(new, outline=item.outline)
            for item, new, has_held in zip(rough, solved, held, strict=True)
        ]
        return self.scored(solved), all(held)

    def scored(self, items: list[Object]) -> list[Object]:
        """A cell that the user has made is certain, and a red one is searched like the others."""
        if items[0].type == PLATELET:
            return items
        known = self.read(items).properties if items[0].type == RED else [{}] * len(items)
        return [
            replace(x, properties=own | {"certainty": 1.0})
            for x, own in zip(items, known, strict=True)
        ]

    def read(self, reds: Sequence[Object]) -> Reading:
        known = self._plane.properties.get("cells", {}).values()
        checks = Counter(own.get("infection_check", NOT_SEARCHED) for own in known)
        checks[UNCHECKED] += checks.pop(CHECKED, 0)
        del checks[NOT_SEARCHED]  # as white cells are
        check = max(+checks, key=checks.__getitem__, default=None)
        if check is None:
            is_searched = "parasites" in self._plane.labels
            check = infection_check(self.prediction) if is_searched else NOT_SEARCHED
        return read_red_cells(self.prediction, [x.outline - self.corner for x in reds], check)

    def inspect(self, cell: Object) -> Inspection:
        return inspect(self.prediction, Detections.around([cell.outline - self.corner], 0, 1))

    def inclusions(self, cell: Object, stage: str | None) -> list[Array]:
        """The outlines of a cell's parasites, or without a stage of its nucleus."""
        solves = evolve_inclusions({0: stage}, self.inspect(cell), self._settings)
        found = deque(solves, maxlen=1)[0][0].outlines()
        return [each.outline + self.corner for each in found]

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
