"""A document as the contents of an `.accv` file, and back."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from napari_accv import io, palette
from napari_accv.io.results import result_of, window_from
from napari_accv.plugin.document.document import PAINTINGS, Document, Painting
from napari_accv.result.place import Window
from napari_accv.settings import Settings


def document_bundle(document: Document, **about: Any) -> io.Bundle:
    """Without the image. `about` has the labels' `axes`, `spacing` and `transform`."""
    layers, described = {}, {}
    for role, own in document.paintings.items():
        names, colours = palette.paint_legend(own.mode, own.settings.phases)
        is_in_place = document.result is None or document.result.place.window == own.window
        layers[role] = io.LabelImage(
            own.labels, names=names, colours=colours, mode=own.mode, settings=own.settings,
            **about if is_in_place else {},
        )  # fmt: skip
        described[role] = {
            "window": asdict(own.window), "painted": own.is_by_hand, "applied": own.is_applied,
        }  # fmt: skip
    extras = {"layers": described, "choices": document.choices}
    if document.result is None:
        first = next(iter(document.paintings.values()), None)
        mode, settings = (first.mode, first.settings) if first else (None, None)
        return io.Bundle(layers=layers, extras=extras, mode=mode, settings=settings)
    kinds = dict(document.assigned_kinds)
    return io.smear_bundle(
        document.result, layers=layers, extras=extras, assigned_kinds=kinds, **about
    )


def saved_document(bundle: io.Bundle) -> Document:
    document = Document(result_of(bundle))
    document.assigned_kinds, document.choices = (
        bundle.assigned_kinds,
        bundle.extras.get("choices", {}),
    )
    for role in bundle.layers.keys() & PAINTINGS:
        layer, saved = bundle.layers[role], bundle.extras.get("layers", {}).get(role, {})
        painting = Painting(
            layer.data,
            window_from(saved["window"]) if saved.get("window") else Window.whole(layer.data.shape),
            layer.mode or bundle.mode or "phases",
            layer.settings or bundle.settings or Settings(),
            is_by_hand=saved.get("painted", role == "corrections"),
        )
        is_applied = saved.get("applied", True)
        document.paintings[role] = replace(painting, applied=layer.data if is_applied else None)
    return document
