"""A faint peak counts as a cell only if the network's class map also shows a cell there."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.smear.detect.prediction import WHITE, Detections, Probabilities
from napari_accv.smear.grid import Grid

#: For a red cell, a white cell and a platelet: the least peak that counts by itself, and the least
#: that is worth a second look. An odd shape or colour flattens a cell's peak.
CLEAR_SCORES = np.array([0.65, 0.65, 0.45])
FAINT_SCORES = np.array([0.15, 0.12, 0.45])
# A faint peak is kept if this share of its body is of its class and in no other cell.
_LEAST_SHARE = 0.6
# The rays of a thin cell take in glass, so less is asked of a fair peak that lies alone.
_LEAST_IF_ALONE, _FAIR_SCORE, _ALONE = 0.35, 0.25, 0.92
# Shares of the way to the rim, which stand for equal areas of the body.
_RINGS = np.array([0.35, 0.6, 0.8])


def confirm_faint_peaks(found: Detections, probabilities: Probabilities, grid: Grid) -> Detections:
    """Keep the clear peaks, and the faint ones that cover a cell which no other peak does."""
    centres = found.centres[:, None, None]
    bodies = centres + (found.rims[:, :, None] - centres) * _RINGS[:, None]
    bodies = bodies.reshape(len(bodies), found.rims.shape[1] * len(_RINGS), 2)
    points = np.moveaxis(grid.points_of(bodies), -1, 0)
    red, white = (
        ndimage.map_coordinates(plane, points, np.float32, order=0)
        for plane in (probabilities.red, probabilities.cytoplasm + probabilities.nucleus)
    )
    # The nucleus of a red cell is a nucleus in the class map.
    own = np.where(
        (found.types == WHITE)[:, None], white, red + white * found.is_nucleated[:, None]
    )
    keep = found.scores > CLEAR_SCORES[found.types]
    least = np.where(found.scores > _FAIR_SCORE, _LEAST_IF_ALONE, _LEAST_SHARE)
    faint = np.flatnonzero(~keep & (own.mean(axis=1) > least))
    radii = found.diameters / 2
    for index in faint:
        rivals = keep & (found.types == found.types[index])
        rivals &= np.hypot(*(found.centres - found.centres[index]).T) < radii + radii[index]
        away = np.linalg.norm(bodies[index][:, None] - found.centres[rivals], axis=2)
        is_free = (away > radii[rivals]).all(axis=1)
        keep[index] = is_free.mean() > _ALONE or (own[index] * is_free).mean() > _LEAST_SHARE
    return found[keep]
