"""A close look at each white cell, and deciding which nearby nuclei share one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.cytoplasm import cell_evidence
from napari_accv.smear.grid import Grid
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
        if len(alone) == 1:
            yield from alone.values()
            continue
        view = scene.grid.around(box, 2.5 * scene.diameter, 1)
        bodies, cells = _bodies(alone, view, scene.diameter)
        for body, lobes in cells.items():
            close_up = alone[lobes[0]]
            if len(lobes) > 1:
                joint = tuple(
                    slice(min(side.start for side in sides), max(side.stop for side in sides))
                    for sides in zip(*(boxes[index] for index in lobes), strict=True)
                )
                close_up = _close_up(scene, nuclei, lobes, joint, hints)
            taken = np.isin(bodies, list(cells)) & (bodies != body)
            close_up.evidence[close_up.window.take_from(taken, view) > 0.5] = -3
            yield close_up


def _close_up(
    scene: Scene, nuclei: Array, own: list[int], box: tuple[slice, ...], hints: Hints
) -> CloseUp:
    area = int(np.isin(nuclei[box], own).sum())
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
    return CloseUp(
        window, density, core, cell_evidence(density, core, others, hint, scene.calibration.red)
    )


def _bodies(
    alone: dict[int, CloseUp], view: Grid, diameter: float
) -> tuple[Array, dict[int, list[int]]]:
    """All the outlines together on `view`, cut at their waists, and the nuclei in each part."""
    union = np.zeros(view.shape, bool)
    cores = {}
    for index, close_up in alone.items():
        union |= view.paste(touching(close_up.evidence > 0, close_up.core), close_up.window) > 0.3
        cores[index] = view.paste(close_up.core, close_up.window) > 0
    bodies = bulges(filled(ndimage.binary_closing(union, iterations=2) | union), _WAIST * diameter)
    cells: dict[int, list[int]] = {}
    for index, core in cores.items():
        body = int(np.bincount(bodies[core], minlength=1).argmax())
        cells.setdefault(body or -index, []).append(index)
    return bodies, cells
