"""What `segment_smear` hands back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.image import Image
from napari_accv.palette import BACKGROUND, CYTOPLASM, NUCLEUS, PAINTED_BACKGROUND, RED_CELL
from napari_accv.smear.cells import assemble_cells
from napari_accv.smear.grid import Grid
from napari_accv.smear.measure import measure_cells
from napari_accv.smear.scene import Scene

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class WhiteCell:
    """The two phase fields of one white cell, on a window around it."""

    window: Grid
    cell: Floats
    nucleus: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Smear:
    """A segmented smear, finished or under way."""

    _image: Image
    _scene: Scene
    _corrections: Array | None
    _pixel_size: float | None
    #: The phase field of "any cell", on the scene's grid.
    _stained: Floats
    _white_cells: tuple[WhiteCell, ...]
    #: What is being solved, in a few words.
    stage: str
    #: After each iteration of that solve.
    energy: Array
    progress: float = 0.0
    converged: bool = False

    def __repr__(self) -> str:
        return f"Smear(shape={self._image.shape}, white_cells={len(self._white_cells)})"

    @property
    def cell_diameter(self) -> float:
        """The red-cell diameter, in pixels, that set the scale."""
        return self._scene.diameter * self._scene.grid.step

    @cached_property
    def fields(self) -> Floats:
        """The phase fields of any cell, white cell and nucleus, of shape (3, Y, X)."""
        fields = np.zeros((3, *self._image.shape), np.float32)
        fields[0] = self._scene.grid.to_pixels(self._stained)
        for white in self._white_cells:
            for index, small in ((slice(0, 2), white.cell), (2, white.nucleus)):
                part = fields[index, *white.window.box]
                np.maximum(part, white.window.to_pixels(small), out=part)
        return fields

    @property
    def classes(self) -> Array:
        """0 background, 1 red cell, 2 cytoplasm, 3 nucleus."""
        return self._labelled[0]

    @property
    def cells(self) -> Array:
        """One id for each cell, white cells first; 0 on the background."""
        return self._labelled[1]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each cell."""
        image = self._image
        return measure_cells(image.pixels, self.classes, self.cells, self._pixel_size, image.valid)

    @cached_property
    def _labelled(self) -> tuple[Array, Array]:
        shape = self._image.shape
        classes = (self._scene.grid.to_pixels(self._stained) > 0.5).astype(np.uint8) * RED_CELL
        whites, claim = np.zeros(shape, np.int32), np.full(shape, 0.5, np.float32)
        for index, white in enumerate(self._white_cells, start=1):
            box = white.window.box
            cell, nucleus = map(white.window.to_pixels, (white.cell, white.nucleus))
            own = (cell > 0.5) & (cell + nucleus > claim[box])
            claim[box][own], whites[box][own] = (cell + nucleus)[own], index
            classes[box][own] = np.where(nucleus[own] > 0.5, NUCLEUS, CYTOPLASM)
        painted = self._corrections
        if painted is not None:
            classes = np.where(painted > 0, painted, classes)
            classes[painted == PAINTED_BACKGROUND] = BACKGROUND
        if self._image.valid is not None:
            classes *= self._image.valid
        return assemble_cells(classes, whites, self._scene, painted)
