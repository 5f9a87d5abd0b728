"""Naming each detection by what both networks make of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_accv.arrays import Array
from napari_accv.model.image import Image
from napari_accv.settings import Settings
from napari_accv.smear.detect.detection import detect
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.smear.identify.identities import Identity
from napari_accv.smear.identify.inspection import SMALLEST_CELL, Identified, inspect

_LEAST_SHARE = 0.01
_PRIORS = np.array([1, 1, 1, 1.0])
_LARGEST = 2.0


def find_cells(
    image: Image, settings: Settings, calibration: SmearCalibration | None = None
) -> Identified:
    """Detect, and then look at each cell close up."""
    prediction = detect(image, settings, calibration)
    if prediction.cell_diameter < SMALLEST_CELL:
        return Identified(**vars(prediction), inspection=None)
    found = prediction.detections
    inspection = inspect(prediction, found)
    shares = (found.shares + _LEAST_SHARE) * (_as_shares(inspection.probabilities) + _LEAST_SHARE)
    shares *= _PRIORS
    fits = found.diameters < _LARGEST * prediction.cell_diameter
    shares = np.where(fits[:, None], shares / shares.sum(axis=1, keepdims=True), found.shares)
    renamed = replace(prediction, detections=replace(found, shares=shares))
    return Identified(**vars(renamed), inspection=inspection)


def _as_shares(probabilities: Array) -> Array:
    others = probabilities[:, [Identity.WHITE, Identity.PLATELET, Identity.NUCLEATED]]
    return np.column_stack([probabilities[:, Identity.HEALTHY :].sum(axis=1), others])
