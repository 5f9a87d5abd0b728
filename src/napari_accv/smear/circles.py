"""Finds dark discs by their rims, which works where they overlap or the border cuts them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.grid import resize

# One octave of radii; the picture is halved for the next.
_RADII = 5 * 2 ** (np.arange(4) / 4)
_FAINTEST_DISC, _CLEAR_DISC = 0.5, 0.8


def rim_votes(cover: Floats, radii: list[float]) -> Iterator[Floats]:
    """For each radius and centre, how well the picture darkens inwards along that circle.

    A clear disc scores above 1, and a straight edge about 0.3.
    """
    smooth = ndimage.gaussian_filter(cover.clip(0, 2), 1)
    down, right = np.gradient(smooth) if min(smooth.shape) > 1 else (0 * smooth, 0 * smooth)
    steepness = np.hypot(down, right)
    direction = (right + 1j * down) / (steepness + np.float32(1e-9))
    clarity = steepness / (steepness + np.float32(0.05))
    reach = int(1.4 * max(radii)) + 1
    shape = tuple(fft.next_fast_len(side + reach, real=True) for side in cover.shape)
    # The cubed term rewards only edges that point straight at the centre.
    spectra = fft.fft2([clarity * direction, clarity * direction * direction * direction], shape)
    for radius in radii:
        votes = fft.ifft2(
            (spectra * fft.fft2(_rings(float(radius), reach), shape)).sum(axis=0)
        ).real
        yield votes[reach : reach + cover.shape[0], reach : reach + cover.shape[1]]


@lru_cache(maxsize=8)
def _rings(radius: float, reach: int) -> Array:
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    ring = np.exp(-(((np.hypot(y, x) - radius) / (0.13 * radius)) ** 2))
    turn = np.exp(-1j * np.arctan2(y, x))
    return np.array([ring * turn, ring * turn**3], np.complex64) / np.float32(ring.sum())


def commonest_discs(cover: Floats, clearance: Array, least: float) -> tuple[float, int] | None:
    """The radius whose discs explain most of the picture, and how many of them are clear.

    A disc counts if it is at least `least` in radius, and within the `clearance` at its centre.
    """
    radii, weights, clear = [], [], []
    step = 1
    while min(cover.shape) > 2 * _RADII[0]:
        room = resize(clearance, cover.shape) / step
        tried = [radius for radius in _RADII if radius * step >= least]
        for radius, votes in zip(tried, rim_votes(cover, tried) if tried else (), strict=True):
            peaks = (votes > _FAINTEST_DISC) & (room > radius)
            peaks &= votes == ndimage.maximum_filter(votes, 7)
            radii.append(radius * step)
            weights.append(((votes[peaks] - _FAINTEST_DISC) ** 2).sum() * radii[-1] ** 1.5)
            clear.append(np.count_nonzero(votes[peaks] > _CLEAR_DISC))
        cover, step = resize(cover, tuple(side // 2 for side in cover.shape)), 2 * step
    if not any(weights):
        return None
    best = int(np.argmax(weights))
    near = slice(max(best - 1, 0), best + 2)
    return float(np.average(radii[near], weights=weights[near])), int(clear[best])
