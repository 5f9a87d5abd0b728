"""The mending tools for a smear, whose outlines are solved again among their neighbours."""

from __future__ import annotations

from collections.abc import Sequence

from napari_accv.arrays import Array
from napari_accv.result.mend.tools import MendingTools
from napari_accv.result.sets import ObjectType
from napari_accv.smear.mend import missed_cell
from napari_accv.smear.mend.site import Site


class _SmearSite(Site):
    def find_outline(self, point: Array) -> tuple[ObjectType, Array] | None:
        return missed_cell.find_outline(self, point, self._plane.shape)

    def guess_type(self, outline: Array) -> ObjectType:
        return missed_cell.guess_type(self, outline)


class Tools(MendingTools):
    def site(self, places: Sequence[Array]) -> _SmearSite:
        return _SmearSite(self.plane, places, self.diameter, self.result.provenance.settings)
