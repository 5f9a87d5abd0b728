"""What else lies in or on a red cell: its own nucleus, and the things that pass for parasites."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from training.simulator.canvas import Canvas, Patch, place_in
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.contour import Contour, blob
from training.simulator.platelets import paint_platelet
from training.simulator.stain import Stain, hue, varied


@dataclass(frozen=True)
class RedNuclei:
    """What the nuclei of one bird's, reptile's or fish's red cells have in common."""

    #: As a share of the cell's width.
    size: float
    colour: Array
    clumping: float

    @classmethod
    def random(cls, rng: Generator, stain: Stain) -> RedNuclei:
        depth = max(rng.uniform(0.8, 1.4), 1.8 * stain.red_cell[1] / stain.chromatin[1])
        return cls(rng.uniform(0.32, 0.54), stain.chromatin * depth, log_uniform(rng, 0.04, 0.25))

    def draw(
        self, rng: Generator, patch: Patch, cell: Contour, body: Floats, diameter: float
    ) -> tuple[Floats, Array]:
        """The cell's density with an oval nucleus along its own axis, and that nucleus's mask."""
        radii = cell.radii.mean() * (cell.radii / cell.radii.mean()) ** rng.uniform(0.7, 1.3)
        radii = radii * self.size * np.exp(rng.normal(0, 0.08)) * blob(rng, 2, 1.1, 0.03).radii
        y, x = (rng.normal(0, 0.025 * diameter, 2)).astype(np.float32)
        depth = place_in(radii, patch.y - y, patch.x - x)[1]
        texture = 1 + self.clumping * grain(rng, patch.shape, 0.08 * diameter)
        chromatin = varied(rng, self.colour, 0.1, 0.03)[:, None, None] * texture
        return body + (chromatin - body) * soft_step(depth / (0.035 * diameter)), depth > 0


def draw_erythroblast(
    rng: Generator, patch: Patch, cell: Contour, stain: Stain, diameter: float
) -> tuple[Floats, Array]:
    """A round, very dense nucleus in cytoplasm that turns from blue to a red cell's colour."""
    radius = float(cell.radii.mean())
    youth = float(np.clip(2 * radius / diameter - 1 + rng.uniform(0.05, 0.7), 0, 0.9))
    colour = stain.red_cell * rng.uniform(0.85, 1.35) * (1 - 0.45 * youth)
    colour = varied(rng, colour + stain.basic * youth * rng.uniform(0.7, 2), 0.1, 0.04)
    plasma = patch.cover * (1 + rng.uniform(0.03, 0.14) * grain(rng, patch.shape, 0.25 * diameter))
    if happens(rng, 0.3):
        plasma *= 1 + 0.3 * soft_step(grain(rng, patch.shape, 0.04 * diameter) - 1)
    size = radius * (rng.uniform(0.42, 0.68) + 0.12 * youth)
    depth = np.full(patch.shape, -99, np.float32)
    lobes = rng.choice([1, 2, 3, 5], p=[0.86, 0.08, 0.04, 0.02])
    for _ in range(lobes):
        own, turn = size / lobes**0.4, rng.uniform(0, 2 * np.pi)
        out = (radius - own) * rng.uniform(0, 1)
        radii = blob(rng, 2 * own, rng.uniform(1, 1.15), 0.012).radii
        y, x = np.float32(out * np.sin(turn)), np.float32(out * np.cos(turn))
        depth = np.maximum(depth, place_in(radii, patch.y - y, patch.x - x)[1])
    cracks = soft_step(grain(rng, patch.shape, 0.055 * diameter) - 1.1) * rng.uniform(
        0, 0.2 + 0.6 * youth
    )
    strength = max(rng.uniform(1.15, 1.8), 1.7 * float(colour[1] / stain.chromatin[1]))
    bluer = hue(rng.uniform(1, 1.35), rng.uniform(1, 1.3))
    chromatin = (varied(rng, stain.chromatin, 0.05, 0.03) * bluer * strength)[:, None, None]
    share = soft_step(depth / (0.03 * diameter)) * patch.cover
    density = colour[:, None, None] * plasma * (1 - share) + chromatin * (1 - cracks) * share
    return density.astype(np.float32), (depth > 0) & (patch.inside > 0)


