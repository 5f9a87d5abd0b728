"""The optical density of a scene as it is drawn, and the truth beside it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from training.simulator.contour import ANGLES, Contour

#: The truth's classes, in the order of the detector's probabilities.
GLASS, RED_CELL, CYTOPLASM, NUCLEUS, THROMBOCYTE = range(5)


@dataclass(frozen=True)
class Patch:
    """A contour on the pixels around it."""

    box: tuple[slice, slice]
    #: Rows and columns from the centre.
    y: Floats
    x: Floats
    #: 0 at the centre and 1 on the rim.
    radial: Floats
    #: Pixels inside the rim; negative outside.
    inside: Floats

    @property
    def cover(self) -> Floats:
        return np.asarray((self.inside + 0.5).clip(0, 1))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.radial.shape

    def spot(self, y: float, x: float, radius: float) -> Floats:
        """A disc with a soft edge."""
        return np.asarray((radius + 0.5 - np.hypot(self.y - y, self.x - x)).clip(0, 1), np.float32)


class Canvas:
    """Densities add where things lie on each other (Beer and Lambert)."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.density = np.zeros((3, *shape), np.float32)
        self.classes = np.zeros(shape, np.uint8)
        #: How many cells lie on each pixel.
        self.layers = np.zeros(shape, np.uint8)
        #: Parasites, and the nuclei of red cells.
        self.inclusions = np.zeros(shape, bool)
        #: The type and whole contour of everything to be detected.
        self.cells: list[tuple[int, Contour]] = []

    def patch(self, contour: Contour, margin: float = 3) -> Patch | None:
        """None if the contour lies off the canvas."""
        rim = contour.rim
        low = np.maximum(rim.min(axis=0) - margin, 0).astype(int)
        high = np.minimum(rim.max(axis=0) + margin + 1, self.shape).astype(int)
        if (high <= low).any():
            return None
        y = (np.arange(low[0], high[0]) - contour.centre[0]).astype(np.float32)[:, None]
        x = (np.arange(low[1], high[1]) - contour.centre[1]).astype(np.float32)[None]
        box = (slice(low[0], high[0]), slice(low[1], high[1]))
        return Patch(box, y, x, *place_in(contour.radii, y, x))

    def add(self, patch: Patch, colour: Array, amount: Floats) -> None:
        self.density[:, *patch.box] += colour[:, None, None] * amount

    def record(self, cell_type: int, contour: Contour, patch: Patch, label: int) -> None:
        within = patch.inside > 0
        if within.any():
            self.classes[patch.box][within] = label
            self.layers[patch.box] += within
            self.cells.append((cell_type, contour))


def place_in(radii: Array, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Each point's share of the way from the centre to the rim, and its depth in pixels."""
    place = np.arctan2(y, x) * np.float32(1 / ANGLES[1]) + np.float32(len(ANGLES))
    index = place.astype(np.intp)
    around = np.concatenate([radii, radii]).astype(np.float32)
    rise = around[index + 1] - around[index]
    reach = around[index] + rise * (place - index.astype(np.float32))
    distance = np.hypot(y, x)
    # Where the rim runs aslant of the ray, it is nearer than it is along the ray.
    slant = np.hypot(1, rise / (reach * np.float32(ANGLES[1])))
    return distance / reach, (reach - distance) / slant
