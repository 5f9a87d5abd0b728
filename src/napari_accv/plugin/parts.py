"""Small pieces of user interface that the panel's parts share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, PushButton, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy

SPACING = 4


def button(text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    pressable = PushButton(text=text, tooltip=tooltip)
    pressable.clicked.connect(lambda: action())
    return pressable


def tight(container: Container[Any]) -> Container[Any]:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    return container


def row(*widgets: Widget, label: str = "") -> Container[Any]:
    return tight(Container(widgets=widgets, layout="horizontal", labels=False, label=label))


def plain_label() -> QLabel:
    """A wrapping label that never reads a file's or layer's name as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    # A long name must not widen the panel.
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def let_shrink(box: QComboBox) -> None:
    """Keep a long entry from widening the panel."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
