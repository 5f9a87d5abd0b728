"""The two things for which napari has no public way: its main window and its canvas."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import napari


def main_window(viewer: Any) -> Any:
    """None for a viewer that has no window."""
    return getattr(getattr(viewer, "window", None), "_qt_window", None)


def guard_deletions(viewer: Any) -> None:
    """Keep the deletion of a Shapes layer from crashing napari 0.9. Safe to repeat.

    napari frees the layer's buffers in whichever OpenGL context is current, which after a repaint
    is the window's and not the canvas's. With Mesa's driver, a later draw then ends the process.
    """
    viewer.layers.events.removing.connect(_make_canvas_current)


def _make_canvas_current(event: Any) -> None:
    # A closing viewer has no canvas.
    with suppress(AttributeError, RuntimeError):
        for viewer in list(napari.Viewer._instances):  # noqa: SLF001
            if viewer.layers is event.source:
                viewer.window._qt_viewer.canvas.native.makeCurrent()  # noqa: SLF001
