"""Each cell cut out at one scale, with all that is needed to describe it without its image."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image as Bitmap
from scipy.spatial import KDTree

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import polygon_mask
from napari_accv.palette import BACKGROUND, NUCLEUS

if TYPE_CHECKING:
    import pandas as pd

OBJECT = "object"
TYPES = ("white", "red", OBJECT)
#: What a crop's pixel shows. SHARED is the cell's too, but lies over or under another.
GLASS, OTHER, SHARED, OWN, OWN_NUCLEUS = range(5)
#: Bare glass has this value in every channel, which leaves room for halos.
GLASS_VALUE = 224
#: How many of a crop's pixels a red cell would span. White cells have finer grain to show.
DIAMETERS = {"red": 40.0, "white": 64.0}
OUTLINE_POINTS = 64
# Around the outline, in red-cell diameters.
_MARGIN = 0.12
# Two runs put a cell's centre nearer than this, and two cells in a rouleau lie farther apart.
REACH = 0.2
# A clump that was taken for one cell is shown smaller rather than fill the memory.
_LARGEST_SIDE = 320
# The light and the stain at a cell are the median of so many cells around it.
_LIGHT_NEIGHBOURS, _STAIN_NEIGHBOURS = 9, 41
# Red, green and blue density of well-stained red cells, for a crop that has none.
_USUAL_RED = (0.2, 0.45, 0.3)


class Signal(NamedTuple):
    """An object's channels, less the background around it, in the image's own units."""

    #: (channels, side, side) bytes, which span each channel's least and greatest of `levels`.
    shades: Array
    levels: Array
    #: Each channel's mean over the object, and the number of its pixels in the image.
    means: Array
    area: int

    def values(self) -> Array:
        low, high = self.levels.T[..., None, None]
        return np.asarray(low + self.shades / 255 * (high - low))


@dataclass(frozen=True, eq=False, repr=False)
class CellCrop:
    """One cell. Examples are saved in this form, so that they outlive any set of features."""

    #: One of TYPES.
    type: str
    #: Square, 8-bit RGB, balanced so that glass is GLASS_VALUE. An object's is only for show.
    picture: Array
    #: GLASS to OWN_NUCLEUS, for each pixel.
    regions: Array
    #: (N, 2) rows and columns of the picture, evenly spaced.
    outline: Array
    #: Of the field's usual red cell or object, in the picture's pixels.
    diameter: float
    #: The optical density of the red cells around it, in red, green and blue; 0 for an object.
    red_density: Array
    is_cut: bool
    #: A digest of the field's pixels, the cell's place in its image, and how far from there, in
    #: pixels, a centre is still this cell's. Unlike an id, these survive a new run.
    field: str
    centre: tuple[float, float]
    reach: float
    #: Only an object has it.
    signal: Signal | None = None

    @property
    def channels(self) -> int:
        """How many an object has; 0 for a smear's cell, which is described by its picture."""
        return 0 if self.signal is None else len(self.signal.levels)


def densities(picture: Array) -> Array:
    """Optical density, 0 on glass. The offset keeps black finite."""
    return np.asarray(np.log((GLASS_VALUE + 4) / (picture.astype(np.float32) + 4)))


def field_digest(pixels: Array, core: list[slice], origin: Array) -> str:
    """Of a field's own pixels, among those that start at `origin`."""
    own = (slice(s.start - o, s.stop - o, 4) for s, o in zip(core, origin, strict=True))
    sample = np.nan_to_num(pixels[tuple(own)].astype("<f4"))
    return hashlib.sha256(sample.tobytes()).hexdigest()[:16]


def stretch_of(result: Any) -> Array:
    """Image pixels for one unit of length along each axis, so that oblong pixels keep shapes."""
    size = np.broadcast_to(result.pixel_size or 1.0, 2)
    return np.asarray(np.sqrt(size.prod()) / size)


