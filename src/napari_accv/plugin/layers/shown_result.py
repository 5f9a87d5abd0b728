"""The smear result on view, and the one way to change it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.plugin.layers import styles, viewpoint
from napari_accv.plugin.layers.contour import Contour
from napari_accv.plugin.layers.outcome import SMEAR_ROLES, Outcome
from napari_accv.plugin.layers.outputs import Outputs, Redraws
from napari_accv.plugin.layers.remeasuring import remeasured, smear_of
from napari_accv.plugin.layers.selection import Selection, Source, resolve
from napari_accv.plugin.layers.tags import PAINTINGS, has_changed, holds_edits, retag, tag_of
from napari_accv.plugin.layers.whole_outlines import outline_contours

if TYPE_CHECKING:
    import pandas as pd

    from napari_accv.smear.snapshot import Smear


class ShownResult:
    """The result itself lives in the layers' tags, so that it outlasts the panel."""

    #: A run began or finished, the result was edited, or another image was chosen.
    changed = Signal()
    #: The same, or else the table has gained columns.
    table_changed = Signal()
    #: Another cell is highlighted, or none.
    picked = Signal()

    def __init__(self, viewer: ViewerModel, selection: Callable[[], Selection]) -> None:
        self._viewer, self._selection = viewer, selection
        self.picked_cell: int | None = None
        self._traced: dict[Any, list[Contour]] = {}
        self._announced: tuple[Image | None, Outcome | None] = None, None

    @property
    def image(self) -> Image | None:
        try:
            return self._selection().image
        except InputError:
            return None

    @property
    def layers(self) -> dict[str, Layer]:
        """The outputs of the image, by role."""
        image = self.image
        return {} if image is None else Outputs(self._viewer, image).all()

    @property
    def outcome(self) -> Outcome | None:
        """None before a run, during it and after Stop."""
        classes = self.layers.get("classes")
        return None if classes is None else tag_of(classes).outcome

    @property
    def plane(self) -> int:
        """The number of the plane on view, or of the nearest one that was segmented."""
        outcome, image = self._required()
        return outcome.planes.number_at(viewpoint.middle(self._viewer, image, outcome.planes))

    @property
    def is_on_other_plane(self) -> bool:
        """There is a result, but not of the plane on view."""
        outcome, image = self.outcome, self.image
        if outcome is None or image is None or image.ndim == 2:
            return False
        return not viewpoint.shows_one_of(self._viewer, image, outcome.planes)

    @property
    def smear(self) -> Smear | None:
        """The plane on view, with whatever has been painted on its layers."""
        self.follow_painting()
        outcome = self.outcome
        if outcome is None or (number := self.plane) not in outcome.labellings:
            return None
        return outcome.smears.get(number) or smear_of(outcome, number, self.source())

    def replace(self, smear: Smear, *, is_edited: bool = True) -> None:
        """Show another result for the plane on view: labels, outlines, table and counts."""
        self.follow_painting()
        outcome, _ = self._required()
        if smear.pixel_size != (sides := self.source().pixel_sides):
            smear = replace(smear, pixel_size=sides)
        list(self.put(outcome.with_plane(self.plane, smear, is_edited=is_edited)))

    def put(self, outcome: Outcome) -> Redraws:
        """Show an outcome of the same window, which includes what was painted on its layers."""
        outputs = Outputs(self._viewer, self._required()[1])
        made_by = replace(tag_of(self.layers["classes"]), outcome=outcome)
        selection = self._viewer.layers.selection
        active = selection.active
        # The labels change in one turn, so that no stroke can come between them.
        for role, labels in outcome.labels():
            list(outputs.put_labels(styles.tag_for(made_by, role), labels, overwrite=True))
        if active is not None and selection.active is not active:
            selection.active = active
        self.announce()
        yield None
        yield from self.draw_outlines()

    def announce(self) -> None:
        """Tell the listeners, if the image or its outcome is not the one that they know."""
        image, outcome = now = self.image, self.outcome
        if all(new is old for new, old in zip(now, self._announced, strict=True)):
            return
        is_same_result = image is self._announced[0] and outcome and self._announced[1]
        if not (is_same_result and outcome and self.picked_cell in outcome.table["cell"].array):
            self.picked_cell = None
        self._announced = now
        self.changed.emit()
        self.table_changed.emit()

    def source(self) -> Source:
        """The pixels that the outcome was made from."""
        selection = replace(self._selection(), scope="plane", region="whole")
        window = self._required()[0].planes.window
        return resolve(self._viewer, selection, coarse=False, window=window)

    def painted_labels(self) -> dict[str, Array]:
        """Copies of the label images that have been painted on since they were measured."""
        if (outcome := self.outcome) is None:
            return {}
        window, painted = outcome.planes.window, {}
        for role, layer in self.layers.items():
            if role in SMEAR_ROLES and has_changed(layer.data, tag_of(layer)):
                if layer.data.shape != window.layer_shape:
                    raise InputError(f"{layer.name} no longer fits the image; press Run.")
                painted[role] = np.array(layer.data).reshape(window.shape)
        return painted

    @property
    def is_stale(self) -> bool:
        """Its labels have been painted on since they were measured."""
        labels = [layer for role, layer in self.layers.items() if role in SMEAR_ROLES]
        return self.outcome is not None and any(has_changed(x.data, tag_of(x)) for x in labels)

    def follow_painting(self) -> None:
        """Bring the outlines and the table up to date with the layers, at once."""
        if painted := self.painted_labels():
            list(self.put(remeasured(self._required()[0], self.source(), painted)))

    def paintings(self) -> dict[str, Array]:
        """Copies of the seeds and the corrections, if the user has painted on them."""
        found = [(role, layer) for role, layer in self.layers.items() if role in PAINTINGS]
        return {role: np.array(layer.data) for role, layer in found if holds_edits(layer)}

    def add_columns(self, columns: pd.DataFrame, assigned: Mapping[int, str] | None = None) -> None:
        """Add to the table, or write over, columns whose index is the cells' ids.

        `assigned` are the kinds that the user gave, by cell, which are saved with the result.
        """
        old, image = self._required()
        table = old.table.drop(columns=columns.columns, errors="ignore").join(columns, on="cell")
        outcome = replace(
            old, table=table, assigned_kinds=old.assigned_kinds if assigned is None else assigned
        )
        for role, layer in self.layers.items():
            if tag_of(layer).outcome is old:
                retag(layer, outcome=outcome, table=table if role == "cells" else None)
        if self._announced[1] is old:
            self._announced = image, outcome
        self.table_changed.emit()

    def put_layer(
        self, role: str, labels: Array | None, names: Mapping[int, str], colours: Mapping[int, str]
    ) -> None:
        """Show labels in the shape of the result's as a further layer; None removes it."""
        if labels is None:
            if (layer := self.layers.get(role)) is not None:
                self._viewer.layers.remove(layer)
            return
        outputs, selection = (
            Outputs(self._viewer, self._required()[1]),
            self._viewer.layers.selection,
        )
        tag, active = styles.tag_for(tag_of(self.layers["classes"]), role), selection.active
        list(outputs.put_labels(replace(tag, names=dict(names), colours=dict(colours)), labels))
        selection.active = active

    def pixel_at(self, position: Sequence[float]) -> tuple[float, float]:
        """The row and column, in the arrays of `smear`, of a place in the viewer's world."""
        outcome, image = self._required()
        point = viewpoint.in_window(self._viewer, image, outcome.planes, position)
        return float(point[outcome.planes.axes[0]]), float(point[outcome.planes.axes[1]])

    def cell_at(self, position: Sequence[float]) -> int | None:
        outcome = self.outcome
        if outcome is None or (labelling := outcome.labellings.get(self.plane)) is None:
            return None
        pixel = np.round(self.pixel_at(position)).astype(int)
        is_inside = ((pixel >= 0) & (pixel < labelling.cells.shape)).all()
        is_shown = is_inside and not self.is_on_other_plane
        return (int(labelling.cells[*pixel]) or None) if is_shown else None

    def pick(self, cell: int | None, *, go: bool = False) -> None:
        """Highlight a cell, or none. With `go`, put it in the middle of the view."""
        if (outcome := self.outcome) is None:
            return
        self.announce()
        is_known = cell is not None and cell in outcome.table["cell"].array
        self.picked_cell = cell if is_known else None
        if self.picked_cell is not None:
            if go:
                viewpoint.go_to_cell(self._viewer, self._required()[1], outcome, self.picked_cell)
            if (cells := self.layers.get("cells")) is not None:
                cells.selected_label = self.picked_cell
        list(self.draw_outlines())
        self.picked.emit()

    def draw_outlines(self) -> Redraws:
        """Draw the outlines round the middle of the view, on the plane on view."""
        layers, outcome, image = self.layers, self.outcome, self.image
        if outcome is None or image is None or "contours" not in layers:
            return
        if (seeds := layers.get("seeds")) and seeds.visible and not layers["classes"].visible:
            return  # the starting contours are on view
        planes, number, contours = outcome.planes, self.plane, []
        if number in outcome.labellings:
            contours = outline_contours(
                outcome.labellings[number], planes, number, outcome.cell_diameter,
                middle=viewpoint.middle(self._viewer, image, planes)[list(planes.axes)],
                picked=self.picked_cell, traced=self._traced,
            )  # fmt: skip
        yield from Outputs(self._viewer, image).put_contours(tag_of(layers["classes"]), contours)

    def _required(self) -> tuple[Outcome, Image]:
        outcome, image = self.outcome, self.image
        if outcome is None or image is None:
            raise InputError("There is no finished Blood smear result yet; press Run first.")
        return outcome, image
