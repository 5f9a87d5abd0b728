"""Saying, in plain words and with the remedy, when the counts cannot be trusted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.smear.detect.prediction import RED, Prediction

# Shares of the picture that may look foreign: where its red cells are unsure, and where plain.
_MOST_FOREIGN, _MOST_FOREIGN_IF_PLAIN = 0.28, 0.7
# In pixels; the detector is trained down to about this.
_SMALLEST_CELL = 9.5
# Shares of the area of the red cells.
_MOST_OVERLAP, _MOST_UNEXPLAINED = 0.25, 0.25
# The usual score of a plain red cell is 0.85.
_LEAST_USUAL_SCORE = 0.62
# The width of a red cell's edge, in its diameters.
_WIDEST_EDGE = 0.27
# Too few to say anything of the field.
_FEW_CELLS = 3
_PROFILE = np.linspace(0.5, 1.5, 11)


def find_warnings(prediction: Prediction) -> tuple[str, ...]:
    """One sentence or two for each problem; none for an ordinary field."""
    found = prediction.detections
    reds = found.types == RED
    are_plain = reds.sum() >= _FEW_CELLS and np.median(found.scores[reds]) >= _LEAST_USUAL_SCORE
    if prediction.foreign_share > (_MOST_FOREIGN_IF_PLAIN if are_plain else _MOST_FOREIGN):
        return (
            "This does not look like a thin blood smear: it may be a thick film, tissue, a "
            "photograph or a negative. Do not use the counts. Invert a negative first, and "
            "segment other pictures into phases.",
        )
    warnings = list(prediction.calibration.warnings)
    if prediction.cell_diameter < _SMALLEST_CELL:
        warnings.append(
            f"The red cells are only {prediction.cell_diameter:.0f} pixels across, too small to "
            "count reliably. Take the picture at a higher magnification."
        )
    if reds.sum() < _FEW_CELLS:
        return tuple(warnings)
    if edge_width(prediction) > _WIDEST_EDGE:
        warnings.append(
            "The picture is blurred, so cells may be missed and their sizes are unsure. "
            "Focus, and take it again."
        )
    elif max(crowding(prediction) / (_MOST_OVERLAP, _MOST_UNEXPLAINED)) > 1:
        warnings.append(
            "The red cells are too crowded to tell apart, so their count is probably too low. "
            "Choose a thinner part of the smear."
        )
    elif not are_plain:
        warnings.append(
            "Many red cells are hard to make out, so the count is unsure. Check the outlines, "
            "or choose a thinner, better stained part of the smear."
        )
    return tuple(warnings)


def crowding(prediction: Prediction) -> Array:
    """The share of the red cells' area where they overlap, and the share that no cell explains."""
    found, probabilities = prediction.detections, prediction.probabilities
    area = max(float(probabilities.red.sum()), 1)
    diameters = found.diameters[found.types == RED] / prediction.grid.step
    overlap = (probabilities.overlap * probabilities.red).sum()
    return np.array([overlap / area, 1 - np.pi / 4 * (diameters**2).sum() / area])


def edge_width(prediction: Prediction) -> float:
    """How far the density takes to fall at the sharper of the red cells' rims, in diameters."""
    found, grid = prediction.detections, prediction.grid
    surest = np.flatnonzero(found.types == RED)[:40]
    centres, rims = found.centres[surest, None, None], found.rims[surest, :, None]
    points = (centres + (rims - centres) * _PROFILE[:, None] + 0.5) / grid.step - 0.5
    profiles = ndimage.map_coordinates(prediction.density[1], np.moveaxis(points, -1, 0), order=1)
    profile = np.median(profiles, axis=1)
    steepest = np.abs(np.diff(profile)).max(axis=1).clip(1e-6) / (_PROFILE[1] - _PROFILE[0])
    return float(np.median(np.ptp(profile, axis=1) / steepest) / 2)
