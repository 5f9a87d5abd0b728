"""The tables: one row for each object, measured on its whole outline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from napari_accv.arrays import Array
from napari_accv.geometry.masks import boxes_by_id, filled, grown
from napari_accv.geometry.polygons import Packed, bounding_box, polygon_mask
from napari_accv.palette import NUCLEUS
from napari_accv.result.measure.contents import outline_contents
from napari_accv.result.measure.lobes import count_lobes
from napari_accv.result.measure.sizes import polygon_sizes
from napari_accv.result.place import PixelSize, check_pixel_size
from napari_accv.result.plane import Plane
from napari_accv.result.sets import SETS

# A cell this few pixels from an unusable place is cut by it: outlines stop a little short.
_CUT_WITHIN = 2


def object_table(plane: Plane, name: str, pixel_size: PixelSize | None) -> pd.DataFrame:
    """Lengths are in micrometres if `pixel_size` is given. Without an image, colours are NaN."""
    definition, found = SETS[name], _Measurements(plane, name, pixel_size)
    columns: dict[str, Any] = {definition.key: found.ids}
    if definition.parent is not None:
        hosts = [plane.parent_of(name, x) for x in found.ids.tolist()]
        columns[SETS[definition.parent].key] = np.array(hosts, np.int64)
    for group in definition.columns:
        measure: Callable[[], dict[str, Any]] = getattr(found, group)
        columns |= measure()
    return pd.DataFrame(columns)


class _Measurements:
    """Each method without arguments gives a group of columns that a set can ask for."""

    def __init__(self, plane: Plane, name: str, pixel_size: PixelSize | None) -> None:
        self.plane, self.labels, self.outlines = plane, plane.labels[name], plane.outlines[name]
        sides, self.unit = check_pixel_size(pixel_size), "px" if pixel_size is None else "um"
        self.sides, self.ids = sides, np.array(sorted(self.outlines), np.int64)
        polygons = Packed.of(self.outlines[number] for number in self.ids.tolist())
        sizes = polygon_sizes(polygons, sides)
        # The edge of what is usable cuts cells as the image's own does.
        rim = None if plane.usable is None else grown(plane.usable == 0, _CUT_WITHIN)
        pixels = plane.image.pixels if plane.image else np.full((*plane.shape, 1), np.nan)
        self.contents = outline_contents(
            self.ids, polygons, sizes.centres, self.labels, plane.classes, pixels, rim
        )
        self.is_white = 2 * self.contents.white > self.contents.own
        self.sizes = replace(sizes, area=sizes.area + self._unoutlined(name) * sides[0] * sides[1])

    def _unoutlined(self, name: str) -> Array:
        """In pixels. Painting can give an id holes and loose pieces, which no outline shows."""
        labels, extra = self.labels, np.zeros(len(self.ids))
        for row in np.flatnonzero(self.contents.bare):
            box, own = self._own(row)
            extra[row] -= np.count_nonzero(filled(own) & ~self.plane.taken(name, box))
        if self.contents.own.sum() < np.count_nonzero(labels):
            for number, around in boxes_by_id(labels):
                if number in self.outlines:
                    held = grown(polygon_mask(self.outlines[number], around), 1)
                    loose = (labels[around] == number) & ~held
                    extra[self.ids.searchsorted(number)] += np.count_nonzero(loose)
        return extra

    def _own(self, row: Any) -> tuple[tuple[slice, slice], Array]:
        box = bounding_box(self.outlines[self.ids[row]], self.labels.shape)
        return box, self.labels[box] == self.ids[row]

    def type(self) -> dict[str, Any]:
        return {"type": pd.Series(np.where(self.is_white, "white", "red"), dtype="str")}

    def size(self) -> dict[str, Any]:
        area, perimeter, unit = self.sizes.area, self.sizes.perimeter, self.unit
        return {
            "y_px": self.sizes.centres[:, 0],
            "x_px": self.sizes.centres[:, 1],
            f"area_{unit}2": area,
            f"perimeter_{unit}": perimeter,
            f"diameter_{unit}": np.sqrt(4 / np.pi * area.clip(0)),
            "circularity": np.minimum(4 * np.pi * area / perimeter.clip(1e-30) ** 2, 1),
        }

    def nucleus(self) -> dict[str, Any]:
        own, nucleus = self.contents.own, self.contents.nucleus * self.is_white
        lobes = np.zeros(len(self.ids), np.int64)
        for row in np.flatnonzero(nucleus):
            box, inside = self._own(row)
            lobes[row] = count_lobes(inside & (self.plane.classes[box] == NUCLEUS))
        if self.plane.outlines.get("red_nuclei"):
            hosts = self.labels[self.plane.labels["red_nuclei"] > 0]
            nucleus = nucleus + self._occurrences(hosts)
        has_cytoplasm = (self.is_white | (nucleus > 0)) & (own > nucleus)
        cytoplasm = np.where(has_cytoplasm, own - nucleus, np.nan)
        return {
            f"nucleus_area_{self.unit}2": nucleus * self.sides[0] * self.sides[1],
            "nucleus_to_cytoplasm": nucleus / cytoplasm,
            "lobes": lobes,
        }

    def parasites(self) -> dict[str, Any]:
        numbers = self.plane.outlines.get("parasites", ())
        hosts = [self.plane.parent_of("parasites", x) for x in numbers]
        return {"parasites": self._occurrences(np.array(hosts, np.int64))}

    def _occurrences(self, numbers: Array) -> Array:
        """How often each id is among them."""
        ordered = np.sort(numbers)
        return np.asarray(ordered.searchsorted(self.ids, "right") - ordered.searchsorted(self.ids))

    def colour(self) -> dict[str, Any]:
        means = zip(("mean_red", "mean_green", "mean_blue"), self.contents.colour.T, strict=True)
        return {**dict(means), "cut_by_border": self.contents.is_cut}

    def shape(self) -> dict[str, Any]:
        sizes = self.sizes
        flatness = sizes.short_axis / np.where(sizes.long_axis > 0, sizes.long_axis, np.inf)
        return {
            "overlap": self.contents.overlap,
            f"long_axis_{self.unit}": sizes.long_axis,
            f"short_axis_{self.unit}": sizes.short_axis,
            "eccentricity": np.sqrt(1 - flatness**2),
            "solidity": sizes.solidity,
            "central_pallor": np.where(self.is_white, np.nan, self.contents.pallor),
        }
