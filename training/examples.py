"""Simulated scenes as the network's inputs and targets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.network_input import VEIL, network_input, usual_stain
from napari_accv.smear.detect.prediction import RAY_COUNT, WORKING_DIAMETER
from training.simulator.canvas import CYTOPLASM, NUCLEUS, RED_CELL, place_in
from training.simulator.chance import grain, happens, log_uniform
from training.simulator.contour import ANGLES
from training.simulator.scene import FOREIGN, SUBJECTS, Scene, simulate

SCENE_SIDE, CROP_SIDE = 112, 96
# The scale is searched for, so the detector must keep quiet on cells that are far off it.
_SMALLEST, _LARGEST = 11, 48
# The width of a centre's peak, as a share of the way to the rim.
_PEAK_WIDTH = 0.3
_LEAST_VISIBLE = 0.22


@dataclass(frozen=True)
class Example:
    """Planes and classes have the scene's size; centres and owners have half of it."""

    planes: Array
    context: Floats
    #: The class, plus 8 where cells overlap.
    classes: Array
    #: (3, Y, X): a peak on each red cell, white cell and platelet.
    centres: Array
    #: The row of `shapes` that a point should tell, or -1.
    owners: Array
    #: Each cell's centre, then the logarithms of its rays.
    shapes: Floats
    is_foreign: bool


def make_example(seed: int, index: int) -> Example:
    rng = np.random.default_rng([seed, index])
    subject = str(rng.choice(list(SUBJECTS), p=list(SUBJECTS.values())))
    low, high = [(0.8, 1.25), (0.55, 1.75), (0.27, 0.38), (2.3, 5)][
        rng.choice(4, p=[0.79, 0.16, 0.012, 0.038])
    ]
    diameter = WORKING_DIAMETER * log_uniform(rng, low, high)
    scene = simulate(rng, (SCENE_SIDE, SCENE_SIDE), diameter, subject)
    planes, context = _as_seen(rng, scene)
    return Example(
        planes.astype(np.float16),
        context,
        scene.classes + np.uint8(8) * scene.overlap,
        *_centres(scene),
        subject in FOREIGN,
    )


def random_crop(rng: Generator, example: Example) -> tuple[Array, ...]:
    """A part, flipped at random: planes, context, classes, centres, places and their shapes."""
    top, left = rng.integers(0, (SCENE_SIDE - CROP_SIDE) // 2 + 1, 2)
    half = CROP_SIDE // 2
    fine = (..., slice(2 * top, 2 * (top + half)), slice(2 * left, 2 * (left + half)))
    coarse = (..., slice(top, top + half), slice(left, left + half))
    owners = example.owners[coarse]
    y, x = np.nonzero(owners >= 0)
    told = example.shapes[owners[y, x]]
    told[:, :2] = (told[:, :2] - (2 * np.stack([y + top, x + left], axis=1) + 0.5)) / 8
    rays, order = np.arange(RAY_COUNT), np.arange(RAY_COUNT)
    maps = [example.planes[fine], example.classes[fine], example.centres[coarse]]
    if happens(rng, 0.5):
        maps, y, order = [m[..., ::-1, :] for m in maps], half - 1 - y, order[-rays]
        told[:, 0] *= -1
    if happens(rng, 0.5):
        maps, x, order = [m[..., ::-1] for m in maps], half - 1 - x, order[RAY_COUNT // 2 - rays]
        told[:, 1] *= -1
    if happens(rng, 0.5):
        maps, y, x, order = [m.swapaxes(-1, -2) for m in maps], x, y, order[RAY_COUNT // 4 - rays]
        told[:, :2] = told[:, 1::-1].copy()
    told[:, 2:] = told[:, 2:][:, order]
    planes, classes, centres = maps
    gain = np.exp(rng.normal(0, [0.08, 0.12, 0.12, 0])).astype(np.float32)[:, None, None]
    context = example.context + rng.normal(0, 0.04, 4).astype(np.float32)
    return planes * gain, context, classes, centres, y * half + x, told


def _as_seen(rng: Generator, scene: Scene) -> tuple[Floats, Floats]:
    """With the errors that estimating the light and the stain makes on real pictures."""
    picture = np.moveaxis(scene.pixels, -1, 0) / np.float32(255)
    veil = VEIL * max(float(scene.glass.max()), 0.1)
    density = np.log((scene.glass[:, None, None] + veil) / (picture + veil)).astype(np.float32)
    usable = ~scene.unusable
    strength = float(usual_stain(density[:, ::2, ::2][:, usable[::2, ::2]]).mean())
    drift = grain(rng, usable.shape, log_uniform(rng, 50, 200)) + rng.normal()
    tint = (1 + rng.normal(0, 0.25, 3)).astype(np.float32)[:, None, None]
    density += tint * drift * min(strength, 0.5) * log_uniform(rng, 0.01, 0.16)
    sampled = ~scene.hidden
    # A real field is larger than a scene, so its white cells seldom weigh in its usual stain.
    if (scene.classes == RED_CELL).mean() > 0.03 and happens(rng, 0.6):
        sampled = sampled & ~np.isin(scene.classes, (CYTOPLASM, NUCLEUS))
    stain = usual_stain(density[:, ::2, ::2][:, sampled[::2, ::2]])
    return network_input(density, usable.astype(np.float32), stain)


def _centres(scene: Scene) -> tuple[Array, Array, Floats]:
    half = SCENE_SIDE // 2
    centres, owners = np.zeros((3, half, half), np.float32), np.full((half, half), -1, np.int16)
    nearest, shapes = np.full((half, half), 0.45, np.float32), list[Array]()
    places = 2 * np.arange(half, dtype=np.float32) + np.float32(0.5)
    for cell_type, cell in scene.cells if _SMALLEST < scene.diameter < _LARGEST else ():
        within = cell.centre + np.sqrt([[[0.17]], [[0.5]], [[0.83]]]) * (cell.rim - cell.centre)
        rows, columns = within.round().astype(int).clip(0, SCENE_SIDE - 1).reshape(-1, 2).T
        if 1 - scene.hidden[rows, columns].mean() < _LEAST_VISIBLE:
            continue
        low, high = ((cell.centre + sign * cell.radii.max()) / 2 for sign in (-1, 1))
        box = tuple(
            slice(max(int(a) - 1, 0), max(int(b) + 3, 0)) for a, b in zip(low, high, strict=True)
        )
        y, x = places[box[0], None] - cell.centre[0], places[None, box[1]] - cell.centre[1]
        # Wide enough for the coarse grid on a platelet, and no wider than a red cell's on others.
        radii = cell.radii.clip(6, 0.7 * max(scene.diameter, 12))
        radial = place_in(radii, y.astype(np.float32), x.astype(np.float32))[0]
        peak = np.exp(-((radial / _PEAK_WIDTH) ** 2) / 2)
        np.maximum(centres[cell_type][box], peak, out=centres[cell_type][box])
        owners[box][radial < nearest[box]] = len(shapes)
        np.minimum(nearest[box], radial, out=nearest[box])
        rays = cell.radii[:: len(ANGLES) // RAY_COUNT]
        shapes.append(np.append(cell.centre, np.log(rays / (WORKING_DIAMETER / 2))))
    table = np.array(shapes, np.float32).reshape(-1, 2 + RAY_COUNT)
    return centres.astype(np.float16), owners, table
