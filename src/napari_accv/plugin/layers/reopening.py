"""From an `.accv` file to layers. They carry its document, which the viewer then takes up."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_accv import io
from napari_accv.io.results import window_from
from napari_accv.plugin.document.saved import saved_document
from napari_accv.plugin.layers import layer_data, styles
from napari_accv.plugin.layers.contour import Contour, path_style
from napari_accv.plugin.layers.geometry import plain_transform
from napari_accv.plugin.layers.layer_data import LayerData
from napari_accv.plugin.layers.outputs import layer_name
from napari_accv.plugin.layers.tags import KEY, Tag
from napari_accv.plugin.layers.whole_outlines import outline_contours
from napari_accv.plugin.layers.whole_result import SHAPE_KEYS
from napari_accv.result.place import Window


def from_bundle(bundle: io.Bundle, path: Path) -> list[LayerData]:
    document, extras = saved_document(bundle), bundle.extras
    shared = Tag(document, is_new=True, mode=bundle.mode, settings=bundle.settings, path=path)
    tags = {role: styles.painting_tag(document, role, x) for role, x in document.paintings.items()}
    if (result := document.result) is not None:
        tags |= {tag.role: tag for tag, _ in styles.result_layers(document, result)}
        tags["kinds"] = replace(styles.result_tag(document, result), role="kinds")
    layers: list[LayerData] = []
    if (image := bundle.image) is not None:
        names = extras.get("image_names", [path.stem])
        layers += layer_data.from_picture(image, names, shared, bundle.transform)
    for role, labels in bundle.layers.items():
        if result is not None and role in result.sets and role not in tags:
            continue  # an empty set has no layer
        saved = extras.get("layers", {}).get(role, {})
        tag = tags.get(role) or Tag(document, table=bundle.table if role == "cells" else None)
        if image and tag.window == Window.whole(image.data.shape[: len(labels.data.shape)]):
            labels = replace(labels, transform=plain_transform(layers[0][1]))  # so that they align
        name = saved.get("name") or layer_name(role, path.stem)
        data, keywords, kind = layer_data.from_label_image(labels, name, replace(tag, is_new=True))
        is_visible = saved.get(
            "visible", role not in ("seeds", "cells", "objects" in tags and "labels")
        )
        layers.append((data.copy(), keywords | {"visible": is_visible}, kind))
    layers += _contours(bundle, shared, path.stem, layers)
    for shapes in extras.get("shapes", []):
        keywords = {name: shapes["keywords"][name] for name in SHAPE_KEYS}
        keywords |= plain_transform(shapes["keywords"]) | {"metadata": {KEY: Tag(document)}}
        layers.append((list(map(np.array, shapes["data"])), keywords, "shapes"))
    return layers


def _contours(bundle: io.Bundle, tag: Tag, stem: str, others: list[LayerData]) -> list[LayerData]:
    """Their layer as it was saved, or else as the whole outlines give it."""
    saved, result = bundle.extras.get("contours", {}), tag.document and tag.document.result
    if bundle.outlines:
        extent = np.ceil(np.concatenate(bundle.outlines).max(axis=0)).astype(int).tolist()
        window = Window.whole(next((x.data.shape for x in bundle.layers.values()), extent))
        window = window_from(saved["window"]) if saved.get("window") else window
        colours, width = styles.field_colours(bundle.mode), styles.line_width(window.shape)
        plain = [(colours[field % len(colours)], width) for field in bundle.outline_fields]
        looks = zip(bundle.outlines, bundle.outline_fields, saved.get("styles", plain), strict=True)
        contours = [Contour(path, field, *look) for path, field, look in looks]
    elif result and result.sets:
        window, contours = result.place.window, outline_contours(result, min(result.planes))
    else:
        return []
    paths = [contour.path for contour in contours]
    tag = replace(tag, role="contours", window=window, contours=tuple(contours))
    keywords: dict[str, Any] = {
        "name": saved.get("name", layer_name("contours", stem)),
        "visible": saved.get("visible", True),
        "opacity": 1,
        "metadata": {KEY: tag},
    }
    keywords |= path_style(contours) if paths else {"ndim": len(window.layer_shape)}
    beside = next((own for _, own, kind in others if kind == "labels"), {})
    return [(paths, keywords | plain_transform(saved.get("transform") or beside), "shapes")]
