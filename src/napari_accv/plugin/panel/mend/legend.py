"""The legend. Each of its entries is also the button that starts painting that class."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QGridLayout, QPushButton, QVBoxLayout, QWidget

from napari_accv.plugin.panel.building_blocks import SPACING, plain_label

_MOST_IN_A_ROW = 8


class PaintBar:
    def __init__(self, paint: Callable[[int | None], None]) -> None:
        """`paint` gets the id to paint with, or None to stop."""
        self._paint = paint
        self._names: Mapping[int, str] = {}
        self.buttons: dict[int, QPushButton] = {}
        self._caption = plain_label()
        self._grid = QGridLayout()
        self._grid.setSpacing(2)
        self.native = QWidget()
        layout = QVBoxLayout(self.native)
        layout.setContentsMargins(0, 0, 0, SPACING)
        layout.setSpacing(2)
        layout.addWidget(self._caption)
        layout.addLayout(self._grid)

    def show(
        self, names: Mapping[int, str], colours: Mapping[int, str], role: str, brush: int | None
    ) -> None:
        """`role` is the layer that painting goes to, and `brush` the id being painted."""
        if names != self._names:
            self._names = names
            for old in self.buttons.values():
                self._grid.removeWidget(old)
                old.hide()
                old.deleteLater()
            self.buttons = {label: self._add_button(label, colours[label]) for label in names}
        self._caption.setText(
            "To add seeds, pick a colour and paint:"
            if role == "seeds"
            else "To steer the outlines, pick a colour, paint, and Run:"
        )
        for label, entry in self.buttons.items():
            entry.setChecked(label == brush)

    def _add_button(self, label: int, colour: str) -> QPushButton:
        name = self._names[label]
        swatch = QPixmap(10, 10)
        swatch.fill(QColor(colour))
        entry = QPushButton(QIcon(swatch), name if len(self._names) <= 4 else str(label))
        entry.setStyleSheet("QPushButton { padding: 3px 2px; }")
        entry.setCheckable(True)
        entry.setToolTip(f"Paint {name}; a few strokes are enough. Press again to stop painting.")
        entry.clicked.connect(lambda: self._paint(label if entry.isChecked() else None))
        self._grid.addWidget(entry, *divmod(label - 1, _MOST_IN_A_ROW))
        return entry
