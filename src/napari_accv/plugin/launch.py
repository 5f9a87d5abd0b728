"""`accv gui`."""

from __future__ import annotations

import napari

from napari_accv.io.files import PathLike
from napari_accv.plugin import samples
from napari_accv.plugin.reader import read_layers


def open_viewer(path: PathLike | None = None) -> None:
    """Show a file, or else the synthetic smear, with the panel ready, until napari is closed."""
    # Read first, so that a bad file is one sentence rather than an empty window.
    layers = samples.smear() if path is None else read_layers(path)
    viewer = napari.Viewer()
    for data, keywords, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **keywords)
    viewer.window.add_plugin_dock_widget("napari-accv", "Segment")
    viewer.reset_view()
    napari.run()
