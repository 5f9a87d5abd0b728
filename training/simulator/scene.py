"""One simulated picture, from where its cells lie to what happened to the file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.prediction import WHITE
from training.simulator import dirt, foreign, layout
from training.simulator.blood import Blood, plain_blood, random_blood
from training.simulator.camera import as_grey, photograph
from training.simulator.canvas import GLASS, Canvas
from training.simulator.chance import happens
from training.simulator.contour import Contour
from training.simulator.mishaps import crop_around, spoil
from training.simulator.platelets import draw_platelets
from training.simulator.red_cells import draw_red_cells, draw_unstained_cells
from training.simulator.stain import Stain, hue, random_stain
from training.simulator.white_cells import draw_white_cells

#: What a picture can show, and how often the detector is trained on it.
SUBJECTS = {
    "smear": 0.77, "unstained": 0.06, "burst": 0.045, "marrow": 0.02, "blank": 0.008,
    "thick film": 0.02, "tissue": 0.018, "photograph": 0.026, "negative": 0.013, "chamber": 0.02,
}  # fmt: skip
FOREIGN = ("thick film", "tissue", "photograph", "negative", "chamber")
# Numbers of white cells and platelets are for a field that has room for this many red cells.
_USUAL_ROOM = 28
_TEXTBOOK_STAIN = Stain(
    red_cell=0.42 * hue(0.3, 0.72),
    chromatin=1.6 * hue(0.55, 0.22),
    basic=0.42 * hue(0.9, 0.2),
    neutral=0.33 * hue(0.45, 0.4),
    eosin=0.65 * hue(0.25, 0.65),
)


@dataclass(frozen=True)
class Scene:
    """A picture and the truth about it."""

    #: (Y, X, 3), 8-bit.
    pixels: Array
    #: The colour of bare glass, from 0 to 1.
    glass: Floats
    #: 0 glass, 1 red cell, 2 cytoplasm, 3 nucleus, 4 platelet; 0 where something hides the smear.
    classes: Array
    #: Where two or more cells lie.
    overlap: Array
    #: The type (RED, WHITE or PLATELET) and whole contour of each cell.
    cells: list[tuple[int, Contour]]
    #: Parasites, and the nuclei of red cells.
    inclusions: Array
    hidden: Array
    #: The part of `hidden` that the detector is told about.
    unusable: Array
    #: The usual red cell's, in pixels.
    diameter: float
    subject: str


def simulate(
    rng: Generator | int,
    shape: tuple[int, int] = (128, 128),
    diameter: float = 24.0,
    subject: str = "smear",
    *,
    is_plain: bool = False,
    is_close: bool = False,
    blood: Blood | None = None,
) -> Scene:
    """A random picture of one of `SUBJECTS`.

    A plain one is well stained, sharp, healthy and unspoiled. A close one is sharp enough to show
    a ring, and often has parasites. Without a `blood`, it has a random one.
    """
    rng = np.random.default_rng(rng)
    canvas = Canvas(shape)
    # Phones show a wide, thick field in few pixels and vivid colours.
    is_phone = not is_plain and subject == "smear" and happens(rng, 0.02 if is_close else 0.12)
    manner = {"is_plain": is_plain, "is_phone": is_phone, "is_close": is_close}
    _draw(rng, canvas, subject, diameter, blood, **manner)
    picture, glass = photograph(rng, canvas.density, diameter, **manner)
    if subject == "negative":
        picture = 1 - picture
    if subject in FOREIGN:
        canvas = Canvas(shape)
        glass = np.quantile(picture, rng.uniform(0.75, 0.97), axis=(1, 2)).astype(np.float32)
    hidden = unusable = np.zeros(shape, bool)
    if not is_plain:
        if happens(rng, {"unstained": 0.5, "photograph": 0.35}.get(subject, 0.04 * (not is_close))):
            picture, glass = as_grey(rng, picture, glass)
        elif happens(rng, 0.02 if is_close else 0.07):
            picture, glass = picture[::-1].copy(), glass[::-1]
        hidden, unusable = spoil(rng, picture, diameter, captions=0.18 if is_close else 0.08)
        if canvas.cells and happens(rng, 0.6 if subject == "burst" else 0.06):
            whites = [cell for cell in canvas.cells if cell[0] == WHITE]
            chosen = whites if whites and happens(rng, 0.9) else canvas.cells
            beyond = crop_around(rng, shape, chosen[rng.integers(len(chosen))][1])
            hidden, unusable = hidden | beyond, unusable | beyond
    pixels = (np.moveaxis(picture, 0, -1).clip(0, 1) * 255 + 0.5).astype(np.uint8, order="C")
    classes = np.where(hidden, np.uint8(GLASS), canvas.classes)
    overlap = (canvas.layers > 1) & ~hidden
    return Scene(
        pixels, glass, classes, overlap, canvas.cells, canvas.inclusions & ~hidden, hidden,
        unusable, diameter, subject,
    )  # fmt: skip


def _draw(
    rng: Generator,
    canvas: Canvas,
    subject: str,
    diameter: float,
    given: Blood | None,
    *,
    is_plain: bool,
    is_phone: bool,
    is_close: bool,
) -> None:
    stain = _TEXTBOOK_STAIN if is_plain else random_stain(rng, is_vivid=is_phone)
    if subject == "photograph":
        foreign.draw_photograph(rng, canvas)
    elif subject == "tissue":
        foreign.draw_tissue(rng, canvas, stain)
    elif subject == "thick film":
        foreign.draw_thick_film(rng, canvas, stain)
    elif subject == "chamber":
        foreign.draw_chamber(rng, canvas)
    elif subject == "unstained":
        cells = layout.red_cell_places(rng, canvas.shape, plain_blood(rng, diameter), [])
        draw_unstained_cells(rng, canvas, cells, diameter)
    elif subject != "blank":
        blood = plain_blood(rng, diameter)
        # In a phone's few pixels, a schizont or an erythroblast could pass for a white cell.
        if subject == "smear" and not is_plain and not is_phone:
            blood = random_blood(rng, diameter, is_close=is_close)
        _draw_smear(
            rng,
            canvas,
            stain,
            given or blood,
            subject,
            is_plain=is_plain,
            is_thick=is_phone,
            is_close=is_close,
        )
    if not is_plain:
        dirt.draw_dirt(rng, canvas, stain, diameter, strands=0.16 if is_close else 0.07)


def _draw_smear(
    rng: Generator,
    canvas: Canvas,
    stain: Stain,
    blood: Blood,
    subject: str,
    *,
    is_plain: bool,
    is_thick: bool,
    is_close: bool,
) -> None:
    diameter, is_marrow = blood.diameter, subject == "marrow"
    room = np.sqrt(np.prod(canvas.shape) / diameter**2 / _USUAL_ROOM)
    count = round(room * rng.choice([0, 1, 2, 4, 7], p=[0.38, 0.44, 0.1, 0.05, 0.03]))
    count = min(count, 2) if is_close else count
    count = rng.integers(3, 12) if is_marrow else max(count, subject == "burst")
    # A bird's red cells are as large as its white ones.
    unit = diameter * (rng.uniform(0.62, 0.8) if blood.oval else 1)
    whites = layout.white_cell_places(rng, canvas.shape, unit, count, is_thick=is_thick)
    if subject == "burst":
        dirt.draw_ghosts(rng, canvas, stain, diameter)
    else:
        reds = layout.red_cell_places(
            rng, canvas.shape, blood, whites, is_thick=is_thick, is_thin=is_close
        )
        if is_marrow:  # Its red cells are few and pale.
            reds = reds[: rng.integers(0, 6)]
            stain = replace(stain, red_cell=stain.red_cell * rng.uniform(0.3, 0.8))
        if is_close:
            reds = layout.with_stacked_cells(rng, reds)
        draw_red_cells(rng, canvas, reds, stain, blood, is_plain=is_plain, is_close=is_close)
        whites = [layout.press_against(w, reds) if happens(rng, 0.5) else w for w in whites]
    draw_white_cells(rng, canvas, whites, stain, unit, is_marrow=is_marrow)
    platelets = rng.poisson(room**2 * rng.choice([0.5, 3, 8], p=[0.33, 0.52, 0.15]))
    draw_platelets(rng, canvas, 0 if blood.oval else platelets, stain, diameter, is_plain=is_plain)
    if not is_plain and subject != "burst" and happens(rng, 0.15 if is_thick else 0.05):
        dirt.draw_smudge(rng, canvas, stain, unit)
