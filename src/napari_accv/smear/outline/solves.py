"""The solves of a smear, in order: red cells and platelets, each white cell, then inclusions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.masks import filled, touching
from napari_accv.settings import Settings
from napari_accv.smear.identify.infection import infection_check
from napari_accv.smear.identify.inspection import Identified
from napari_accv.smear.identify.reading import Reading, certainties_of, read_red_cells
from napari_accv.smear.outline.hints import Hints
from napari_accv.smear.outline.inclusions import evolve_inclusions
from napari_accv.smear.outline.layered import evolve_layers
from napari_accv.smear.outline.nucleus import nucleus_evidence
from napari_accv.smear.outline.solution import Solution, WhiteCell
from napari_accv.smear.outline.stepping import evolve_evidence
from napari_accv.smear.outline.view import InitialOutlines, View
from napari_accv.smear.outline.white_cells import close_up

# The diffusion rate of each solve, as a multiple of lambda.
_CELL_SMOOTHING, _NUCLEUS_SMOOTHING = 2.0, 1.0


class Progress(NamedTuple):
    """The solution after one iteration of one solve."""

    solution: Solution
    stage: str
    #: After each iteration of that solve.
    energy: Array
    share_done: float
    #: True only at the very end, and if every solve converged.
    converged: bool = False


def draw_outlines(
    view: View,
    initial: InitialOutlines,
    settings: Settings,
    *,
    seeds: Array | None = None,
    hints: Hints | None = None,
) -> Iterator[Progress]:
    """Solve for the whole outline of each initial one. `seeds` lie on the view's grid."""
    converged, last = True, None
    red_hint = None if hints is None else hints.red
    for layers, step in evolve_layers(view, initial, settings, seeds, red_hint):
        if last is not None and len(step.energy) == 1:  # another solve has begun
            converged &= last.converged
        solution, last = Solution(view, initial, layers), step
        yield Progress(solution, "Outlining red cells", step.energy, 0.0)
    converged &= step.converged

    for index in range(len(initial.whites)):
        near, done = close_up(view, initial, index, hints), solution.whites
        share = (index + 1) / (len(initial.whites) + 1)
        for step in evolve_evidence(near.evidence, _CELL_SMOOTHING, settings):
            white = WhiteCell(near.window, step.fields[0], np.zeros_like(step.fields[0]))
            solution = replace(solution, whites=(*done, white))
            yield Progress(solution, f"Outlining white cell {index + 1}", step.energy, share)
        converged &= step.converged

        inside = white.cell > 0.5
        body = filled(touching(inside, near.core if near.core.any() else inside))
        cell = np.where(body == inside, white.cell, body.astype(np.float32))
        evidence = nucleus_evidence(near.density, body, near.core) + near.nucleus_hint
        for step in evolve_evidence(evidence, _NUCLEUS_SMOOTHING, settings):
            solution = replace(
                solution, whites=(*done, WhiteCell(near.window, cell, step.fields[0]))
            )
            yield Progress(solution, f"Outlining nucleus {index + 1}", step.energy, share)
        converged &= step.converged
    if (prediction := view.prediction) is not None:
        reading = read_red_cells(prediction, initial.reds, infection_check(prediction))
        solution = _with_properties(solution, prediction, reading)
        for inclusions, step in evolve_inclusions(reading.hosts, reading.crops, settings):
            solution = replace(solution, inclusions=inclusions)
            yield Progress(solution, "Looking inside the red cells", step.energy, 0.95)
        converged &= step.converged
    yield Progress(solution, "Done", step.energy, 1.0, converged)


def _with_properties(solution: Solution, prediction: Identified, reading: Reading) -> Solution:
    whites, reds = solution.initial.whites, solution.initial.reds
    sure = [{"certainty": x} for x in certainties_of(prediction, [*whites, *reds])]
    known = [a | b for a, b in zip(sure[len(whites) :], reading.properties, strict=True)]
    return replace(solution, white_properties=sure[: len(whites)], red_properties=known)
