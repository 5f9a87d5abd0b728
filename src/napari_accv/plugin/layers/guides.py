"""Two layers that only help to read a result: the scale as a circle, and the cells' numbers."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from napari.layers import Points, Shapes

from napari_accv.plugin.layers.contour import Contour
from napari_accv.plugin.layers.outputs import Outputs
from napari_accv.plugin.layers.tags import Tag, retag
from napari_accv.result.place import Window

_SCALE_COLOUR = "#e6007e"
# As shares of the circle's diameter: its line's width, and its distance from the corner.
_WIDTH, _MARGIN = 1 / 32, 1 / 6
_NUMBER_STYLE = {"string": "{cell}", "color": "#101010", "size": 9}


def scale_layer(outputs: Outputs) -> Shapes:
    """It counts in the image's own pixels, and is seen on every plane."""
    if (layer := outputs.layers.get("scale")) is None:
        assert outputs.image is not None
        shape = outputs.image.level_shapes[0].tolist()
        tag = Tag(role="scale", window=Window.whole(shape, dropped=len(shape) - 2))
        look = {"opacity": 1, "edge_color": _SCALE_COLOUR, "face_color": "transparent"}
        layer = Shapes(ndim=2, **look, **outputs.keywords(tag))
        outputs.add(layer)
    return layer


def draw_scale(layer: Shapes, diameter: float | None, corner: Any) -> None:
    """A circle with a line across it, just inside a corner; or nothing."""
    # Adding tells the viewer and redraws the thumbnail, so once is enough.
    with layer.events.blocker_all() if diameter else nullcontext(), layer.block_thumbnail_update():
        if layer.nshapes:
            layer.data = []
        if diameter:
            layer.current_edge_width = _WIDTH * diameter
    if diameter:
        turn = np.linspace(0, 2 * np.pi, 49)
        circle = np.column_stack([np.sin(turn), np.cos(turn)])
        paths = [circle, np.array([[0, -1], [0, 1]])]
        paths = [corner + diameter * (_MARGIN + (1 + path) / 2) for path in paths]
        layer.add_paths(paths, edge_width=_WIDTH * diameter, edge_color=_SCALE_COLOUR)


def draw_numbers(outputs: Outputs, window: Window, contours: Sequence[Contour]) -> None:
    """Write each outlined cell's id on it."""
    cells = [contour for contour in contours if contour.cell]
    places = np.reshape(
        [(x.path.min(axis=0) + x.path.max(axis=0)) / 2 for x in cells],
        (len(cells), len(window.layer_shape)),
    )
    features = {"cell": np.array([contour.cell for contour in cells], int)}
    tag = Tag(role="numbers", window=window)
    if (layer := outputs.layers.get("numbers")) is None:
        look = {"face_color": "transparent", "border_color": "transparent", "text": _NUMBER_STYLE}
        outputs.add(Points(places, features=features, **look, **outputs.keywords(tag)))
    else:
        retag(layer, window=window)
        outputs.follow_image()
        layer.data, layer.features = places, features
        layer.refresh_text()
