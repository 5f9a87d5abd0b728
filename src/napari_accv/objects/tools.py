"""The mending tools for plain objects. Lines are taken as drawn; a click is solved for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.geometry.polygons import polygon_mask, trace_mask
from napari_accv.objects.refining import object_at
from napari_accv.result.mend.objects import Object, box_around, corner
from napari_accv.result.mend.painting import with_labels
from napari_accv.result.mend.tools import Mended, MendingTools
from napari_accv.result.result import Result
from napari_accv.result.sets import OBJECT, ObjectType
from napari_accv.settings import Settings

# In pixels, for a result that has no object to take the scale from.
_SOME_DIAMETER = 30.0


class ObjectTools(MendingTools):
    #: They can be of any size, and none is solved again.
    widest = float("inf")

    def __init__(self, result: Result, number: int = 0) -> None:
        super().__init__(result, number)
        self.diameter = result.cell_diameter or min(self.diameter, _SOME_DIAMETER)

    def site(self, places: Sequence[Array]) -> ObjectTools:
        return self

    def solve(self, rough: Sequence[Object], old: Sequence[Object]) -> tuple[list[Object], bool]:
        return list(rough), True

    def find_outline(self, point: Array) -> tuple[ObjectType, Array] | None:
        image, settings = self.plane.image, self.result.provenance.settings or Settings()
        taken = self.plane.taken("objects")
        mask = None if image is None else object_at(image, taken, point, self.diameter, settings)
        return None if mask is None else (OBJECT, trace_mask(mask))

    def guess_type(self, outline: Array) -> ObjectType:
        return OBJECT

    def _exchanged(self, old: Sequence[Object], new: Sequence[Object], said: str) -> Mended:
        """On pixels, since outlines show neither holes nor loose pieces. Neighbours stay."""
        plane, before = self.plane, self.plane.labels["objects"]
        labels, freed = before.astype(np.int32), np.isin(before, [item.id for item in old])
        labels[freed] = new[0].id if new else 0
        if len(new) > 1:
            parts = [self._pixels_in(item.outline) for item in new]
            owners = np.repeat([item.id for item in new], list(map(len, parts)))
            labels[freed] = owners[KDTree(np.vstack(parts)).query(np.argwhere(freed))[1]]
        elif new:
            places = self._pixels_in(new[0].outline)
            is_free = before[*places.T] == 0
            places = places[is_free if plane.usable is None else is_free & plane.usable[*places.T]]
            if not old and not len(places):
                raise InputError("Other objects cover all of that, so nothing was changed.")
            labels[*(self._seams(old, places) if old else places).T] = new[0].id
        after = with_labels(plane, plane.classes, {"objects": labels})
        edits = plane.edits.replacing(
            [item.outline for item in old], [after.outlines["objects"][item.id] for item in new]
        )
        return Mended(self.result.with_plane(self._number, replace(after, edits=edits)), said)

    def _pixels_in(self, outline: Array) -> Array:
        box = box_around([outline], self._shape)
        return np.asarray(np.argwhere(polygon_mask(outline, box)) + corner(box))

    def _seams(self, parts: Sequence[Object], free: Array) -> Array:
        """Those of the free pixels that bridge the gaps between parts that do not touch."""
        box = box_around([item.outline for item in parts], self._shape, 1)
        bodies, count = ndimage.label(np.any([x.pixels(self.plane, box) for x in parts], axis=0))
        if count < 2 or not len(free):
            return free[:0]
        at = tuple((free - corner(box)).T)
        away = [ndimage.distance_transform_edt(bodies != x)[at] for x in range(1, count + 1)]
        nearest = np.argsort(away, axis=0)[:2]
        across, pairs = (
            np.sort(away, axis=0)[:2].sum(axis=0),
            np.sort(nearest, axis=0).T @ [count, 1],
        )
        narrowest = np.full(count**2, np.inf)
        np.minimum.at(narrowest, pairs, across)
        return np.asarray(free[across <= narrowest[pairs] + 1])
