"""The Kinds tab: the kinds' buttons, the gallery, and how far the examples can be trusted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from magicgui.widgets import ComboBox
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QDialog, QMenu, QVBoxLayout

from napari_accv import palette
from napari_accv.errors import InputError
from napari_accv.plugin.panel import dialogs
from napari_accv.plugin.panel.building_blocks import (
    column,
    let_shrink,
    plain_label,
    put_in,
    row,
    stack,
)
from napari_accv.plugin.panel.folder.review import FolderReview
from napari_accv.plugin.panel.kinds.buttons import (
    USUAL_KINDS,
    KindButtons,
    menu_button,
    usual_order,
)
from napari_accv.plugin.panel.kinds.example_store import SUFFIX
from napari_accv.plugin.panel.kinds.gallery import Gallery
from napari_accv.plugin.panel.kinds.gallery_layout import Group
from napari_accv.plugin.panel.kinds.sorter import Sorter
from napari_accv.plugin.panel.session import Session
from napari_accv.plugin.work.cell_sorting import Delivery, Place, SortedCells
from napari_accv.result.intervals import exact_interval

_NO_KIND_COLOUR = "#808080"
_TYPES = {
    "smear": [("White cells", "white"), ("Red cells", "red")],
    "phases": [("Objects", "object")],
}
_WINDOW_SIZE = 940, 660
# With more, the top row is wider than the panel, which cuts off the intervals and the scroll bar.
_LEAST_LETTERS = 4


class KindsTab:
    def __init__(self, session: Session, folder: FolderReview) -> None:
        self._session, self._folder = session, folder
        self.sorter = Sorter(session, folder)
        #: By type, in the order of their keys. Some may have no example yet.
        self._names: dict[str, list[str]] = {name: [] for name in USUAL_KINDS}
        self._delivery: Delivery | None = None
        self.type = ComboBox(choices=lambda _: _TYPES[session.inputs.mode.value])
        self.type.tooltip = "White and red cells are sorted apart."
        self.scope = ComboBox(
            choices=[("This image", False), ("Whole folder", True)], visible=False
        )
        self.buttons, self.note = KindButtons(), plain_label()
        self.gallery = Gallery(self.buttons.kind_under)
        self.gallery.setToolTip(
            "The least certain come first. Click a cell to go to it, and a heading to see all of "
            "its cells.\nKeys 1 to 9 make the selected cells examples; 0 takes that back."
        )
        self.menu = QMenu()
        self._top = top = row(self.type, self.scope)
        top.native.layout().addWidget(menu_button("Examples…", "Save or load examples.", self.menu))
        self._body = column(
            top.native, self.buttons.native, self.gallery, self.note, grows=self.gallery
        )
        self.native = stack()
        put_in(self.native, self._body)
        self.window: QDialog | None = None
        self._connect()
        self._show_names()

    def _connect(self) -> None:
        store, events, guarded = self.sorter.store, self.gallery.events, self._session.guarded
        for box in (self.type, self.scope):
            let_shrink(box.native)
            box.native.setMinimumContentsLength(_LEAST_LETTERS)
            box.changed.connect(self._choice_changed)
        self.sorter.changed.connect(self._show)
        self._session.inputs.mode.changed.connect(self._mode_changed)
        self._folder.changed.connect(self._folder_changed)
        self._session.picked.connect(self._select_picked)
        events.visited.connect(guarded(self.sorter.go_to))
        events.numbered.connect(guarded(self._assign_by_key))
        events.dropped.connect(guarded(self._assign))
        events.undone.connect(guarded(store.undo))
        self.buttons.pressed.connect(guarded(self._assign))
        self.buttons.named.connect(self._add_names)
        self.buttons.renamed.connect(guarded(self._rename))
        for text, action in (
            ("Gallery in a large window", self.enlarge),
            ("Undo the last change", store.undo),
            ("Save as…", self._save),
            ("Load…", self._load),
            ("Resume earlier examples", lambda: store.load(store.earlier_draft())),
            ("Start afresh", self._clear),
        ):
            self.menu.addAction(text, self._session.guarded(action))

    def follow_tabs(self, _: int = 0) -> None:
        """Cells are cut out only once the user looks at them, or has given examples."""
        self._choice_changed()

    def follow_theme(self, name: str) -> None:
        theme = get_theme(name)
        self.gallery.colours = theme.foreground.as_hex(), theme.text.as_hex()
        self.gallery.canvas.update()

    def enlarge(self) -> None:
        if self.window is None:
            self.window = QDialog(self.native)
            self.window.setWindowTitle("Kinds")
            self.window.resize(*_WINDOW_SIZE)
            QVBoxLayout(self.window)
            self.window.finished.connect(self._take_back)
        put_in(self.window, self._body)
        self.window.show()
        self.window.raise_()
        self._choice_changed()

    def _mode_changed(self) -> None:
        with self.type.changed.blocked():
            self.type.reset_choices()
        self._choice_changed()

    def _take_back(self) -> None:
        put_in(self.native, self._body)
        self._choice_changed()

    def _choice_changed(self) -> None:
        is_seen = self.native.isVisible() or self._body.parentWidget() is not self.native
        self.sorter.show(self.type.value if is_seen else None, self.scope.value)
        if is_seen:
            self._show()

    def _folder_changed(self) -> None:
        self.scope.native.setHidden(self._folder.review is None)

    def _add_names(self, names: Sequence[str]) -> None:
        self._names[self.type.value] = list(dict.fromkeys([*self._names[self.type.value], *names]))
        self._delivery = None
        self._show()

    def _rename(self, old: str, new: str | None) -> None:
        cell_type, store = self.type.value, self.sorter.store
        names = (new if name == old else name for name in self._names[cell_type])
        self._names[cell_type] = list(dict.fromkeys(filter(None, names)))
        if store.kinds and old in store.kinds.counts(cell_type):
            if new is None:
                store.set_aside()
            store.change(lambda kinds: kinds.rename(cell_type, old, new))
        else:
            self._add_names(())

    def _assign_by_key(self, key: int) -> None:
        names = self._names[self.type.value]
        if key > len(names):
            raise InputError(f"No kind has the key {key} yet; add kinds above the gallery.")
        self._assign(names[key - 1] if key else None)

    def _assign(self, kind: str | None) -> None:
        cells, rows = self.gallery.cells, self.gallery.selected_rows
        if cells is None or not rows:
            if self.sorter.is_idle:
                raise InputError("Select cells in the gallery first, or click one in the image.")
            return
        self.gallery.let_go()
        # The selection moves on, and the next key must not seem to mean the highlighted cell.
        self._session.pick(None)
        self.gallery.setFocus()
        self.sorter.assign([cells.crops[row] for row in rows], kind)

    def _select_picked(self) -> None:
        cell, field = self._session.picked_cell, self._folder.field_on_view
        if cell is not None:
            self.gallery.select(Place(field.stem if field and self.scope.value else None, cell))

    def _save(self) -> None:
        if not (kinds := self.sorter.store.kinds):
            raise InputError("There are no examples to save yet; give some cells a kind first.")
        if path := dialogs.ask_save(self.native, "Save examples", "examples", {"Examples": SUFFIX}):
            kinds.save(path)
            self._session.say(f"Saved {len(kinds):,} examples as {path.name}.")

    def _load(self) -> None:
        if path := dialogs.ask_open(self.native, "Load examples", {"Examples": [".json"]}):
            self.sorter.store.load(path)

    def _clear(self) -> None:
        self.sorter.store.replace(None)
        self._names = {cell_type: [] for cell_type in self._names}

    def _show_names(self) -> Mapping[str, str]:
        """Returns their colours; those of kinds with examples are the layer's."""
        kinds, names = self.sorter.store.kinds, self._names[self.type.value]
        taught = kinds.names if kinds else {}
        own = taught.get(self.type.value, ())
        names += [] if names else usual_order(self.type.value, own)
        names += [name for name in own if name not in names]
        colours = dict.fromkeys(names, _NO_KIND_COLOUR)
        colours |= palette.kind_colours(name for each in taught.values() for name in each)
        self.buttons.show(self.type.value, names, colours)
        return colours

    def _show(self) -> None:
        colours, delivery = self._show_names(), self.sorter.delivery
        if delivery is None or delivery.gallery is None or not self._is_wanted(delivery):
            self._delivery = None
            self.gallery.show_cells(None, ())
            self.note.setText("Cutting out the cells…")
            return
        if delivery is not self._delivery:
            self._delivery = delivery
            names = self._names[self.type.value]
            taught = delivery.order.kinds.names.get(self.type.value, [])
            groups = _groups(delivery.gallery, names, colours, taught)
            self.gallery.show_cells(delivery.gallery, groups)
        self.note.setText(" ".join(filter(None, [self._standing(delivery), _unread(delivery)])))

    def _is_wanted(self, delivery: Delivery) -> bool:
        order = delivery.order
        return (order.shown_type, order.review is not None) == (self.type.value, self.scope.value)

    def _standing(self, delivery: Delivery) -> str:
        """The next thing to do, or how good the sorting is."""
        kinds, cell_type = delivery.order.kinds, self.type.value
        if not (delivery.gallery and delivery.gallery.places):
            has_result = delivery.order.found or delivery.order.fields
            return (
                f"There are no {self.type.current_choice.lower()}."
                if has_result
                else "Press Run first."
            )
        if not self._names[cell_type]:
            return "Add kinds, and give a few examples of each. The rest are then sorted."
        if cell_type not in kinds.names:
            return "Select a cell and press its kind's key, or drag it to the kind."
        accuracy = (self.sorter.accuracy or {}).get(cell_type)
        count = sum(kinds.counts(cell_type).values())
        sentences = [
            ""
            if accuracy is None
            else f"Cross-validated: {accuracy:.0%} right ({count} examples).",
            *kinds.hints(cell_type),
            "The 95% intervals cover the counting only." * (cell_type in kinds.sorted_names),
        ]
        return " ".join(filter(None, sentences))


