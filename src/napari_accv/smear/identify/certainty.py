"""The chance that a detection is one real cell of its type. `training.certainty` calibrates it."""

from __future__ import annotations

import json
from functools import cache

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from napari_accv.arrays import Array
from napari_accv.smear.detect.prediction import NUCLEATED, RED
from napari_accv.smear.identify.identities import Identity
from napari_accv.smear.identify.inspection import Identified
from napari_accv.smear.weights import read_weights


def certainties(prediction: Identified) -> Array:
    return certainties_from(signs_of_doubt(prediction))


def certainties_from(signs: Array) -> Array:
    return np.asarray(special.expit(np.einsum("ns,s->n", signs, _coefficients())))


def signs_of_doubt(prediction: Identified) -> Array:
    """One row a detection, for a logistic regression."""
    found, inspection = prediction.detections, prediction.inspection
    count, radii = len(found.scores), found.diameters / 2
    own = found.shares[np.arange(count), found.types]
    own = own + found.shares[:, NUCLEATED] * (found.types == RED)
    # Without a close look, the peak's height has to stand for it.
    debris = (
        (1 - found.scores) ** 4
        if inspection is None
        else inspection.probabilities[:, Identity.NOTHING]
    )
    # One cell that was found twice has a neighbour within its own rim.
    nearest = KDTree(found.centres).query(found.centres, [2])[0][:, 0] / radii
    size = np.log(2 * radii / prediction.cell_diameter) * (found.types == RED)
    return np.column_stack([
        np.ones(count), found.scores, *special.logit(np.clip([own, 1 - debris], 1e-3, 1 - 1e-3)),
        nearest.clip(0, 1.5), size.clip(0), size.clip(None, 0), found.types == RED,
    ])  # fmt: skip


@cache
def _coefficients() -> Array:
    return np.array(json.loads(read_weights("certainty.json")))
