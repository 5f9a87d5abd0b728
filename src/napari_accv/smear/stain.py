"""What Romanowsky stains (Giemsa, Wright, Leishman and their kin) do to each part of a cell.

Every stained thing absorbs green. Haemoglobin absorbs about as much blue, and chromatin far less.
"""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array

#: Green density below which nothing counts as stained.
FAINTEST = 0.06


def purple(density: Array) -> Array:
    """Green minus blue density: high in nuclei, low in red cells."""
    return np.asarray(density[1] - density[2])


def looks_nuclear(density: Array, red: Array | None) -> Array:
    """Where the colour could be chromatin, given the red cells' density if there are any."""
    stain, green = purple(density), density[1]
    # Slate-blue red cells pass the blue too, but absorb more red than chromatin does.
    slate = 0.8 * (density[0] - 0.7 * green).clip(0)
    nuclear = stain > (0.65 - 0.1 * green).clip(0.5, 0.55) * green + slate
    if red is None:
        return np.asarray(nuclear & (stain > 0.25))
    usual = float(purple(red))
    # Red cells that lie on each other are more purple too, but keep their hue.
    not_stacked = (stain > (usual / float(red[1]) + 0.08) * green) | (stain > 3 * usual)
    return np.asarray(nuclear & not_stacked & (stain > max(min(0.25, red[1]), 1.5 * usual)))


def half_way(density: float) -> float:
    """The density at the true edge of an object, where half of a blurred pixel is glass."""
    return float(-np.log((1 + np.exp(-density)) / 2))
