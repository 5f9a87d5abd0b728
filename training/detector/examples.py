"""Simulated scenes as the detector's inputs and targets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.network_input import network_input
from napari_accv.smear.detect.prediction import RAY_COUNT, WORKING_DIAMETER
from napari_accv.smear.identify.identities import Identity
from training.seeing import as_seen
from training.simulator.canvas import place_in
from training.simulator.chance import happens, log_uniform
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
    #: (4, Y, X): a peak on each red cell, white cell, platelet and nucleated red cell.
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
    density, stain = as_seen(rng, scene)
    planes, context = network_input(density, (~scene.unusable).astype(np.float32), stain)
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


def make_batch(rng: Generator, examples: list[Example]) -> dict[str, Array]:
    crops = [random_crop(rng, example) for example in examples]
    planes, context, classes, centres, places, shapes = zip(*crops, strict=True)
    points = (CROP_SIDE // 2) ** 2
    return {
        "planes": np.array(planes, np.float32),
        "context": np.array(context),
        "classes": np.array(classes),
        "centres": np.array(centres, np.float32),
        "places": np.concatenate([own + points * index for index, own in enumerate(places)]),
        "shapes": np.concatenate(shapes),
        "foreign": np.array([example.is_foreign for example in examples], np.float32),
    }


def _centres(scene: Scene) -> tuple[Array, Array, Floats]:
    half = SCENE_SIDE // 2
    centres, owners = np.zeros((4, half, half), np.float32), np.full((half, half), -1, np.int16)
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
        plane = centres[3 if cell.identity == Identity.NUCLEATED else cell_type]
        np.maximum(plane[box], peak, out=plane[box])
        owners[box][radial < nearest[box]] = len(shapes)
        np.minimum(nearest[box], radial, out=nearest[box])
        rays = cell.radii[:: len(ANGLES) // RAY_COUNT]
        shapes.append(np.append(cell.centre, np.log(rays / (WORKING_DIAMETER / 2))))
    table = np.array(shapes, np.float32).reshape(-1, 2 + RAY_COUNT)
    return centres.astype(np.float16), owners, table
