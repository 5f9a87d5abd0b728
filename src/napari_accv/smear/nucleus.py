"""The evidence for which part of a white cell is nucleus."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats

N = dict(blur=1.0)


def nucleus_evidence(density: Floats, cell: Array, core: Array) -> Floats:
    """Positive in the nucleus, negative in the cytoplasm and outside the cell."""
    dark = -np.exp(-ndimage.gaussian_filter(density[:2].mean(axis=0), N["blur"]))
    rest = cell & ~core
    high = np.median(dark[core])
    low = np.median(dark[rest]) if rest.any() else -1
    return np.where(cell, (4 * (dark - (high + low) / 2) / max(high - low, 0.05)).clip(-3, 3), -3)
