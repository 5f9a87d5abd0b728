"""Takes a click or a stroke from the canvas, and shows the line while it is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QApplication, QWidget

# A press that moves no further than this, in screen pixels, is a click.
_CLICK_REACH = 4
# A dark line under a bright one shows on any stain. Widths are in screen pixels.
_PENS = (("#101010", 4), ("#ffe600", 2))


class _Trail(QWidget):
    """Lies over the canvas. A layer would be slower, and would disturb the layer list."""

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self._points: list[QPointF] = []
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.resize(canvas.size())
        self.show()

    def extend(self, place: Sequence[float]) -> None:
        self._points.append(QPointF(float(place[0]), float(place[1])))
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for colour, width in _PENS:
            painter.setPen(QPen(QColor(colour), width))
            painter.drawPolyline(QPolygonF(self._points))
        painter.end()


class StrokeInput:
    def __init__(self, viewer: ViewerModel, take: Callable[[list[Sequence[float]]], None]) -> None:
        """`take` gets the places in the world that a stroke passed; one for a click."""
        self._viewer, self._take = viewer, take
        self._is_panning = False

    def listen(self, wanted: bool) -> None:
        callbacks = self._viewer.mouse_drag_callbacks
        if wanted != (self._pressed in callbacks):
            (callbacks.append if wanted else callbacks.remove)(self._pressed)
            self._is_panning = False

    def hold_to_pan(self, _: Any) -> Iterator[None]:
        """For a key: napari resumes it when the key is let go."""
        self._is_panning = True
        yield
        self._is_panning = False

    def _pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        if event.button != 1 or len(event.modifiers) or self._is_panning:
            return
        camera, layers = self._viewer.scene.camera, self._viewer.layers
        canvas = QApplication.widgetAt(event.native.globalPosition().toPoint())
        trail = None if canvas is None else _Trail(canvas)
        on_screen, places = [], []
        camera.mouse_pan = False
        try:
            while True:
                on_screen.append(tuple(event.pos))
                places.append(event.position)
                if event.type == "mouse_release":
                    break
                if trail is not None:
                    trail.extend(on_screen[-1])
                yield
        finally:
            active = layers.selection.active
            camera.mouse_pan = active is None or active.mouse_pan
            if trail is not None:
                trail.hide()
                trail.deleteLater()
        if self._pressed in self._viewer.mouse_drag_callbacks:  # else Escape gave the stroke up
            self._take(places if np.ptp(on_screen, axis=0).max() > _CLICK_REACH else places[:1])
