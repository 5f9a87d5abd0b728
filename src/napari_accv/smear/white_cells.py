"""A close look at each white cell, and parting cells whose nuclei were taken for one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.cytoplasm import cell_evidence
from napari_accv.smear.grid import Grid
from napari_accv.smear.hints import Hints
from napari_accv.smear.nuclei import bulges
from napari_accv.smear.scene import Scene
from napari_accv.smear.shapes import disc_area, disc_diameter, filled, touching

#: A sure hint outweighs any evidence from the picture.
HINT_WEIGHT = 10
# Points across the window on a white cell.
_WINDOW = 160


def white_cell_windows(
    scene: Scene, nuclei: Array, hints: Hints
) -> Iterator[tuple[Grid, Floats, Array, Floats]]:
    """For each white cell: a window, and on it the density, the nucleus and the cell's evidence."""
    for index, box in enumerate(ndimage.find_objects(nuclei), start=1):
        area = np.count_nonzero(nuclei[box] == index)
        window = _window_around(box, area, scene)
        density = scene.light.density(window)
        hint = HINT_WEIGHT * window.take_from(hints.white, scene.grid)
        core = window.take_from(nuclei == index, scene.grid) > 0.5
        others = (window.take_from(nuclei > 0, scene.grid) > 0.5) & ~core
        if not core.any():
            continue
        evidence = cell_evidence(density, core, others, hint)
        diameter = scene.diameter * scene.grid.step / window.step
        parts = _separate_cells(filled(touching(evidence > 0, core)), core, diameter)
        if not parts:
            yield window, density, core, evidence
        for part in parts:
            rest = others | (core & ~part)
            alone = cell_evidence(density, core & part, rest, hint)
            beyond = ndimage.binary_erosion(np.any(parts, axis=0) & ~part)
            yield window, density, core & part, np.where(beyond, -3, alone)


def _window_around(box: tuple[slice, ...], area: int, scene: Scene) -> Grid:
    """Room for the widest cytoplasm that such a nucleus can have, and for some surroundings."""
    margin = max(0.85 * disc_diameter(area), 0.8 * scene.diameter)
    scales = np.divide(scene.grid.pixel_shape, scene.grid.shape)
    rows, columns = (
        slice(max(int((side.start - margin) * scale), 0), min(int((side.stop + margin) * scale), end))
        for side, scale, end in zip(box, scales, scene.grid.pixel_shape, strict=True)
    )
    span = max(side.stop - side.start for side in box) + 2 * margin
    return Grid.over((rows, columns), span * scene.grid.step / _WINDOW)


def _separate_cells(body: Array, core: Array, diameter: float) -> list[Array]:
    """The parts of a body that has a waist with a whole nucleus on each side; else nothing."""
    whole = 0.35 * disc_area(diameter)
    if core.sum() < 2 * whole:
        return []
    parts = bulges(body, 0.09 * diameter)
    held = np.flatnonzero(np.bincount(parts[core & body], minlength=1) > whole)
    return [parts == part for part in held] if len(held) > 1 else []
