"""What the worker does for Find objects, Measure masks and Refine."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from napari_accv.errors import InputError
from napari_accv.plugin.layers.frame import Frame, Request
from napari_accv.plugin.work import warm_up
from napari_accv.plugin.work.runner import Step, Steps
from napari_accv.result.modes import Phases
from napari_accv.result.result import Result


def find(request: Request, phases: Phases) -> Steps:
    """In phases that are there already, painted on or not."""
    yield Step("Finding the objects…")
    warm_up.wait()
    from napari_accv.objects.finding import with_objects

    yield _last_step(with_objects(phases, request.settings), "Check the outlines.")


def measure(request: Request, masks: Any, shape: tuple[int, ...], refine: bool) -> Steps:
    """`masks` are a file or labels for a whole image of `shape`, or labels for the window."""
    yield Step("Reading the masks…")
    warm_up.wait()
    from napari_accv.io.masks import read_masks
    from napari_accv.objects.finding import from_masks, refined

    source, window = request.source, request.source.window
    if max(window.step[axis] for axis in source.space) > 1:
        raise InputError("Masks are measured at full resolution; zoom in on a smaller region.")
    masks = read_masks(masks, shape) if isinstance(masks, Path) else masks
    if masks.shape == shape:
        sides = zip(window.start[window.dropped :], window.layer_shape, strict=True)
        masks = masks[tuple(slice(start, start + size) for start, size in sides)]
    labels, parts = np.asanyarray(masks).reshape(window.shape), {}
    for number in range(source.parts.count):
        index = source.parts.index(number)
        if source.inside is None or source.inside[index].any():
            image, result = source.read(index), None
            for result in refined(image, labels[index], request.settings) if refine else ():  # noqa: B007
                yield Step("Refining the outlines…")
            parts[number] = result or from_masks(image, labels[index])
    whole = next(iter(parts.values())).placed(source.parts, parts)
    yield _last_step(
        whole.with_pixel_size(source.pixel_size), "Refined." if refine else "Measured."
    )


def _last_step(result: Result, text: str) -> Step:
    result.type_counts()  # measured here, and not on the GUI thread
    frame = Frame(result, is_last=True, contours=[])
    return Step("Drawing the objects…", 1.0, render=lambda _: frame, is_last=True, ending=text)
