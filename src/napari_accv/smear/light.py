"""Optical density: how much of the lamp's light the stain takes, whatever the lamp."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.grid import Grid, resize
from napari_accv.smear.shapes import grown, touching

# Added to every value, as a share of the brightest, so that black has a finite density.
_VEIL = 0.02
_FIT_POINTS = 72
_BLACK = np.log(0.15)


@dataclass(frozen=True)
class Light:
    """A smear and the brightness that its bare glass would have at each place."""

    pixels: Array
    #: Pixel values times this, plus the veil, are transmittances of at most about 1.
    gain: float
    grid: Grid
    #: Logarithm of the glass's brightness on `grid`, channels first.
    glass: Floats
    #: Where the lamp does not reach, on a grid of its own; None if it lights everything.
    unlit: Array | None
    unlit_grid: Grid

    def density(self, grid: Grid) -> Floats:
        """Red, green and blue optical density on `grid`; about 0 on bare glass."""
        glass = np.array([grid.take_from(channel, self.grid) for channel in self.glass])
        density = glass - _log_brightness(self.pixels, self.gain, grid)
        if self.unlit is not None:
            density *= grid.take_from(self.unlit, self.unlit_grid) < 0.1
        return density

    def refined(
        self, grid: Grid, density: Floats, bare: Array, reach: float
    ) -> tuple[Light, Floats]:
        """Follow what is left of the light on `bare` places, smoothed over `reach` grid points.

        Also returns the density under that light.
        """
        coarse = Grid.over(grid.box, grid.step * reach / 3)

        def smooth(plane: Array) -> Floats:
            return np.asarray(ndimage.gaussian_filter(coarse.take_from(plane, grid), 3))

        support = smooth(bare) + 0.02
        left = np.array([smooth(channel * bare) / support for channel in density])
        glass = np.array([coarse.take_from(old, self.grid) for old in self.glass]) - left
        density = density - np.array([resize(channel, grid.shape) for channel in left])
        return replace(self, grid=coarse, glass=glass), density


def estimate_light(pixels: Array) -> Light:
    """Fit a gently curved surface to the brightest broad part of the image."""
    gain = 1 / max(float(pixels.max()), 1e-30)
    grid = Grid.whole(pixels.shape, max(1, np.sqrt(pixels[..., 0].size) / _FIT_POINTS))
    brightness = _log_brightness(pixels, gain, grid)
    unlit, unlit_grid = _unlit(pixels, gain, brightness)
    lit = np.ones(grid.shape, bool) if unlit is None else grid.take_from(unlit, unlit_grid) < 0.1
    brightness, lit = brightness.reshape(3, -1).astype(float), lit.ravel()
    y, x = (np.indices(grid.shape).reshape(2, -1) + 0.5) / max(grid.shape) * 2
    y, x = y - y.mean(), x - x.mean()
    terms = np.array([np.ones_like(y), y, x, y * y, x * x, y * x])
    stiffness = np.diag([0, 1, 1, 3, 3, 3]) * 5e-4 * y.size

    def fit(weights: Array) -> Array:
        weighted = terms * (weights * lit + 1e-9)
        return np.asarray(
            np.linalg.solve(weighted @ terms.T + stiffness, weighted @ brightness.T).T @ terms
        )

    above = brightness[1] - np.median(brightness[1][lit] if lit.any() else 0)
    weights = (above >= 0).astype(float)
    for width in (0.12, 0.08, 0.06, 0.04, 0.03, 0.03, 0.03):
        residual = brightness - fit(weights)
        above, tint = residual[1], np.ptp(residual, axis=0)
        # Stain only darkens, so darker points are dropped and brighter ones merely count less.
        weights = np.where(above < 0, np.exp(-((above / width) ** 2)), 1 / (1 + above / 0.3))
        weights = weights / (1 + (tint / (3 * width)) ** 2)
    return Light(
        pixels,
        gain,
        grid,
        fit(weights).reshape(3, *grid.shape).astype(np.float32),
        unlit,
        unlit_grid,
    )


def _unlit(pixels: Array, gain: float, glimpse: Floats) -> tuple[Array | None, Grid]:
    """The black surround of an eyepiece photograph: dark in every colour, from the corners."""
    grid = Grid.whole(pixels.shape, max(1, max(pixels.shape) / 600))
    corners = glimpse[:, [0, 0, -1, -1], [0, -1, 0, -1]].max(axis=0)
    if np.count_nonzero(corners < _BLACK) < 2:
        return None, grid
    black = _log_brightness(pixels, gain, grid).max(axis=0) < _BLACK
    return grown(touching(black, ~ndimage.binary_erosion(np.ones_like(black))), 2), grid


def _log_brightness(pixels: Array, gain: float, grid: Grid) -> Floats:
    planes = np.array([grid.take(pixels[..., channel]) for channel in range(3)])
    return np.asarray(np.log(planes.clip(0) * np.float32(gain) + np.float32(_VEIL)))
