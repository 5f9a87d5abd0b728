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
    least, hue = 0.25, 0.5
    if red is not None:
        least = max(min(least, red[1]), 1.5 * float(purple(red)))
        hue = max(hue, float(purple(red) / red[1]) + 0.08)
    # Slate-blue red cells pass the blue too, but absorb more red than chromatin does.
    slate = 0.8 * (density[0] - 0.7 * density[1]).clip(0)
    return np.asarray((purple(density) > least) & (purple(density) > hue * density[1] + slate))


def half_way(density: float) -> float:
    """The density at the true edge of an object, where half of a blurred pixel is glass."""
    return float(-np.log((1 + np.exp(-density)) / 2))
