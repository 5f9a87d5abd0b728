"""Turns pixel values into the features that the model compares, and measures their noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.model.image import Image

_SAMPLES = 6000
# Noise left after smoothing, as a share of the gap between two phases.
_QUIET = 0.07
_BLOCK_PIXELS = 1 << 16
# Faint colour axes are boosted by (strongest spread / own spread) to this power, at most so much.
_BALANCE = 0.6
_MOST_GAIN = 8.0
# Noise below this share of the range may be boosted with them.
_HARMLESS_NOISE = 0.03
# A few hot pixels must not outweigh the rest of the image.
_LIMITS = (-3.0, 4.0)


@dataclass(frozen=True)
class FeatureMap:
    """features = matrix @ ((pixel - origin) / unit) + offset, mostly within [0, 1]."""

    origin: float
    unit: float
    matrix: Array
    offset: Array
    #: Standard deviation of the noisiest feature.
    noise: float
    #: The range that the features would span without that noise.
    contrast: float

    def __call__(self, pixels: Array) -> Floats:
        """Features of shape (features, *space) for pixels of shape (*space, channels)."""
        features = np.empty((len(self.matrix), *pixels.shape[:-1]), np.float32)
        matrix = self.matrix.astype(np.float32)
        rows = max(1, _BLOCK_PIXELS * len(pixels) * pixels.shape[-1] // pixels.size)
        for top in range(0, len(pixels), rows):
            block = np.moveaxis(pixels[top : top + rows], -1, 0)
            exact: Any = np.float32 if block.dtype.itemsize <= 2 else np.float64
            scaled = (block.astype(exact, order="C") - self.origin) / self.unit
            mixed = np.einsum("fc,c...->f...", matrix, scaled.astype(np.float32, copy=False))
            for feature, values, offset in zip(features, mixed, self.offset, strict=True):
                np.clip(values + float(offset), *_LIMITS, out=feature[top : top + rows])
        return features


def choose_features(image: Image, kind: str) -> FeatureMap:
    """A map that gives the same features whatever the image's bit depth, gain and offset."""
    indices = image.sample(_SAMPLES)
    origin = float(image.pixels.min())
    unit = float(image.pixels.max()) - origin or 1.0
    values = (image.values(indices).astype(float) - origin) / unit
    grain = _grain(image, indices) / unit
    matrix, offset = np.eye(values.shape[1]), np.zeros(values.shape[1])
    if kind == "balanced":
        matrix, offset = _balance(values, grain)
    noise = float(_deviation(grain @ matrix.T).max())
    signal = np.sqrt(max((values @ matrix.T).var(axis=0).max() - noise**2, 0))
    return FeatureMap(origin, unit, matrix, offset, noise, max(1 - 5 * noise, 3 * signal, 0.1))


def _balance(values: Array, grain: Array) -> tuple[Array, Array]:
    """Principal colour axes, with the faint ones boosted as far as their noise allows."""
    centre = values.mean(axis=0)
    variance, axes = np.linalg.eigh((values - centre).T @ (values - centre) / len(values))
    spread, axes = np.sqrt(variance[::-1].clip(0)), axes.T[::-1]
    axes = axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    low, high = np.quantile(values @ axes[0], [0.001, 0.999])
    if high - low < 1e-9:
        return np.eye(len(axes)), np.zeros(len(axes))
    noise = _deviation(grain @ axes.T)
    allowed = max(noise[0], _HARMLESS_NOISE * (high - low)) / np.maximum(noise, 1e-12)
    wanted = (spread[0] / np.maximum(spread, 1e-12)) ** _BALANCE
    gain = np.minimum(wanted, allowed).clip(1, _MOST_GAIN)
    matrix = axes * gain[:, None] / (high - low)
    offset = 0.5 - matrix @ centre
    offset[0] = -low / (high - low)
    return matrix, offset


def _grain(image: Image, indices: Array) -> Array:
    """Diagonal Haar details at some pixels: zero on flat or sloping ground, so mostly noise."""
    if min(image.shape[-2:]) < 8:
        return np.zeros((1, image.pixels.shape[-1]))
    *plane, y, x = np.unravel_index(indices, image.shape)
    y, x = y.clip(1), x.clip(1)
    a, b, c, d = (
        image.pixels[(*plane, y - up, x - left)].astype(float) for up in (0, 1) for left in (0, 1)
    )
    return np.asarray((a - b - c + d) / 2)


def _deviation(grain: Array) -> Array:
    """Gaussian deviation from the 70th percentile, which edges and clipped noise barely move."""
    return np.asarray(np.quantile(np.abs(grain), 0.7, axis=0) / 1.036)


def denoise(features: Floats, blur: float, spacing: tuple[float, ...]) -> Floats:
    """A smoothed copy to find seeds and the start on; the features themselves if `blur` is 0."""
    if blur == 0:
        return features
    widths = (0, *(blur / step for step in spacing))
    return np.asarray(ndimage.gaussian_filter(features, widths, truncate=3))


def blur_for(feature_map: FeatureMap, phases: int) -> float:
    """The Gaussian width that brings noise down to a small share of the gap between phases."""
    wanted = _QUIET * feature_map.contrast / (phases - 1) ** 0.75
    width = feature_map.noise / wanted / (2 * np.sqrt(np.pi))
    return float(min(width, 3.0)) if width > 0.4 else 0.0
