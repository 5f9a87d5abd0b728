"""Platelets: single or in clumps, and from a fifth of a red cell across to as large as one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from napari_accv.smear.detect.prediction import PLATELET
from napari_accv.smear.identify.identities import Identity
from training.simulator.canvas import GLASS, THROMBOCYTE, Canvas, Patch
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import ANGLES, Contour, blob
from training.simulator.stain import Stain, varied


def draw_platelets(
    rng: Generator, canvas: Canvas, count: int, stain: Stain, diameter: float, *, is_plain: bool
) -> None:
    """Mostly on the glass between the cells."""
    strength, usual = log_uniform(rng, 0.22, 0.85), rng.uniform(0.22, 0.42)
    clumping = 0.75 if not is_plain and happens(rng, 0.12) else 0.1
    giants = 0 if is_plain else 0.6 if happens(rng, 0.35) else 0.04
    placed: list[Contour] = []
    for _ in range(count):
        size = diameter * np.clip(usual * np.exp(rng.normal(0, 0.22)), 0.18, 0.7)
        aspect = 1 + abs(rng.normal(0, 0.3))
        if is_giant := happens(rng, giants):
            size, aspect = diameter * log_uniform(rng, 0.5, 1.05), aspect**0.4
        platelet = blob(rng, size, aspect, rng.uniform(0.02, 0.06 if is_giant else 0.1))
        if happens(rng, 0.5 if is_giant else 0.15):  # It has put out short spines.
            spines = np.cos(
                rng.integers(7, 15) * ANGLES + 2 * np.sin(3 * ANGLES + rng.uniform(0, 6))
            )
            platelet = replace(
                platelet, radii=platelet.radii * (1 + rng.uniform(0.02, 0.09) * spines)
            )
        clings = bool(placed) and happens(rng, clumping)
        for _ in range(6 if is_giant or clings else 1):
            centre = rng.random(2) * canvas.shape
            if clings:
                other, turn = placed[-rng.integers(1, 4) % len(placed)], rng.uniform(0, 2 * np.pi)
                reach = other.radii.mean() + size * rng.uniform(0.42, 0.7)
                centre = other.centre + reach * np.array([np.sin(turn), np.cos(turn)])
            platelet = replace(platelet.moved(centre), identity=Identity.PLATELET)
            patch = canvas.patch(platelet)
            if patch is not None and (canvas.classes[patch.box] == GLASS)[patch.radial < 0.6].all():
                depth = rng.uniform(0.35, 1.2) if is_giant else strength
                paint_platelet(rng, canvas, patch, stain, depth, diameter)
                canvas.record(PLATELET, platelet, patch, THROMBOCYTE)
                placed.append(platelet)
                break


def paint_platelet(
    rng: Generator, canvas: Canvas, patch: Patch, stain: Stain, strength: float, diameter: float
) -> None:
    """A pale blue body with purple granules. In a large one, the granules are seen singly."""
    is_large = patch.inside.max() > 0.22 * diameter
    granules = grain(rng, patch.shape, diameter * rng.uniform(0.035, 0.08))
    core = soft_step(
        (rng.uniform(0.65 if is_large else 0.55, 1.1) - patch.radial) / rng.uniform(0.2, 0.55)
    )
    core *= (1 + rng.uniform(*((0.2, 0.7) if is_large else (0.05, 0.4))) * granules).clip(0.05)
    body = varied(rng, stain.basic, 0.3, 0.1) * (rng.uniform(0.4, 1.1) if is_large else 0.5)
    canvas.add(patch, body, patch.cover)
    colour = varied(rng, stain.chromatin, 0.15, 0.08) * strength * 0.85
    colour[0] *= rng.uniform(0.65, 1.05)  # The granules are redder than chromatin.
    canvas.add(patch, colour, core * patch.cover)
