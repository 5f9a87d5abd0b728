"""Malaria parasites in a red cell, from the ring to the gametocyte."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array, Floats
from napari_accv.smear.identify.identities import Identity
from training.simulator.canvas import Patch
from training.simulator.chance import grain, happens, log_uniform, soft_step
from training.simulator.stain import Stain, hue, varied


@dataclass(frozen=True)
class ParasiteStain:
    """Giemsa gives blue cytoplasm and red chromatin. Field's and Leishman's often give less."""

    chromatin: Array
    cytoplasm: Array
    pigment: Array
    #: Of Schüffner's dots and Maurer's clefts, which lie in the host.
    dots: Array


def parasite_stain(rng: Generator, stain: Stain) -> ParasiteStain:
    host = float(stain.red_cell[1])
    deepest = max(log_uniform(rng, 0.35, 2), host * rng.uniform(0.45, 1))
    chromatin = deepest * hue(rng.uniform(0.15, 0.85), rng.uniform(0.05, 0.6))
    if happens(rng, 0.25):  # Rapid stains can leave hardly any blue, and all has the host's hue.
        deepest, tint = max(0.6 * deepest, 0.6 * host), stain.red_cell / host
        chromatin = deepest * (tint + rng.uniform(0.3, 1) * (hue(0.75, 0.55) - tint))
        cytoplasm = (
            host * rng.uniform(0.2, 0.55) * (tint + rng.uniform(0, 0.6) * (hue(0.6, 0.3) - tint))
        )
    elif happens(rng, 0.35):  # Purple all through, as in cultures.
        cytoplasm = (
            deepest * rng.uniform(0.3, 0.9) * hue(rng.uniform(0.3, 0.8), rng.uniform(0, 0.25))
        )
    else:
        cytoplasm = (
            deepest * log_uniform(rng, 0.1, 0.6) * hue(rng.uniform(0.7, 1.5), rng.uniform(0, 0.45))
        )
    pigment = hue(rng.uniform(0.5, 1), rng.uniform(1.15, 2))
    dots = deepest * log_uniform(rng, 0.08, 0.5) * hue(rng.uniform(0.1, 0.5), rng.uniform(0.3, 0.7))
    return ParasiteStain(chromatin, cytoplasm, pigment, dots)


def culture_stain(rng: Generator, stain: Stain) -> ParasiteStain:
    """In films of cultures, the parasites are a deep blue or purple beside their hosts."""
    deepest = max(rng.uniform(0.9, 2.2), 1.5 * float(stain.red_cell[1]))
    return replace(
        parasite_stain(rng, stain),
        chromatin=deepest * hue(rng.uniform(0.1, 0.5), rng.uniform(0, 0.3)),
        cytoplasm=deepest
        * rng.uniform(0.25, 0.6)
        * hue(rng.uniform(0.4, 1), rng.uniform(-0.05, 0.2)),
    )


class Infection:
    """The parasites of one host. Lengths are in red-cell diameters."""

    def __init__(
        self, rng: Generator, patch: Patch, stain: ParasiteStain, diameter: float, *, enlarges: bool
    ) -> None:
        self._rng, self._patch, self._diameter, self._enlarges = rng, patch, diameter, enlarges
        self._y, self._x = patch.y / diameter, patch.x / diameter
        self._room = float(patch.inside.max()) / diameter
        self._chromatin = varied(rng, stain.chromatin, 0.2, 0.06)
        self._cytoplasm = varied(rng, stain.cytoplasm, 0.3, 0.1)
        self._stain = stain
        #: The share of the host's haemoglobin that is left, and the parasites' own density.
        self.left = np.ones(patch.shape, np.float32)
        self.density = np.zeros((3, *patch.shape), np.float32)
        self.mask = np.zeros(patch.shape, bool)

    def draw(self, stage: Identity) -> None:
        rng = self._rng
        if stage == Identity.RING:
            for _ in range(rng.choice([1, 2, 3], p=[0.82, 0.14, 0.04])):
                self._ring(rng.uniform(0.07, 0.21 if self._enlarges else 0.16))
        elif stage == Identity.TROPHOZOITE:
            for _ in range(1 if self._enlarges or happens(rng, 0.88) else 2):
                self._amoeboid() if self._enlarges else self._compact()
        elif stage == Identity.SCHIZONT:
            self._schizont()
        else:
            self._gametocyte()
        self._change_host(is_young=stage == Identity.RING)
        self.density *= self._patch.cover
        self.mask &= self._patch.inside > 0

    def _ring(self, radius: float) -> None:
        rng = self._rng
        y, x = self._place(self._room - radius * rng.uniform(0.2, 1.2))
        turn = rng.uniform(0, 2 * np.pi)
        away = self._away(y, x, rng.uniform(1, 1.5)) + 0.1 * radius * self._grain(radius)
        facing = ((self._y - y) * np.sin(turn) + (self._x - x) * np.cos(turn)) / radius
        # The cytoplasm is thickest across from the chromatin.
        width = rng.uniform(0.016, 0.032) * (1 + rng.uniform(0, 0.9) * (-facing).clip(0, 1))
        band = np.exp(-(((away - radius) / width) ** 2)) * (1 + 0.3 * self._grain(radius)).clip(0)
        self._add(self._cytoplasm * rng.uniform(0.6, 1.5), band)
        self.left *= 1 - rng.uniform(0.1, 0.65) * soft_step((radius - away) / 0.035)
        self.mask |= away < radius + 0.025
        for _ in range(2 if happens(rng, 0.18) else 1):
            out = radius * rng.uniform(0.55, 1.05)
            self._nucleus(y + out * np.sin(turn), x + out * np.cos(turn), rng.uniform(0.038, 0.072))
            turn += rng.uniform(0.8, 3)

    def _amoeboid(self) -> None:
        rng = self._rng
        y, x = self._place(0.3 * self._room)
        reach = self._room * rng.uniform(0.5, 0.95)
        within = soft_step((reach - self._away(y, x) + 0.05 * self._grain(0.25)) / 0.04)
        flow = self._grain(rng.uniform(0.15, 0.3))
        strands = np.exp(-((flow / rng.uniform(0.3, 0.9)) ** 2))
        self._add(self._cytoplasm * rng.uniform(0.6, 1.4), within * strands)
        self.left *= 1 - rng.uniform(0.05, 0.5) * within * soft_step(flow + rng.uniform(0, 1))
        self._dust(within * strands, rng.uniform(0, 0.1))
        self.mask |= within > 0.5
        for _ in range(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])):
            dy, dx = self._place(reach)
            self._nucleus(y + dy, x + dx, rng.uniform(0.04, 0.075))

    def _compact(self) -> None:
        rng, share = self._rng, self._rng.uniform(0.3, 0.78)
        aspect = rng.uniform(2, 3.5) if happens(rng, 0.12) else rng.uniform(1, 1.6)  # A band form.
        body, y, x = self._body(share, aspect)
        vacuole = soft_step(2 * self._grain(0.2) - rng.uniform(1, 4))
        self._fill(body * (1 - 0.8 * vacuole), rng.uniform(1, 2))
        self.left *= 1 - rng.uniform(0.2, 0.9) * body
        for _ in range(rng.integers(1, 3)):
            dy, dx = self._place(0.7 * share * self._room)
            self._nucleus(y + dy, x + dx, rng.uniform(0.045, 0.09))
        if happens(rng, 0.85):
            dy, dx = self._place(0.8 * share * self._room)
            self._clump(y + dy, x + dx, rng.uniform(0.04, 0.11))

    def _schizont(self) -> None:
        rng, share = self._rng, self._rng.uniform(0.7, 1.08)
        body, y, x = self._body(share, rng.uniform(1, 1.2))
        self._fill(body, rng.uniform(0.4, 1.6))
        self.left *= 1 - rng.uniform(0.3, 0.95) * body
        count, size = rng.integers(6, 25), rng.uniform(0.035, 0.06)
        turns = 2.4 * np.arange(count) + rng.normal(0, 0.3, count) + rng.uniform(0, 6)
        outs = 0.88 * min(share, 1) * self._room * np.sqrt((np.arange(count) + 1) / count)
        for turn, out in zip(turns, outs * rng.uniform(0.85, 1.05, count), strict=True):
            self._nucleus(
                y + out * np.sin(turn), x + out * np.cos(turn), size * rng.uniform(0.8, 1.25)
            )
        for _ in range(rng.choice([0, 1, 2], p=[0.1, 0.75, 0.15])):
            dy, dx = self._place(0.5 * share * self._room)
            self._clump(y + dy, x + dx, rng.uniform(0.06, 0.14))

    def _gametocyte(self) -> None:
        rng, patch = self._rng, self._patch
        is_crescent = patch.cover.sum() > 5.5 * (self._room * self._diameter) ** 2
        if is_crescent and not self._enlarges:
            body, y, x = soft_step(patch.inside / 1.5 - 0.5), 0.0, 0.0
            self.mask |= body > 0.5
            pigmented = soft_step((rng.uniform(0.15, 0.35) - self._away(0, 0)) / 0.08)
        else:
            body, y, x = self._body(rng.uniform(0.65, 1.12), rng.uniform(1, 1.3))
            pigmented = body
        self._fill(body, log_uniform(rng, 0.4, 1.8))
        self.left *= 1 - rng.uniform(0.15, 0.85) * body * (1 + 0.25 * self._grain(0.14)).clip(
            0, 1.15
        )
        dy, dx = self._place(0.65 * self._room * (pigmented is body))
        away = self._away(y + dy, x + dx, rng.uniform(1, 2.5)) + 0.02 * self._grain(0.08)
        size = rng.uniform(0.06, 0.2)
        # The chromatin is one patch: small and deep in a female, and wide and faint in a male.
        self._add(
            self._chromatin * rng.uniform(0.025, 0.06) / size,
            body * soft_step((size - away) / 0.05),
        )
        self._dust(pigmented * body, log_uniform(rng, 0.15, 0.6))
        if happens(rng, 0.3):  # A thick parasite bends the light at its edge.
            edge = 4 * body * (1 - body) * (0.6 + self._grain(0.25)).clip(0)
            self.left *= (1 - rng.uniform(0.2, 0.7) * edge).clip(0)

    def _change_host(self, *, is_young: bool) -> None:
        rng = self._rng
        if self._enlarges and not is_young:
            self.left *= rng.uniform(0.6, 1.05)
        if self._enlarges and happens(rng, 0.2 if is_young else 0.7):
            dots = soft_step(self._grain(rng.uniform(0.035, 0.06)) - rng.uniform(0, 0.8))
            self._add(self._stain.dots, dots * np.where(self.mask, 0.5, 1))
        elif happens(rng, 0.12):
            self._add(2 * self._stain.dots, soft_step(2 * self._grain(0.07) - 3.4))

    def _body(self, share: float, aspect: float) -> tuple[Floats, float, float]:
        """A rounded parasite with that share of its host's width, and where its middle lies."""
        y, x = self._place(max(1 - share, 0.05) * self._room)
        away = self._away(y, x, aspect) + self._rng.uniform(0.01, 0.04) * self._grain(0.2)
        body = soft_step((share * self._room - away) / self._rng.uniform(0.025, 0.07))
        self.mask |= body > 0.5
        return body, y, x

    def _fill(self, body: Floats, depth: float) -> None:
        texture = 1 + self._rng.uniform(0.1, 0.4) * self._grain(self._rng.uniform(0.06, 0.16))
        self._add(self._cytoplasm * depth, body * texture.clip(0))

    def _nucleus(self, y: float, x: float, radius: float) -> None:
        away = self._away(y, x, log_uniform(self._rng, 1, 3))
        self._add(self._chromatin * self._rng.uniform(0.8, 1.2), soft_step((radius - away) / 0.022))
        self.mask |= away < radius + 0.01

    def _clump(self, y: float, x: float, radius: float) -> None:
        clump = soft_step((radius - self._away(y, x, 1.3) + 0.02 * self._grain(0.06)) / 0.03)
        self.density *= 1 - self._rng.uniform(0.4, 0.9) * clump
        self._add(self._stain.pigment * log_uniform(self._rng, 0.35, 1.7), clump)

    def _dust(self, where: Floats, depth: float) -> None:
        """Grains of pigment, in golden drifts where they are too fine to be seen singly."""
        rng = self._rng
        grains = self._grain(rng.uniform(0.03, 0.06)) + rng.uniform(0.2, 0.8) * self._grain(0.14)
        grains = where * soft_step(grains - rng.uniform(0.3, 1.2))
        # They take the place of stained matter, and so look golden even in a dark cell.
        self.left *= 1 - rng.uniform(0, 0.6) * grains
        self._add(self._stain.pigment * depth, grains)

    def _add(self, colour: Array, amount: Array) -> None:
        self.density += colour[:, None, None] * amount

    def _place(self, reach: float) -> tuple[float, float]:
        out, turn = max(reach, 0) * np.sqrt(self._rng.random()), self._rng.uniform(0, 2 * np.pi)
        return float(out * np.sin(turn)), float(out * np.cos(turn))

    def _away(self, y: float, x: float, aspect: float = 1) -> Floats:
        """The distance from a point, for an ellipse of that aspect which is turned at random."""
        turn = self._rng.uniform(0, np.pi)
        sine, cosine, stretch = float(np.sin(turn)), float(np.cos(turn)), float(aspect) ** 0.5
        down, right = self._y - float(y), self._x - float(x)
        along, across = down * sine + right * cosine, down * cosine - right * sine
        return np.asarray(np.hypot(along / stretch, across * stretch))

    def _grain(self, size: float) -> Floats:
        return grain(self._rng, self._patch.shape, size * self._diameter)
