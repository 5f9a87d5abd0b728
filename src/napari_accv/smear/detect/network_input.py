"""What the network is shown. Training uses the same code."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats, arcsinh

#: Added to every value, as a share of the brightest, so that black has a finite density.
VEIL = 0.02
# A mean density below this is the glass's own unevenness.
_FAINTEST = 0.035


def usual_stain(densities: Floats) -> Floats:
    """The median of the stained ones among (3, N) densities: on a smear, the red cells' colour."""
    darkness = densities.mean(axis=0)
    level = _FAINTEST
    for _ in range(3):
        if (stained := darkness[darkness > level]).size:
            level = max(_FAINTEST, float(np.median(stained)) / 2)
    is_stained = darkness > level
    if is_stained.mean() < 0.005 if darkness.size else True:
        return np.full(3, 3 * _FAINTEST, np.float32)
    return np.asarray(np.median(densities[:, is_stained], axis=1), np.float32)


def network_input(density: Floats, usable: Array, stain: Floats) -> tuple[Floats, Floats]:
    """Four planes with the stain's strength taken out, and four numbers that describe it."""
    strength = np.float32(max(float(stain.mean()), 2 * _FAINTEST))
    red, green, blue = arcsinh(density / strength) * usable
    # Colours differ far less than darkness does, so their differences are stretched.
    planes = np.array([green, 2 * (red - green), 2 * (blue - green), 1 - usable], np.float32)
    return planes, stain_context(stain)


def stain_context(stain: Floats) -> Floats:
    """The stain's hue and its strength."""
    strength = max(float(stain.mean()), 2 * _FAINTEST)
    red, green, blue = np.arcsinh(stain / np.float32(strength))
    context = [green - 1, 2 * (red - green), 2 * (blue - green), np.log(strength) / 2 + 0.5]
    return np.array(context, np.float32)
