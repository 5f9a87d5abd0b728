"""The chance that a detection is one real cell of its type. `training.certainty` calibrates it."""

from __future__ import annotations

import json
from functools import cache

import numpy as np
from scipy import ndimage, special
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
    # Two cells that were found as one are long, or dark where they lie on each other.
    rays = found.rims - found.centres[:, None]
    lengths = np.linalg.norm(rays, axis=2)
    oval = np.log(lengths.max(axis=1) / lengths.min(axis=1).clip(1e-3))
    inner = np.moveaxis(prediction.grid.points_of(found.centres[:, None] + 0.4 * rays), -1, 0)
    overlap = ndimage.map_coordinates(prediction.probabilities.overlap, inner, order=0).mean(axis=1)
    return np.column_stack([
        np.ones(count), found.scores, *special.logit(np.clip([own, 1 - debris], 1e-3, 1 - 1e-3)),
        nearest.clip(0, 1.5), size.clip(0), size.clip(None, 0), found.types == RED,
        oval, oval * size.clip(0), np.sqrt(overlap),
    ])  # fmt: skip


@cache
def _coefficients() -> Array:
    return np.array(json.loads(read_weights("certainty.json")))
