"""Simulated cells, close up, as the identifier's inputs and targets."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.network_input import stain_context
from napari_accv.smear.detect.prediction import RAY_COUNT, RED
from napari_accv.smear.identify.crops import (
    CLOSE_DIAMETER,
    CROP_SIDE,
    against_red_cells,
    crop_corners,
    rough_masks,
)
from napari_accv.smear.identify.identities import STAGES, Identity
from training.seeing import as_seen
from training.simulator.canvas import GLASS
from training.simulator.chance import happens, log_uniform
from training.simulator.contour import ANGLES, Contour, blob
from training.simulator.scene import Scene, simulate

_SCENE_SIDE = 176
_SUBJECTS = {"smear": 0.9, "unstained": 0.025, "burst": 0.05, "marrow": 0.025}
# Nothing can be seen within cells that are denser than this.
_DENSEST_STAIN = 1.9
_CELLS_A_SCENE = 2
_LEAST_DETAIL = 1.6
# Healthy cells are most of a scene, and most of them teach little.
_WEIGHTS = {
    Identity.HEALTHY: 0.55,
    Identity.NOTHING: 0.25,
    Identity.UNSTAINED: 0.2,
    Identity.PLATELET: 0.35,
    Identity.WHITE: 1.4,
}


@dataclass(frozen=True)
class Example:
    #: Three planes, with the inclusions as a fourth.
    planes: Array
    context: Floats
    #: One row a cell.
    centres: Array
    rays: Array
    identities: Array
    weights: Array


def make_example(seed: int, index: int) -> Example:
    rng = np.random.default_rng([seed, index, 2])
    while True:
        subject = str(rng.choice(list(_SUBJECTS), p=list(_SUBJECTS.values())))
        diameter = CLOSE_DIAMETER * log_uniform(rng, 0.84, 1.19)
        scene = simulate(rng, (_SCENE_SIDE,) * 2, diameter, subject, is_close=True)
        density, stain = as_seen(rng, scene)
        planes = against_red_cells(density, stain)
        cells = [cell for kind, cell in scene.cells if _is_legible(scene, cell, kind)]
        detail = _detail(scene, planes, cells)
        # A parasite that does not show would teach that any cell may be infected.
        shows = np.array([cell.identity not in STAGES for cell in cells], bool) | (
            detail > _LEAST_DETAIL
        )
        if shows.any() and stain.mean() < _DENSEST_STAIN:
            break
    cells, detail = list(compress(cells, shows)), detail[shows]
    # A healthy cell with something on it teaches more than a plain one.
    weights = [
        _WEIGHTS.get(cell.identity, 1.0)
        * (np.clip(own / 2, 0.5, 3) if cell.identity == Identity.HEALTHY else 1)
        for cell, own in zip(cells, detail, strict=True)
    ]
    debris = _debris(rng, scene, density)
    cells, weights = cells + debris, np.append(weights, [_WEIGHTS[Identity.NOTHING]] * len(debris))
    is_giant = [x.identity == Identity.PLATELET and x.radii.mean() > diameter / 4 for x in cells]
    weights[is_giant] = 1.4
    planes = np.vstack([planes, scene.inclusions[None]])
    # Erythroblasts are few in their scenes, and the red cells of a bird are all alike.
    is_nucleated = np.array([cell.identity == Identity.NUCLEATED for cell in cells])
    weights[is_nucleated] = 2 if is_nucleated.mean() < 0.4 else 0.12
    return Example(
        planes.astype(np.float16),
        stain_context(stain),
        np.array([cell.centre for cell in cells]),
        np.array([cell.radii[:: len(ANGLES) // RAY_COUNT] for cell in cells]),
        np.array([cell.identity for cell in cells]),
        weights,
    )


def make_batch(rng: Generator, examples: list[Example]) -> dict[str, Array]:
    """The centres and rays err as the detector's do."""
    cells = [(example, row) for example in examples for row in range(len(example.weights))]
    weights, count = np.concatenate([x.weights for x in examples]), _CELLS_A_SCENE * len(examples)
    picks = [cells[at] for at in rng.choice(len(cells), count, False, weights / weights.sum())]
    centres = np.array([x.centres[row] for x, row in picks]) + rng.normal(0, 1, (count, 2))
    rays = np.array([x.rays[row] for x, row in picks])
    rays += rng.uniform(0, 0.7, (count, 1)) * (rays.mean(axis=1, keepdims=True) - rays)
    rays = (np.roll(rays, 1, 1) + 2 * rays + np.roll(rays, -1, 1)) / 4
    masks = rough_masks(rays * np.exp(rng.normal(0, 0.08, (count, 1))))
    crops = np.zeros((count, 5, CROP_SIDE, CROP_SIDE), np.float32)
    for crop, (example, _), corner, mask in zip(
        crops, picks, crop_corners(centres), masks, strict=True
    ):
        top, left = np.maximum(-corner, 0)
        part = example.planes[:, *(slice(max(at, 0), at + CROP_SIDE) for at in corner)]
        crop[[0, 1, 2, 4], top : top + part.shape[1], left : left + part.shape[2]] = part
        crop[3] = mask
    for axis in (2, 3):
        crops = np.flip(crops, axis) if happens(rng, 0.5) else crops
    crops = crops.swapaxes(2, 3) if happens(rng, 0.5) else crops
    gains = np.exp(rng.normal(0, [0.08, 0.18, 0.18, 0], (count, 4))).astype(np.float32)
    context = np.array([x.context for x, _ in picks]) + rng.normal(0, 0.06, (count, 4))
    return {
        "planes": crops[:, :4] * gains[..., None, None],
        "context": context.astype(np.float32),
        "identities": np.array([x.identities[row] for x, row in picks]),
        "inclusions": np.ascontiguousarray(crops[:, 4:]),
    }


