"""From layers to an `.accv` file: their whole document, and whatever else they hold."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from napari_accv import io
from napari_accv.errors import InputError
from napari_accv.io.results import own_picture
from napari_accv.plugin.document.document import Document
from napari_accv.plugin.document.saved import document_bundle
from napari_accv.plugin.layers import layer_data
from napari_accv.plugin.layers.contour import vertices_of
from napari_accv.plugin.layers.geometry import plain_transform, window_transform
from napari_accv.plugin.layers.layer_data import LayerData
from napari_accv.plugin.layers.tags import GUIDES, Tag, tag_in

SHAPE_KEYS = ("name", "ndim", "shape_type", "edge_width", "edge_color", "face_color", "visible")


def document_in(layers: Sequence[LayerData]) -> Document:
    """With all that has been painted on it; an empty one for layers that show none."""
    tags = [tag_in(state.get("metadata")) for _, state, _ in layers]
    shown = {tag.document for tag in tags if tag.role and tag.document}
    if len(shown) > 1:
        raise InputError("An .accv file holds the result of one image; select only its layers.")
    document = next(iter(shown or {tag.document for tag in tags if tag.document}), Document())
    if threading.current_thread() is threading.main_thread():  # else it has been done
        document.collecting.emit()
    return document


def to_bundle(document: Document, layers: Sequence[LayerData]) -> io.Bundle:
    tagged = [(*layer, tag_in(layer[1].get("metadata"))) for layer in layers]
    images = [
        (data, state) for data, state, kind, tag in tagged if kind == "image" and not tag.role
    ]
    windows = [own.window for own in document.paintings.values()]
    windows = [document.result.place.window] if document.result else windows
    about: dict[str, Any] = {}
    for window in windows[:1]:
        states = [state for _, state, _, tag in tagged if tag.role and tag.window == window]
        if images and not states:
            placed = window_transform(window, plain_transform(images[0][1]))
            labels = images[0][1].get("axis_labels", ())[window.dropped :]
            states = [images[0][1] | placed | {"axis_labels": labels}]
        for state in states[:1]:
            axes = layer_data.axes_of(state, len(window.layer_shape))
            about = {"axes": axes, "transform": plain_transform(state)}
            about["spacing"] = layer_data.spacing_in(state, axes)
    bundle = document_bundle(document, **about)
    labels = dict(bundle.layers)
    extras: dict[str, Any] = bundle.extras | {"shapes": []}
    parts: dict[str, Any] = {}
    for data, state, kind, tag in tagged:
        look = {"name": state.get("name"), "visible": state.get("visible", True)}
        if kind == "labels":
            key = tag.role
            # A layer that shows something else is a copy, or a run that was stopped.
            if key not in labels or not np.array_equal(data, labels[key].data):
                key = "cells" if tag.table is not None else "kinds" if key == "kinds" else ""
                key = key if key and key not in labels else f"layer {len(labels) + 1}"
                labels[key] = layer_data.to_label_image(data, state)
                parts |= {} if tag.table is None else {"table": tag.table}
            extras["layers"][key] = look | extras["layers"].get(key, {})
        elif tag.role == "contours" and "contours" not in extras and holds_contours(data, tag):
            parts["outlines"] = [contour.path for contour in tag.contours]
            parts["outline_fields"] = [contour.phase_field for contour in tag.contours]
            extras["contours"] = look | {
                "window": tag.window and asdict(tag.window),
                "transform": plain_transform(state),
                "styles": [[x.colour, x.width, x.cell] for x in tag.contours],
            }
        elif kind == "shapes" and len(data) and tag.role not in GUIDES:
            keywords = {key: state[key] for key in SHAPE_KEYS} | plain_transform(state)
            extras["shapes"].append({"data": list(data), "keywords": keywords})
    if images and not document.is_outdated:
        extras["image_names"] = [state["name"] for _, state in images]
        parts |= {"transform": plain_transform(images[0][1]), "image": _to_picture(images)}
    elif document.result is not None:
        parts["image"] = own_picture(document.result)
    return replace(bundle, layers=labels, extras=extras, **parts)


def holds_contours(shapes: Any, tag: Tag) -> bool:
    """Whether the shapes are still the contours that were drawn."""
    return np.array_equal(vertices_of(shapes), vertices_of([x.path for x in tag.contours]))


def _to_picture(images: list[tuple[Any, dict[str, Any]]]) -> io.Picture | None:
    """None for a lazy image, which stays in its own file."""
    data, state = images[0]
    if any(type(pixels) is not np.ndarray for pixels, _ in images):
        return None
    rgb = bool(state.get("rgb"))
    axes = layer_data.axes_of(state, data.ndim - rgb)
    if len(images) > 1:
        if any(other.get("rgb") or pixels.shape != data.shape for pixels, other in images):
            raise InputError("An .accv file holds one image; select it and its result only.")
        data = np.stack([pixels for pixels, _ in images], axis=-1)
    spacing = layer_data.spacing_in(state, axes)
    return io.Picture(data, axes=axes + "C" * (rgb or len(images) > 1), spacing=spacing, rgb=rgb)
