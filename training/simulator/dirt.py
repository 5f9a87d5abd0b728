"""Dirt and debris, which must not be taken for cells, platelets or parasites."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from training.simulator.canvas import GLASS, RED_CELL, Canvas
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import blob
from training.simulator.stain import Stain, hue, varied


def draw_dirt(
    rng: Generator, canvas: Canvas, stain: Stain, diameter: float, *, strands: float
) -> None:
    """Tinted plasma, grains of stain, dust in and out of focus, and the remains of burst cells."""
    if happens(rng, 0.5):
        film = grain(rng, canvas.shape, diameter * log_uniform(rng, 0.1, 2))
        colour = varied(rng, stain.red_cell if happens(rng, 0.6) else stain.neutral, 0, 0.2)
        canvas.density += colour[:, None, None] * film * log_uniform(rng, 0.01, 0.09)
    if happens(rng, 0.07):
        _draw_precipitate(rng, canvas, stain, diameter)
    if happens(rng, 0.05):
        _draw_droplets(rng, canvas, stain, diameter)
    if happens(rng, strands):
        _draw_fibrin(rng, canvas, stain, diameter)
    for _ in range(rng.poisson(rng.choice([0.4, 2, 9], p=[0.5, 0.35, 0.15]))):
        sort = rng.choice(
            ["grain", "dust", "shadow", "wisp", "ring"], p=[0.36, 0.27, 0.11, 0.18, 0.08]
        )
        low, high = {"grain": (0.03, 0.14), "dust": (0.1, 0.6), "ring": (0.15, 0.5)}.get(
            str(sort), (0.2, 1.3)
        )
        wobble = 0.2 if sort == "wisp" else rng.choice([0.01, 0.12])
        # Dust that is round, and as large as a small cell, could not be told from a dense one.
        high *= 1.4 if sort == "dust" and (wobble > 0.1 or stain.red_cell[1] < 0.5) else 1
        speck = blob(rng, diameter * log_uniform(rng, low, high), 1 + 5 * wobble, wobble)
        patch = canvas.patch(speck.moved(rng.random(2) * canvas.shape), 3 + 0.3 * diameter)
        if patch is None:
            continue
        grey = varied(rng, hue(1, 1.05), 0, 0.1)
        if sort == "grain":
            # A lone purple grain in the midst of a red cell could not be told from a young ring.
            if (canvas.classes[patch.box][patch.inside > -0.08 * diameter] == GLASS).any():
                canvas.add(patch, varied(rng, stain.chromatin, 0.4, 0.15) * 0.6, patch.cover)
        elif sort == "dust":
            darkness = max(log_uniform(rng, 0.5, 3), 1.8 * float(stain.red_cell[1]))
            canvas.add(patch, grey * darkness, soft_step(patch.inside / rng.uniform(0.6, 2)))
        elif sort == "shadow":
            darkness = stain.red_cell[1] * rng.uniform(0.1, 0.5)
            canvas.add(patch, grey * darkness, np.exp(-2 * patch.radial**2))
        elif sort == "ring":
            rings = np.cos(patch.radial * rng.uniform(3, 6)) * np.exp(-(patch.radial**2))
            canvas.add(patch, grey * rng.normal(0, 0.25), rings)
        else:
            threads = grain(rng, patch.shape, diameter * rng.uniform(0.05, 0.15)).clip(0)
            colour = grey * 0.3 if happens(rng, 0.4) else varied(rng, stain.neutral, 0.3, 0.2)
            canvas.add(patch, colour * rng.uniform(0.2, 1), threads * soft_step(patch.inside / 2))


def _draw_precipitate(rng: Generator, canvas: Canvas, stain: Stain, diameter: float) -> None:
    """Drifts of fine grains, which lie on the cells and the glass alike."""
    drifts = soft_step(
        grain(rng, canvas.shape, diameter * log_uniform(rng, 0.6, 4)) - rng.uniform(-1, 1.4)
    )
    grains = grain(rng, canvas.shape, diameter * log_uniform(rng, 0.03, 0.09))
    amount = drifts * soft_step(2 * (grains - rng.uniform(0.6, 2.1)))
    colour = varied(rng, stain.chromatin, 0, 0.2) * log_uniform(rng, 0.12, 0.9)
    canvas.density += colour[:, None, None] * amount


def _draw_droplets(rng: Generator, canvas: Canvas, stain: Stain, diameter: float) -> None:
    """Dried droplets, or dust on a phone's eyepiece, all over the picture."""
    noise = grain(rng, canvas.shape, diameter * log_uniform(rng, 0.1, 0.3)) - rng.uniform(1.2, 2)
    droplets = np.exp(-((noise / 0.5) ** 2)) + rng.uniform(-0.5, 1) * soft_step(2 * noise - 0.5)
    colour = (
        varied(rng, hue(0.9, 0.8), 0, 0.25) * min(stain.red_cell[1], 0.3) * rng.uniform(0.1, 0.6)
    )
    canvas.density += colour[:, None, None] * droplets


