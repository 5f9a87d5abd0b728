"""Small things: platelets, and the dirt that must not be taken for them."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from napari_accv.smear.detect.prediction import PLATELET
from training.simulator.canvas import GLASS, THROMBOCYTE, Canvas
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import blob
from training.simulator.stain import Stain, hue, varied


def draw_platelets(
    rng: Generator, canvas: Canvas, count: int, stain: Stain, diameter: float
) -> None:
    """A pale blue body with purple granules, mostly on the glass between the cells."""
    strength, usual = log_uniform(rng, 0.25, 0.85), rng.uniform(0.24, 0.42)
    last = None
    for _ in range(count):
        size = diameter * np.clip(usual * np.exp(rng.normal(0, 0.22)), 0.19, 0.7)
        centre = rng.random(2) * canvas.shape
        if last is not None and happens(rng, 0.15):
            turn = rng.uniform(0, 2 * np.pi)
            reach = last.radii.mean() + size * rng.uniform(0.5, 0.8)
            centre = last.centre + reach * np.array([np.sin(turn), np.cos(turn)])
        platelet = blob(rng, size, 1 + abs(rng.normal(0, 0.3)), rng.uniform(0.02, 0.1))
        platelet = platelet.moved(centre)
        patch = canvas.patch(platelet)
        if patch is None or (canvas.classes[patch.box] != GLASS)[patch.radial < 0.7].any():
            continue
        core = soft_step((rng.uniform(0.55, 1.1) - patch.radial) / rng.uniform(0.2, 0.6))
        core *= 1 + rng.uniform(0.05, 0.35) * grain(rng, patch.shape, 0.07 * diameter)
        canvas.add(patch, varied(rng, stain.basic, 0.3, 0.1) * 0.5, patch.cover)
        granules = varied(rng, stain.chromatin, 0.2, 0.08) * strength
        canvas.add(patch, granules * 0.85, core * patch.cover)
        canvas.record(PLATELET, platelet, patch, THROMBOCYTE)
        last = platelet


def draw_dirt(rng: Generator, canvas: Canvas, stain: Stain, diameter: float) -> None:
    """Tinted plasma, grains of stain, dust in and out of focus, and the remains of burst cells."""
    if happens(rng, 0.5):
        film = grain(rng, canvas.shape, diameter * log_uniform(rng, 0.1, 2))
        colour = varied(rng, stain.red_cell if happens(rng, 0.6) else stain.neutral, 0, 0.2)
        canvas.density += colour[:, None, None] * film * log_uniform(rng, 0.01, 0.09)
    for _ in range(rng.poisson(rng.choice([0.4, 2, 9], p=[0.5, 0.35, 0.15]))):
        sort = rng.choice(
            ["grain", "dust", "shadow", "wisp", "ring"], p=[0.36, 0.27, 0.11, 0.18, 0.08]
        )
        low, high = {"grain": (0.04, 0.14), "dust": (0.1, 0.6), "ring": (0.15, 0.5)}.get(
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
