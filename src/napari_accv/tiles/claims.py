"""One tile, solved and measured: the objects that it lays claim to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from PIL import Image as Bitmap

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed
from napari_accv.model.image import Image
from napari_accv.result.place import PixelSize
from napari_accv.result.result import Result
from napari_accv.result.sets import SETS
from napari_accv.settings import Settings
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.smear.pipeline import solve_smear
from napari_accv.tiles.lazy_image import as_image
from napari_accv.tiles.spool import Spool, Spooled
from napari_accv.tiles.tiling import Index, Tiling

# In usual diameters. Two tiles see a centre at slightly different places, so each claims what
# lies a little beyond its core, and what lies not far within it may have a rival.
_SLACK, _CONTESTED = 0.5, 1.5
# Glass is judged in blocks as wide as a small platelet, compared across a cell's blurred edge.
_BLOCKS_A_CELL, _BLOCKS_AN_EDGE = 8, 2
# Nothing with less than this share of the red cells' density is taken for a cell.
_FAINTEST = 0.15

#: What decides which tile gets a claim. `depth` is how far its centre lies inside the core.
BORDER_CLAIM = np.dtype([
    ("number", np.int32), ("is_white", bool), ("centre", float, 2),
    ("diameter", np.float32), ("depth", np.float32),
])  # fmt: skip


class Runs(NamedTuple):
    """The claims' pixels, as stretches of a row of the plane."""

    rows: Array
    starts: Array
    stops: Array
    #: Whose they are, counted from 0.
    numbers: Array
    #: 0 where the object is not a cell.
    classes: Array


@dataclass(frozen=True, eq=False)
class Claims:
    """Numbered from 0, set after set. Places are in the whole plane."""

    #: Each set's numbers.
    numbers: dict[str, range]
    #: For each set that has a parent, the claims that its own lie in.
    hosts: dict[str, Array]
    #: Those near a neighbour's core, as BORDER_CLAIM.
    contested: Array
    runs: Spooled[Runs]
    tables: dict[str, Spooled[pd.DataFrame]]
    #: From the corner of the tile's window, so that float32 is precise enough.
    outlines: Spooled[Packed]
    warnings: tuple[str, ...]
    pixel_digest: str


@dataclass(frozen=True, eq=False)
class TileSolver:
    """What all the tiles of a slide share."""

    tiling: Tiling
    settings: Settings
    calibration: SmearCalibration
    cell_diameter: float
    pixel_size: PixelSize | None
    spool: Spool

    def __call__(self, index: Index, pixels: Array, mask: Array | None) -> Claims | None:
        """None for a tile of bare glass, or outside the mask."""
        image = as_image(pixels, mask, (1.0, 1.0))
        if image is None or is_bare_glass(image, self.cell_diameter, self.calibration):
            return None
        smear = solve_smear(
            image, self.settings, pixel_size=self.pixel_size, calibration=self.calibration
        )
        return claims_of(smear, self.tiling, index, self.cell_diameter, self.spool)


def claims_of(
    result: Result, tiling: Tiling, index: Index, diameter: float, spool: Spool
) -> Claims:
    """From the result of a tile's window. `diameter` is that of the usual cell or object."""
    corner = np.array([side.start for side in tiling.window(index)[-2:]])
    tables: dict[str, pd.DataFrame] = {}
    numbers: dict[str, range] = {}
    hosts, outlines, contested, runs = {}, list[Array](), [], []
    for name, own in result.sets.items():
        table = own.table.copy()
        table[["y_px", "x_px"]] += corner
        depths = _depths(tiling, index, table[["y_px", "x_px"]].to_numpy())
        is_claimed = depths > -_SLACK * diameter
        if (parent := SETS[name].parent) is not None:  # a child goes with its parent
            key = SETS[parent].key
            rows = pd.Index(tables[parent][key]).get_indexer(table[key])
            is_claimed, depths = rows >= 0, np.full(len(table), np.inf)
            hosts[name] = numbers[parent].start + rows[is_claimed]
        table = tables[name] = table[is_claimed]
        ids, first = table[SETS[name].key], len(outlines)
        outlines += [own.outlines[x] for x in ids.tolist()]
        numbers[name], found = range(first, len(outlines)), np.zeros(len(ids), BORDER_CLAIM)
        found["number"], found["depth"] = numbers[name], depths[is_claimed]
        found["centre"], found["is_white"] = (
            table[["y_px", "x_px"]],
            table.get("type") == "white",
        )
        found = found[found["depth"] < _CONTESTED * diameter]
        found["diameter"] = [np.ptp(outlines[n], axis=0).mean() for n in found["number"]]
        contested.append(found)
        runs.append(_runs(own.labels, result.classes, ids, first, corner))
    (points, starts), keep = Packed.of(outlines), spool.keep
    return Claims(
        numbers, hosts, np.concatenate(contested),
        keep(Runs(*map(np.concatenate, zip(*runs, strict=True)))),
        {name: keep(table) for name, table in tables.items()},
        keep(Packed(points.astype(np.float32), starts)),
        result.run_warnings, result.provenance.pixels[0],
    )  # fmt: skip


def _depths(tiling: Tiling, index: Index, centres: Array) -> Array:
    """How far inside the core each centre lies; the image's own border does not count."""
    depths = np.full(len(centres), np.inf)
    cores, sizes = tiling.core(index)[-2:], tiling.shape[-2:]
    for along, core, size in zip(centres.T + 0.5, cores, sizes, strict=True):
        if core.start > 0:
            depths = np.minimum(depths, along - core.start)
        if core.stop < size:
            depths = np.minimum(depths, core.stop - along)
    return depths


def is_bare_glass(image: Image, cell_diameter: float, calibration: SmearCalibration) -> bool:
    """Whether nothing is darker than its surroundings by as much as the faintest cell."""
    green = image.pixels[..., image.pixels.shape[-1] // 2]
    bitmap = Bitmap.fromarray(green.astype(np.float32, order="C"))
    blocks = np.asarray(bitmap.reduce(max(round(cell_diameter / _BLOCKS_A_CELL), 1)))
    blocks, stain = blocks - np.float32(calibration.tone.black), calibration.stain
    most = np.float32(np.exp(0 if stain is None else _FAINTEST * stain[1]))
    for along in (blocks, blocks.T):
        here, there = along[:-_BLOCKS_AN_EDGE], along[_BLOCKS_AN_EDGE:]
        if (np.maximum(here, there) > most * np.minimum(here, there)).any():
            return False
    return True


def _runs(ids: Array, classes: Array, names: pd.Series, first: int, corner: Array) -> Runs:
    """The runs of the ids in `names`, which are numbered from `first`."""
    begins = np.ones(ids.shape, bool)
    begins[:, 1:] = (ids[:, 1:] != ids[:, :-1]) | (classes[:, 1:] != classes[:, :-1])
    places = np.flatnonzero(begins)
    lengths, owners = np.diff(places, append=ids.size), ids.take(places)
    numbers = np.full(owners.max() + 1, -1, np.int32)
    numbers[names.to_numpy()] = first + np.arange(len(names))
    claimed = numbers[owners] >= 0
    places = places[claimed]
    rows, starts = (np.array(np.divmod(places, ids.shape[1])) + corner[:, None]).astype(np.int32)
    stops = starts + lengths[claimed].astype(np.int32)
    return Runs(rows, starts, stops, numbers[owners[claimed]], classes.take(places))
