"""The Folder tab with its list of fields, and the row that pages through them."""

from __future__ import annotations

import html
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from magicgui.widgets import CheckBox, Label
from qtpy.QtCore import QAbstractTableModel, Qt, QUrl
from qtpy.QtGui import (  # type: ignore[attr-defined,unused-ignore]
    QDesktopServices,
    QFont,
    QKeySequence,
    QShortcut,
)
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTableView

from napari_accv.errors import InputError
from napari_accv.plugin.panel import dialogs
from napari_accv.plugin.panel.building_blocks import button, column, plain_label, row
from napari_accv.plugin.panel.folder.review import FolderReview
from napari_accv.plugin.panel.session import Session

if TYPE_CHECKING:
    from napari_accv.batch.listing import Field

_HINT = "Open a folder of fields, or the results of accv smear, to run and check them one by one."

#: The heading of each type that a mode counts.
_HEADINGS = {
    "smear": {"red cell": "red", "white cell": "white", "platelet": "plt."},
    "phases": {"object": "objects"},
}
_STATES = "⚠ ✎ ✓"
_PADDING = 10


def _texts(field: Field, types: Iterable[str]) -> tuple[str, ...]:
    counts = [field.tally.counts.get(name) if field.tally else None for name in types]
    signs = {"⚠": field.warnings, "✎": field.is_edited, "✓": field.is_checked}
    state = " ".join(sign for sign, applies in signs.items() if applies)
    return field.name, *("" if count is None else str(count) for count in counts), state


def _tooltip(field: Field) -> str:
    states = {
        "Not run yet.": field.entry is None and not field.has_failed,
        "Edited.": field.is_edited,
        "Checked.": field.is_checked,
        "Left out of the totals.": field.is_left_out,
        f"Made by version {field.version}.": field.is_old,
    }
    lines = [field.name, *field.warnings, *(text for text, applies in states.items() if applies)]
    return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"


class _FieldRows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.fields: list[Field] = []
        self.headings = _HEADINGS["smear"]

    def load(self, fields: list[Field]) -> None:
        self.layoutAboutToBeChanged.emit()  # unlike a reset, it keeps the scroll and the widths
        self.fields = fields
        self.layoutChanged.emit()

    def rowCount(self, parent: Any = None) -> int:
        return len(self.fields)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.headings) + 2

    def headerData(self, section: int, orientation: Any, role: int = 0) -> Any:
        is_heading = orientation == Qt.Orientation.Horizontal
        titles = ["field", *self.headings.values(), ""]
        return titles[section] if is_heading and role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: Any, role: int = 0) -> Any:
        if index.row() >= len(self.fields):
            return None
        field = self.fields[index.row()]
        if role == Qt.ItemDataRole.FontRole and field.is_left_out:
            font = QFont()
            font.setStrikeOut(True)
            return font
        if role == Qt.ItemDataRole.ToolTipRole:
            return _tooltip(field)
        is_text = role == Qt.ItemDataRole.DisplayRole
        return _texts(field, self.headings)[index.column()] if is_text else None


