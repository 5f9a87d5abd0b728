"""How much likelier a colour is in one sample of pixels than in another."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats, arcsinh

_BINS = 28
# Differences in density below this are noise.
_NOISE = 0.02
_SUREST = 3.0
# The share of a sample assumed for any colour. It is higher inside, because a colour that the
# surroundings lack is more likely cytoplasm that has not been reached yet.
_UNSEEN_OUTSIDE, _UNSEEN_INSIDE = 2.5e-5, 1.1e-4


class ColourOdds:
    """Smoothed colour histograms, on axes fitted to the pixels that are `usual` nearby.

    Red cells and glass lie along one line in density, so the axes across it are stretched until
    a faint tint counts as much as a large change in darkness.
    """

    def __init__(self, density: Floats, usual: Array) -> None:
        colours = density.reshape(len(density), -1)
        sample = colours.take(np.flatnonzero(usual)[::3], axis=1).astype(float)
        variance, axes = np.linalg.eigh(sample @ sample.T / max(sample.shape[1], 1))
        scaled = (axes / np.sqrt(variance.clip(0) + _NOISE**2)).T.astype(np.float32)
        scaled[-1] *= 3
        places = arcsinh(np.einsum("ac,cp->ap", scaled / 2, colours))
        low, high = np.quantile(places[:, ::7], [0.002, 0.998], axis=1)[..., None]
        width = np.maximum((high - low) / (_BINS - 1), 0.12)
        bins = ((places - low) / width + 0.5).clip(0, _BINS - 1).astype(np.intp)
        self._bin = np.ravel_multi_index(tuple(bins), (_BINS,) * 3).reshape(density.shape[1:])
        # As matrices, which blur so small a cube several times as fast as a filter does.
        self._blurs = [
            ndimage.gaussian_filter1d(np.eye(_BINS, dtype=np.float32), 0.24 / step, 0, truncate=3)
            for step in width.ravel()
        ]

    def log_odds(self, inside: Array, outside: Array) -> Floats:
        """Positive where a colour is commoner `inside`."""
        ratio = (self._share(inside) + _UNSEEN_INSIDE) / (self._share(outside) + _UNSEEN_OUTSIDE)
        return np.asarray(np.log(ratio).clip(-_SUREST, _SUREST).take(self._bin), np.float32)

    def _share(self, pixels: Array) -> Array:
        counts = np.bincount(self._bin[pixels], minlength=_BINS**3).astype(np.float32)
        counts /= max(float(counts.sum()), 1)
        first, second, third = self._blurs
        # Slice by slice: BLAS would wake its threads for one product, and leave them spinning.
        cube = second @ counts.reshape(_BINS, _BINS, _BINS) @ third.T
        return np.asarray((first @ cube.swapaxes(0, 1)).swapaxes(0, 1))
