"""The window in which suspect red cells are judged, with one key for each answer."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QKeyEvent, QPixmap
from qtpy.QtWidgets import (
    QDialog,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from napari_accv.errors import InputError
from napari_accv.io.overlay import displayed
from napari_accv.plugin.document.screening import DRY_RUN, Screening
from napari_accv.plugin.panel.building_blocks import SPACING, plain_label
from napari_accv.result.sets import STAGES

# In screen pixels: the cell that is asked about, and those that follow.
_LARGE, _SMALL = 404, 132
_ROWS, _COLUMNS = 3, 3


class ParasiteGallery(QDialog):
    """It is modal, so that no other edit comes between its list and the results."""

    def __init__(self, screening: Screening, parent: QWidget) -> None:
        super().__init__(parent)
        self.screening = screening
        self.setWindowTitle("Check parasites")
        self._pixmap = lru_cache(4 * _ROWS * _COLUMNS)(self._draw)
        self._actions: dict[int, Callable[[], None]] = {}
        self.figure, self.caption, self.advice = plain_label(), plain_label(), plain_label()
        self.figure.setStyleSheet("font-weight: bold")
        for label in self.figure, self.caption, self.advice:  # so that the pictures stay still
            label.setFixedHeight(2 * label.fontMetrics().lineSpacing() + 2 * SPACING)
        self._pictures = [QLabel() for _ in range(1 + _ROWS * _COLUMNS)]
        grid = QGridLayout()
        grid.setSpacing(SPACING)
        for at, picture in enumerate(self._pictures):
            picture.setFixedSize(*[_SMALL if at else _LARGE] * 2)
            place = (
                ((at - 1) // _COLUMNS, 1 + (at - 1) % _COLUMNS, 1, 1) if at else (0, 0, _ROWS, 1)
            )
            grid.addWidget(picture, *place)
        layout = QVBoxLayout(self)
        layout.addWidget(self.figure)
        layout.addLayout(grid)
        layout.addWidget(self.caption)
        layout.addLayout(self._buttons())
        layout.addWidget(self.advice)
        self._attempt(lambda: None)

    def _buttons(self) -> QHBoxLayout:
        answer, move, keys = self.screening.answer, self.screening.move, Qt.Key
        choices: list[tuple[str, int, Callable[[], None]]] = [
            ("Yes (Y)", keys.Key_Y, partial(answer, True)),
            ("No (N)", keys.Key_N, partial(answer, False)),
            *(
                (f"{stage.title()} ({at})", keys.Key_0 + at, partial(answer, True, stage))
                for at, stage in enumerate(STAGES[:-1], start=1)
            ),
            ("Back (←)", keys.Key_Left, partial(move, -1)),
            ("Skip (→)", keys.Key_Right, partial(move, 1)),
            ("Close (Esc)", keys.Key_Escape, self.accept),
        ]
        row = QHBoxLayout()
        for text, key, action in choices:
            self._actions[key], button = action, QPushButton(text)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.setAutoDefault(False)
            button.clicked.connect(lambda _=False, action=action: self._attempt(action))
            row.addWidget(button)
        return row

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        # A key that is held down would answer for cells that nobody has seen.
        if event is not None and not event.isAutoRepeat() and event.key() in self._actions:
            self._attempt(self._actions[event.key()])

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
            self._show()
        except InputError as error:
            self.advice.setText(f"⚠ {error}")

    def _show(self) -> None:
        screening, first = self.screening, self.screening.place
        self.figure.setText(str(screening.figure))
        self.caption.setText(self._question())
        self.advice.setText(self._advice())
        for place, label in enumerate(self._pictures, start=first):
            pixmap = self._pixmap(place) if place < len(screening) else QPixmap()
            if not pixmap.isNull():
                smoothly = Qt.TransformationMode.SmoothTransformation
                pixmap = pixmap.scaledToWidth(label.width(), smoothly)
            label.setPixmap(pixmap)

    def _question(self) -> str:
        screening = self.screening
        if screening.place >= len(screening):
            return "There are no more red cells."
        suspect = screening[screening.place]
        said = f" You said {'yes' if suspect.is_infected else 'no'}." * suspect.is_checked
        return (
            f"Is the red cell in the middle of the large picture infected?{said} It is cell "
            f"{suspect.cell} of {screening.images[suspect.image].name}, and number "
            f"{screening.place + 1:,} of {len(screening):,}."
        )

    def _advice(self) -> str:
        screening = self.screening
        if screening.has_dried_up:
            return "The finds have dried up, so you can stop here."
        if unconfirmed := screening.figure.unconfirmed:
            return f"Cells with a parasite that are still to be checked: {unconfirmed:,}."
        return (
            f"Go on until {DRY_RUN} cells in a row are healthy, to catch faint parasites. So far "
            f"there are {screening.healthy_run}."
        )

    def _draw(self, place: int) -> QPixmap:
        try:
            shown = displayed(self.screening.picture(place))
        except InputError:  # its file has gone; answering says so, and Skip goes on
            return QPixmap()
        side = len(shown)
        return QPixmap.fromImage(
            QImage(shown.tobytes(), side, side, 3 * side, QImage.Format.Format_RGB888).copy()
        )
