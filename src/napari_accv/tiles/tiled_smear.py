"""Smears of any size: each tile is solved and measured once, and each cell goes to one tile."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from napari_accv.errors import InputError
from napari_accv.result.modes import Smear
from napari_accv.result.place import PixelSize, Place, check_pixel_size
from napari_accv.result.plane import Plane
from napari_accv.result.provenance import Provenance
from napari_accv.result.sets import sets_of
from napari_accv.settings import Settings
from napari_accv.smear.detect.network import load_network
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.smear.pipeline import weights_digest
from napari_accv.tiles.claims import TileSolver
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.limits import release_freed_memory
from napari_accv.tiles.ownership import TileObjects, share_out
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TiledSmear(Smear):
    """Its labels are dask arrays, and its tiles' rows wait in a temporary file until read.

    Places are in the whole plane. Stacks get a column `plane`, counted from 0 in C order.
    """

    tiling: Tiling
    tiles: list[TileObjects]

    def with_pixel_size(self, pixel_size: PixelSize | None) -> Self:
        raise InputError(
            "Tiles are measured as they are solved; give segment_smear the pixel size."
        )

    def _measured(self, name: str) -> pd.DataFrame:
        ids = np.zeros((2, 2), np.int32)
        empty = Plane.from_labels(ids, dict.fromkeys(sets_of("smear"), ids)).rows(
            name, self.pixel_size
        )
        return stitched_table(self.tiling, self.tiles, name, empty)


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
    plane = Plane(
        stitched_labels(tiling, tiles, None),
        {name: stitched_labels(tiling, tiles, name) for name in sets_of("smear")},
        {name: StitchedOutlines(tiling, tiles, name) for name in sets_of("smear")},
        image=scene.image,
    )
    # From what was read anyway: a slide is not read twice.
    seen = [tile.claims.pixel_digest for tile in tiles]
    digest = hashlib.sha256(repr([scene.shape, *seen]).encode()).hexdigest()
    is_whole = solved.size == len(seen) == 1
    made_by = Provenance(settings, {0: seen[0] if is_whole else digest}, weights=weights_digest())
    return TiledSmear(
        {0: plane}, Place.whole(scene.shape), made_by, pixel_size, found.cell_diameter, warnings,
        tiling=tiling, tiles=tiles,
    )  # fmt: skip


def _scale_warnings(calibration: SmearCalibration, tiles: list[TileObjects]) -> tuple[str, ...]:
    if calibration.cell_diameter is None and any(own.claims.numbers["cells"] for own in tiles):
        return (
            f"The sample of this image showed no cells, so red cells were taken to be "
            f"{_USUAL_DIAMETER:.0f} pixels across. Set the red cell size if that is wrong.",
        )
    return calibration.warnings


def _tile_warnings(tiling: Tiling, tiles: list[TileObjects]) -> list[str]:
    """Each warning once, with where to look unless it holds for all that is not bare glass."""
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
