"""The colours of one slide, as optical densities in red, green and blue.

Every Romanowsky stain absorbs green most. Haemoglobin also absorbs blue; chromatin does less.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array
from training.simulator.chance import happens, log_uniform


@dataclass(frozen=True)
class Stain:
    red_cell: Array
    chromatin: Array
    #: The blue of a lymphocyte's cytoplasm, the lilac of a neutrophil's, and an eosinophil's.
    basic: Array
    neutral: Array
    eosin: Array


def random_stain(rng: Generator, *, is_vivid: bool) -> Stain:
    """From pink through grey and slate to purple red cells, and from magenta to blue nuclei."""
    if is_vivid:
        red, blue = rng.uniform(0.12, 0.6), rng.uniform(0.05, 0.45)
        strength = log_uniform(rng, 0.3, 1.7)
    elif happens(rng, 0.22):
        red, blue = rng.uniform(0.15, 1.15), rng.uniform(0.15, 0.55)
        strength = log_uniform(rng, 0.18, 2.2)
    elif happens(rng, 0.05):  # With hardly any eosin, haemoglobin is yellow, green or blue.
        red, blue = rng.uniform(0.2, 2), rng.uniform(0.6, 2.4)
        strength = log_uniform(rng, 0.06, 0.4)
    elif happens(rng, 0.12):  # Overstained, to slate or brown.
        red, blue = rng.uniform(0.6, 1.2), rng.uniform(0.5, 1)
        strength = log_uniform(rng, 0.7, 1.8)
    else:
        red, blue = rng.uniform(0.05, 0.85), rng.uniform(0.5, 1.02)
        strength = log_uniform(rng, 0.09, 1.25)
    # Chromatin seldom has the very hue of the red cells, so what has that hue is a dense red cell.
    for _ in range(3):
        nuclear_red = rng.uniform(0.1, 0.75) if happens(rng, 0.75) else rng.uniform(0.7, 1.3)
        nuclear_blue = rng.uniform(-0.05, min(0.5, 0.8 * blue))
        if np.hypot(nuclear_red - red, nuclear_blue - blue) > 0.22:
            break
    nuclear = min(max(strength * log_uniform(rng, 1.4, 4.5), log_uniform(rng, 0.55, 2.2)), 3.2)
    if blue > 0.6 and strength > 0.5 and happens(rng, 0.4):
        # The open chromatin of blasts can be paler than thick red cells.
        nuclear = strength * rng.uniform(0.75, 1.5)
    plasma = nuclear * rng.uniform(0.14, 0.4)
    return Stain(
        red_cell=strength * hue(red, blue),
        chromatin=nuclear * hue(nuclear_red, nuclear_blue),
        basic=plasma * hue(nuclear_red + rng.uniform(0.1, 0.6), nuclear_blue * rng.uniform(0.3, 1)),
        neutral=0.8
        * plasma
        * hue(rng.uniform(0.25, 0.7), rng.uniform(nuclear_blue, 0.85 * min(blue, 1))),
        eosin=max(1.4 * plasma, strength) * hue(rng.uniform(0.1, 0.5), rng.uniform(0.35, 0.85)),
    )


def hue(red: float, blue: float) -> Array:
    return np.array([red, 1, blue], np.float32)


def varied(rng: Generator, colour: Array, strength: float, tint: float) -> Array:
    """The colour as one cell takes it up."""
    shifted = colour + colour[1] * rng.normal(0, tint, 3) * (1, 0, 1)
    return np.asarray(shifted * np.exp(rng.normal(0, strength)), np.float32)