def _is_legible(scene: Scene, cell: Contour, cell_type: int) -> bool:
    """Whether enough of it shows to tell what it is."""
    within = (
        cell.centre + np.sqrt([[[0.1]], [[0.3]], [[0.5]], [[0.7]]]) * (cell.rim - cell.centre)[::4]
    )
    points = within.round().astype(int).reshape(-1, 2)
    is_inside = ((points >= 0) & (points < _SCENE_SIDE)).all(axis=1)
    points = points[is_inside][~scene.hidden[*points[is_inside].T]]
    share = len(points) / len(is_inside)
    if cell.identity == Identity.RING:
        return share > 0.95
    if cell_type == RED and cell.identity in (*STAGES, Identity.NUCLEATED):
        return share > 0.5 and bool(scene.inclusions[*points.T].any())
    return share > 0.35


def _detail(scene: Scene, planes: Floats, cells: list[Contour]) -> Array:
    """The strongest fine detail within each cell, as a multiple of that in the plainer cells."""
    fine, coarse = (ndimage.gaussian_filter(planes, (0, x, x), truncate=2.5) for x in (0.9, 2))
    detail, strongest = np.linalg.norm(fine - coarse, axis=0), np.zeros(len(cells))
    for row, cell in enumerate(cells):
        within = (
            cell.centre + np.linspace(0.1, 0.72, 8)[:, None, None] * (cell.rim - cell.centre)[::2]
        )
        points = within.round().astype(int).reshape(-1, 2).clip(0, _SCENE_SIDE - 1)
        strongest[row] = (detail[*points.T] * ~scene.unusable[*points.T]).max()
    healthy = strongest[[cell.identity == Identity.HEALTHY for cell in cells]]
    return strongest / max(np.quantile(healthy, 0.2) if len(healthy) > 2 else 0.05, 0.01)


def _debris(rng: Generator, scene: Scene, density: Floats) -> list[Contour]:
    """What the detector might take for a cell: the darkest places at which there is none."""
    is_bare = ndimage.minimum_filter(
        (scene.classes[::4, ::4] == GLASS) & ~scene.unusable[::4, ::4], 3
    )
    darkness = ndimage.uniform_filter(np.abs(density[1, ::4, ::4]), 2) * is_bare
    if darkness.max() < 0.08:
        return []
    centre = 4.0 * np.array(np.unravel_index(darkness.argmax(), darkness.shape))
    radii = blob(rng, scene.diameter * log_uniform(rng, 0.25, 1.3), rng.uniform(1, 1.5)).radii
    return [Contour(centre, radii, Identity.NOTHING)]
