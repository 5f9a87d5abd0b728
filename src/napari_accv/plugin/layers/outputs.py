"""The layers that belong to one image: found by role, reused, and never overwritten if edited."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from napari_accv.arrays import Array
from napari_accv.plugin.layers import styles
from napari_accv.plugin.layers.contour import Contour, redraw
from napari_accv.plugin.layers.frame import Frame, Request
from napari_accv.plugin.layers.geometry import place, transform_of
from napari_accv.plugin.layers.outcome import SMEAR_ROLES
from napari_accv.plugin.layers.tags import (
    KEY,
    PAINTINGS,
    Tag,
    contents,
    holds_edits,
    image_key,
    retag,
    tag_of,
)

#: Pieces of work on the GUI thread. The window redraws at each yield; text is for the user.
Redraws = Iterator[str | None]
_RESULTS = ("labels", *SMEAR_ROLES)


class Outputs:
    def __init__(self, viewer: ViewerModel, image: Image) -> None:
        self._viewer, self.image = viewer, image

    def all(self) -> dict[str, Layer]:
        """The layers by role. Those that a reader has just made are claimed."""
        found: dict[str, Layer] = {}
        for layer in self._viewer.layers:
            tag, identity = tag_of(layer), str(layer.unique_id)
            if tag.role and tag.image == image_key(self.image) and tag.owner in (None, identity):
                found.setdefault(tag.role, layer)
                if tag.owner is None:
                    retag(layer, owner=identity)
                    if isinstance(layer, Labels):
                        styles.finish_labels(layer, tag.role)
        return found

    def get(self, role: str) -> Layer | None:
        return self.all().get(role)

    def set_aside(self) -> list[Layer]:
        """The layers that were handed over to the user because they hold edits."""
        return [
            layer
            for layer in self._viewer.layers
            if not isinstance(layer, Image)
            and (tag_of(layer).image, tag_of(layer).role) == (image_key(self.image), "")
        ]

    def painted(self, role: str) -> Labels | None:
        """The seeds or the corrections, if the user has painted on them."""
        layer = self.get(role)
        return layer if layer is not None and holds_edits(layer) else None

    def protect_edits(self) -> None:
        """Before a run that cannot carry the edits over: it is to set their layers aside."""
        for role, layer in self.all().items():
            if role in SMEAR_ROLES and (outcome := tag_of(layer).outcome) and outcome.has_edits:
                retag(layer, painted=True)

    def follow_image(self) -> None:
        """Lay every output on the image again."""
        for layer in self.all().values():
            window = tag_of(layer).window
            if window is not None and len(window.shape) == self.image.ndim:
                place(layer, window.transform(transform_of(self.image)))

    def show(self, request: Request, frame: Frame) -> Redraws:
        """Put a frame on screen, one piece at a time."""
        active, before = self._viewer.layers.selection.active, list(self._viewer.layers)
        is_result = any(role in frame.labels for role in _RESULTS)
        made_by = replace(self.tag(request), outcome=frame.outcome)
        for role, labels in frame.labels.items():
            tag = styles.tag_for(made_by, role, frame.phases)
            # The classes' outcome is the one that counts, so it waits until all is in place.
            yield from self.put_labels(
                replace(tag, outcome=None) if role == "classes" else tag, labels
            )
        if frame.contours is not None:
            yield from self.put_contours(made_by, frame.contours, afresh=True)
            yield from self._take_turns(frame, is_result)
            yield from self.put_fields(request, frame.fields if request.with_fields else None)
        if is_result:
            for role in ("labels",) if request.mode == "smear" else SMEAR_ROLES:
                yield self._make_way(role)
        for role, layer in self.all().items():
            if role == "classes" and frame.outcome is not None:
                retag(layer, outcome=frame.outcome)
            elif role in PAINTINGS and frame.is_finished:
                retag(layer, applied=getattr(request, role))
        front = self.get(next(iter(frame.labels)))
        if active is not None and tag_of(active).role == "corrections" and is_result:
            front = active
        # napari names the class under the pointer for the selected layer only.
        was_disturbed = active is None or not active.visible or list(self._viewer.layers) != before
        if was_disturbed and front is not None and front.visible:
            self._viewer.layers.selection.active = front
        yield from frame.notes

    def _take_turns(self, frame: Frame, is_result: bool) -> Redraws:
        """Show the result or the seeds, as together they hide each other."""
        for role, layer in self.all().items():
            is_shown = role in frame.labels and (role == "seeds") != is_result
            if role == "cells":  # its straight cuts would hide where the outlines cross
                is_shown = is_shown and layer.visible
            if role in ("seeds", *_RESULTS) and layer.visible != is_shown:
                layer.visible = is_shown
                yield None

    def tag(self, request: Request) -> Tag:
        """What all the outputs of a request share."""
        return Tag(
            image=image_key(self.image),
            window=request.source.window,
            mode=request.mode,
            settings=request.settings,
            choices=request.choices,
            pixel_size=tag_of(self.image).pixel_size and request.source.pixel_size,
        )

    def put_labels(self, tag: Tag, labels: Array, *, overwrite: bool = False) -> Redraws:
        """Show labels, which must not change afterwards, in the layer of the tag's role.

        With `overwrite`, they are known to include whatever was painted on that layer.
        """
        assert tag.window is not None
        labels = labels.reshape(tag.window.layer_shape)
        note, layer = (None, self.get(tag.role)) if overwrite else self._reusable(tag)
        tag, style = replace(tag, known=labels), styles.label_style
        if layer is None:
            is_visible = tag.role != "cells"
            layer = Labels(labels.copy(), visible=is_visible, **style(tag), **self.keywords(tag))
            styles.finish_labels(layer, tag.role)
            yield None
            self.add(layer)
            yield note
            return
        old = tag_of(layer)
        # Painting that the outcome has on record is safe from a run, and needs no other copy.
        is_on_record = tag.outcome is not None and tag.outcome.has_edits
        is_unique = overwrite and (old.painted or (not is_on_record and holds_edits(layer)))
        self._adopt(layer, replace(tag, painted=tag.painted or is_unique))
        if not np.array_equal(layer.data, labels):
            layer.data = labels.copy()
        if old.colours != tag.colours:
            layer.colormap = style(tag)["colormap"]
        if old.names != tag.names or old.table is not tag.table:
            layer.features = style(tag).get("features", {})
        yield note

    def offer_corrections(self, tag: Tag) -> None:
        """Make sure of a corrections layer that fits the tag, in front of the result."""
        assert tag.window is not None
        layer = self.painted("corrections")
        if layer is None or (tag_of(layer).window, tag_of(layer).mode) != (tag.window, tag.mode):
            list(self.put_labels(tag, np.zeros(tag.window.shape, np.uint8)))
        elif len(tag.colours) > len(tag_of(layer).colours):
            retag(layer, names=tag.names, colours=tag.colours)
            layer.colormap = styles.label_style(tag)["colormap"]

    def put_fields(self, request: Request, fields: Array | None) -> Redraws:
        """Show each phase field as an image, or with None take them away."""
        wanted = {f"field {n}": f for n, f in enumerate(() if fields is None else fields, start=1)}
        for role, layer in self.all().items():
            if role.startswith("field") and (
                role not in wanted or tag_of(layer).mode != request.mode
            ):
                self._viewer.layers.remove(layer)
                yield None
        for index, (role, field) in enumerate(wanted.items()):
            tag = replace(self.tag(request), role=role)
            data = field.reshape(request.source.window.layer_shape)
            _, layer = self._reusable(tag)
            if layer is None:
                style = styles.field_style(request.mode, index)
                self.add(Image(data, rgb=False, **style, **self.keywords(tag)))
            else:
                layer.data = data
                self._adopt(layer, tag)
            yield None

    def put_contours(
        self, made_by: Tag, contours: Sequence[Contour], *, afresh: bool = False
    ) -> Redraws:
        """Unless `afresh`, only the contours that changed are redrawn."""
        tag = replace(styles.tag_for(made_by, "contours"), known=contents([]))
        assert tag.window is not None
        if self._viewer.dims.ndisplay > len(tag.window.layer_shape):
            self._viewer.dims.ndisplay = 2  # napari fails to add flat shapes in its 3-D view
            yield "A flat picture's outlines are drawn in the 2-D view."
        note, layer = self._reusable(tag)
        if layer is None:
            layer = Shapes(ndim=len(tag.window.layer_shape), opacity=1, **self.keywords(tag))
            yield None
            self.add(layer)
            yield None
        drawn = () if afresh else tag_of(layer).contours
        self._adopt(layer, tag)
        for held in redraw(layer, drawn, contours):
            retag(layer, known=contents(layer.data), contours=tuple(held))
            yield None
        yield note

    def _reusable(self, tag: Tag) -> tuple[str | None, Any]:
        """A word about edits that were set aside, and the layer that may be written, if any."""
        assert tag.window is not None
        layer = self.get(tag.role)
        ndim = len(tag.window.layer_shape)
        if layer is not None and layer.ndim == ndim and not holds_edits(layer):
            return None, layer
        return self._make_way(tag.role), None

    def _make_way(self, role: str) -> str | None:
        """Remove a layer, unless it holds the user's work: that is handed over to them."""
        if (layer := self.get(role)) is None:
            return None
        if not holds_edits(layer):
            self._viewer.layers.remove(layer)
            return None
        retag(layer, role="", outcome=None)
        layer.name, layer.visible = f"edited {layer.name}", False
        return f"Your edits are kept in the layer “{layer.name}”."

    def name_for(self, role: str) -> str:
        # The role comes first, because the layer list cuts long names short.
        return f"{'phases' if role == 'labels' else role}: {self.image.name}"

    def keywords(self, tag: Tag) -> dict[str, Any]:
        """Those that name a new layer, tag it and lay it on the image."""
        assert tag.window is not None
        return tag.window.transform(transform_of(self.image)) | {
            "name": self.name_for(tag.role),
            "axis_labels": self.image.axis_labels[tag.window.dropped :],
            "metadata": {KEY: tag},
        }

    def add(self, layer: Layer) -> None:
        """Put a new output in the viewer. Results go under the contours."""
        retag(layer, owner=str(layer.unique_id))
        layers, contours = self._viewer.layers, self.get("contours")
        is_below = isinstance(layer, Labels) and tag_of(layer).role != "corrections"
        layers.insert(layers.index(contours) if contours and is_below else len(layers), layer)
        self._viewer.tooltip.visible = True

    def add_quietly(self, layer: Layer) -> None:
        """The same, and the user keeps the layer that they had selected."""
        active = self._viewer.layers.selection.active
        self.add(layer)
        if active is not None:
            self._viewer.layers.selection.active = active

    def _adopt(self, layer: Layer, tag: Tag) -> None:
        assert tag.window is not None
        layer.metadata = {**layer.metadata, KEY: replace(tag, owner=str(layer.unique_id))}
        place(layer, tag.window.transform(transform_of(self.image)))
