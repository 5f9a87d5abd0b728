"""What `segment_smear` hands back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.geometry.polygons import Packed
from napari_accv.model.image import Image
from napari_accv.palette import CYTOPLASM, NUCLEUS, RED_CELL
from napari_accv.result.measure.columns import (
    PixelSize,
    cell_table,
    check_pixel_size,
    platelet_table,
)
from napari_accv.result.measure.sizes import polygon_sizes
from napari_accv.smear.labelling import Labelling
from napari_accv.smear.outline.solution import Solution

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Smear:
    """A segmented smear, finished or under way. Labels and tables are made when first read."""

    image: Image
    #: The solver's fields, or labels that were saved or edited.
    source: Solution | Labelling
    #: The red-cell diameter, in pixels, that set the scale.
    cell_diameter: float
    pixel_size: PixelSize | None = None
    #: False on padding, outside the mask and at NaN; None if all of the image is usable.
    usable: Array | None = None
    #: What is in doubt, in plain words.
    warnings: tuple[str, ...] = ()
    #: What is being solved, in a few words.
    stage: str = "Done"
    #: After each iteration of that solve.
    energy: Array = field(default_factory=lambda: np.empty(0))
    progress: float = 0.0
    converged: bool = False

    @classmethod
    def from_labelling(
        cls,
        labelling: Labelling,
        image: Image,
        *,
        pixel_size: PixelSize | None = None,
        cell_diameter: float | None = None,
        warnings: tuple[str, ...] = (),
    ) -> Smear:
        """A finished result from saved labels. Without a `cell_diameter`, they give the scale."""
        check_pixel_size(pixel_size)
        if labelling.cells.shape != image.shape:
            raise InputError(
                f"The shape of the labels is {labelling.cells.shape}, but the image's is "
                f"{image.shape}; use the image that they were made from."
            )
        diameter = cell_diameter or _usual_diameter(labelling)
        return cls(
            image, labelling, diameter, pixel_size, image.valid, warnings,
            progress=1.0, converged=True,
        )  # fmt: skip

    def with_labelling(self, labelling: Labelling) -> Smear:
        """This result after an edit."""
        return replace(self, source=labelling)

    def __repr__(self) -> str:
        return f"Smear(shape={self.image.shape}, stage={self.stage!r})"

    @cached_property
    def labelling(self) -> Labelling:
        """The label images and the outlines."""
        return self.source if isinstance(self.source, Labelling) else self.source.labelling()

    @cached_property
    def fields(self) -> Floats:
        """The phase fields of any cell, white cell and nucleus, of shape (3, Y, X)."""
        if isinstance(self.source, Labelling):
            least = np.reshape([RED_CELL, CYTOPLASM, NUCLEUS], (3, 1, 1))
            return np.asarray(self.classes >= least, np.float32)
        return self.source.fields()

    @property
    def classes(self) -> Array:
        """0 background, 1 red cell, 2 cytoplasm, 3 nucleus."""
        return self.labelling.classes

    @property
    def cells(self) -> Array:
        """One id for each cell, white cells first; 0 on the background."""
        return self.labelling.cells

    @property
    def platelets(self) -> Array:
        """One id for each platelet. They are background in `classes` and `cells`."""
        return self.labelling.platelets

    @property
    def outlines(self) -> Mapping[int, Array]:
        """By id, the rows and columns of each cell's whole outline, hidden parts too."""
        return self.labelling.outlines

    @property
    def platelet_outlines(self) -> Mapping[int, Array]:
        """The same for the ids in `platelets`."""
        return self.labelling.platelet_outlines

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each cell."""
        return cell_table(self.labelling, self.image.pixels, self.pixel_size, self.usable)

    @cached_property
    def platelet_table(self) -> pd.DataFrame:
        """One row for each platelet."""
        return platelet_table(self.labelling, self.image.pixels, self.pixel_size, self.usable)


def _usual_diameter(labelling: Labelling) -> float:
    """Of the red cells, or of any cells, or of what would fill the picture."""
    reds = np.unique(labelling.cells[labelling.classes == RED_CELL]).tolist()
    outlines = [labelling.outlines[name] for name in reds if name] or labelling.outlines.values()
    areas = polygon_sizes(Packed.of(outlines), (1, 1)).area
    return float(
        np.sqrt(4 / np.pi * np.median(areas)) if len(areas) else max(labelling.cells.shape)
    )
