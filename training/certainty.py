"""Calibrating each cell's certainty on simulated smears, once the networks are trained."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression

from napari_accv.arrays import Array
from napari_accv.model.image import check_image
from napari_accv.settings import Settings
from napari_accv.smear.detect.prediction import PLATELET, SmearCalibration
from napari_accv.smear.identify.certainty import signs_of_doubt
from napari_accv.smear.identify.naming import find_cells
from training.simulator import simulate
from training.simulator.chance import log_uniform

_SCENES, _CELLS_ACROSS = 1200, 7
# A detection is right if a true cell of its type has its middle within this share of a diameter,
# and it hides the middle of no cell that was missed.
_REACH = 0.3


def judged_detections(seed: int, index: int) -> tuple[Array, Array]:
    """The signs of doubt of each cell that is found in one scene, and whether it is right."""
    rng = np.random.default_rng([seed, index, 3])
    diameter = log_uniform(rng, 16, 44)
    scene = simulate(rng, (round(_CELLS_ACROSS * diameter),) * 2, diameter)
    image = check_image(scene.pixels, mask=None if scene.unusable.all() else ~scene.unusable)
    seen = find_cells(image, Settings(), SmearCalibration(diameter, None))
    found, is_right = seen.detections, np.zeros(len(seen.detections.scores), bool)
    if scene.cells and len(is_right):
        kinds, cells = zip(*scene.cells, strict=True)
        costs = cdist(found.centres, [cell.centre for cell in cells]) / found.diameters[:, None]
        costs[(costs > _REACH) | (found.types[:, None] != kinds)] = len(cells)
        rows, columns = linear_sum_assignment(costs)
        is_right[rows] = costs[rows, columns] <= _REACH
        missed = np.delete([cell.centre for cell in cells], columns[is_right[rows]], axis=0)
        missed = missed[np.delete(kinds, columns[is_right[rows]]) != PLATELET]
        is_right &= (cdist(found.centres, missed) > found.diameters[:, None] / 2).all(axis=1)
    is_cell = found.types != PLATELET
    return signs_of_doubt(seen)[is_cell], is_right[is_cell]


def calibrate(seed: int, path: Path) -> None:
    """It uses the networks that the package holds."""
    judged = (judged_detections(seed, index) for index in range(_SCENES))
    signs, is_right = map(np.concatenate, zip(*judged, strict=True))
    fit = LogisticRegression(C=10, fit_intercept=False, max_iter=2000).fit(signs, is_right)
    path.write_text(json.dumps(fit.coef_[0].round(4).tolist()) + "\n")
