"""What the worker does for Initialize, Run and Measure again.

The engine is imported here, inside the worker, so that the panel opens without it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_accv.arrays import Array
from napari_accv.plugin.layers.frame import Frame, Request
from napari_accv.plugin.layers.outcome import Outcome
from napari_accv.plugin.layers.remeasuring import remeasured
from napari_accv.plugin.layers.selection import Source
from napari_accv.plugin.work import rendering
from napari_accv.plugin.work.rendering import Solved
from napari_accv.plugin.work.runner import Step, Steps
from napari_accv.plugin.work.warm_up import take_over

if TYPE_CHECKING:
    from napari_accv.smear.snapshot import Smear

# How many iterations are needed is not known beforehand; the bar is half full after this many.
_USUAL_ITERATIONS = 15


def initialize(request: Request, is_hidden: bool) -> Steps:
    """Find the seeds of one plane or volume. Hidden ones leave the result on view."""
    yield from take_over(request.mode)
    seeds = _find_seeds(request)
    if is_hidden:
        frame = Frame({"seeds": seeds.labels}, request.settings.phases)
        text = "Press Run to apply the new settings."
    else:
        frame = rendering.seeds_frame(request, seeds)
        text = "The colours are seeds, and the thin lines the starting contours. Now press Run."
    yield Step("Showing the seeds…", 0.0, [], render=lambda _: frame, is_last=True, ending=text)


def run(request: Request) -> Steps:
    """Segment each plane, or the one volume, in turn. The last step holds the result."""
    yield from take_over(request.mode)
    source = request.source
    calibration = _calibrate(request) if source.is_stack else None
    parts = [(number, source.parts.index(number)) for number in range(source.parts.count)]
    wanted = [part for part in parts if source.inside is None or source.inside[part[1]].any()]
    done: dict[int, Any] = {}
    for turn, (number, index) in enumerate(wanted):
        for count, state in enumerate(_evolve(request, index, calibration), start=1):
            if source.is_stack or not state.converged:  # else it is the last, which follows
                render = partial(rendering.unfinished_frame, request, done | {number: state})
                text, share = _progress(request, state, count)
                text = f"Plane {turn + 1} of {len(wanted)}. {text}" if source.is_stack else text
                yield Step(text, (turn + share) / len(wanted), state.energy, render)
        done = done | {number: _kept(request, number, state)}
    text = "Measuring the cells…" if request.mode == "smear" else "Drawing the result…"
    finish = partial(_last_frame, request, done)
    yield Step(text, 1.0, state.energy, finish, is_last=True, ending=_ending(request, done))


def measure(outcome: Outcome, source: Source, painted: Mapping[str, Array]) -> Steps:
    """Bring the labels and outlines into step after painting, and measure them."""
    yield Step("Measuring the cells…")
    measured = remeasured(outcome, source, painted)
    yield Step("Measured again.", render=lambda _: measured, is_last=True)


def _find_seeds(request: Request) -> Any:
    from napari_accv.model.segmentation import initialize_phases
    from napari_accv.smear.pipeline import initialize_smear

    find = initialize_smear if request.mode == "smear" else initialize_phases
    return find(request.source.read(request.source.parts.index(0)), request.settings)


def _calibrate(request: Request) -> Any:
    from napari_accv.tiles.stacks import calibrate_stack

    source = request.source
    pixels = np.moveaxis(source.pixels, source.plane, (-3, -2))
    mask = None if source.inside is None else np.moveaxis(source.inside, source.plane, (-2, -1))
    return calibrate_stack(pixels, request.mode, request.settings, mask=mask)


def _evolve(request: Request, index: Any, calibration: Any) -> Iterator[Any]:
    from napari_accv.model.segmentation import evolve_phases
    from napari_accv.smear.pipeline import evolve_smear

    seeds, corrections = (
        None if painting is None else painting[index]
        for painting in (request.seeds, request.corrections)
    )
    evolve: Any = evolve_phases
    if request.mode == "smear":
        evolve = partial(evolve_smear, pixel_size=request.source.pixel_sides)
    image = request.source.read(index)
    yield from evolve(
        image, request.settings, seeds=seeds, corrections=corrections, calibration=calibration
    )


def _kept(request: Request, number: int, state: Any) -> Any:
    """What is kept of a plane's last state. A stack has no room for all of the solver's fields."""
    source = request.source
    if request.mode == "smear":
        return _finished(request, number, state)
    fields = state.fields if number == source.part_on_view else None
    return Solved(state.labels, state.means, fields, state.energy, state.converged)


def _finished(request: Request, number: int, smear: Smear) -> Smear:
    """One plane's result, as it is measured and shown."""
    from napari_accv.result.mend.carrying import carry_edits

    earlier = request.earlier.labellings.get(number) if request.earlier else None
    if earlier is not None and earlier.edits:
        index, strokes = request.source.planes.index(number), request.new_strokes
        strokes = None if strokes is None else strokes[index]
        return smear.with_labelling(carry_edits(earlier, smear.labelling, strokes, smear.usable))
    return smear.with_labelling(smear.labelling) if request.source.is_stack else smear


def _last_frame(request: Request, done: Mapping[int, Any], _: bool) -> Frame:
    frame = rendering.finished_frame(request, done)
    frame = replace(
        frame,
        notes=[
            *_edit_notes(request.earlier, frame.outcome),
            *_stroke_notes(request, frame.outcome),
            *frame.notes,
        ],
    )
    if not request.refresh_seeds:
        return frame
    return replace(frame, labels=frame.labels | {"seeds": _find_seeds(request).labels})


def _edit_notes(earlier: Outcome | None, outcome: Outcome | None) -> list[str]:
    if earlier is None or outcome is None or not earlier.has_edits:
        return []
    before, now = (
        sum(len(x.edits.drawn) + len(x.edits.removed) for x in each.labellings.values())
        for each in (earlier, outcome)
    )
    if now == before:
        return ["Your edits were kept."]
    return ["Your edits were kept, but for those under new strokes or outside the mask."]


def _stroke_notes(request: Request, outcome: Outcome | None) -> list[str]:
    """A stroke can take a whole cell away, which must not pass unseen."""
    earlier, strokes = request.earlier, request.new_strokes
    if earlier is None or outcome is None or strokes is None or not strokes.any():
        return []
    return [] if earlier.counts() == outcome.counts() else [f"Before: {earlier.counts()}"]


def _progress(request: Request, state: Any, count: int) -> tuple[str, float]:
    if request.mode == "smear":
        return f"{state.stage}…", state.progress
    iteration = len(state.energy)
    text = f"Iteration {iteration}…" if iteration else f"Rough outlines, step {count}…"
    return text, count / (count + _USUAL_ITERATIONS)


def _ending(request: Request, done: Mapping[int, Any]) -> str:
    states = list(done.values())
    if not all(state.converged for state in states):
        return "Not converged at the iteration limit; raise it among the paper's parameters."
    if request.mode == "smear":
        is_doubtful = any(state.warnings for state in states)
        return "Converged, but the counts are in doubt." if is_doubtful else "Converged."
    is_stack = request.source.is_stack
    return "Converged." if is_stack else f"Converged at iteration {len(states[0].energy)}."
