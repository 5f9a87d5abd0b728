"""Optical density: how much of the lamp's light the stain takes, whatever the lamp."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.resampling import resize, resize_channels
from napari_accv.model.image import spread
from napari_accv.model.pyramid import ALIGNMENT
from napari_accv.smear.detect.network_input import VEIL
from napari_accv.smear.detect.tone import PHOTOGRAPH, Tone
from napari_accv.smear.grid import Grid

_FIT_POINTS = 64
# The brightest broad value ignores hot pixels, and nothing counts as much brighter than it.
_BRIGHT_QUANTILE, _CEILING = 0.99, 1.5
# How much darker than the fit a point may be and still count as glass, round by round.
_TOLERANCES = (0.2, 0.12, 0.08, 0.06, 0.04, 0.03, 0.03, 0.025)
# The cost of bending the fit, by the degree of a term. Darker corners are cheap: lenses make them.
_STIFFNESS = np.array([0, 1, 1, 3, 3, 3, 0.1, 0.1]) * 5e-4


class Brightness:
    """A picture's channels, with the brightest broad value at 1, on any grid."""

    def __init__(self, pixels: Array, usable: Array | None, tone: Tone) -> None:
        rows, columns = np.unravel_index(spread(pixels[..., 0].size, 4000), pixels.shape[:2])
        sample = pixels[rows, columns].astype(float).max(axis=-1)
        if usable is not None:
            seen = usable[rows, columns]
            sample = sample[seen] if seen.sum() > 100 else pixels[usable].astype(float).max(axis=-1)
        gain = 1 / max(float(np.quantile(sample, _BRIGHT_QUANTILE)) - tone.black, 1e-30)
        self._has_gaps = usable is not None
        if pixels.dtype == np.uint8 and usable is None:
            self._pixels, self._gain = np.require(pixels, None, ["C", "W"]), gain
            return
        self._pixels = np.empty((*pixels.shape[:2], pixels.shape[2] + self._has_gaps), np.float32)
        self._gain, exact = 1.0, np.result_type(pixels, np.float32)
        for channel in range(pixels.shape[2]):
            scaled = np.multiply(pixels[..., channel], gain, dtype=exact)
            scaled -= tone.black * gain
            scaled.clip(0, _CEILING, out=self._pixels[..., channel])
            if tone.power != 1:
                self._pixels[..., channel] **= np.float32(tone.power)
        if usable is not None:
            self._pixels[..., -1] = 1
            self._pixels[~usable] = 0

    def on(self, grid: Grid) -> tuple[Floats, Floats]:
        """Red, green and blue, and the share of each point that is usable."""
        block = 1
        while 3 * block <= grid.step and block < ALIGNMENT:
            block *= 2
        rows, columns = ((side.start, side.stop) for side in grid.box)
        ceiling = _CEILING / self._gain
        planes = resize_channels(self._pixels, grid.shape, (rows, columns), block, ceiling)
        planes *= np.float32(self._gain)
        share = np.ones(grid.shape, np.float32)
        if self._has_gaps:
            share = planes[-1]
            planes = planes[:-1] / share.clip(1e-3)
        return np.broadcast_to(planes, (3, *grid.shape)), share


@dataclass(frozen=True)
class Light:
    """A smear and the brightness that its bare glass would have at each place."""

    brightness: Brightness
    grid: Grid
    #: Logarithm of the glass's brightness on `grid`, channels first.
    glass: Floats

    def density(self, grid: Grid) -> Floats:
        """Red, green and blue optical density on `grid`; about 0 on bare glass and on padding."""
        return self.view(grid)[0]

    def view(self, grid: Grid) -> tuple[Floats, Array]:
        """The density, and which points are usable."""
        planes, share = self.brightness.on(grid)
        density, usable = grid.take_from(self.glass, self.grid), share > 0.5
        lit = planes + np.float32(VEIL)
        density -= np.log(lit, out=lit)
        if not usable.all():
            density *= usable
        return density, usable

    def refined(
        self, grid: Grid, density: Floats, bare: Array, reach: float
    ) -> tuple[Light, Floats]:
        """Follow what is left of the light on `bare` places, smoothed over `reach` grid points.

        Also returns the density under that light.
        """
        coarse = Grid.over(grid.box, grid.step * reach / 3)
        near = coarse.take_from(np.vstack([bare[None], density * bare]), grid)
        near = ndimage.gaussian_filter(near, (0, 3, 3))
        left = near[1:] / (near[0] + 0.02)
        glass = coarse.take_from(self.glass, self.grid) - left
        density = density - resize(left, grid.shape)
        return replace(self, grid=coarse, glass=glass), density


def estimate_light(pixels: Array, usable: Array | None, tone: Tone = PHOTOGRAPH) -> Light:
    """Fit a gently curved surface to the brightest broad part of the image."""
    brightness = Brightness(pixels, usable, tone)
    side = float(np.sqrt(pixels[..., 0].size))
    grid = Grid.whole(pixels.shape, max(1, side / _FIT_POINTS))
    # Between crowded cells, only a closer look sees bare glass. Each point takes its best.
    close = Grid(grid.box, (3 * grid.shape[0], 3 * grid.shape[1]))
    planes, share = (_in_threes(array) for array in brightness.on(close))
    best = (planes[1] * (share > 0.5)).argmax(axis=1)
    points = np.arange(len(best))
    values = np.log(planes[:, points, best].astype(float) + VEIL)
    lit = share[points, best] > 0.5
    fit = _fit_glass(values, lit if lit.any() else ~lit, grid.shape)
    return Light(brightness, grid, fit.reshape(3, *grid.shape).astype(np.float32))


def _in_threes(planes: Array) -> Array:
    """One row for each block of three by three points."""
    *lead, rows, columns = planes.shape
    blocks = planes.reshape(*lead, rows // 3, 3, columns // 3, 3).swapaxes(-3, -2)
    return blocks.reshape(*lead, -1, 9)


def _fit_glass(values: Array, lit: Array, shape: tuple[int, int]) -> Array:
    y, x = np.indices(shape).reshape(2, -1).astype(float)
    span = max(np.ptp(y[lit]), np.ptp(x[lit]), 1) / 2
    y, x = (((axis - axis[lit].mean()) / span).clip(-1.2, 1.2) for axis in (y, x))
    outwards = y * y + x * x
    terms = np.array([np.ones_like(y), y, x, y * y, x * x, y * x, outwards, outwards**2])
    stiffness = np.diag(_STIFFNESS) * lit.sum()
    weights, both = np.ones(len(y)), np.vstack([terms, values])
    for width in _TOLERANCES:
        weighted = terms * (weights * lit + 1e-9)
        # Not by BLAS, which would wake its threads for this, and leave them spinning.
        normal, wanted = np.hsplit(np.einsum("ap,bp->ab", weighted, both), [len(terms)])
        factors = np.linalg.solve(normal + stiffness, wanted)
        # A lens never brightens the corners: that would be a cell in the middle, taken for glass.
        if factors[-2:, 1].sum() > 0:
            stiffness[-2:, -2:] = np.eye(2) * 50 * stiffness[3, 3]
            factors = np.linalg.solve(normal + stiffness, wanted)
        residual = values - factors.T @ terms
        above, tint = residual[1], np.ptp(residual, axis=0)
        # Stain only darkens, so darker points are dropped and brighter ones merely count less.
        weights = np.where(above < 0, np.exp(-((above / width) ** 2)), 1 / (1 + abs(above) / 0.3))
        weights = weights / (1 + (tint / (3 * width)) ** 2)
    return np.asarray(values - residual)
