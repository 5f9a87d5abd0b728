"""What the solver is given: the picture's densities, and a rough outline of everything in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.polygons import bounding_box
from napari_accv.smear.detect.detection import aligned_step
from napari_accv.smear.detect.light import Light
from napari_accv.smear.detect.prediction import (
    PLATELET,
    RED,
    WHITE,
    WORKING_DIAMETER,
    Detections,
)
from napari_accv.smear.grid import Grid
from napari_accv.smear.identify.inspection import Identified

# Red cells are solved about this many points across, whatever the magnification.
_SOLVED_DIAMETER = 32
# Where that is finer than this many pixels a point, the detector's size is enough, and far faster.
_FINE_STEP = 1.6


@dataclass(frozen=True)
class InitialOutlines:
    """Rough whole outlines, each of any number of rows and columns of the image."""

    reds: tuple[Array, ...] = ()
    whites: tuple[Array, ...] = ()
    platelets: tuple[Array, ...] = ()

    @classmethod
    def of(cls, detections: Detections, kept: Array | None = None) -> InitialOutlines:
        """The rims of the detections, or of those that are `kept`, from top to bottom."""
        order = np.lexsort(detections.centres.T[::-1])
        order = order if kept is None else order[kept[order]]
        rims, types = detections.rims[order], detections.types[order]
        return cls(*(tuple(rims[types == kind]) for kind in (RED, WHITE, PLATELET)))


@dataclass(frozen=True)
class View:
    """A smear, or a part of it, at the scale at which red cells are solved."""

    light: Light
    #: Of the whole image.
    shape: tuple[int, ...]
    grid: Grid
    density: Floats
    #: Of a red cell, in pixels.
    cell_diameter: float
    #: At the image's size; None if all of it is usable.
    usable: Array | None = None
    #: Without it, the densities and the initial outlines are all that is known.
    prediction: Identified | None = None

    @classmethod
    def of(cls, prediction: Identified) -> View:
        """The whole image."""
        shape, diameter = prediction.grid.pixel_shape, prediction.cell_diameter
        grid = Grid.whole(shape, _solving_step(diameter))
        density = prediction.density if grid == prediction.grid else prediction.light.density(grid)
        return cls(prediction.light, shape, grid, density, diameter, prediction.usable, prediction)

    @classmethod
    def around(
        cls, initial: InitialOutlines, light: Light, shape: tuple[int, ...], cell_diameter: float
    ) -> View:
        """Just enough of an image to solve a few cells again."""
        vertices = np.vstack([*initial.reds, *initial.whites, *initial.platelets])
        box = bounding_box(vertices, shape, cell_diameter / 2)
        grid = Grid.over(box, _solving_step(cell_diameter))
        return cls(light, shape, grid, light.density(grid), cell_diameter)

    @property
    def diameter(self) -> float:
        """Of a red cell, in points of the grid."""
        return self.cell_diameter / self.grid.step


def _solving_step(diameter: float) -> float:
    """Pixels a point, on the grid where red cells are solved."""
    least = min(diameter / WORKING_DIAMETER, _FINE_STEP)
    return aligned_step(max(diameter / _SOLVED_DIAMETER, least))
