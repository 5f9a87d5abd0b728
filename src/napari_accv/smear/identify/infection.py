"""How likely each red cell is to be infected, and whether its picture can show that at all."""

from __future__ import annotations

import numpy as np
from scipy import special

from napari_accv.arrays import Array
from napari_accv.result import parasitaemia, sets
from napari_accv.smear.detect.prediction import RED
from napari_accv.smear.detect.quality import edge_width, is_foreign
from napari_accv.smear.identify.identities import STAGES, Identity
from napari_accv.smear.identify.inspection import Identified, Inspection

#: A cell with a higher score gets a parasite.
INFECTED = 0.5
# How common each stage is in blood, against the identifier's examples. Specks pass for rings.
_STAGE_ODDS = np.exp([-1.8, -1.4, -1.4, -0.5])
# The usual healthy cell's log odds. Where a picture's are higher, its stain or focus makes every
# cell look suspect, and this share of the excess is taken off, up to a limit.
_USUAL_HEALTHY, _TAKEN_OFF, _MOST_TAKEN_OFF = -3.5, 0.6, 1.5
# A cell that is named red is infected or one of these.
_NOT_INFECTED = [Identity.NOTHING, Identity.PLATELET, Identity.HEALTHY, Identity.UNSTAINED]
# The width of a red cell's edge, in its diameters, beyond which a ring is lost in the blur.
_WIDEST_EDGE = 0.19
# A stain whose densities differ by less than this share of their mean is grey.
_GREY = 1e-3


def infection_scores(inspection: Inspection, prediction: Identified) -> Array:
    """From 0 to 1, for cells of the prediction's picture."""
    assert prediction.inspection is not None
    field = _log_odds(prediction.inspection)[prediction.detections.types == RED]
    healthy = field[field < 0]
    excess = np.median(healthy) - _USUAL_HEALTHY if 2 * len(healthy) > len(field) else 0
    taken_off = np.clip(_TAKEN_OFF * excess, 0, _MOST_TAKEN_OFF)
    return np.asarray(special.expit(_log_odds(inspection) - taken_off))


def _log_odds(inspection: Inspection) -> Array:
    probabilities = inspection.probabilities.clip(1e-12)
    infected = (probabilities[:, STAGES] * _STAGE_ODDS).sum(axis=1)
    return np.asarray(np.log(infected / probabilities[:, _NOT_INFECTED].sum(axis=1)))


def likeliest_stages(inspection: Inspection) -> list[str]:
    likeliest = (inspection.probabilities[:, STAGES] * _STAGE_ODDS).argmax(axis=1)
    return [sets.STAGES[index] for index in likeliest]


def infection_check(prediction: Identified) -> str:
    """That of the picture's red cells: "unchecked", or the reason why they cannot be searched."""
    found, stain = prediction.detections, prediction.stain
    reds = found.types == RED
    if is_foreign(prediction):
        return parasitaemia.NO_SMEAR
    if prediction.inspection is None:
        return parasitaemia.TOO_SMALL
    if not reds.any():
        return sets.UNCHECKED
    unstained = prediction.inspection.probabilities[reds, Identity.UNSTAINED]
    if np.ptp(stain) < _GREY * stain.mean() or np.median(unstained) > 0.5:
        return parasitaemia.UNSTAINED
    if found.is_nucleated[reds].mean() > 0.5:
        return parasitaemia.NUCLEATED
    return parasitaemia.BLURRED if edge_width(prediction) > _WIDEST_EDGE else sets.UNCHECKED
