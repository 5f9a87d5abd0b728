"""Measuring again after painting, or at another pixel size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_accv.errors import InputError
from napari_accv.plugin.layers.outcome import Outcome
from napari_accv.plugin.layers.outputs import Redraws
from napari_accv.plugin.layers.remeasuring import first_measured
from napari_accv.plugin.layers.selection import resolve
from napari_accv.plugin.layers.tags import retag, tag_of
from napari_accv.plugin.panel.session import Session
from napari_accv.plugin.work import solving
from napari_accv.plugin.work.runner import Task


def can_measure(session: Session) -> bool:
    """There is a finished result, or one that was saved without its table."""
    labels = [session.layers.get(role) for role in ("classes", "cells")]
    return session.result.outcome is not None or all(x and tag_of(x).bundle for x in labels)


def measure(session: Session) -> None:
    result = session.result
    if result.outcome is None and can_measure(session):
        _measure_saved_labels(session)
    source, painted, before = result.source(), result.painted_labels(), result.outcome
    assert before is not None

    def show(outcome: Outcome) -> Redraws:
        now = result.painted_labels()
        is_same = now.keys() == painted.keys() and all(
            np.array_equal(now[x], painted[x]) for x in now
        )
        if is_same and result.outcome is before:  # else the user has gone on editing
            yield from result.put(outcome)

    session.start(Task("measure", solving.measure(before, source, painted), show))


def _measure_saved_labels(session: Session) -> None:
    classes, cells = session.layers["classes"], session.layers["cells"]
    window = tag_of(cells).window
    if window is None or not classes.data.shape == cells.data.shape == window.layer_shape:
        raise InputError("Measuring needs the classes and cells layers of one run; press Run.")
    selection = replace(session.inputs.selection(), scope="plane", region="whole")
    source = resolve(session.viewer, selection, coarse=False, window=window)
    retag(classes, outcome=first_measured(source, classes.data, cells.data))


def set_pixel_size(session: Session, size: float) -> None:
    """Overrule the image's scale for measuring and saving; 0 goes back to it."""
    for layer in (session.inputs.selection().image, *session.layers.values()):
        window = tag_of(layer).window
        retag(layer, pixel_size=size * (window.step[-1] if window else 1) or None)
    if session.result.outcome is not None:
        measure(session)
