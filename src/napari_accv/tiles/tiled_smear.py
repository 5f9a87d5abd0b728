"""Smears of any size: each tile is solved and measured once, and each cell goes to one tile."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_accv.arrays import Array
from napari_accv.result.measure.columns import (
    PixelSize,
    cell_table,
    check_pixel_size,
    platelet_table,
)
from napari_accv.settings import Settings
from napari_accv.smear.detect.network import load_network
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.smear.labelling import Labelling
from napari_accv.tiles.claims import TileSolver
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.limits import release_freed_memory
from napari_accv.tiles.ownership import CELLS, PLATELETS, TileObjects, share_out
from napari_accv.tiles.spool import Spool
from napari_accv.tiles.stacks import calibrate_cells
from napari_accv.tiles.stitching import StitchedOutlines, stitched_labels, stitched_table
from napari_accv.tiles.tiling import Tiling

# In red-cell diameters. The largest white cell, centred on a core's edge, reaches 1.5 beyond it.
_MARGIN = 2.25
# A core's side in red-cell diameters, and in pixels at most. Wider ones waste less on their
# margins, but need more memory.
_SIDE, _WIDEST_SIDE = 23, 1536
# Tiles that start on multiples of this meet the detector's coarsest stride as the whole image does.
_SIDE_STEP = 256
# In pixels, for a slide whose sample showed no cell.
_USUAL_DIAMETER = 56.0


@dataclass(frozen=True, eq=False, repr=False)
class TiledSmear:
    """Like `Smear`, with dask arrays for labels. Its tiles wait in a temporary file until read.

    Places are in the whole plane, and ids run on from plane to plane.
    """

    image: Scene
    tiling: Tiling
    tiles: list[TileObjects]
    #: None if the sample was blank.
    cell_diameter: float | None
    pixel_size: PixelSize | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"TiledSmear(shape={self.image.shape}, cells={len(self.outlines)})"

    @cached_property
    def classes(self) -> Any:
        return stitched_labels(self.tiling, self.tiles, None)

    @cached_property
    def cells(self) -> Any:
        return stitched_labels(self.tiling, self.tiles, CELLS)

    @cached_property
    def platelets(self) -> Any:
        return stitched_labels(self.tiling, self.tiles, PLATELETS)

    @cached_property
    def outlines(self) -> Mapping[int, Array]:
        return StitchedOutlines(self.tiling, self.tiles, CELLS)

    @cached_property
    def platelet_outlines(self) -> Mapping[int, Array]:
        return StitchedOutlines(self.tiling, self.tiles, PLATELETS)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Stacks get a column `plane`, counted from 0 in C order."""
        empty = cell_table(*_nothing(), self.pixel_size)
        return stitched_table(self.tiling, self.tiles, CELLS, empty)

    @cached_property
    def platelet_table(self) -> pd.DataFrame:
        empty = platelet_table(*_nothing(), self.pixel_size)
        return stitched_table(self.tiling, self.tiles, PLATELETS, empty)


def segment_smear_tiles(
    scene: Scene, settings: Settings, pixel_size: PixelSize | None = None, side: int | None = None
) -> TiledSmear:
    """Solve every tile once, now, all at one scale. A `side` forces tiles on a modest image."""
    check_pixel_size(pixel_size)
    found = calibrate_cells(scene, settings)
    release_freed_memory()
    diameter = found.cell_diameter or _USUAL_DIAMETER
    shared = replace(found, cell_diameter=diameter, warnings=())
    usual_side = _SIDE_STEP * max(round(min(_SIDE * diameter, _WIDEST_SIDE) / _SIDE_STEP), 1)
    tiling = Tiling.for_cells(scene, _MARGIN * diameter, side, usual_side)
    solver = TileSolver(tiling, settings, shared, diameter, pixel_size, Spool())
    solved = tiling.map(solver, scene.pixels, scene.mask).compute()
    load_network.cache_clear()  # it keeps its buffers, for each thread that ran it
    release_freed_memory()
    tiles = share_out({index: own for index, own in np.ndenumerate(solved) if own is not None})
    warnings = (*_scale_warnings(found, tiles), *_tile_warnings(tiling, tiles))
    return TiledSmear(scene, tiling, tiles, found.cell_diameter, pixel_size, warnings)


def _scale_warnings(calibration: SmearCalibration, tiles: list[TileObjects]) -> tuple[str, ...]:
    if calibration.cell_diameter is None and any(own.claims.cell_count for own in tiles):
        return (
            f"The sample of this image showed no cells, so red cells were taken to be "
            f"{_USUAL_DIAMETER:.0f} pixels across. Set the red cell size if that is wrong.",
        )
    return calibration.warnings


def _tile_warnings(tiling: Tiling, tiles: list[TileObjects]) -> list[str]:
    """Each doubt once, with where to look unless it holds for all that is not bare glass."""
    warned = defaultdict(list)
    for tile in tiles:
        for warning in tile.claims.warnings:
            warned[warning].append(tile.index)
    sentences = []
    for warning, indices in warned.items():
        places, is_cut = [], max(tiling.counts[-2:]) > 1
        if len(tiling.shape) > 2:
            places.append(f"in plane {tiling.plane(indices[0])}")
        if is_cut:
            y, x = ((span.start + span.stop) // 2 for span in tiling.core(indices[0])[-2:])
            places.append(f"around row {y}, column {x}")
        share = f"{len(indices)} of the {len(tiles)} {'tiles' if is_cut else 'planes'}"
        where = f" This concerns {share} that are not blank, first {' '.join(places)}."
        sentences.append(warning if len(indices) == len(tiles) else warning + where)
    return sentences


def _nothing() -> tuple[Labelling, Array]:
    """A labelling without cells and its pixels, for the columns of an empty table."""
    classes, ids = np.zeros((2, 2), np.uint8), np.zeros((2, 2), np.int32)
    return Labelling.from_labels(classes, ids), np.zeros((2, 2, 3), np.uint8)