class SmearField:
    """The pixels and labels around some rows of the table."""

    def __init__(self, smear: Any, rows: pd.DataFrame, at: tuple[int, ...], core: list[slice]):
        self.rows = rows
        self.ids = rows["cell"].tolist()
        self.diameter = float(smear.cell_diameter)
        outlines = [smear.outlines[cell] for cell in self.ids]
        corners = np.array([(*outline.min(axis=0), *outline.max(axis=0)) for outline in outlines])
        room = int((corners[:, 2:] - corners[:, :2]).max() + self.diameter)
        window = [slice(max(side.start - room, 0), side.stop + room) for side in core]
        box, origin = (*at, *window), np.array([side.start for side in window])
        self.outlines = [outline - origin for outline in outlines]
        self.corners = corners - np.tile(origin, 2)
        self.cells, self.classes = np.asarray(smear.cells[box]), np.asarray(smear.classes[box])
        pixels = np.asarray(smear.image.pixels[box])
        self.pixels = pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., [0, 0, 0]]
        self.digest, self.stretch = field_digest(self.pixels, core, origin), stretch_of(smear)

    def crops(self, wanted: set[int]) -> dict[int, CellCrop]:
        glass, red = self._light_and_stain()
        rows = self.rows[["type", "y_px", "x_px", "cut_by_border"]].itertuples(index=False)
        crops = {}
        for index, (cell_type, y, x, is_cut) in enumerate(rows):
            if self.ids[index] in wanted:
                crops[self.ids[index]] = CellCrop(
                    cell_type, *self._cut_out(index, cell_type, glass[index]), red[index],
                    bool(is_cut), self.digest, (float(y), float(x)), REACH * self.diameter,
                )  # fmt: skip
        return crops

    def _light_and_stain(self) -> tuple[Array, Array]:
        """At each cell, the colour of bare glass and the density of red cells."""
        stride = max(int(self.diameter / 12), 1)
        glass, colour = np.full((2, len(self.ids), 3), np.nan)
        low = (self.corners[:, :2] - self.diameter / 3).clip(0).astype(int)
        high = (self.corners[:, 2:] + self.diameter / 3 + 1).astype(int)
        for index, cell in enumerate(self.ids):
            box = tuple(slice(a, b, stride) for a, b in zip(low[index], high[index], strict=True))
            values = self.pixels[box]
            if len(bare := values[self.classes[box] == BACKGROUND]):
                # Rims, dirt and platelets only darken, so the glass lies above the middle.
                glass[index] = np.sort(bare, axis=0)[len(bare) * 2 // 3]
            if len(own := values[self.cells[box] == cell]):
                colour[index] = np.sort(own, axis=0)[len(own) // 2]
        centres = (self.corners[:, :2] + self.corners[:, 2:]) / 2
        glass[~(glass > 0)] = np.nan
        brightest = max(float(np.nan_to_num(self.pixels[::stride, ::stride]).max()), 1e-30)
        glass = _median_around(glass, centres, _LIGHT_NEIGHBOURS, (brightest,) * 3)
        density = densities((colour / glass).clip(0) * GLASS_VALUE)
        density[(self.rows["type"] != "red").to_numpy()] = np.nan
        return glass, _median_around(density, centres, _STAIN_NEIGHBOURS, _USUAL_RED).round(4)

    def _cut_out(
        self, index: int, cell_type: str, glass: Array
    ) -> tuple[Array, Array, Array, float]:
        """The picture, regions, outline and diameter."""
        low, high = self.corners[index].reshape(2, 2)
        span = ((high - low) / self.stretch).max() / self.diameter + 2 * _MARGIN
        diameter = min(DIAMETERS[cell_type], _LARGEST_SIDE / span)
        side = int(np.ceil(span * diameter))
        steps = self.stretch * self.diameter / diameter
        start = (low + high) / 2 + 0.5 - steps * side / 2
        ratios = self._resampled(start, steps, side, glass)
        picture = np.rint(ratios * GLASS_VALUE).clip(0, 255).astype(np.uint8)
        outline = (evenly_spaced(self.outlines[index]) + 0.5 - start) / steps - 0.5
        places = start[:, None] + steps[:, None] * (np.arange(side) + 0.5)
        y, x = places.astype(int).clip(0, np.subtract(self.cells.shape, 1)[:, None])
        cells, classes = self.cells[y[:, None], x], self.classes[y[:, None], x]
        whole = (slice(0, side),) * 2
        is_other = (cells > 0) & (cells != self.ids[index])
        for other in np.flatnonzero(
            (self.corners[:, :2] < high).all(axis=1) & (self.corners[:, 2:] > low).all(axis=1)
        ):
            if other != index and cell_type == "red":
                is_other |= polygon_mask((self.outlines[other] + 0.5 - start) / steps - 0.5, whole)
        inside = np.where(is_other, SHARED, np.where(classes == NUCLEUS, OWN_NUCLEUS, OWN))
        regions = np.where(polygon_mask(outline, whole), inside, is_other * OTHER)
        return picture, regions.astype(np.uint8), outline.round(2), float(diameter)

    def _resampled(self, start: Array, steps: Array, side: int, glass: Array) -> Array:
        """A square of the image as shares of the glass's brightness, which goes on beyond it."""
        stop = start + steps * side
        first, last = np.floor(start).astype(int) - 2, np.ceil(stop).astype(int) + 2
        seen = self.pixels[max(first[0], 0) : last[0], max(first[1], 0) : last[1]]
        ratios = np.ones((3, *(last - first)), np.float32)
        top, left = (-first).clip(0)
        ratios[:, top : top + len(seen), left : left + seen.shape[1]] = np.moveaxis(
            seen / glass.astype(np.float32), -1, 0
        )
        ratios[~np.isfinite(ratios)] = 1
        box = (*(start - first)[::-1], *(stop - first)[::-1])
        planes = (Bitmap.fromarray(plane.clip(0, 2)) for plane in ratios)
        resized = (plane.resize((side, side), Bitmap.Resampling.BICUBIC, box) for plane in planes)
        return np.dstack([np.asarray(plane) for plane in resized])


def _median_around(values: Array, centres: Array, count: int, default: tuple[float, ...]) -> Array:
    """For each cell, the median row of its nearest cells that have one."""
    known = np.flatnonzero(np.isfinite(values).all(axis=1))
    if not known.size:
        return np.tile(default, (len(values), 1))
    _, nearest = KDTree(centres[known]).query(centres, range(1, min(count, known.size) + 1))
    return np.asarray(np.median(values[known][nearest], axis=1))


def evenly_spaced(outline: Array) -> Array:
    closed = np.vstack([outline, outline[:1]])
    along = np.append(0, np.hypot(*np.diff(closed, axis=0).T).cumsum())
    places = np.arange(OUTLINE_POINTS) * along[-1] / OUTLINE_POINTS
    return np.stack([np.interp(places, along, axis) for axis in closed.T], axis=1)
