"""How a cell and a heading look in the gallery."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from qtpy.QtCore import QPointF, QRect, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QPolygonF

from napari_accv.plugin.panel.kinds.gallery_layout import Group

if TYPE_CHECKING:
    from napari_accv.sorting.crops import CellCrop

# How many red-cell diameters a small picture spans: room for an elliptocyte, or a monocyte.
_SPANS = {"red": 1.7, "white": 2.8, "object": 2.2}
_SELECTION = "#007acc"
_LEFT = Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignLeft
_RIGHT = Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignRight


@lru_cache(2048)
def thumbnail(crop: CellCrop, side: int) -> QPixmap:
    """All cells of a type at one scale. Neighbours are veiled, to show which cell is meant."""
    from napari_accv.sorting.crops import GLASS_VALUE, OTHER

    picture = crop.picture.copy()
    is_other = crop.regions == OTHER
    picture[is_other] = picture[is_other] // 2 + GLASS_VALUE // 2
    size = len(picture)
    data = np.ascontiguousarray(picture).tobytes()
    pixmap = QPixmap(side, side)
    pixmap.fill(QColor(*[GLASS_VALUE] * 3))
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    zoom = side / (_SPANS[crop.type] * crop.diameter)
    painter.translate(side / 2, side / 2)
    painter.scale(zoom, zoom)
    painter.translate(-size / 2, -size / 2)
    painter.drawImage(0, 0, QImage(data, size, size, 3 * size, QImage.Format.Format_RGB888))
    if crop.is_cut:
        painter.setPen(QPen(QColor("#505050"), 1 / zoom, Qt.PenStyle.DashLine))
        painter.drawPolygon(QPolygonF([QPointF(x, y) for y, x in crop.outline + 0.5]))
    painter.end()
    return pixmap


def paint_tile(
    painter: QPainter, box: QRect, crop: CellCrop, badge: str | None, is_selected: bool
) -> None:
    """An example has a badge in the colour of its kind."""
    painter.drawPixmap(box, thumbnail(crop, round(box.width() * _density(painter))))
    if badge is not None:
        painter.setPen(QColor("#202020"))
        painter.setBrush(QColor(badge))
        painter.drawEllipse(box.left() + 3, box.top() + 3, 10, 10)
    if is_selected:
        painter.setPen(QPen(QColor(_SELECTION), 4))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRect(box.adjusted(2, 2, -2, -2))


def paint_heading(
    painter: QPainter, box: QRect, group: Group, arrow: str, colours: tuple[str, str], is_aim: bool
) -> None:
    """`colours` are the theme's, of the ground and of text. `is_aim` while cells hover over it."""
    ground, text = (_SELECTION, "white") if is_aim else colours
    painter.fillRect(box.adjusted(0, 1, 0, -1), QColor(ground))
    painter.fillRect(QRect(0, box.top() + 1, 6, box.height() - 2), QColor(group.colour))
    painter.setPen(QColor(text))
    inner, metrics = box.adjusted(10, 0, -4, 0), painter.fontMetrics()
    room = inner.width() - metrics.horizontalAdvance(group.figures) - 8
    title = metrics.elidedText(arrow + group.title, Qt.TextElideMode.ElideRight, room)
    painter.drawText(inner, _LEFT, title)
    painter.drawText(inner, _RIGHT, group.figures)


def _density(painter: QPainter) -> float:
    device = painter.device()
    return device.devicePixelRatioF() if device else 1.0
