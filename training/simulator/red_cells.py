"""Drawing red cells: their pallor, and refraction at the rim."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Floats
from napari_accv.smear.detect.prediction import RED
from napari_accv.smear.identify.identities import STAGES, Identity
from training.simulator.blood import Blood
from training.simulator.canvas import NUCLEUS, RED_CELL, Canvas, Patch
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import Contour
from training.simulator.inclusions import RedNuclei, draw_erythroblast, draw_look_alike
from training.simulator.parasites import Infection, culture_stain, parasite_stain
from training.simulator.stain import Stain, hue, varied


@dataclass(frozen=True)
class _Manner:
    """What the red cells of one field have in common."""

    pallor: float
    pallor_width: float
    pallor_edge: float
    #: Pixels over which a cell thins towards its rim.
    taper: float
    dark_rim: float
    halo: float
    fringe: float
    mottle: float
    unevenness: float
    #: How much of the density beneath a cell is lost where it lies on another.
    hiding: float
    targets: float
    dried: float
    folded: float
    look_alikes: float
    #: The share of cells that have shrunk to dense spheres.
    dense: float
    #: Stain that clings to the glass around a cell, as a share of the cell's own.
    haze: float
    #: Where eosin has not soaked right in, the rim has another tint than the middle.
    rim_tint: float


def draw_red_cells(
    rng: Generator,
    canvas: Canvas,
    cells: list[Contour],
    stain: Stain,
    blood: Blood,
    *,
    is_plain: bool,
    is_close: bool,
) -> None:
    diameter = blood.diameter
    manner = _Manner(
        pallor=rng.uniform(0.3, 1.05) if happens(rng, 0.72) else rng.uniform(-0.15, 0.3),
        pallor_width=rng.uniform(0.25, 0.55) if happens(rng, 0.8) else rng.uniform(0.55, 0.76),
        pallor_edge=log_uniform(rng, 0.09, 0.45),
        taper=log_uniform(rng, 0.02, 0.14) * diameter,
        dark_rim=rng.uniform(0, 0.6) * happens(rng, 0.4),
        halo=rng.uniform(0, 0.4) * happens(rng, 0.5),
        fringe=log_uniform(rng, 0.025, 0.07) * diameter,
        mottle=log_uniform(
            rng, *((0.008, 0.05) if is_close and happens(rng, 0.85) else (0.015, 0.13))
        ),
        unevenness=log_uniform(rng, 0.04, 0.24),
        hiding=rng.uniform(0, 0.9) * happens(rng, 0.7),
        targets=rng.uniform(0, 0.6) * happens(rng, 0.2),
        dried=rng.uniform(0, 0.9) * happens(rng, 0.18),
        folded=0 if is_plain else rng.uniform(0.1, 0.7) * happens(rng, 0.25),
        look_alikes=0
        if is_plain
        else rng.uniform(0.05, 0.5) * happens(rng, 0.7 if is_close else 0.4),
        dense=rng.uniform(0.05, 0.7) if happens(rng, 0.25) else 0.015,
        haze=rng.uniform(0.05, 0.4) * happens(rng, 0.13),
        rim_tint=0 if is_plain else rng.uniform(0.1, 0.5) * happens(rng, 0.2),
    )
    if blood.oval:
        manner = replace(manner, pallor=0.25 * manner.pallor, dense=0, targets=0, look_alikes=0)
    if not is_plain and happens(
        rng, 0.05 if is_close else 0.09
    ):  # Under too little oil, the rim is most of what shows.
        manner = replace(manner, dark_rim=rng.uniform(0.6, 2), halo=rng.uniform(0, 0.9))
    nuclei, parasites = RedNuclei.random(rng, stain), parasite_stain(rng, stain)
    if is_close and not blood.enlarges and happens(rng, 0.35):
        parasites = culture_stain(rng, stain)
    haze_colour = varied(rng, stain.red_cell[1] * hue(0.5, 0.6), 0, 0.25)
    rim_colour = varied(rng, stain.red_cell[1] * hue(-0.4, 0.1), 0, 0.3)
    mottle = grain(rng, canvas.shape, diameter * rng.uniform(0.08, 0.35))
    # Lenses bend colours differently, so fringes are often tinted.
    fringe_colour = varied(rng, hue(0.8, 0.8), 0, 0.25) * stain.red_cell[1]
    if happens(rng, 0.08):  # Stain has dried on the rims.
        fringe_colour = stain.chromatin * stain.red_cell[1] / stain.chromatin[1]
    nuclei_here = np.zeros(canvas.shape, bool)
    for cell in cells:
        is_hazy = manner.haze > 0 and happens(rng, 0.4)
        patch = canvas.patch(cell, 3 + 2 * manner.fringe + 0.5 * diameter * is_hazy)
        if patch is None:
            continue
        body = patch.cover * (1 - 0.55 * np.exp(-patch.inside.clip(0) / manner.taper))
        body *= 1 + manner.mottle * mottle[patch.box]
        size = 2 * float(cell.radii.mean()) / diameter
        if cell.is_bumpy:
            bumps = grain(rng, patch.shape, diameter * rng.uniform(0.08, 0.16))
            body *= rng.uniform(1, 1.7) * (1 + log_uniform(rng, 0.05, 0.33) * bumps.clip(-2, 2))
        elif size < 1.05 and happens(rng, manner.dense):
            body *= rng.uniform(1.15, 2.1)
        elif cell.identity not in STAGES[1:] or happens(rng, 0.15):
            body *= _pallor(rng, patch, manner, diameter)
        colour = varied(rng, stain.red_cell, manner.unevenness, 0.03)
        if cell.radii.max() > 2.5 * cell.radii.min():  # A sickle is dense, or flat and pale.
            colour = varied(rng, colour, 0.3, 0.16)
        if happens(rng, 0.3 if size > 1.15 else 0.04):  # A young cell is bluer.
            colour = colour + colour[1] * hue(2.5, -0.5) * rng.uniform(0.03, 0.12)
        own, inclusion = colour[:, None, None] * body, np.zeros(patch.shape, bool)
        if manner.rim_tint:
            soaked = np.exp(-patch.inside.clip(0) / (diameter * rng.uniform(0.08, 0.25))) - 0.5
            own += (
                rim_colour[:, None, None]
                * manner.rim_tint
                * rng.uniform(0.3, 1.5)
                * soaked
                * patch.cover
            )
        if blood.oval:
            own, inclusion = nuclei.draw(rng, patch, cell, own, diameter)
        elif cell.identity == Identity.NUCLEATED:
            own, inclusion = draw_erythroblast(rng, patch, cell, stain, diameter)
        elif cell.identity in STAGES:
            infection = Infection(rng, patch, parasites, diameter, enlarges=blood.enlarges)
            infection.draw(cell.identity)
            own, inclusion = own * infection.left + infection.density, infection.mask
        canvas.inclusions[patch.box] |= inclusion
        under = canvas.density[:, *patch.box]
        under += own - manner.hiding * np.minimum(under, own).clip(0)
        depth = patch.inside / manner.fringe
        fringes = manner.dark_rim * np.exp(-((depth - 0.7) ** 2))
        canvas.add(patch, fringe_colour, fringes - manner.halo * np.exp(-((depth + 1) ** 2)))
        if is_hazy:
            reach = diameter * rng.uniform(0.1, 0.25)
            canvas.add(patch, haze_colour, manner.haze * np.exp(-((patch.inside / reach) ** 2)))
        if cell.identity == Identity.HEALTHY and happens(rng, manner.look_alikes):
            draw_look_alike(rng, canvas, patch, stain, diameter)
        canvas.record(RED, cell, patch, RED_CELL)
        if cell.identity == Identity.NUCLEATED:
            nuclei_here[patch.box] |= inclusion
    canvas.classes[nuclei_here] = NUCLEUS


def draw_unstained_cells(
    rng: Generator, canvas: Canvas, cells: list[Contour], diameter: float
) -> None:
    """With little or no stain, a cell shows mostly as the rings that refraction makes."""
    contrast, width = log_uniform(rng, 0.06, 0.7), log_uniform(rng, 0.025, 0.1) * diameter
    inner, outer, filling = rng.uniform(0, 0.9), rng.uniform(0, 0.6), rng.uniform(-0.15, 0.3)
    dimple, relief = rng.uniform(-0.3, 0.7), rng.normal(0, 0.25, 2) * happens(rng, 0.4)
    bumps = grain(rng, canvas.shape, diameter * rng.uniform(0.08, 0.16))
    tint = (
        varied(rng, hue(0.8, 0.9), 0, 0.35) * contrast * rng.uniform(0.1, 0.8) * happens(rng, 0.45)
    )
    for cell in cells:
        patch = canvas.patch(cell, 3 + 4 * width)
        if patch is None:
            continue
        depth = patch.inside / (width * rng.uniform(0.8, 1.25)) - 0.6
        rings = np.exp(-(depth**2)) * (1 + (relief[0] * patch.y + relief[1] * patch.x) / diameter)
        rings -= inner * rng.uniform(0.4, 1.3) * np.exp(-(((depth - 2.1) / 1.3) ** 2))
        rings -= outer * np.exp(-(((depth + 2) / 1.4) ** 2))
        dip = np.exp(-(((patch.radial - rng.uniform(0, 0.5)) / 0.2) ** 2))
        rings += filling * patch.cover + dimple * rng.random() ** 2 * dip
        rings += patch.cover * bumps[patch.box] * (0.4 if happens(rng, 0.12) else 0.04)
        canvas.add(patch, hue(1, 1) * contrast * rng.uniform(0.5, 1.2), rings)
        canvas.add(patch, varied(rng, tint, 0.4, 0.25), patch.cover)
        canvas.record(RED, replace(cell, identity=Identity.UNSTAINED), patch, RED_CELL)


def _pallor(rng: Generator, patch: Patch, manner: _Manner, diameter: float) -> Floats:
    """The share of the haemoglobin that is left at each point."""
    lean = rng.normal(0, 0.22, 2) / diameter
    radial = patch.radial * (1 + 2 * (lean[0] * patch.y + lean[1] * patch.x)).clip(0.5)
    if happens(rng, 0.2):  # A slit, as in a stomatocyte or a folded cell.
        turn = rng.uniform(0, np.pi)
        across = (np.sin(turn) * patch.y + np.cos(turn) * patch.x) / diameter
        radial = np.hypot(0.8 * radial, rng.uniform(1, 4) * across)
    if happens(rng, 0.15):
        radial = radial + rng.uniform(0.03, 0.1) * grain(rng, patch.shape, 0.2 * diameter)
    width = min(manner.pallor_width * rng.uniform(0.75, 1.2), 0.82)
    pale = soft_step((width - radial) / manner.pallor_edge)
    if happens(rng, manner.targets):
        pale = soft_step((0.66 - radial) / 0.15) * soft_step((radial - 0.3) / 0.15)
    depth = min(manner.pallor * rng.uniform(0.55, 1.25), 1.02) * happens(rng, 0.9)
    left = 1 - depth * pale * soft_step((0.93 - patch.radial) / 0.1)
    if happens(rng, manner.folded):  # A cup or a fold has a pale hollow beside a dark ridge.
        y, x = rng.normal(0, 0.14 * diameter, 2)
        fold = np.hypot(patch.y - y, patch.x - x) / diameter - rng.uniform(0.08, 0.3)
        side = (0.5 + 0.7 * grain(rng, patch.shape, 0.35 * diameter)).clip(0, 1.3)
        width = rng.uniform(0.03, 0.08)
        ridge = np.exp(-((fold / width) ** 2)) - np.exp(-((fold / width + 1.7) ** 2))
        left = left * (1 + rng.uniform(0.2, 0.6) * side * ridge)
    if happens(rng, manner.dried):  # Water in the fixative leaves bright, dark-edged pits.
        pit = radial + 0.08 * grain(rng, patch.shape, 0.15 * diameter) - rng.uniform(0.2, 0.5)
        left += rng.uniform(0.2, 1) * np.exp(-((pit / 0.1) ** 2)) - soft_step(-pit / 0.1) * 0.5
    return np.asarray(left, np.float32)
