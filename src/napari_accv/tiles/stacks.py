"""One calibration for all the planes of a stack, so that a label means the same in each."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from napari_accv.errors import InputError
from napari_accv.model.segmentation import calibrate_phases
from napari_accv.settings import Settings
from napari_accv.smear.detect.detection import calibrate
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.mosaic import sample_image

_SURVEYED_PLANES = 5


def calibrate_stack(pixels: Any, mode: str, settings: Settings, *, mask: Any = None) -> Any:
    """What `evolve_phases` or `evolve_smear` needs to label any one plane like the others.

    `pixels` is a NumPy or dask array of shape (*planes, Y, X, channels), and `mask` has the
    shape (Y, X) or (*planes, Y, X). Only a sample of a large stack is read.
    """
    scene = Scene.of(pixels, mask)
    if mode == "phases":
        return calibrate_phases(sample_image(scene), settings)
    return calibrate_cells(scene, settings)


def calibrate_cells(scene: Scene, settings: Settings) -> SmearCalibration:
    """That of the typical plane with cells. Each is surveyed alone, as its light may differ."""
    found, refusals = [], []
    for number in np.random.default_rng(0).permutation(math.prod(scene.planes)):
        at = np.unravel_index(number, scene.planes)
        mask = None if scene.mask is None else scene.mask[at]
        try:
            image = sample_image(Scene(scene.pixels[at], mask, scene.spacing), with_blank=False)
            found.append(calibrate(image, settings))
        except InputError as refusal:  # such as a plane outside the mask
            refusals.append(refusal)
        if sum(plane.red is not None for plane in found) == _SURVEYED_PLANES:
            break
    if not found:
        raise refusals[0]
    best = (
        [plane for plane in found if plane.red is not None]
        or [plane for plane in found if plane.cell_diameter]
        or found
    )
    return sorted(best, key=lambda plane: plane.cell_diameter or 0)[len(best) // 2]
