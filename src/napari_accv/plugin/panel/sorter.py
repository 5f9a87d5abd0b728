"""Keeps the table, the kinds layer, the gallery and the folder sorted by the latest examples."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_accv import palette
from napari_accv.errors import InputError
from napari_accv.plugin.layers.outcome import Outcome
from napari_accv.plugin.layers.remeasuring import smear_of
from napari_accv.plugin.layers.tags import tag_of
from napari_accv.plugin.panel.example_store import ExampleStore
from napari_accv.plugin.panel.folder_review import FolderReview
from napari_accv.plugin.panel.session import Session
from napari_accv.plugin.work.cell_sorting import CellCache, Delivery, Order, Place
from napari_accv.plugin.work.latest_job import LatestJob

if TYPE_CHECKING:
    from napari_accv.batch.review import Review
    from napari_accv.sorting.crops import CellCrop
    from napari_accv.sorting.kinds import Kinds

# Sorting a folder's files again slows the gallery, so it waits for a pause; in milliseconds.
_FOLDER_PAUSE = 8000
# Closing the panel and opening it again finds the same examples.
_STORES: WeakKeyDictionary[ViewerModel, ExampleStore] = WeakKeyDictionary()


class _Shown(dict[int, str]):
    """Assigned kinds that came from the examples, and so have nothing to add to them."""


class Sorter:
    #: There is a new `delivery` or `accuracy`.
    changed = Signal()

    def __init__(self, session: Session, folder: FolderReview) -> None:
        self._session, self._folder = session, folder
        self.store = _STORES.setdefault(session.viewer, ExampleStore())
        self.store.folder_file = None
        self.delivery: Delivery | None = None
        #: Cross-validated, by type; None while it is being worked out.
        self.accuracy: dict[str, float] | None = None
        self._shown_type: str | None = None
        self._shows_folder = self._is_open = self._has_written = False
        self._is_folder_behind = False
        self._review: Review | None = None
        self._cache, self._sorting, self._testing = CellCache(), LatestJob(), LatestJob()
        self._soon, self._later = QTimer(), QTimer()
        for timer, action in ((self._soon, self._start), (self._later, self.update_folder)):
            timer.setSingleShot(True)
            timer.timeout.connect(session.guarded(action))
        self._sorting.done.connect(self._take)
        self._testing.done.connect(self._take_accuracy)
        for job in (self._sorting, self._testing):
            job.failed.connect(partial(session.say, is_error=True), max_args=1)
        session.result.changed.connect(self._result_changed)
        folder.changed.connect(self._folder_changed)

    @property
    def is_idle(self) -> bool:
        return self._sorting.is_idle and self._testing.is_idle and not self._soon.isActive()

    def listen(self, wanted: bool) -> None:
        """Follows the opening and closing of the panel, whose widgets may be gone."""
        self._is_open = wanted
        if wanted:
            self.store.changed.connect(self._examples_changed)
            self._request()
        else:
            self.store.changed.disconnect(self._examples_changed)
            self._sorting.cancel()
            self._testing.cancel()
            with suppress(RuntimeError):
                self.update_folder()

    def show(self, cell_type: str | None, whole_folder: bool) -> None:
        """Say what the gallery shows; None while it is hidden."""
        self._shown_type, self._shows_folder = cell_type, whole_folder
        if cell_type is None:
            self.update_folder()
        else:
            self._request()

    def assign(self, crops: Sequence[CellCrop], kind: str | None) -> None:
        def assign_all(kinds: Kinds) -> None:
            for crop in crops:
                kinds.assign(crop, kind)

        self.store.change(assign_all)

    def go_to(self, place: Place) -> None:
        on_view = self._folder.field_on_view
        if place.stem is not None and (on_view is None or on_view.stem != place.stem):
            for field in (field for field in self._folder.fields if field.stem == place.stem):
                self._folder.go_to(field)
        self._session.result.pick(place.cell, go=True)

    def update_folder(self) -> None:
        """Bring the folder's tables and report up to date with the examples."""
        if self._is_folder_behind and self._folder.updater is not None:
            self._is_folder_behind = False
            self._folder.updater.request()

    def _examples_changed(self) -> None:
        self.accuracy = None
        self._testing.cancel()
        if self.store.folder_file is not None:
            self._is_folder_behind = True
            self._later.start(_FOLDER_PAUSE)
        self._request()

    def _result_changed(self) -> None:
        result = self._session.result
        outcome = result.outcome
        if "kinds" in result.layers and (outcome is None or "kind" not in outcome.table):
            # The colours of other cells must not lie over these while they are sorted.
            blank = None if outcome is None else np.zeros(outcome.planes.window.shape, np.uint8)
            tag = tag_of(result.layers["kinds"])
            result.put_layer("kinds", blank, tag.names, tag.colours)
        self._request()

    def _folder_changed(self) -> None:
        review = self._folder.review
        if review is not None and review is not self._review:
            self._review = review
            is_carried = bool(self.store.kinds) and not review.kinds_path.exists()
            self._session.guarded(partial(self.store.follow_folder, review.kinds_path))()
            if is_carried:
                self.update_folder()
        if self._shows_folder:
            self._request()

    def _request(self) -> None:
        if self._is_open:
            self._soon.start(0)

    def _start(self) -> None:
        if not (self._is_open and (self._shown_type or self.store.kinds or self._has_written)):
            return
        result, folder = self._session.result, self._folder
        source = None
        with suppress(InputError):  # there is no result, or its image has been changed
            source = result.source()
        outcome = result.outcome if source else None
        if outcome and outcome.assigned_kinds and not isinstance(outcome.assigned_kinds, _Shown):
            self._adopt(outcome)
        review = folder.review if self._shows_folder else None
        order = Order(
            self.store.copy(), outcome, source, self._shown_type, review,
            tuple(field for field in folder.fields if field.is_counted) if review else (),
            field.stem if (field := folder.field_on_view) else None,
        )  # fmt: skip
        self._sorting.start(partial(self._cache.deliver, order))

    def _adopt(self, outcome: Outcome) -> None:
        """What the user assigned in a result that was saved becomes examples again."""
        result = self._session.result

        def add(kinds: Kinds) -> None:
            for number, labelling in outcome.labellings.items():
                if own := [cell for cell in outcome.assigned_kinds if cell in labelling.outlines]:
                    smear = smear_of(outcome, number, result.source())
                    kinds.add_all(smear, {cell: outcome.assigned_kinds[cell] for cell in own})

        result.add_columns(outcome.table.set_index("cell")[[]], _Shown(outcome.assigned_kinds))
        self.store.change(add)

    def _take(self, delivery: Delivery) -> None:
        if self._soon.isActive():
            return
        self.delivery, order = delivery, delivery.order
        outcome = self._session.result.outcome
        is_current = outcome and order.outcome and outcome.labellings is order.outcome.labellings
        if outcome and is_current and (order.kinds or self._has_written):
            self._session.guarded(partial(self._write, outcome, delivery))()
        if delivery.unread:
            self._request()
        elif self.accuracy is None and order.shown_type and self._testing.is_idle:
            self._testing.start(order.kinds.accuracy)
        self.changed.emit()

    def _take_accuracy(self, accuracy: dict[str, float]) -> None:
        self.accuracy = accuracy
        self.changed.emit()

    def _write(self, outcome: Outcome, delivery: Delivery) -> None:
        """The table's two columns, and the layer."""
        import pandas as pd

        result, kinds = self._session.result, delivery.order.kinds
        cells = pd.Index(outcome.table["cell"])
        told, confidence = np.full(len(cells), None), np.full(len(cells), np.nan)
        assigned = _Shown()
        for part in delivery.on_view.values():
            rows = cells.get_indexer([place.cell for place in part.places])
            told[rows], confidence[rows] = part.kinds, part.confidence
            examples = cells[rows[part.is_example]].tolist()
            assigned.update(zip(examples, part.kinds[part.is_example], strict=True))
        self._has_written = bool(kinds)
        columns = pd.DataFrame({"kind": pd.Series(told, cells, object), "confidence": confidence})
        known = outcome.table.set_index("cell").reindex(columns=columns.columns)
        is_same = known.equals(columns) and assigned == outcome.assigned_kinds
        if is_same and "kinds" in result.layers:
            return
        result.add_columns(columns, assigned)
        colours = palette.kind_colours(name for own in kinds.names.values() for name in own)
        numbers = {name: number for number, name in enumerate(colours, start=1)}
        lookup = np.zeros(cells.to_numpy().max(initial=0) + 1, np.min_scalar_type(len(numbers)))
        lookup[cells] = [numbers.get(name, 0) for name in told]
        planes = {number: lookup[each.cells] for number, each in outcome.labellings.items()}
        result.put_layer(
            "kinds", outcome.planes.joined(planes) if kinds else None,
            dict(enumerate(colours, start=1)), dict(enumerate(colours.values(), start=1)),
        )  # fmt: skip
