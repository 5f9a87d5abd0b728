"""The types that the detection stage returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.light import Light
from napari_accv.smear.grid import Grid

#: What a detection can be.
RED, WHITE, PLATELET = range(3)
#: The detector sees red cells this many points across, whatever the magnification.
WORKING_DIAMETER = 24.0
RAY_COUNT = 24
#: Row and column of each ray's direction.
RAY_DIRECTIONS = np.stack(
    [turn(np.arange(RAY_COUNT) * 2 * np.pi / RAY_COUNT) for turn in (np.sin, np.cos)], axis=1
)


@dataclass(frozen=True)
class Detections:
    """One row a cell or platelet, the surest first. Places are indices of the image's pixels."""

    #: RED, WHITE or PLATELET.
    types: Array
    #: From 0 to 1.
    scores: Array
    #: (N, 2) rows and columns.
    centres: Array
    #: (N, RAY_COUNT, 2): a rough whole outline, with the parts that other cells hide.
    rims: Array

    @property
    def diameters(self) -> Array:
        """Of the disc with each one's area, in pixels."""
        squares = ((self.rims - self.centres[:, None]) ** 2).sum(axis=2)
        return np.asarray(2 * np.sqrt(squares.mean(axis=1)))


@dataclass(frozen=True)
class Probabilities:
    """How likely each point is to be each thing. The first five add up to 1."""

    glass: Floats
    red: Floats
    cytoplasm: Floats
    nucleus: Floats
    platelet: Floats
    #: Two or more cells lie here.
    overlap: Floats


@dataclass(frozen=True)
class SmearCalibration:
    """What the tiles of a slide, or the planes of a stack, share."""

    #: Of a red cell, in pixels; None if nothing gave a scale.
    cell_diameter: float | None
    #: The red cells' usual optical density in red, green and blue; None if there are none.
    red: Array | None
    #: Warnings about the scale, in plain words.
    warnings: tuple[str, ...] = ()
    #: The usual density of all that is stained, which the detector compares colours with.
    stain: Floats | None = None
    #: A size was given, and the picture's own red cells are plainly larger.
    is_too_small: bool = False


@dataclass(frozen=True)
class Prediction:
    """A smear as the detector saw it. `density` and `probabilities` lie on `grid`."""

    #: Gives the three densities on any other grid, for grey pictures too; 0 where not usable.
    light: Light
    grid: Grid
    density: Floats
    probabilities: Probabilities
    detections: Detections
    #: The scale that was used, in pixels.
    cell_diameter: float
    calibration: SmearCalibration
    #: At the image's size: False on padding, outside the mask and at NaN. None if all is usable.
    usable: Array | None
    #: The share of the usable area that does not look like a thin smear.
    foreign_share: float
