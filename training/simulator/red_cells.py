"""Drawing red cells: pallor, refraction at the rim, and what may lie inside them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.prediction import RED
from training.simulator.canvas import RED_CELL, Canvas, Patch
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import Contour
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
    infected: float
    #: The share of cells that have shrunk to dense spheres.
    dense: float
    #: Stain that clings to the glass around a cell, as a share of the cell's own.
    haze: float


def draw_red_cells(
    rng: Generator, canvas: Canvas, cells: list[Contour], stain: Stain, diameter: float
) -> None:
    manner = _Manner(
        pallor=rng.uniform(0.3, 1.05) if happens(rng, 0.72) else rng.uniform(-0.15, 0.3),
        pallor_width=rng.uniform(0.25, 0.55) if happens(rng, 0.8) else rng.uniform(0.55, 0.76),
        pallor_edge=log_uniform(rng, 0.12, 0.45),
        taper=log_uniform(rng, 0.02, 0.14) * diameter,
        dark_rim=rng.uniform(0, 0.6) * happens(rng, 0.4),
        halo=rng.uniform(0, 0.4) * happens(rng, 0.5),
        fringe=log_uniform(rng, 0.025, 0.07) * diameter,
        mottle=log_uniform(rng, 0.015, 0.13),
        unevenness=log_uniform(rng, 0.04, 0.24),
        hiding=rng.uniform(0, 0.9) * happens(rng, 0.7),
        targets=rng.uniform(0, 0.6) * happens(rng, 0.2),
        dried=rng.uniform(0, 0.9) * happens(rng, 0.14),
        infected=rng.uniform(0.03, 0.3) * happens(rng, 0.4),
        dense=rng.uniform(0.05, 0.7) if happens(rng, 0.22) else 0.01,
        haze=rng.uniform(0.05, 0.3) * happens(rng, 0.12),
    )
    haze_colour = varied(rng, stain.red_cell[1] * hue(0.5, 0.6), 0, 0.25)
    mottle = grain(rng, canvas.shape, diameter * rng.uniform(0.08, 0.35))
    # Lenses bend colours differently, so fringes are often tinted.
    fringe_colour = varied(rng, hue(0.8, 0.8), 0, 0.25) * stain.red_cell[1]
    for cell in cells:
        is_hazy = manner.haze > 0 and happens(rng, 0.4)
        patch = canvas.patch(cell, 3 + 2 * manner.fringe + 0.5 * diameter * is_hazy)
        if patch is None:
            continue
        body = patch.cover * (1 - 0.55 * np.exp(-patch.inside.clip(0) / manner.taper))
        body *= 1 + manner.mottle * mottle[patch.box]
        size = 2 * float(cell.radii.mean()) / diameter
        if size < 1.05 and happens(rng, manner.dense):
            body *= rng.uniform(1.15, 1.9)
        else:
            body *= _pallor(rng, patch, manner, diameter)
        colour = varied(rng, stain.red_cell, manner.unevenness, 0.03)
        if happens(rng, 0.04):  # A young cell is bluer.
            colour = colour + colour[1] * hue(2.5, -0.5) * rng.uniform(0.03, 0.12)
        own = colour[:, None, None] * body
        under = canvas.density[:, *patch.box]
        under += own - manner.hiding * np.minimum(under, own).clip(0)
        depth = patch.inside / manner.fringe
        fringes = manner.dark_rim * np.exp(-((depth - 0.7) ** 2))
        canvas.add(patch, fringe_colour, fringes - manner.halo * np.exp(-((depth + 1) ** 2)))
        if is_hazy:
            reach = diameter * rng.uniform(0.1, 0.25)
            canvas.add(patch, haze_colour, manner.haze * np.exp(-((patch.inside / reach) ** 2)))
        if happens(rng, manner.infected):
            _draw_inclusion(rng, canvas, patch, stain, size * diameter)
        canvas.record(RED, cell, patch, RED_CELL)


def draw_unstained_cells(
    rng: Generator, canvas: Canvas, cells: list[Contour], diameter: float
) -> None:
    """Without stain, a cell shows only as the rings that refraction makes."""
    contrast, width = log_uniform(rng, 0.08, 0.7), rng.uniform(0.025, 0.06) * diameter
    inner, outer, filling = rng.uniform(0, 0.9), rng.uniform(0, 0.6), rng.uniform(-0.15, 0.3)
    dimple, relief = rng.uniform(-0.3, 0.7), rng.normal(0, 0.25, 2) * happens(rng, 0.4)
    bumps = grain(rng, canvas.shape, diameter * rng.uniform(0.08, 0.16))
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
        canvas.record(RED, cell, patch, RED_CELL)


def _pallor(rng: Generator, patch: Patch, manner: _Manner, diameter: float) -> Floats:
    """The share of the haemoglobin that is left at each point."""
    lean = rng.normal(0, 0.22, 2) / diameter
    radial = patch.radial * (1 + 2 * (lean[0] * patch.y + lean[1] * patch.x)).clip(0.5)
    if happens(rng, 0.2):  # A slit, as in a stomatocyte or a folded cell.
        turn = rng.uniform(0, np.pi)
        across = (np.sin(turn) * patch.y + np.cos(turn) * patch.x) / diameter
        radial = np.hypot(0.8 * radial, rng.uniform(1, 4) * across)
    width = min(manner.pallor_width * rng.uniform(0.75, 1.2), 0.82)
    pale = soft_step((width - radial) / manner.pallor_edge)
    if happens(rng, manner.targets):
        pale = soft_step((0.66 - radial) / 0.15) * soft_step((radial - 0.3) / 0.15)
    depth = min(manner.pallor * rng.uniform(0.55, 1.25), 1.02) * happens(rng, 0.9)
    left = 1 - depth * pale * soft_step((0.93 - patch.radial) / 0.1)
    if happens(rng, manner.dried):  # Water in the fixative leaves bright, dark-edged pits.
        pit = radial + 0.08 * grain(rng, patch.shape, 0.15 * diameter) - rng.uniform(0.2, 0.5)
        left += rng.uniform(0.2, 1) * np.exp(-((pit / 0.1) ** 2)) - soft_step(-pit / 0.1) * 0.5
    return np.asarray(left, np.float32)


def _draw_inclusion(
    rng: Generator, canvas: Canvas, patch: Patch, stain: Stain, diameter: float
) -> None:
    """Malaria from a ring to a schizont, a Howell–Jolly body, or stippling."""
    y, x = rng.normal(0, 0.14 * diameter, 2)
    chromatin: Array = varied(rng, stain.chromatin, 0.25, 0.1) * rng.uniform(0.4, 0.9)
    plasma = varied(rng, stain.basic, 0.3, 0.15)
    stage = rng.choice(["ring", "dot", "stippled", "grown"], p=[0.4, 0.15, 0.1, 0.35])
    if stage in ("ring", "dot"):
        radius, turn = diameter * rng.uniform(0.08, 0.2), rng.uniform(0, 2 * np.pi)
        if stage == "ring":
            ring = patch.spot(y, x, radius) - patch.spot(y + rng.normal(), x, 0.7 * radius)
            canvas.add(patch, 1.3 * plasma, ring.clip(0) * patch.cover)
        dot = (y + radius * np.sin(turn), x + radius * np.cos(turn))
        size = diameter * rng.uniform(0.03, 0.08)
        canvas.add(patch, chromatin, patch.spot(*dot, size) * patch.cover)
        return
    specks = soft_step(grain(rng, patch.shape, 0.06 * diameter) - 0.8)
    canvas.add(patch, chromatin * rng.uniform(0, 0.3), specks * patch.cover)
    if stage == "grown":
        away = np.hypot(patch.y - y / 2, patch.x - x / 2) / diameter
        ragged = away + rng.uniform(0.02, 0.09) * grain(rng, patch.shape, 0.2 * diameter)
        body = soft_step((rng.uniform(0.18, 0.56) - ragged) / 0.05) * patch.cover
        canvas.add(patch, plasma * rng.uniform(0.5, 1.4), body)
        dots = grain(rng, patch.shape, diameter * rng.uniform(0.08, 0.16)) - rng.uniform(0.4, 1.3)
        canvas.add(patch, 0.8 * chromatin, body * soft_step(2 * dots))
        pigment = soft_step(2 * grain(rng, patch.shape, 0.08 * diameter) - 2.4)
        canvas.add(patch, hue(0.8, 1.2) * rng.uniform(0, 0.7), body * pigment)
