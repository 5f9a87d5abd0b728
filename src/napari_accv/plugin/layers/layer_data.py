"""From the records that files hold to napari's layer data, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.colormaps import DirectLabelColormap

from napari_accv import io
from napari_accv.io.record import STACK_AXES
from napari_accv.plugin.layers.geometry import Transform, calibrated, plain_transform, spacing_of
from napari_accv.plugin.layers.styles import label_style
from napari_accv.plugin.layers.tags import KEY, Tag, tag_in

#: The data, the keywords, and the type of a layer.
LayerData = tuple[Any, dict[str, Any], str]
_PAIR = ("magenta", "green")
_CHANNEL_COLOURS = ("red", "green", "blue", "gray", "cyan", "magenta", "yellow")


def axes_of(state: dict[str, Any], ndim: int) -> str:
    """A letter for each axis: the layer's own names where they are such letters."""
    leading = "".join(state.get("axis_labels", ())[:-2]).upper()
    is_named = len(leading) == len(set(leading) & set("TZC")) == ndim - 2
    return leading + "YX" if is_named else STACK_AXES.get(ndim, "")


def spacing_in(state: dict[str, Any], axes: str) -> dict[str, float]:
    """Micrometres a step, with the user's own pixel size before the layer's."""
    size = tag_in(state.get("metadata")).pixel_size
    return spacing_of(plain_transform(state), axes) | ({"Y": size, "X": size} if size else {})


def placement(
    axes: str, spacing: dict[str, float], transform: Transform, tag: Tag
) -> dict[str, Any]:
    """The keywords that put a saved layer where it was, with its pixel size and its tag."""
    transform = transform or calibrated(axes, spacing)
    size = spacing.get("X")
    if size and "Y" in spacing and not np.isclose(spacing_of(transform, axes).get("X", 0), size):
        tag = replace(tag, pixel_size=float(np.sqrt(size * spacing["Y"])))
    keywords = transform | {"metadata": {KEY: tag}}
    return keywords | ({"axis_labels": tuple(axes.lower())} if len(axes) > 2 else {})


def to_label_image(data: Any, state: dict[str, Any]) -> io.LabelImage:
    data = data[0] if state.get("multiscale") else data
    tag, axes = tag_in(state.get("metadata")), axes_of(state, data.ndim)
    colours = tag.colours
    if isinstance(colormap := state.get("colormap"), DirectLabelColormap):
        colours = {
            int(label): "#" + bytes(np.round(255 * np.array(colour[:3])).astype(np.uint8)).hex()
            for label, colour in colormap.color_dict.items()
            if label
        }
    return io.LabelImage(
        data,
        axes=axes,
        spacing=spacing_in(state, axes),
        transform=plain_transform(state),
        names=tag.names,
        colours=colours,
        mode=tag.mode,
        settings=tag.settings,
    )


def from_label_image(labels: io.LabelImage, name: str, tag: Tag) -> LayerData:
    tag = replace(
        tag,
        names=labels.names or tag.names,
        colours=labels.colours,
        mode=labels.mode or tag.mode,
        settings=labels.settings or tag.settings,
    )
    keywords = placement(labels.axes, labels.spacing, labels.transform, tag) | label_style(tag)
    data = [labels.data, *labels.coarser] if labels.coarser else labels.data
    return data, keywords | {"name": name, "multiscale": bool(labels.coarser)}, "labels"


def from_picture(
    picture: io.Picture | io.Pyramid,
    names: Sequence[str],
    tag: Tag,
    transform: Transform | None = None,
) -> list[LayerData]:
    """One layer, or one for each channel where the channels are separate stains."""
    levels = picture.levels if isinstance(picture, io.Pyramid) else [picture.data]
    is_last = picture.axes.endswith("C")
    axes = picture.axes[:-1] if is_last else picture.axes
    keywords = placement(axes, picture.spacing, transform or {}, tag)
    keywords |= {"multiscale": len(levels) > 1, "rgb": picture.rgb}
    if picture.rgb or not is_last:
        if picture.rgb and levels[0].dtype != np.uint8:  # napari assumes 0 to 255, or 0 to 1
            keywords["contrast_limits"] = _limits(levels[-1])
        return [(levels if len(levels) > 1 else levels[0], keywords | {"name": names[0]}, "image")]
    count = levels[0].shape[-1]
    if len(names) != count:
        names = [f"{names[0]} channel {number + 1}" for number in range(count)]
    colours = _PAIR if count == 2 else _CHANNEL_COLOURS
    layers: list[LayerData] = []
    for index, name in enumerate(names):
        data = [level[..., index] for level in levels]
        look = {"name": name, "colormap": colours[index % len(colours)], "blending": "additive"}
        layers.append((data if len(data) > 1 else data[0], keywords | look, "image"))
    return layers


def _limits(pixels: Any) -> tuple[float, float]:
    """From black to the brightest value; of a lazy image, that of one corner."""
    if not isinstance(pixels, np.ndarray):
        pixels = np.asarray(pixels[(slice(1),) * (pixels.ndim - 3) + (slice(1024),) * 2])
    colours = pixels[..., :3]
    finite = np.isfinite(colours)
    low, high = (float(end(colours, where=finite, initial=0)) for end in (np.min, np.max))
    return low, high if high > low else low + 1
