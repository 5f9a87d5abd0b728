"""The places of a smear that most need a look: unsure cells, and where one may be missing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.geometry.masks import boxes_by_id, disc_area, pieces
from napari_accv.geometry.polygons import Packed, covered, pixel_runs
from napari_accv.result.plane import Plane, traced
from napari_accv.settings import Settings
from napari_accv.smear.detect.detection import detect
from napari_accv.smear.detect.prediction import WORKING_DIAMETER, SmearCalibration
from napari_accv.smear.detect.tone import find_tone
from napari_accv.smear.grid import Grid

# In the detector's points. Anything thinner is a seam between outlines.
_THINNEST = 5
# As shares of a red cell's area: the least gap that is listed, and one that is as likely as not a
# missed cell.
_SMALLEST_GAP, _EVEN_GAP = 0.12, 0.35


class DoubtfulPlace(NamedTuple):
    #: The chance that the result is right there.
    certainty: float
    outline: Array
    #: None where a cell may have been missed.
    cell: int | None


class ExpectedCells(NamedTuple):
    """How many cells the detector sees at each point, whether or not it found their middles."""

    grid: Grid
    counts: Floats

    @classmethod
    def of(cls, plane: Plane, diameter: float) -> ExpectedCells:
        if plane.image is None:
            raise InputError("This result was saved without its image, so it cannot be checked.")
        calibration = SmearCalibration(diameter, None, tone=find_tone(plane.image))
        seen = detect(plane.image, Settings(), calibration)
        own = seen.probabilities
        return cls(seen.grid, own.red * (1 + own.overlap) + own.cytoplasm + own.nucleus)


def doubtful_places(plane: Plane, expected: ExpectedCells) -> list[DoubtfulPlace]:
    """From the least sure. What the user has drawn, deleted or checked is left out."""
    places = [
        DoubtfulPlace(certainty, outline, cell)
        for cell, outline in plane.outlines["cells"].items()
        if np.isfinite(certainty := plane.properties_of("cells", cell)["certainty"])
        and not plane.edits.has_drawn(outline)
    ]
    return sorted(places + _gaps(plane, expected), key=lambda place: place.certainty)


def _gaps(plane: Plane, expected: ExpectedCells) -> list[DoubtfulPlace]:
    grid, lacking = expected.grid, expected.counts.copy()
    outlines = [*plane.outlines["cells"].values(), *plane.outlines.get("platelets", {}).values()]
    for _, row, first, stop in pixel_runs(
        Packed.of(map(grid.points_of, outlines)), grid.shape
    ).tolist():
        lacking[row, first:stop] -= 1
    decided = Packed.of(map(grid.points_of, plane.edits.removed + plane.edits.drawn))
    is_gap = (lacking > 0.4) & ~covered(decided, grid.shape)
    gaps, _ = pieces(ndimage.binary_opening(is_gap, np.ones((_THINNEST,) * 2)))
    sizes = np.bincount(gaps.ravel(), lacking.clip(0, 1).ravel()) / disc_area(WORKING_DIAMETER)
    return [
        DoubtfulPlace(
            1 / (1 + (sizes[gap] / _EVEN_GAP) ** 2),
            grid.places_of(traced(gaps[box] == gap, box)),
            None,
        )
        for gap, box in boxes_by_id(gaps)
        if sizes[gap] > _SMALLEST_GAP
    ]
