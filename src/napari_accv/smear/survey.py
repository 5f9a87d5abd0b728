"""A first look at a smear: how large its red cells are, and what colour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import draw

from napari_accv.arrays import Array, Floats
from napari_accv.smear.circles import commonest_discs
from napari_accv.smear.distance import depth
from napari_accv.smear.grid import Grid
from napari_accv.smear.light import Light
from napari_accv.smear.red_cells import fill_pale_centres
from napari_accv.smear.shapes import disc_diameter, filled, grown, pieces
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
    # The glass's noise shows on its bright side, where no stain can be mistaken for it.
    noise = float(np.median(-green[green < 0])) / 0.67 if (green < 0).any() else 0.0
    floor = max(FAINTEST, 3 * noise)
    nuclear = looks_nuclear(density, None)
    if _purple_cells_are_red(density, nuclear, floor):
        nuclear[:] = False
    rest = (green > _edge_level(green[~nuclear], floor)) & ~grown(nuclear, 1)
    if rest.any():
        # The rims of dark red cells can just pass for chromatin; a nucleus stands out.
        nuclear &= purple(density) > 1.5 * np.median(purple(density)[rest])
    nuclear = filled(ndimage.binary_opening(nuclear, iterations=2))
    nuclei = pieces(grown(nuclear, 0.15 * disc_diameter(pieces(nuclear)[1].max())))[0] * nuclear
    areas = np.bincount(nuclei[nuclear], minlength=1)
    largest = disc_diameter(int(areas.max()))
    red_cells = _red_cells(density, nuclei * (areas > 0.1 * largest**2)[nuclei], largest, floor)
    if red_cells is not None:
        return red_cells
    return (0.9 * largest if largest > max(12, 0.05 * min(green.shape)) else None), None


def _red_cells(
    density: Floats, nuclei: Array, largest: float, floor: float
) -> tuple[float, Array] | None:
    """The diameter and colour of the red cells, beside nuclei of up to the `largest` diameter."""
    green = density[1]
    level = _edge_level(green[~grown(nuclei > 0, 0.1 * largest)], floor)
    clearance = depth(~_white_bodies(green > level, nuclei))
    stained = (green > level) & (clearance > 0.1 * largest)
    if not stained.any():
        return None
    # Two thirds of the radius for a lone disc, and seldom more than all of it in a clump.
    thick = float(np.quantile(depth(stained)[stained], 0.9))
    least = max(0.8 * thick, 0.15 * largest)
    discs = commonest_discs(green / np.float32(2 * level), 1.3 * clearance, least)
    diameter = 3.5 * thick if discs is None else 2 * discs[0]
    colour = np.median(density[:, stained], axis=1)
    are_specks = colour[1] < 1.6 * floor or (stained.mean() < 0.01 and diameter < 20)
    # Some rapid stains burst the red cells, and the scraps that remain give no scale.
    are_scraps = nuclei.any() and (
        colour[1] < min(0.25, np.median(green[nuclei > 0]) / 5)
        or (discs is None and diameter < 0.5 * largest)
        or (stained.sum() < 0.35 * (clearance == 0).sum() and thick < 0.2 * largest)
    )
    return None if are_specks or are_scraps else (max(diameter, 0.4 * largest), colour)


def _white_bodies(stained: Array, nuclei: Array) -> Array:
    """Roughly the white cells: the widest stained disc around each nucleus.

    Cytoplasm can have the very colour of red cells, and must not be measured as them.
    """
    bodies = nuclei > 0
    if bodies.any():
        inside = depth(fill_pale_centres(stained | bodies, None))
        for box in filter(None, ndimage.find_objects(nuclei)):
            widest = np.unravel_index(inside[box].argmax(), inside[box].shape)
            centre = np.add(widest, [side.start for side in box])
            bodies[draw.disk(centre, 1.15 * inside[box].max(), shape=bodies.shape)] = True
    return bodies


def _edge_level(green: Floats, floor: float) -> float:
    """The density half-way between glass and the typical stained pixel."""
    level = floor
    for _ in range(4):
        if (green > level).any():
            level = max(floor, half_way(float(np.median(green[green > level]))))
    return level


def _purple_cells_are_red(density: Floats, nuclear: Array, floor: float) -> bool:
    """Some stains turn red cells purple. Unlike white cells, they are so right up to the rim."""
    stained = density[1] > _edge_level(density[1], floor)
    share = nuclear.sum() / max(int(stained.sum()), 1)
    if share < 0.3 or not stained.any():
        return False
    cells = fill_pale_centres(stained, None)
    inside = depth(cells)
    radius = 1.5 * np.quantile(inside[cells], 0.9)
    rim, core = (inside > 0.15 * radius) & (inside < 0.45 * radius), inside > 0.6 * radius
    if not (rim.any() and core.any()):
        return False
    around = grown(cells, 0.4 * radius) & ~grown(cells, 0.15 * radius)
    if around.any() and np.median(density[1][around]) > 0.15 * np.median(density[1][rim]):
        return False
    discs = commonest_discs(
        filled(cells).astype(np.float32), np.full(cells.shape, 1e6), 0.6 * radius
    )
    if discs is not None and discs[1] >= 3:
        stain = purple(density)
        return bool(np.quantile(stain[core], 0.75) < 1.4 * np.median(stain[rim]))
    # One or two could be bare nuclei, unless they have an even rim and a pale centre.
    at_core, at_rim = (np.exp(-np.median(density[1][zone])) for zone in (core, rim))
    low, high = np.quantile(density[1][rim], [0.1, 0.9])
    return bool(share > 0.75 and high < 1.7 * low and at_core > at_rim + 0.05)
