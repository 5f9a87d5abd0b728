import numpy as np
import pytest
from drawn_cells import as_smear
from scipy import ndimage

import napari_accv as accv
from napari_accv.geometry.polygons import Packed
from napari_accv.geometry.stamping import stamp_outlines

SHAPE, DIAMETER = (150, 260), 36
HAEMOGLOBIN, CYTOPLASM, CHROMATIN = (0.16, 0.46, 0.33), (0.33, 0.3, 0.06), (0.6, 1.25, 0.36)


class Field:
    """A picture whose discs are known, and results for it with mistakes made on purpose."""

    discs = {  # noqa: RUF012
        "white": (100, 190, 26),
        "left": (40, 40, 18),
        "right": (40, 66, 18),
        "lone": (105, 45, 18),
        "under": (70, 168, 18),
        "far": (30, 235, 18),
        "platelet": (115, 110, 5),
    }

    def __init__(self):
        rows, columns = np.indices(SHAPE)
        density = np.zeros((*SHAPE, 3))
        for name, (row, column, radius) in {**self.discs, "nucleus": (100, 190, 15)}.items():
            stain = {"white": CYTOPLASM, "nucleus": CHROMATIN, "platelet": (0.45, 0.7, 0.2)}
            inside = np.hypot(rows - row, columns - column) < radius
            density[inside] += stain.get(name, HAEMOGLOBIN)
        light = ndimage.gaussian_filter(240 * np.exp(-density), (0.8, 0.8, 0))
        self.pixels = (light + np.random.default_rng(0).normal(0, 1.5, light.shape)).astype("u1")
        self.settings = accv.Settings(cell_diameter=DIAMETER)

    def centre(self, name):
        return self.discs[name][:2]

    def outline(self, name):
        row, column, radius = self.discs[name]
        turn = np.linspace(0, 2 * np.pi, 90, endpoint=False)
        return np.column_stack([row + radius * np.sin(turn), column + radius * np.cos(turn)])

    def result(self, *reds, whites=("white",)):
        """Each cell is a disc's name or an outline. Ids go in order, white cells first."""
        outlines = [self.outline(x) if isinstance(x, str) else x for x in (*whites, *reds)]
        ranks = np.repeat([2, 0], [len(whites), len(reds)])
        cells = stamp_outlines(Packed.of(outlines), ranks, SHAPE)
        classes = np.where(cells > len(whites), 1, 2 * (cells > 0)).astype(np.uint8)
        outlines = {"cells": dict(enumerate(outlines, 1))}
        return as_smear(self.pixels, classes, cells, outlines=outlines, cell_diameter=DIAMETER)


@pytest.fixture(scope="session")
def field():
    return Field()


@pytest.fixture(scope="session")
def right(field):
    """Every cell as it is. The platelet is missed."""
    return field.result("left", "right", "lone", "under", "far")


@pytest.fixture(scope="session")
def clumped(field):
    """Cell 2 is the overlapping pair, taken for one."""
    import shapely

    pair = shapely.union_all([shapely.Polygon(field.outline(x)) for x in ("left", "right")])
    return field.result(np.array(pair.exterior.coords[:-1]), "lone", "under", "far")