def _unread(delivery: Delivery) -> str:
    if delivery.unread:
        return f"Fields still to read: {delivery.unread:,}."
    return f"Fields that cannot be shown: {delivery.unreadable:,}." if delivery.unreadable else ""


def _groups(
    cells: SortedCells, names: Sequence[str], colours: Mapping[str, str], taught: Sequence[str]
) -> list[Group]:
    """The cells without a kind, then each kind: the least certain first, the examples last."""
    # Cells that the border cuts make poor examples, so they do not lead those without a kind.
    is_cut = np.array([crop.is_cut for crop in cells.crops], bool)
    order = np.lexsort((is_cut, np.nan_to_num(cells.confidence), cells.is_example))
    kinds, total, groups = cells.kinds[order], len(order), []
    for kind in (None, *names):
        rows = order[np.equal(kinds, np.array(kind, object))]
        figures = f"{len(rows):,}"
        if kind is not None and kind not in taught:
            figures = "no examples"  # no cell can be given this kind, so 0% would mislead
        elif len(taught) > 1 and total:
            low, high = exact_interval(len(rows), total)
            figures += f" · {len(rows) / total:.1%} ({100 * low:.1f}–{100 * high:.1f})"
        if kind is not None:
            groups.append(Group(kind, kind, figures, colours[kind], rows))
        elif len(rows):
            groups.append(Group(None, "No kind yet", figures, _NO_KIND_COLOUR, rows))
    return groups