def _draw_fibrin(rng: Generator, canvas: Canvas, stain: Stain, diameter: float) -> None:
    """Thin strands and scratches, which run on across the cells."""
    y, x = np.indices(canvas.shape, np.float32) / diameter
    turn = rng.uniform(0, np.pi)
    colour = varied(rng, stain.chromatin if happens(rng, 0.6) else hue(1, 1), 0, 0.15)
    for _ in range(rng.integers(1, 5)):
        way, (top, left) = turn + rng.normal(0, 0.3), rng.random(2) * canvas.shape / diameter
        across = (y - top) * np.sin(way) + (x - left) * np.cos(way)
        across += rng.uniform(0, 0.25) * grain(rng, canvas.shape, 1.2 * diameter)
        strand = np.exp(-((across / rng.uniform(0.015, 0.05)) ** 2))
        strand *= (0.7 + 0.5 * grain(rng, canvas.shape, 0.4 * diameter)).clip(0)
        if happens(rng, 0.3):  # A scratch takes the stain away.
            width = np.exp(-((across / rng.uniform(0.03, 0.1)) ** 2))
            depth = (0.7 + 0.3 * grain(rng, canvas.shape, 0.15 * diameter)).clip(0, 1)
            canvas.density *= 1 - rng.uniform(0.4, 1) * width * depth
        canvas.density += colour[:, None, None] * strand * rng.uniform(-0.1, 0.4)


def draw_smudge(rng: Generator, canvas: Canvas, stain: Stain, diameter: float) -> None:
    """A burst white cell is a pale net of chromatin with no cytoplasm. It is not counted."""
    smudge = blob(rng, diameter * rng.uniform(1, 2.4), rng.uniform(1, 1.8), rng.uniform(0.08, 0.2))
    patch = canvas.patch(smudge.moved(rng.random(2) * canvas.shape), 0.5 * diameter)
    if patch is None or (canvas.classes[patch.box] > RED_CELL).any():
        return
    frayed = patch.inside / diameter + rng.uniform(0.05, 0.12) * grain(
        rng, patch.shape, 0.15 * diameter
    )
    holes = soft_step(grain(rng, patch.shape, diameter * rng.uniform(0.08, 0.2)) - 0.6)
    amount = soft_step(frayed / rng.uniform(0.1, 0.3)) * (1 - rng.uniform(0, 0.9) * holes)
    colour = varied(rng, stain.chromatin, 0, 0.05) * hue(rng.uniform(0.5, 0.9), 1)
    canvas.add(patch, colour * rng.uniform(0.1, 0.5), amount)


def draw_ghosts(rng: Generator, canvas: Canvas, stain: Stain, diameter: float) -> None:
    """Rapid stains burst the red cells and leave faint scraps, which are not counted."""
    for _ in range(rng.integers(0, 14)):
        ghost = blob(rng, diameter * rng.uniform(0.5, 1.2), rng.uniform(1, 1.5), 0.08)
        patch = canvas.patch(ghost.moved(rng.random(2) * canvas.shape))
        if patch is not None:
            rim = np.exp(-((patch.inside / (0.06 * diameter)) ** 2))
            torn = (0.6 + grain(rng, patch.shape, 0.5 * diameter)).clip(0)
            colour = varied(rng, hue(0.6, 0.7), 0, 0.2) * stain.chromatin[1]
            canvas.add(patch, colour * rng.uniform(0.01, 0.06), torn * (rim + 0.4 * patch.cover))