def draw_look_alike(
    rng: Generator, canvas: Canvas, patch: Patch, stain: Stain, diameter: float
) -> None:
    """On a healthy cell: a platelet, a Howell–Jolly body, stippling, iron, pits or dirt."""
    sort = rng.choice(
        ["platelet", "body", "stippling", "iron", "precipitate", "pits", "speck"],
        p=[0.23, 0.05, 0.06, 0.06, 0.14, 0.22, 0.24],
    )
    y, x = rng.normal(0, 0.2 * diameter, 2)
    if sort == "platelet":
        platelet = blob(rng, diameter * rng.uniform(0.2, 0.45), rng.uniform(1, 1.6), 0.07)
        middle = np.array([patch.box[0].start - patch.y[0, 0], patch.box[1].start - patch.x[0, 0]])
        if (
            own := canvas.patch(platelet.moved(np.add(middle, (y, x))), 0.15 * diameter)
        ) is not None:
            # It presses the haemoglobin aside, and so lies in a pale halo.
            halo = soft_step(own.inside / (0.05 * diameter) + rng.uniform(0.3, 1.3))
            canvas.density[:, *own.box] *= 1 - rng.uniform(0, 0.75) * halo
            paint_platelet(rng, canvas, own, stain, log_uniform(rng, 0.25, 0.85), diameter)
    elif sort == "body":
        dense = varied(rng, stain.chromatin, 0.1, 0.05) * rng.uniform(0.9, 1.4)
        canvas.add(patch, dense, patch.spot(y, x, diameter * rng.uniform(0.055, 0.1)) * patch.cover)
    elif sort == "stippling":
        dots = soft_step(1.5 * grain(rng, patch.shape, diameter * rng.uniform(0.03, 0.05)) - 1.8)
        canvas.add(patch, varied(rng, stain.basic, 0.4, 0.1) * 0.7, dots * patch.cover)
    elif sort == "iron":
        colour = varied(rng, stain.basic + 0.3 * stain.chromatin, 0.3, 0.1)
        for dy, dx in rng.normal(0, 0.04 * diameter, (rng.integers(1, 5), 2)):
            canvas.add(patch, colour, patch.spot(y + dy, x + dx, 0.015 * diameter) * patch.cover)
    elif sort == "precipitate":  # A ragged clot or a curl of stain, which lies on top.
        near = soft_step(
            2 - np.hypot(patch.y - y, patch.x - x) / (diameter * rng.uniform(0.05, 0.17))
        )
        ragged = soft_step(2 * grain(rng, patch.shape, 0.045 * diameter) - rng.uniform(-0.5, 1.5))
        if happens(rng, 0.5):
            turn = rng.uniform(0, np.pi)
            across = ((patch.y - y) * np.sin(turn) + (patch.x - x) * np.cos(turn)) / diameter
            across = across + 0.04 * grain(rng, patch.shape, 0.12 * diameter)
            ragged = np.exp(-((across / 0.022) ** 2)) * (0.6 + 0.4 * ragged)
        colour = varied(rng, stain.chromatin + rng.uniform(0, 0.5), 0, 0.15)
        canvas.add(patch, colour * log_uniform(rng, 0.15, 0.8), near * ragged)
    elif sort == "pits":  # Bubbles and holes are bright, and refraction darkens their edges.
        is_single = happens(rng, 0.65)
        for dy, dx in rng.normal(0, 0.13 * diameter, (1 if is_single else rng.integers(3, 12), 2)):
            radius = diameter * log_uniform(rng, 0.025, 0.2 if is_single else 0.05)
            away = np.hypot(patch.y - y / 2 - dy, patch.x - x / 2 - dx) - radius
            away = (
                away + rng.uniform(0, 0.25) * radius * grain(rng, patch.shape, radius)
            ) / diameter
            edge = np.exp(-((away / 0.025) ** 2)) * (
                1 + rng.uniform(0, 1) * grain(rng, patch.shape, 2 * radius)
            ).clip(0)
            colour = varied(rng, stain.red_cell + stain.red_cell.mean(), 0, 0.25) / 2
            canvas.add(
                patch,
                stain.red_cell,
                -rng.uniform(0.2, 0.9) * soft_step(-away / 0.025) * patch.cover,
            )
            canvas.add(patch, colour, rng.uniform(0.1, 0.9) * edge * patch.cover)
    else:  # Dirt, or a bump of the cell's own, has none of chromatin's purple.
        colour = stain.red_cell * rng.uniform(0.1, 0.35)
        if happens(rng, 0.8):
            colour = varied(rng, hue(0.95, 1.15), 0, 0.12) * log_uniform(rng, 0.1, 1.6)
        away = np.hypot(patch.y - y, patch.x - x) / (diameter * log_uniform(rng, 0.02, 0.1))
        away = away + rng.uniform(0, 0.3) * grain(rng, patch.shape, 0.08 * diameter)
        glint = rng.uniform(0, 0.35) * np.exp(-((away - 1.9) ** 2) * 2)
        canvas.add(
            patch, colour, (np.exp(-(away**2)) - glint) * rng.choice([1, -0.4], p=[0.85, 0.15])
        )
