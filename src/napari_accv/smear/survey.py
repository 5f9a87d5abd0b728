"""A first look at a smear: how large its red cells are, and what colour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.grid import Grid
from napari_accv.smear.light import Light
from napari_accv.smear.red_cells import fill_pale_centres
from napari_accv.smear.shapes import depth, disc_diameter, filled, grown, pieces, without_specks
from napari_accv.smear.stain import FAINTEST, half_way, looks_nuclear, purple

_VIEW = 240
# In a view where cells are smaller than this, look again more closely.
_CLEAR_DIAMETER = 14
_SMALLEST_CELL = 8


@dataclass(frozen=True)
class SmearCalibration:
    """What tiles of one slide must agree on."""

    #: Of a red cell, in pixels; None if the field is blank.
    cell_diameter: float | None
    #: The red cells' optical density; None if there are none.
    red: Array | None


def survey(light: Light, cell_diameter: float | None) -> SmearCalibration:
    """Measure the red cells, or, where there are none, take the scale from the nuclei."""
    shape = light.pixels.shape[:2]
    step = max(1.0, np.sqrt(shape[0] * shape[1]) / _VIEW)
    grid = Grid.whole(shape, step)
    while True:
        density = light.density(grid)
        diameter, red = _survey_view(density)
        if step == 1 or (diameter or 0) >= _CLEAR_DIAMETER:
            break
        step = max(1.0, step / 2.5)
        grid = _busiest_window(grid, density[1], round(2 * _VIEW * step), step)
    if diameter is not None and diameter * grid.step >= _SMALLEST_CELL:
        return SmearCalibration(cell_diameter or diameter * grid.step, red)
    return SmearCalibration(cell_diameter, red)


def _busiest_window(grid: Grid, stain: Floats, side: int, step: float) -> Grid:
    crowding = ndimage.uniform_filter(stain.clip(0, 0.3), side / grid.step, mode="constant")
    centre = np.unravel_index(crowding.argmax(), crowding.shape)
    box = []
    for middle, span in zip(centre, grid.box, strict=True):
        start = span.start + round(middle * grid.step) - side // 2
        start = max(min(start, span.stop - side), span.start)
        box.append(slice(start, min(start + side, span.stop)))
    return Grid.over((box[0], box[1]), step)


def _survey_view(density: Floats) -> tuple[float | None, Array | None]:
    density = ndimage.gaussian_filter(density, (0, 0.8, 0.8))
    green = density[1]
    nuclear = looks_nuclear(density, None)
    # The glass's noise shows on its bright side, where no stain can be mistaken for it.
    noise = float(np.median(-green[green < 0])) / 0.67 if (green < 0).any() else 0.0
    floor = max(FAINTEST, 3 * noise)
    if _purple_cells_are_red(density, nuclear, floor):
        nuclear[:] = False
    nuclear = without_specks(nuclear, 12)
    largest = disc_diameter(pieces(filled(nuclear))[1].max())
    lobes_together, _ = pieces(grown(nuclear, 0.15 * largest))
    largest = disc_diameter(np.bincount(lobes_together[filled(nuclear)], minlength=1).max())
    distance = depth(~without_specks(nuclear, 0.1 * largest**2))

    stained = _stained(green, (distance > 0.15 * largest) & ~nuclear, floor)
    centres, radii = _discs(fill_pale_centres(stained & ~nuclear, None))
    is_red = (distance[centres] > 0.9 * radii + 0.08 * largest) & (radii > 0.1 * largest)
    if np.count_nonzero(is_red) < 4:
        is_red &= radii > 0.17 * largest
    if (radii[is_red] ** 2).sum() > 0.04 * largest**2:
        diameter = 2 * _typical_radius(radii[is_red])
        red = stained & ~nuclear & (distance > 0.15 * largest)
        colour = np.median(density[:, red], axis=1)
        are_specks = np.count_nonzero(red) < 0.003 * green.size and diameter < 20
        # Some rapid stains burst the red cells, and the scraps that remain give no scale.
        are_scraps = nuclear.any() and 9 * colour[1] < np.median(green[nuclear]) and red.mean() < 0.2
        if not (are_specks or are_scraps):
            return max(diameter, 0.4 * largest), colour
    if largest > max(12, 0.05 * min(green.shape)):
        return 0.9 * largest, None
    return None, None


def _stained(green: Floats, where: Array, floor: float) -> Array:
    """Pixels at least half as dark as the typical stained pixel of `where`."""
    values, level = green[where], floor
    for _ in range(4):
        if (values > level).any():
            level = max(floor, half_way(float(np.median(values[values > level]))))
    return np.asarray(green > level)


def _purple_cells_are_red(density: Floats, nuclear: Array, floor: float) -> bool:
    """Some stains turn red cells purple: then several discs are purple right up to the rim."""
    stained = _stained(density[1], np.ones_like(nuclear), floor)
    if np.count_nonzero(nuclear) <= 0.3 * np.count_nonzero(stained):
        return False
    cells = fill_pale_centres(stained, None)
    radii = _discs(cells)[1]
    if radii.size == 0:
        return False
    radius = _typical_radius(radii)
    if np.count_nonzero(radii > 0.7 * radius) < 3:
        return False
    inside = depth(cells) / radius
    rim, core = (purple(density)[zone] for zone in ((inside > 0.15) & (inside < 0.45), inside > 0.6))
    return bool(rim.size and np.median(core) < 1.2 * np.median(rim))


def _discs(mask: Array) -> tuple[tuple[Array, ...], Array]:
    """Centres and radii of the largest discs in the mask that do not hold one another's centres."""
    inside = depth(np.pad(mask, 1))[1:-1, 1:-1]
    peaks = np.argwhere((inside == ndimage.maximum_filter(inside, 5)) & (inside > 2))
    peaks = peaks[np.argsort(-inside[*peaks.T], kind="stable")]
    radii = inside[*peaks.T]
    keep = np.ones(len(peaks), bool)
    for index, (peak, radius) in enumerate(zip(peaks, radii, strict=True)):
        if keep[index]:
            keep[index + 1 :] &= ((peaks[index + 1 :] - peak) ** 2).sum(axis=1) > (1.2 * radius) ** 2
    return tuple(peaks[keep].T), radii[keep]


def _typical_radius(radii: Array) -> float:
    """The median by area, so that specks and cut cells count little."""
    return float(np.quantile(radii, 0.5, weights=radii**2, method="inverted_cdf"))
