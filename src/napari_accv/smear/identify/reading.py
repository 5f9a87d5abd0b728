"""What the networks say of the cells that are to be outlined, as their properties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_accv.arrays import Array
from napari_accv.result.sets import UNCHECKED
from napari_accv.smear.detect.prediction import RED, Detections
from napari_accv.smear.identify.certainty import certainties
from napari_accv.smear.identify.identities import Identity
from napari_accv.smear.identify.infection import INFECTED, infection_scores, likeliest_stages
from napari_accv.smear.identify.inspection import Identified, Inspection, inspect


@dataclass(frozen=True)
class Reading:
    """Of some red cells, in order."""

    properties: list[dict[str, Any]]
    #: The cells that hold something, each with its parasites' stage, or None for a nucleus.
    hosts: dict[int, str | None]
    #: A row for each of the hosts.
    crops: Inspection


def read_red_cells(prediction: Identified, rims: Sequence[Array], check: str) -> Reading:
    """A rim that is no detection's is the user's, and gets a look of its own."""
    found, rows = prediction.detections, rows_of(prediction, rims)
    drawn = Detections.around([x for x, row in zip(rims, rows, strict=True) if row < 0], RED, 1)
    is_drawn, scores = rows < 0, np.full(len(rims), np.nan)
    rows[is_drawn] = len(found.scores) + np.arange(len(drawn.scores))
    cells = (found + drawn)[rows]
    if prediction.inspection is None:
        hosts: dict[int, str | None] = dict.fromkeys(np.flatnonzero(cells.is_nucleated).tolist())
        crops = inspect(prediction, cells[cells.is_nucleated])
    else:
        crops = prediction.inspection
        crops = crops + inspect(prediction, drawn) if is_drawn.any() else crops
        scores = infection_scores(crops, prediction)[rows]
        stages = np.array(likeliest_stages(crops))[rows]
        is_nucleated = np.where(
            is_drawn, crops.probabilities[rows, Identity.NUCLEATED] > 0.5, cells.is_nucleated
        )
        scores[is_nucleated] = 0
        is_host = is_nucleated | (scores > INFECTED) & (check == UNCHECKED)
        hosts = {
            at: None if is_nucleated[at] else str(stages[at])
            for at in np.flatnonzero(is_host).tolist()
        }
        crops = crops[rows[is_host]]
    return Reading(
        [{"infection_score": x, "infection_check": check} for x in scores.tolist()], hosts, crops
    )


def certainties_of(prediction: Identified, rims: Sequence[Array]) -> list[float]:
    """1 for a cell that the user has drawn."""
    return list(np.append(certainties(prediction), 1)[rows_of(prediction, rims)].tolist())


def rows_of(prediction: Identified, rims: Sequence[Array]) -> Array:
    """Each one's row among the detections, or -1."""
    known = {rim.tobytes(): row for row, rim in enumerate(prediction.detections.rims)}
    return np.array([known.get(rim.tobytes(), -1) for rim in rims], np.intp)