class FolderTab:
    def __init__(self, session: Session, folder: FolderReview) -> None:
        self._session, self._folder, guarded = session, folder, session.guarded
        self._is_report_wanted, self._shown_place = False, -1
        self.open = button(
            "Open folder…", "Open a folder of images, or of results.", guarded(self._ask_to_open)
        )
        self.run = button(
            "Run folder", "Segment every field with these settings. Edited fields are kept.",
            guarded(folder.run),
        )  # fmt: skip
        self.report = button(
            "Report", "Update summary.csv and report.html, and show the report.",
            guarded(self._ask_for_report),
        )  # fmt: skip
        self.redo = button(
            "Redo old", "Segment again the fields that another version made.",
            guarded(partial(folder.run, redo_old=True)),
        )  # fmt: skip
        self.doubtful = CheckBox(text="Doubtful first", tooltip="List fields with warnings first.")
        self.doubtful.changed.connect(folder.put_doubtful_first)
        self.totals = plain_label()
        self._rows = _FieldRows()
        self.view = self._list()
        self._set_columns("smear")
        self._bars = row(self.open, self.run, self.report), row(self.doubtful, self.redo)
        self.native = column(
            self._bars[0].native, self.view, self.totals, self._bars[1].native, grows=self.view
        )
        self._build_strip()
        folder.changed.connect(self._show)
        folder.updated.connect(self._show_report)
        session.synced.connect(self._enable)
        self._show()

    def _list(self) -> QTableView:
        view = QTableView()
        view.setModel(self._rows)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        view.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        view.setWordWrap(False)
        view.setMinimumHeight(70)
        view.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        view.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # it would take the paging keys for itself
        header, margin = view.horizontalHeader(), view.verticalHeader()
        assert header is not None and margin is not None
        header.setMinimumSectionSize(0)
        header.setHighlightSections(False)
        header.setStyleSheet("QHeaderView::section { padding: 1px 0px; }")
        margin.hide()
        margin.setMinimumSectionSize(0)
        margin.setDefaultSectionSize(view.fontMetrics().height() + 4)
        view.clicked.connect(self._go_to_row)
        return view

    def _set_columns(self, mode: str) -> None:
        rows, header = self._rows, self.view.horizontalHeader()
        assert header is not None
        rows.beginResetModel()
        rows.headings = _HEADINGS[mode]
        rows.endResetModel()
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        width_of = self.view.fontMetrics().horizontalAdvance
        for place, text in enumerate([*rows.headings.values(), _STATES], start=1):
            header.resizeSection(place, max(width_of(text), width_of("888")) + _PADDING)

    def _build_strip(self) -> None:
        session, folder, guarded = self._session, self._folder, self._session.guarded
        back, on = partial(folder.turn, -1), partial(folder.turn, 1)
        self.previous = button("Previous", "Save, and go back (Page Up or ,).", guarded(back))
        self.next = button("Next", "Save, and go on (Page Down or .).", guarded(on))
        self.place = Label()
        self.checked = CheckBox(text="Checked", tooltip="This field is right (K).")
        self.left_out = CheckBox(text="Leave out", tooltip="Keep it out of the totals (Shift-K).")
        self.checked.changed.connect(lambda on: guarded(partial(folder.mark, checked=on))())
        self.left_out.changed.connect(lambda on: guarded(partial(folder.mark, left_out=on))())
        self.strip = row(self.previous, self.place, self.next, self.checked, self.left_out)
        for widget in self.strip:  # the canvas keeps the keys, Space among them
            widget.native.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        for key, action in {
            "PageUp": back, ",": back, "PageDown": on, ".": on,
            "K": self.checked.native.click, "Shift-K": self.left_out.native.click,
        }.items():  # fmt: skip
            session.key(key, action)
        # Or a box that has the focus would take these, and change the pixel size or the mode.
        for key, action in ("PgUp", back), ("PgDown", on):
            shortcut = QShortcut(QKeySequence(key), self.strip.native)
            shortcut.setAutoRepeat(False)
            shortcut.activated.connect(guarded(action))

    def _ask_to_open(self) -> None:
        if path := dialogs.ask_folder(self.native, "A folder of images, or of results"):
            self._folder.open(path)

    def _go_to_row(self, index: Any) -> None:
        self._session.guarded(partial(self._folder.show_whole, self._rows.fields[index.row()]))()
        self._show()

    def _ask_for_report(self) -> None:
        self._folder.update()
        if not any(field.entry for field in self._folder.fields):
            raise InputError("There are no results to report yet; press Run folder.")
        self._is_report_wanted = True
        self._session.say("Writing the report…")

    def _show_report(self) -> None:
        if self._is_report_wanted and (review := self._folder.review):
            self._is_report_wanted, path = False, review.report_path
            self._session.say(f"{path.name} and the tables are in {review.output}.")
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))

    def _show(self) -> None:
        folder, place, field = self._folder, self._folder.place, self._folder.field
        if folder.review and self._rows.headings is not _HEADINGS[folder.review.mode]:
            self._set_columns(folder.review.mode)
        if folder.fields is not self._rows.fields:
            self._rows.load(folder.fields)

        self.totals.setText(_totals(folder.fields) if folder.fields else _HINT)
        self.strip.native.setHidden(field is None)
        if place is not None and field is not None:
            # Scrolling only on a move leaves the list free to be browsed during a run.
            self.view.setAutoScroll(place != self._shown_place)
            self.view.selectRow(place)
            self._shown_place, self.place.value = place, f"{place + 1}/{len(folder.fields)}"
            for box, value in (self.checked, field.is_checked), (self.left_out, field.is_left_out):
                with box.changed.blocked():
                    box.value = value
        self._enable()

    def _enable(self) -> None:
        fields, place = self._folder.fields, self._folder.place
        is_idle = self._session.runner.is_idle

        self.open.enabled = is_idle
        self.run.enabled = self.report.enabled = self.redo.enabled = is_idle and bool(fields)
        self.doubtful.enabled = bool(fields)
        self.redo.native.setHidden(not any(f.is_old and not f.is_edited for f in fields))
        self.checked.enabled = self.left_out.enabled = not self._folder.is_on_other_image
        self.previous.enabled = bool(place)
        self.next.enabled = place is not None and place + 1 < len(fields)


def _totals(fields: list[Field]) -> str:
    from napari_accv.batch.summary import total

    sums, checked = total(fields), sum(field.is_checked for field in fields)
    counts = ", ".join(f"{n:,} {name}{'s' * (n != 1)}" for name, n in sums.counts.items())
    doubtful = sum(bool(f.warnings) and f.is_counted and not f.is_checked for f in fields)
    return (
        f"{sums.fields} of {len(fields)} counted, {checked} checked: {counts or 'none yet'}."
    ) + f" ⚠ {doubtful} of them in doubt and not checked." * bool(doubtful)
