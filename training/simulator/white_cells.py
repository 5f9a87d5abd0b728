"""Drawing the five kinds of white cell, blasts and plasma cells."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.prediction import WHITE
from training.simulator.canvas import CYTOPLASM, NUCLEUS, Canvas, Patch, place_in
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import Contour, blob
from training.simulator.stain import Stain, varied

KINDS = ("neutrophil", "lymphocyte", "monocyte", "eosinophil", "basophil", "blast", "plasma cell")
_SHARES = (0.27, 0.2, 0.12, 0.13, 0.1, 0.12, 0.06)


def draw_white_cells(
    rng: Generator,
    canvas: Canvas,
    cells: list[Contour],
    stain: Stain,
    diameter: float,
    *,
    is_marrow: bool,
) -> None:
    common = rng.choice(KINDS[-2:]) if is_marrow else rng.choice(KINDS, p=_SHARES)
    for cell in cells:
        kind = str(common if happens(rng, 0.6) else rng.choice(KINDS, p=_SHARES))
        is_small = cell.radii.mean() < 0.63 * diameter
        if is_small and (kind == "plasma cell" or happens(rng, 0.7)):
            kind = "lymphocyte"
        patch = canvas.patch(cell)
        if patch is None:
            continue
        nucleus = _nucleus(rng, patch, cell, kind, is_small=bool(is_small))
        plasma = _cytoplasm(rng, patch, kind, stain, diameter)
        clumps = grain(rng, patch.shape, diameter * log_uniform(rng, 0.05, 0.25))
        texture = 1 + log_uniform(rng, 0.02, 0.2) * clumps
        texture += rng.uniform(0, 0.12) * grain(rng, patch.shape, 0.5 * diameter)
        depth = rng.uniform(0.5, 0.95) if kind in ("monocyte", "blast") else 1
        if kind == "lymphocyte":  # The less it has spread, the denser it is.
            depth = rng.uniform(0.95, 1.35) if is_small else rng.uniform(0.75, 1.05)
        chromatin = varied(rng, stain.chromatin, 0.12, 0.04)[:, None, None] * depth * texture
        share = soft_step(nucleus / (diameter * log_uniform(rng, 0.025, 0.09)))
        if kind == "basophil":
            chromatin = np.maximum(chromatin * rng.uniform(0.55, 1), plasma)
        if happens(rng, 0.12):  # Stain gathers along the edge of a squeezed cell.
            edge = np.exp(-patch.inside.clip(0) / (0.07 * diameter))
            edge *= (0.6 + 0.6 * grain(rng, patch.shape, 0.4 * diameter)).clip(0)
            plasma = plasma + stain.chromatin[:, None, None] * edge * rng.uniform(0.3, 0.9)
        under = canvas.density[:, *patch.box]
        under *= 1 - patch.cover * rng.uniform(0.2, 1)
        under += (plasma * (1 - share) + chromatin * share) * patch.cover
        canvas.record(WHITE, cell, patch, CYTOPLASM)
        canvas.classes[patch.box][(nucleus > 0) & (patch.inside > 0)] = NUCLEUS


def _nucleus(rng: Generator, patch: Patch, cell: Contour, kind: str, *, is_small: bool) -> Floats:
    """Each point's depth in the nucleus, in pixels."""
    radius = float(cell.radii.mean())

    def lobe(centre: Array, size: float, aspect: float, wobble: float) -> Floats:
        y, x = np.float32(centre[0]), np.float32(centre[1])
        return place_in(blob(rng, 2 * size, aspect, wobble).radii, patch.y - y, patch.x - x)[1]

    turn = rng.uniform(0, 2 * np.pi)
    way = np.array([np.sin(turn), np.cos(turn)])
    if kind == "plasma cell":
        size = radius * rng.uniform(0.48, 0.72)
        depth = lobe(way * (radius - size) * rng.uniform(0.4, 1), size, rng.uniform(1, 1.25), 0.02)
    elif kind in ("lymphocyte", "blast") or (kind != "neutrophil" and happens(rng, 0.25)):
        size = radius * (
            rng.uniform(0.76 if is_small else 0.62, 0.96) if happens(rng, 0.8) else 1.1
        )
        wobble = rng.uniform(0.02, 0.06)
        depth = lobe(way * max(radius - size, 0) * rng.random(), size, rng.uniform(1, 1.35), wobble)
    elif kind == "monocyte":
        depth = lobe(way * radius * 0.15, radius * rng.uniform(0.62, 0.8), 1.2, 0.07)
        notch = lobe(-way * radius * rng.uniform(0.3, 0.6), radius * rng.uniform(0.15, 0.4), 2, 0.1)
        depth = np.minimum(depth, -notch)
    else:
        is_band = happens(rng, 0.3)
        count = 8 if is_band else rng.integers(2, 6 if kind == "neutrophil" else 4)
        span = rng.uniform(2.6, 5) if count > 2 else rng.uniform(1.6, 3)
        size = radius * (rng.uniform(0.2, 0.3) if is_band else rng.uniform(0.5, 0.66) / count**0.45)
        shift, depth = rng.normal(0, 0.08 * radius, 2), np.full(patch.shape, -99, np.float32)
        for angle in turn + np.linspace(0, span, count):
            out = radius * (rng.uniform(0.42, 0.5) if is_band else rng.uniform(0.28, 0.6))
            centre = shift + out * np.array([np.sin(angle), np.cos(angle)])
            part = lobe(centre, size * rng.uniform(0.85, 1.15), rng.uniform(1, 1.6), 0.06)
            depth = np.maximum(depth, part)
    return np.asarray(np.minimum(depth, patch.inside - rng.uniform(-0.5, 1)), np.float32)


def _cytoplasm(rng: Generator, patch: Patch, kind: str, stain: Stain, diameter: float) -> Floats:
    granules = grain(rng, patch.shape, diameter * log_uniform(rng, 0.04, 0.12))
    amount = 1 + rng.uniform(0.03, 0.2) * grain(rng, patch.shape, 0.4 * diameter)
    if kind == "eosinophil":
        colour, amount = stain.eosin, amount + rng.uniform(0.08, 0.4) * granules
        if happens(rng, 0.2):  # The granules have scattered.
            amount *= soft_step(granules + grain(rng, patch.shape, 0.6 * diameter) + 0.5)
    elif kind in ("neutrophil", "basophil"):
        colour, amount = stain.neutral, amount + rng.uniform(0.03, 0.3) * granules
    else:
        mix = rng.uniform(0, 0.7 if kind == "monocyte" else 0.3)
        colour = (stain.basic * (1 - mix) + stain.neutral * mix) * log_uniform(rng, 0.4, 1.5)
        amount += rng.uniform(0, 1) * np.exp(-patch.inside.clip(0) / (0.08 * diameter))
        amount += rng.uniform(0, 0.15) * granules
    if happens(rng, 0.2):  # Vacuoles.
        amount *= 1 - 0.8 * soft_step(2 * grain(rng, patch.shape, 0.12 * diameter) - 3)
    plasma = varied(rng, colour, 0.22, 0.07)[:, None, None] * amount.clip(0)
    if kind == "basophil":
        dark = soft_step(granules * rng.uniform(0.3, 2) + rng.uniform(-0.4, 0.8))
        plasma += stain.chromatin[:, None, None] * dark * rng.uniform(0.4, 1)
    elif happens(rng, 0.25):  # Some stains tint the whole cell like its nucleus.
        tint = rng.uniform(0.1, 0.45) * (1 + 0.25 * granules)
        plasma = 0.6 * plasma + stain.chromatin[:, None, None] * tint
    return np.asarray(plasma, np.float32)
