"""A document, shown in the viewer. What is painted on its layers goes to the document."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_accv.arrays import Array
from napari_accv.io.results import layer_legend
from napari_accv.plugin.document.document import Document, Painting
from napari_accv.plugin.layers import selection, styles, viewpoint
from napari_accv.plugin.layers.contour import Contour
from napari_accv.plugin.layers.frame import Frame, Request
from napari_accv.plugin.layers.outputs import Outputs, Redraws, layer_name
from napari_accv.plugin.layers.tags import Tag, tag_of
from napari_accv.plugin.layers.whole_outlines import outline_contours
from napari_accv.result.modes import Objects
from napari_accv.result.provenance import pixel_digest
from napari_accv.result.result import Result
from napari_accv.result.sets import SETS


class View:
    #: The layers show another result, or none because a run is under way.
    changed = Signal()

    def __init__(self, viewer: ViewerModel, image: Image | None, document: Document) -> None:
        self.viewer, self.outputs, self.document = viewer, Outputs(viewer, image), document
        #: The layers whose pixels were segmented, if there are several.
        self.channels: tuple[Image, ...] = ()
        #: The classes on view are those of a run that has not finished.
        self.is_running = False
        self.picked_cell: int | None = None
        self._traced: dict[Any, list[Contour]] = {}
        #: What the last run drew that no result holds: its contours and its phase fields.
        self._contours: tuple[Any, Sequence[Contour]] = None, ()
        self._phase_fields: tuple[Tag, Array | None] | None = None
        self._listen(True)

    @property
    def image(self) -> Image | None:
        return self.outputs.image

    @property
    def layers(self) -> dict[str, Layer]:
        return self.outputs.layers

    @property
    def result(self) -> Result | None:
        return None if self.is_running else self.document.result

    @property
    def plane(self) -> int:
        """The number of the plane on view, or of the nearest one that was segmented."""
        place = self.document.finished_result().place
        return place.number_at(self._middle()) if place.count > 1 else 0

    @property
    def has_deleted_layers(self) -> bool:
        return not self.outputs.deleted.isdisjoint(
            [*self._roles(), *self.document.paintings, "contours"]
        )

    def show_document(self, document: Document) -> None:
        """Show another document in the same layers, which is far quicker than new ones."""
        self.take_painting()
        self._listen(False)
        self.document, self.picked_cell, self._phase_fields = document, None, None
        self._listen(True)
        reused = (*self._roles(), "contours", "scale", "numbers") if document.result else ()
        for role, layer in list(self.layers.items()):
            if role in reused:
                layer.name = layer_name(role, self.outputs.name)
            else:
                self.outputs.remove(role)
        self.show_all()

    def show_all(self) -> None:
        """Also the layers that the user has deleted."""
        self.outputs.deleted.clear()
        for role in self.document.paintings:
            list(self.show_painting(role))
        self.is_running = False
        list(self._show_result(in_front=True))

    def take_painting(self) -> None:
        """Hand the document whatever has been painted on the layers since they were written."""
        document, outputs, painted = self.document, self.outputs, {}
        images = document.result.label_images() if document.result else {}
        for role in filter(outputs.is_changed, list(self.layers)):
            layer, name = self.layers[role], "classes" if role == "labels" else role
            tag, before = tag_of(layer), outputs.written[role]
            if role == "contours" or layer.data.shape != before.shape:
                continue
            data = np.array(layer.data)
            if painting := document.paintings.get(role):
                outputs.written[role] = data
                document.set_painting(role, replace(painting, labels=data, is_by_hand=True))
                self.changed.emit()
            elif role in self._roles() and tag.window == document.finished_result().place.window:
                # Only the strokes count, as the layer may show a run under way.
                outputs.written[role] = data
                painted[name] = np.where(data != before, data, images[name])
        if painted:
            document.paint(painted)

    def follow_image(self, *, is_replaced: bool = False) -> None:
        """After the image was moved or rescaled, or may have been given other pixels."""
        self.outputs.follow_image()
        image, result = self.image, self.document.result
        if image is None or result is None:
            return
        window, axes = result.place.window, result.place.axes
        was_outdated, is_flat = self.document.is_outdated, image.ndim == len(window.shape)
        if is_replaced or not selection.is_lazy(image):
            pixels = selection.window_pixels(self.channels or [image], window) if is_flat else None
            self.document.new_pixels = {
                at: "" if pixels is None else pixel_digest(pixels[result.place.index(at)])
                for at in result.planes
            }
        if is_flat:
            self.document.measure_at(selection.pixel_sides(image, window, axes))
        if was_outdated != self.document.is_outdated:
            self.changed.emit()

    def set_painting(self, role: str, painting: Painting | None) -> Redraws:
        """Replace the seeds or the corrections. If they were painted, their layer is kept."""
        self.take_painting()
        if role in self.document.painted:
            yield self.outputs.remove(role, keep=True)
        self.document.set_painting(role, painting)
        yield from self.show_painting(role) if painting else [self.outputs.remove(role)]

    def hand_over_result(self) -> list[str]:
        """Before a run that cannot keep the edits: the user gets the layers that show them."""
        notes = [self.outputs.remove(role, keep=True) for role in self._roles()]
        return list(filter(None, notes))[:1]

    def show(self, request: Request, frame: Frame, with_fields: bool) -> Redraws:
        """Put a frame of a run on screen, one piece at a time."""
        window, result = request.source.window, frame.result
        tag = Tag(self.document, window=window, mode=request.mode, settings=request.settings)
        self.take_painting()
        self.document.choices = request.choices
        if frame.contours is not None:
            self.outputs.deleted.clear()
            self._phase_fields = tag, frame.phase_fields
        if frame.seeds is not None:
            seeds = frame.seeds.reshape(window.layer_shape)
            painting = Painting(seeds, window, request.mode, request.settings)
            yield from self.set_painting("seeds", painting)
        if result is not None and frame.is_last:
            self.take_painting()
            self.is_running, self._contours = True, (result.provenance, frame.contours or ())
            yield from self.document.finish_run(result, request.paintings)
            self.is_running = False
            for role in self.document.paintings.keys() - self.layers:
                yield from self.show_painting(role)
            yield from self._show_result(in_front=True)
        elif frame.contours is not None:
            role = "seeds"
            if result is not None:
                self._set_running(True)
                tag_and_labels = next(styles.result_layers(self.document, result))
                role = tag_and_labels[0].role
                yield from self.outputs.put_labels(*tag_and_labels)
            yield from self._bring_to_front([role])
            yield from self.outputs.put_contours(tag, frame.contours)
        if frame.contours is not None:
            yield from self.show_phase_fields(with_fields)
        yield from frame.notes

    def end_run(self) -> None:
        """After a run that did not finish, the earlier result is shown again, if there is one."""
        if self.is_running:
            self._set_running(False)
            list(self._show_result(in_front=True))

    def show_phase_fields(self, wanted: bool) -> Redraws:
        if self._phase_fields is not None:
            tag, fields = self._phase_fields
            yield from self.outputs.put_phase_fields(tag, fields if wanted else None)

    def draw_outlines(self) -> Redraws:
        """Draw the outlines round the middle of the view, on the plane on view."""
        seeds, result = self.layers.get("seeds"), self.result
        if result is None or (
            seeds
            and seeds.visible
            and all(map(self._is_hidden, self.layers.keys() & self._roles()))
        ):
            return  # the starting contours are on view
        made_by, contours = self._contours
        if result.sets:
            middle = self._middle()[list(result.place.axes)]
            contours = outline_contours(
                result, self.plane, middle=middle, picked=self.picked_cell, traced=self._traced
            )
        elif made_by is None:
            return  # they are those of the file
        elif made_by is not result.provenance:
            contours = ()
        yield from self.outputs.put_contours(styles.result_tag(self.document, result), contours)

    def _show_result(self, *, in_front: bool = False) -> Redraws:
        if (result := self.result) is not None:
            if not result.sets or self.picked_cell not in result.counted.outlines:
                self.picked_cell = None
            for role in self.layers.keys() & {"labels", "classes", *SETS} - {*self._roles()}:
                in_front = True
                yield self.outputs.remove(role)
            for tag, labels in styles.result_layers(self.document, result, self.layers):
                if self.outputs.is_changed(tag.role):
                    self.take_painting()
                if result is not self.result:
                    return  # an edit has come between, and has been shown
                in_front = in_front or tag.role not in {*self.layers, *self.outputs.deleted}
                yield from self.outputs.put_labels(tag, labels)
            if in_front:
                # Objects take the place of the phases that they were found in.
                yield from self._bring_to_front(self._roles()[isinstance(result, Objects) :])
        self.changed.emit()
        yield from self.draw_outlines()

    def _bring_to_front(self, roles: Sequence[str]) -> Redraws:
        """Show the result or the seeds, as together they hide each other."""
        for role in self.layers.keys() & {"seeds", "labels", "classes", *SETS}:
            # The cells' straight cuts would hide where the outlines cross.
            is_shown = role in roles and not (role == "cells" and self._is_hidden(role))
            if role in self.layers and self.layers[role].visible != is_shown:
                self.layers[role].visible = is_shown
                yield None
        # napari names the class under the pointer for the selected layer only.
        chosen = self.viewer.layers.selection
        active = chosen.active
        is_in_use = active and active.visible and tag_of(active).role not in ("", "contours")
        if roles[0] in self.layers and (roles[0] == "seeds" or not is_in_use):
            chosen.active = self.layers[roles[0]]

    def show_painting(self, role: str) -> Redraws:
        painting = self.document.paintings[role]
        self.outputs.deleted.discard(role)
        tag = styles.painting_tag(self.document, role, painting)
        yield from self.outputs.put_labels(tag, painting.labels)

    def _roles(self) -> list[str]:
        """Of the layers of the document's result."""
        result = self.document.result
        if result is None:
            return []
        return [layer_legend(result)[0], *styles.shown_sets(result, self.layers)]

    def _is_hidden(self, role: str) -> bool:
        return role in self.layers and not self.layers[role].visible

    def _middle(self) -> Array:
        place = self.document.finished_result().place
        if self.image is None or self.image.ndim != len(place.window.shape):
            return np.asarray(np.floor_divide(place.window.shape, 2))
        return viewpoint.middle(self.viewer, self.image, place)

    def _set_running(self, is_running: bool) -> None:
        if is_running != self.is_running:
            self.is_running = is_running
            self.changed.emit()

    def _redraw(self) -> None:
        if not self.is_running:
            list(self._show_result())

    def _listen(self, wanted: bool) -> None:
        document = self.document
        for signal, slot in (
            (document.changed, self._redraw),
            (document.collecting, self.take_painting),
        ):
            (signal.connect if wanted else signal.disconnect)(slot)
