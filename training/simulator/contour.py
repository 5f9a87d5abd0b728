"""The shapes of cells, each a radius for every direction from its centre."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array
from napari_accv.smear.identify.identities import Identity
from training.simulator.chance import happens

_TURN = 2 * math.pi / 96
ANGLES = np.arange(96) * _TURN
DIRECTIONS = np.stack([np.sin(ANGLES), np.cos(ANGLES)], axis=1)
_WAVES = np.exp(1j * np.arange(2, 8)[:, None] * ANGLES) / np.arange(1, 7)[:, None] ** 1.3


@dataclass(frozen=True)
class Contour:
    """Row and column of the centre, and the radius at each of `ANGLES`."""

    centre: Array
    radii: Array
    identity: Identity = Identity.HEALTHY
    is_bumpy: bool = False

    @property
    def rim(self) -> Array:
        return np.asarray(self.centre + self.radii[:, None] * DIRECTIONS)

    @property
    def area(self) -> float:
        return float(np.pi * np.mean(self.radii**2))

    def reach(self, towards: Array) -> float:
        """The radius in the direction of a point."""
        y, x = (towards - self.centre).tolist()
        return float(self.radii.item(round(math.atan2(y, x) / _TURN) % len(ANGLES)))

    def moved(self, centre: Array) -> Contour:
        return Contour(centre, self.radii, self.identity, self.is_bumpy)

    def pressed(self, towards: Array, distance: float) -> Contour:
        """Flattened against a wall at `distance`, on the side of a point."""
        way = towards - self.centre
        facing = (DIRECTIONS @ way / max(float(np.hypot(*way)), 1e-6)).clip(1e-3)
        return replace(self, radii=(self.radii**-12 + (facing / distance) ** 12) ** (-1 / 12))

    def centred(self) -> Contour:
        """The same shape, described from its centroid."""
        shift = 2 / 3 * (self.radii**3 @ DIRECTIONS) / (self.radii**2).sum()
        return replace(
            self, centre=self.centre + shift, radii=_radii(self.rim - self.centre - shift)
        )


def blob(rng: Generator, diameter: float, aspect: float = 1, wobble: float = 0.02) -> Contour:
    """An uneven ellipse, turned at random, with the area of a disc of that diameter."""
    turned = ANGLES - rng.uniform(0, np.pi)
    radii = 1 / np.sqrt(np.cos(turned) ** 2 / aspect + np.sin(turned) ** 2 * aspect)
    waves = ((rng.standard_normal(6) + 1j * rng.standard_normal(6)) @ _WAVES).real
    return Contour(np.zeros(2), diameter / 2 * radii * np.exp(wobble * waves))


def ruffled(rng: Generator, cell: Contour) -> Contour:
    """With uneven frills or spines."""
    waves = np.cos(rng.integers(7, 18) * ANGLES + 3 * np.sin(2 * ANGLES + rng.uniform(0, 6)))
    spines = waves.clip(0) ** 2 * (1 + np.sin(3 * ANGLES + rng.uniform(0, 6)))
    return replace(cell, radii=cell.radii * (0.97 + rng.uniform(0.03, 0.11) * spines))


def red_cell(rng: Generator, diameter: float, shape: str, wobble: float) -> Contour:
    """A red cell of one of `RED_SHAPES`."""
    if shape == "oval":
        return blob(rng, diameter, rng.uniform(1.25, 2), wobble)
    if shape in ("rod", "sickle"):
        size = diameter * rng.uniform(0.62 if shape == "sickle" else 0.8, 1)
        return _long(rng, size, is_sickle=shape == "sickle")
    if shape == "fragment":
        size, aspect = diameter * rng.uniform(0.5, 0.95), rng.uniform(1, 2.2)
        piece = blob(rng, size, aspect, rng.uniform(0.08, 0.2))
        for _ in range(rng.integers(1, 4)):
            piece = piece.pressed(rng.standard_normal(2), diameter * rng.uniform(0.13, 0.3))
        return piece.centred()
    cell = blob(rng, diameter, 1 + abs(rng.normal(0, 0.07 + 1.5 * wobble)), wobble)
    turned = (ANGLES - rng.uniform(0, 2 * np.pi) + np.pi) % (2 * np.pi) - np.pi
    if shape == "teardrop":
        tail = rng.uniform(0.4, 1) * np.exp(-np.abs(turned) / rng.uniform(0.18, 0.45))
        if happens(rng, 0.2):  # Drawn out at both ends, to a spindle.
            tail += np.roll(tail, len(tail) // 2) * rng.uniform(0.4, 1)
        return replace(cell, radii=cell.radii * (0.85 + tail)).centred()
    if shape == "crenated":
        if happens(rng, 0.5):  # An echinocyte has shrunk, and has bumps all over.
            cell = replace(cell, radii=cell.radii * rng.uniform(0.68, 0.98), is_bumpy=True)
        count = rng.integers(7, 17)
        spikes = np.cos(count * turned + 1.5 * np.sin(2 * turned + rng.uniform(0, 6)))
        if happens(rng, 0.3):
            spikes = 2.5 * spikes.clip(0) ** 2 * (1 + np.sin(3 * turned))
        return replace(cell, radii=cell.radii * (0.95 + rng.uniform(0.03, 0.09) * spikes))
    return cell


RED_SHAPES = ("oval", "rod", "sickle", "fragment", "teardrop", "crenated", "round")


def _long(rng: Generator, diameter: float, *, is_sickle: bool) -> Contour:
    stretch = np.sqrt(rng.uniform(2.3, 7.5) if is_sickle else rng.uniform(2, 4.8))
    along, across = np.cos(ANGLES), np.sin(ANGLES)
    bluntness = rng.uniform(1.1, 1.7) if is_sickle else rng.uniform(0.6, 1)
    across = np.sign(across) * np.abs(across) ** bluntness
    across += along**2 * (rng.uniform(0, 1.6) if is_sickle else rng.uniform(0, 0.3))
    points = (along * stretch + 1j * across / stretch) * np.exp(1j * rng.uniform(0, 2 * np.pi))
    radii = _radii(diameter / 2 * np.stack([points.imag, points.real], axis=1))
    return Contour(np.zeros(2), radii).centred()


def _radii(points: Array) -> Array:
    angles = np.arctan2(*points.T)
    return np.asarray(np.interp(ANGLES, angles, np.hypot(*points.T), period=2 * np.pi))
