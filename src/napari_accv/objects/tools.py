"""The mending tools for plain objects. Lines are taken as drawn; a click is solved for."""

from __future__ import annotations

from collections.abc import Sequence

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import trace_mask
from napari_accv.objects.refining import object_at
from napari_accv.result.mend.objects import Object
from napari_accv.result.mend.tools import MendingTools
from napari_accv.result.sets import OBJECT, ObjectType
from napari_accv.settings import Settings


class ObjectTools(MendingTools):
    #: They can be of any size, and none is solved again.
    widest = float("inf")

    def site(self, places: Sequence[Array]) -> ObjectTools:
        return self

    def solve(self, rough: Sequence[Object], old: Sequence[Object]) -> tuple[list[Object], bool]:
        return list(rough), True

    def find_outline(self, point: Array) -> tuple[ObjectType, Array] | None:
        image, settings = self.plane.image, self.result.provenance.settings or Settings()
        taken = self.plane.taken("objects")
        mask = image and object_at(image, taken, point, self.diameter, settings)
        return None if mask is None else (OBJECT, trace_mask(mask))

    def guess_type(self, outline: Array) -> ObjectType:
        return OBJECT
