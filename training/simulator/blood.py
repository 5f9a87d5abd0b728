"""Whose blood it is: the shapes of its red cells, and how many have a nucleus or a parasite."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array
from napari_accv.smear.identify.identities import STAGES, Identity
from training.simulator import contour as contours
from training.simulator.chance import happens, log_uniform
from training.simulator.contour import RED_SHAPES, Contour


@dataclass(frozen=True)
class Blood:
    diameter: float
    size_spread: float
    wobble: float
    #: The running total of the shares of `RED_SHAPES`, all but the last.
    shapes: Array
    #: In birds, reptiles and fish, the usual length of a red cell over its width; otherwise 0.
    oval: float = 0
    erythroblasts: float = 0
    infected: float = 0
    #: The shares of `STAGES`.
    stages: tuple[float, ...] = (0.25,) * 4
    #: P. vivax and P. ovale enlarge their hosts. P. falciparum and P. malariae do not.
    enlarges: bool = False

    def red_cell(self, rng: Generator) -> Contour:
        size = self.diameter * np.exp(min(max(rng.normal(0, self.size_spread), -0.5), 0.4))
        if self.oval:
            aspect = max(self.oval * np.exp(rng.normal(0, 0.1)), 1)
            return replace(
                contours.blob(rng, size, aspect, self.wobble), identity=Identity.NUCLEATED
            )
        if happens(rng, self.erythroblasts):
            size = self.diameter * log_uniform(rng, 0.88, 1.7)
            cell = contours.blob(rng, size, 1 + abs(rng.normal(0, 0.14)), rng.uniform(0.01, 0.07))
            return replace(
                contours.ruffled(rng, cell) if happens(rng, 0.35) else cell,
                identity=Identity.NUCLEATED,
            )
        if happens(rng, self.infected):
            return self._host(rng, STAGES[rng.choice(4, p=self.stages)], size)
        shape = RED_SHAPES[self.shapes.searchsorted(rng.random())]
        if shape == "round" and happens(rng, 0.015):  # Young cells and macrocytes are large.
            size = self.diameter * rng.uniform(1.15, 1.5)
        return contours.red_cell(rng, size, shape, self.wobble)

    def _host(self, rng: Generator, stage: Identity, size: float) -> Contour:
        shape = str(
            rng.choice(["round", "oval", "crenated", "teardrop"], p=[0.7, 0.13, 0.13, 0.04])
        )
        if self.enlarges:
            low, high = {Identity.RING: (1, 1.2), Identity.TROPHOZOITE: (1.05, 1.4)}.get(
                stage, (1.08, 1.62)
            )
            size = self.diameter * rng.uniform(low, high)
        elif stage == Identity.GAMETOCYTE and happens(rng, 0.6):
            shape = "rod"  # The crescent of P. falciparum stretches its host.
        size = max(size, 0.8 * self.diameter)
        cell = contours.red_cell(rng, size, shape, 1.3 * self.wobble)
        if self.enlarges and stage != Identity.RING and happens(rng, 0.2):  # Such hosts are frail.
            cell = contours.ruffled(rng, replace(cell, radii=cell.radii * rng.uniform(0.7, 1)))
        return replace(cell, identity=stage)


def plain_blood(rng: Generator, diameter: float) -> Blood:
    """A mammal's, with no nuclei and no parasites."""
    spread = rng.uniform(0.04, 0.1) if happens(rng, 0.7) else rng.uniform(0.1, 0.22)
    odd = rng.uniform(0, 0.12) if happens(rng, 0.6) else rng.uniform(0.15, 0.95)
    shares = rng.dirichlet([0.9, 0.5, 0.55, 0.3, 0.3, 0.55]) * odd
    if happens(rng, 0.12):  # Sickle-cell disease.
        shares = 0.5 * shares + rng.uniform(0.08, 0.4) * np.array([0, 0.2, 0.8, 0, 0, 0])
    elif happens(rng, 0.14):  # Stored or slowly dried blood is crenated.
        shares = 0.3 * shares + rng.uniform(0.2, 0.65) * np.array([0, 0, 0, 0, 0, 1])
    return Blood(diameter, spread, log_uniform(rng, 0.01, 0.055), np.cumsum(shares))


def random_blood(rng: Generator, diameter: float, *, is_close: bool) -> Blood:
    """Parasites are commoner in scenes for the identifier, which has them to learn."""
    blood = plain_blood(rng, diameter)
    if happens(rng, 0.06 if is_close else 0.09):
        oval = rng.uniform(1.4, 2.1) if happens(rng, 0.75) else rng.uniform(1.05, 1.4)
        return replace(blood, oval=oval, size_spread=rng.uniform(0.03, 0.1))
    if happens(rng, 0.45 if is_close else 0.2):
        blood = replace(blood, erythroblasts=rng.uniform(0.03, 0.15))
    if happens(rng, 0.9 if is_close else 0.3):
        blood = replace(
            blood,
            infected=rng.uniform(0.2, 0.6) if happens(rng, 1 if is_close else 0.25) else 0.07,
            stages=tuple(rng.dirichlet([1.8, 1.1, 0.6, 1.2])),
            enlarges=happens(rng, 0.55),
        )
        blood = replace(blood, infected=0.95) if happens(rng, 0.05) else blood
    return blood
