"""What gets between a smear and its picture. None of it is a cell."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from PIL import Image as Bitmap
from PIL import ImageDraw, ImageFilter, ImageFont

from napari_accv.arrays import Array, Floats
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import Contour

_CAPTIONS = (
    "10 um",
    "20 um",
    "50 um",
    "100x",
    "x1000",
    "A",
    "B",
    "Fig. 3",
    "08:46",
    "O6Q9",
)


def spoil(
    rng: Generator, picture: Floats, diameter: float, *, captions: float
) -> tuple[Array, Array]:
    """Change the picture in place. Returns what is hidden, and what is known to be unusable."""
    shape = picture.shape[1:]
    hidden, unusable = np.zeros(shape, bool), np.zeros(shape, bool)
    if happens(rng, 0.1):
        _bubble_or_fibre(rng, picture, diameter)
    if happens(rng, 0.04):
        _loose_fibre(rng, picture, diameter)
    if happens(rng, captions):
        hidden |= _caption(rng, picture, diameter)
    if happens(rng, 0.05):
        y, x = rng.integers(0, shape, (rng.integers(1, 20), 2)).T
        picture[:, y, x] = rng.integers(0, 2, (3 if happens(rng, 0.5) else 1, len(y)))
    if happens(rng, 0.08):
        beyond = _beyond_circle(rng, shape, max(shape) * rng.uniform(0.45, 3))
        softness = log_uniform(rng, 0.5, 6)
        fill = rng.uniform(0, 0.25) if happens(rng, 0.8) else 1.0
        if happens(rng, 0.35):  # An eyepiece has a blue or yellow rim.
            rim = np.exp(beyond.clip(None, 0) / (diameter * rng.uniform(0.2, 1)))
            tint = rng.uniform(0.2, 0.8) * np.array([1, 0.5, 0])[:: rng.choice([1, -1])]
            picture *= (1 - tint[:, None, None] * rim).astype(np.float32)
        picture += soft_step(beyond / softness) * (fill - picture)
        hidden |= beyond > 0
        if happens(rng, 0.6):
            unusable |= beyond > softness * rng.uniform(-1, 1)
    if happens(rng, 0.06):
        tile = np.zeros(shape, bool)
        top, left = rng.integers(-40, shape)
        tile[max(top, 0) : top + rng.integers(41, 90), max(left, 0) : left + 60] = True
        picture[:, tile] = rng.choice([0, 1, rng.random()])
        hidden |= tile
        unusable |= tile & happens(rng, 0.5)
    # The detector always sees a frame around the picture, and must find the cells that it cuts.
    for side in (unusable, unusable[::-1], unusable.T, unusable.T[::-1]):
        if happens(rng, 0.18):
            side[: rng.integers(10, 36)] = True
    return hidden | unusable, unusable


def crop_around(rng: Generator, shape: tuple[int, ...], cell: Contour) -> Array:
    """What is cut away when a picture is cropped to one cell."""
    reach = cell.radii.max() * rng.uniform(1.1, 2.3)
    y, x = np.ogrid[: shape[0], : shape[1]]
    return np.asarray(np.maximum(abs(y - cell.centre[0]), abs(x - cell.centre[1])) > reach)


def _beyond_circle(rng: Generator, shape: tuple[int, ...], radius: float) -> Floats:
    """The distance outside a circle whose rim crosses the picture."""
    turn = rng.uniform(0, 2 * np.pi)
    away = radius - rng.uniform(0.1, 0.5) * min(shape)
    y, x = np.ogrid[: shape[0], : shape[1]]
    centre = np.divide(shape, 2) + away * np.array([np.sin(turn), np.cos(turn)])
    return np.asarray(np.hypot(y - centre[0], x - centre[1]) - radius, np.float32)


def _bubble_or_fibre(rng: Generator, picture: Floats, diameter: float) -> None:
    shape = picture.shape[1:]
    is_bubble = happens(rng, 0.65)
    radius = diameter * (log_uniform(rng, 0.45, 3) if is_bubble else rng.uniform(4, 30))
    beyond = _beyond_circle(rng, shape, radius)
    if not is_bubble:
        beyond += 3 * grain(rng, shape, 60)
    line = np.exp(-((beyond / (diameter * log_uniform(rng, 0.04, 0.18))) ** 2))
    picture *= 1 - rng.uniform(0.5 if is_bubble else 0.15, 0.97) * line
    if is_bubble:
        picture *= 1 + rng.uniform(-0.05, 0.12) * soft_step(-beyond / 2)
    picture.clip(0, 1, out=picture)


def _loose_fibre(rng: Generator, picture: Floats, diameter: float) -> None:
    """A short, thick one that lies above the smear, out of focus."""
    shape, turn = picture.shape[1:], rng.uniform(0, np.pi)
    y, x = np.indices(shape, np.float32) - (rng.random(2) * shape)[:, None, None]
    along, across = y * np.sin(turn) + x * np.cos(turn), y * np.cos(turn) - x * np.sin(turn)
    beyond = (np.abs(along) - diameter * rng.uniform(2, 6)).clip(0)
    away = np.hypot(beyond, across + rng.uniform(0, 2) * grain(rng, shape, 3 * diameter))
    away /= diameter * rng.uniform(0.12, 0.4)
    shade = np.exp(-(away ** rng.uniform(2, 4))) - rng.uniform(0, 0.3) * np.exp(-((away - 2) ** 2))
    tint = np.exp(rng.normal(0, 0.15, (3, 1, 1)))
    picture *= np.exp(-log_uniform(rng, 0.2, 1.6) * tint * shade).astype(np.float32)
    picture.clip(0, 1, out=picture)


def _caption(rng: Generator, picture: Floats, diameter: float) -> Array:
    """A scale bar, text or an arrow, perhaps on a box. Returns what the box hides."""
    rows, columns = picture.shape[1:]
    height = float(np.clip(diameter * log_uniform(rng, 0.25, 1.3), 4, 40))
    top, left = rng.uniform(0, 0.8 * rows), rng.uniform(-0.1, 0.7) * columns
    ink = Bitmap.new("L", (columns, rows))
    pen = ImageDraw.Draw(ink)
    if happens(rng, 0.25):
        tip = np.exp(1j * rng.uniform(0, 2 * np.pi)) * height
        arrow = [0, 1 + 0.4j, 1 + 0.12j, 2 + 0.12j, 2 - 0.12j, 1 - 0.12j, 1 - 0.4j]
        pen.polygon([(left + (p * tip).real, top + (p * tip).imag) for p in arrow], fill=255)
    else:
        font, bold = ImageFont.load_default(height), int(height > 9 and happens(rng, 0.4))
        pen.text((left, top), str(rng.choice(_CAPTIONS)), 255, font, stroke_width=bold)
        bar = top + 1.3 * height
        pen.rectangle((left, bar, left + 3 * height, bar + rng.uniform(0.05, 0.4) * height), 255)
    colour = rng.integers(0, 2, 3 if happens(rng, 0.35) else 1).reshape(-1, 1, 1)
    box = np.zeros((rows, columns), bool)
    if happens(rng, 0.4):
        sides = np.array([top - 2, top + 2 * height, left - 4, left + 3.4 * height]).clip(0)
        box[int(sides[0]) : int(sides[1]), int(sides[2]) : int(sides[3])] = True
        picture[:, box] = float(colour.mean() < 0.5)
    elif happens(rng, 0.4):  # An edge of the opposite shade keeps the letters legible.
        edge = np.asarray(ink.filter(ImageFilter.MaxFilter(3)), np.float32) / 255
        picture += edge * (float(colour.mean() < 0.5) - picture)
    picture += np.asarray(ink, np.float32) / 255 * (colour - picture).astype(np.float32)
    return box
