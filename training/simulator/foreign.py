"""Densities of things that are no thin smear, so that the detector can say so."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from training.simulator.canvas import Canvas
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import blob
from training.simulator.stain import Stain, hue, varied


def draw_thick_film(rng: Generator, canvas: Canvas, stain: Stain) -> None:
    """The red cells are dissolved, and bare nuclei lie in their cloudy remains."""
    size = log_uniform(rng, 4, 30)
    clouds = sum(grain(rng, canvas.shape, size * scale) * scale**0.4 for scale in (0.15, 0.5, 1.5))
    colour = varied(rng, hue(rng.uniform(0.1, 1.1), rng.uniform(0.1, 0.6)), 0, 0.05)
    canvas.density += colour[:, None, None] * (clouds + 1).clip(0) * log_uniform(rng, 0.03, 0.2)
    _scatter_nuclei(rng, canvas, stain, size, rng.uniform(0.005, 0.06))
    _scatter_nuclei(rng, canvas, stain, size / 5, rng.uniform(0, 0.01))


def draw_tissue(rng: Generator, canvas: Canvas, stain: Stain) -> None:
    """Sheets of cells or fibres, with nuclei and clefts, in pink or brown."""
    size, shape = log_uniform(rng, 5, 45), canvas.shape
    if happens(rng, 0.5):
        sites = rng.random((int(np.prod(shape) / size**2) + 3, 2)) * shape
        distances = KDTree(sites).query(np.indices(shape).reshape(2, -1).T, k=2)[0]
        walls = np.exp(-np.diff(distances).reshape(shape) / (0.1 * size))
        texture = rng.uniform(0.2, 1) + rng.uniform(-0.2, 1) * walls
    else:
        flow = grain(rng, shape, 3 * size) * rng.uniform(3, 12) + grain(rng, shape, size / 2)
        texture = 1 + 0.5 * np.sin(flow)
    texture = texture * (1 + 0.25 * grain(rng, shape, size / 5))
    texture *= soft_step(2 * grain(rng, shape, 2 * size) + rng.uniform(0.5, 4))
    colour = hue(0.2, 0.5) if happens(rng, 0.6) else hue(0.6, 1.4)
    canvas.density += varied(rng, colour, 0.4, 0.12)[:, None, None] * 0.6 * texture
    _scatter_nuclei(rng, canvas, stain, size * rng.uniform(0.4, 0.8), rng.uniform(0, 0.35))


def draw_chamber(rng: Generator, canvas: Canvas) -> None:
    """The rulings of a counting chamber, bright or dark, with a few small, unstained cells."""
    shape, turn, pitch = canvas.shape, rng.uniform(0, np.pi), log_uniform(rng, 9, 90)
    y, x = np.indices(shape, np.float32)
    lines = np.zeros(shape, np.float32)
    for way in (turn, turn + np.pi / 2 + rng.normal(0, 0.12)):
        own = pitch * rng.choice([1, 0.75, 0.25], p=[0.6, 0.2, 0.2])
        across = (y * np.sin(way) + x * np.cos(way)) / own + rng.random()
        widths = max(0.6, 0.02 * pitch) * rng.choice([1, 2.2], 256, p=[0.75, 0.25])
        away = (across - across.round()) * own / widths[across.round().astype(int) % 256]
        lines = np.maximum(lines, np.exp(-(away**2)))
    contrast = log_uniform(rng, 0.05, 0.4)
    canvas.density += 0.15 + contrast * rng.choice([-1, 1], p=[0.65, 0.35]) * lines
    canvas.density += rng.uniform(0, 0.03) * grain(rng, shape, log_uniform(rng, 8, 80))
    size = max(pitch * rng.uniform(0.04, 0.2), 2)
    for _ in range(rng.integers(0, 25)):
        patch = canvas.patch(blob(rng, size).moved(rng.random(2) * shape))
        if patch is not None:
            rings = np.exp(-((patch.radial - 0.9) ** 2) * 9) - 0.6 * np.exp(-3 * patch.radial**2)
            canvas.add(patch, hue(1, 1) * rng.uniform(0.05, 0.5), rings)


def draw_photograph(rng: Generator, canvas: Canvas) -> None:
    """Shaded things of every size that hide each other have the statistics of photographs."""
    colourfulness, largest = rng.uniform(0, 0.5), log_uniform(rng, 40, 400)
    cast = rng.normal(0, colourfulness, 3)
    canvas.density += rng.uniform(0.2, 1.5)
    for size in sorted(log_uniform(rng, 4, largest) for _ in range(rng.integers(8, 60)))[::-1]:
        thing = blob(rng, size, log_uniform(rng, 1, 12), rng.uniform(0.05, 0.3))
        for _ in range(rng.integers(0, 5)):
            thing = thing.pressed(rng.standard_normal(2), size * rng.uniform(0.1, 0.3))
        patch = canvas.patch(thing.moved(rng.random(2) * canvas.shape))
        if patch is not None:
            colour = (log_uniform(rng, 0.1, 2.2) + cast + rng.normal(0, colourfulness, 3)).clip(0)
            shade = 1 + 0.2 * grain(rng, patch.shape, size / 2)
            shade += rng.uniform(0, 0.25) * grain(rng, patch.shape, log_uniform(rng, 1, 8))
            cover = soft_step(patch.inside / log_uniform(rng, 0.5, 5))
            under = canvas.density[:, *patch.box]
            under += cover * (colour[:, None, None] * shade - under)
    fur = sum(grain(rng, canvas.shape, size) for size in (2, 6, 20))
    canvas.density += fur * log_uniform(rng, 0.01, 0.15)


def _scatter_nuclei(
    rng: Generator, canvas: Canvas, stain: Stain, size: float, cover: float
) -> None:
    for _ in range(min(rng.poisson(cover * np.prod(canvas.shape) / size**2), 120)):
        nucleus = blob(rng, size * rng.uniform(0.7, 1.3), rng.uniform(1, 2), 0.1)
        patch = canvas.patch(nucleus.moved(rng.random(2) * canvas.shape))
        if patch is not None:
            texture = 1 + 0.2 * grain(rng, patch.shape, size / 5)
            canvas.add(patch, varied(rng, stain.chromatin, 0.25, 0.05), patch.cover * texture)
