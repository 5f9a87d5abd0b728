"""A close look at each white cell, and deciding which nearby nuclei share one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.cytoplasm import cell_evidence
from napari_accv.smear.grid import Grid, resize
from napari_accv.smear.hints import HINT_WEIGHT, Hints
from napari_accv.smear.scene import Scene
from napari_accv.smear.shapes import bulges, disc_diameter, filled, grown, touching

# Points across the window on a white cell.
_WINDOW = 160
# Two cells meet at a waist at least this much narrower than they are, in red-cell diameters.
_WAIST = 0.08


@dataclass(frozen=True)
class CloseUp:
    """One white cell on a window of its own."""

    window: Grid
    density: Floats
    #: The surest part of its nucleus.
    core: Array
    #: Positive inside the cell, negative outside.
    evidence: Floats


def close_ups(scene: Scene, nuclei: Array, hints: Hints) -> Iterator[CloseUp]:
    """Outline around each nucleus. Outlines that join without a waist are lobes of one cell."""
    boxes = dict(enumerate(ndimage.find_objects(nuclei), start=1))
    neighbourhoods, _ = ndimage.label(grown(nuclei > 0, 0.6 * scene.diameter))
    for number, box in enumerate(ndimage.find_objects(neighbourhoods), start=1):
        members = np.unique(nuclei[box][neighbourhoods[box] == number])
        alone = {
            index: _close_up(scene, nuclei, [index], boxes[index], hints)
            for index in members[members > 0]
        }
        for cell in _sharing_a_body(alone, scene, box):
            if len(cell) == 1:
                yield alone[cell[0]]
            else:
                joint = tuple(
                    slice(min(side.start for side in sides), max(side.stop for side in sides))
                    for sides in zip(*(boxes[index] for index in cell), strict=True)
                )
                yield _close_up(scene, nuclei, cell, joint, hints)


def _close_up(
    scene: Scene, nuclei: Array, own: list[int], box: tuple[slice, ...], hints: Hints
) -> CloseUp:
    area = np.count_nonzero(np.isin(nuclei[box], own))
    # Room for the widest cytoplasm that such a nucleus can have, and for some surroundings.
    margin = max(0.85 * disc_diameter(area), 0.8 * scene.diameter)
    span = max(side.stop - side.start for side in box) + 2 * margin
    window = scene.grid.around(box, margin, span / _WINDOW)
    density = scene.light.density(window)
    is_own = np.isin(nuclei, own)
    share = window.take_from(is_own, scene.grid)
    core = share >= share.max() / 2
    others = window.take_from((nuclei > 0) & ~is_own, scene.grid) > 0.5
    hint = HINT_WEIGHT * window.take_from(hints.white, scene.grid)
    return CloseUp(window, density, core, cell_evidence(density, core, others, hint, scene.calibration.red))


def _sharing_a_body(alone: dict[int, CloseUp], scene: Scene, box: tuple[slice, ...]) -> list[list[int]]:
    """The ids of `alone`, in one list for each cell."""
    if len(alone) == 1:
        return [list(alone)]
    view = scene.grid.around(box, 2.5 * scene.diameter, 1)
    scale = np.divide(view.shape, view.pixel_shape)
    origin = [side.start for side in view.box]
    bodies, centres = np.zeros(view.shape, bool), {}
    for index, close_up in alone.items():
        corners = (np.array([(s.start, s.stop) for s in close_up.window.box]).T - origin) * scale
        place = bodies[*map(slice, *corners.round().astype(int).clip(0))]
        place |= resize(touching(close_up.evidence > 0, close_up.core), place.shape) > 0.3
        middle = np.argwhere(close_up.core).mean(axis=0) / close_up.core.shape
        centre = (corners[0] + middle * (corners[1] - corners[0])).astype(int)
        centres[index] = tuple(centre.clip(0, np.subtract(view.shape, 1)))
    closed = filled(ndimage.binary_closing(bodies, iterations=2) | bodies)
    parts = bulges(closed, _WAIST * scene.diameter)
    cells: dict[int, list[int]] = {}
    for index, centre in centres.items():
        cells.setdefault(parts[centre] or -index, []).append(index)
    return list(cells.values())
