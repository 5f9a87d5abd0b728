"""From densities to a picture: the lens, the lamp, the sensor, and what software does next."""

from __future__ import annotations

import io

import numpy as np
from numpy.random import Generator
from PIL import Image as Bitmap
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from training.simulator.chance import grain, happens, log_uniform

_LUMINANCE = np.array([0.3, 0.59, 0.11], np.float32)


def photograph(
    rng: Generator,
    density: Floats,
    diameter: float,
    *,
    is_plain: bool,
    is_phone: bool,
    is_close: bool,
) -> tuple[Floats, Floats]:
    """The picture, channels first and from 0 to 1, and the colour that bare glass has in it."""
    light = np.exp(-density)
    most_blur = 0.055 if is_close else 0.075
    blur = 0.4 if is_plain else log_uniform(rng, 0.011, most_blur) * min(diameter, 40)
    # A cheap lens cannot focus all the colours at once.
    blurs = blur * np.exp(rng.normal(0, 0.35, 3) * (not is_plain and happens(rng, 0.25)))
    light = np.array(
        [ndimage.gaussian_filter(*pair, truncate=3) for pair in zip(light, blurs, strict=True)]
    )
    lamp = (
        (rng.uniform(0.7, 0.92) * np.exp(rng.normal(0, 0.04, 3))).astype(np.float32).clip(0, 0.97)
    )
    if is_plain:
        return _noisy(rng, light * lamp[:, None, None], 0.005), lamp
    if happens(rng, 0.3):
        lamp *= rng.uniform(0.5, 1, 3).astype(np.float32)
    if is_phone or happens(rng, 0.25):
        reach = rng.uniform(0.8, 2.2)
        light += rng.uniform(0.3, 1.5) * (light - ndimage.gaussian_filter(light, (0, reach, reach)))
    if happens(rng, 0.25):  # The colours are not quite in register.
        for channel in (0, 2):
            ndimage.shift(
                light[channel].copy(), rng.normal(0, 0.4, 2), light[channel], 1, "nearest"
            )
    contrast = float(np.quantile(1 - light[1, ::2, ::2], 0.9).clip(0.1, 0.6))
    picture = _noisy(
        rng,
        light * lamp[:, None, None],
        log_uniform(rng, 0.004, 0.04 if is_close else 0.06) * contrast,
    )
    if happens(rng, 0.2):  # Noise that software has smoothed leaves blotches of colour.
        size = diameter * log_uniform(rng, 0.08, 0.3)
        blotches = np.array([grain(rng, picture.shape[1:], size) for _ in range(3)])
        picture = (
            picture + contrast * log_uniform(rng, 0.01, 0.05) * (blotches - blotches.mean(axis=0))
        ).clip(0, 1)
    picture, lamp = _develop(rng, picture, lamp, overexposed=0.04 if is_close else 0.12)
    if is_phone or happens(rng, 0.4 if is_close else 0.25):
        across = rng.uniform(10, 17) if is_phone or happens(rng, 0.3) else diameter
        if is_close:
            across = rng.uniform(22, 70)
        picture = _through_jpeg(rng, picture, min(across / diameter, 1.8 if is_close else 1))
    return picture, lamp


def as_grey(rng: Generator, picture: Floats, glass: Floats) -> tuple[Floats, Floats]:
    mix = _LUMINANCE if happens(rng, 0.7) else np.array([0, 1, 0], np.float32)
    grey = np.einsum("c,cyx->yx", mix, picture)
    return np.stack([grey] * 3), np.full(3, mix @ glass, np.float32)


def _noisy(rng: Generator, picture: Floats, spread: float) -> Floats:
    noise = rng.standard_normal(picture.shape, np.float32)
    return np.asarray((picture + np.float32(spread) * (0.7 * noise + 0.7 * noise[1])).clip(0, 1))


def _develop(
    rng: Generator, picture: Floats, glass: Floats, *, overexposed: float
) -> tuple[Floats, Floats]:
    """Tone curves, offsets, saturation, stretching and overexposure. The glass is a pixel too."""
    values: Array = np.column_stack([picture.reshape(3, -1), glass])
    # A camera that records linear light has no gamma of its own, which darkens the stain.
    gamma = rng.uniform(1.35, 2.3) if happens(rng, 0.08) else log_uniform(rng, 0.7, 1.35)
    values = values ** np.float32(gamma)
    if happens(rng, 0.1):
        values = values + rng.uniform(-0.08, 0.14) * np.sin(2 * np.pi * (values - 0.5))
    if happens(rng, 0.1):  # Stray light, or a black level above zero.
        values = values + rng.uniform(0.05, 0.6) * (values[:, -1].mean() - values)
    if happens(rng, 0.3):
        grey = _LUMINANCE @ values
        values = grey + (values - grey) * np.float32(log_uniform(rng, 0.55, 1.6))
    if happens(rng, 0.1):
        low, high = np.quantile(values[:, ::7], [rng.uniform(0, 0.03), 0.99], axis=1)[..., None]
        low = np.minimum(low, 0.9 * values[:, -1:]) * rng.uniform(0.6, 1)
        values = (values - low) / (np.maximum(high, values[:, -1:]) - low)
    elif happens(rng, overexposed):
        # No further than leaves the cells to be seen.
        cells = max(float(np.quantile(values[1, ::7], 0.15)), 0.05)
        values = values * min(rng.uniform(1, 1.35) / values[:, -1].mean(), 0.92 / cells)
    values = values.clip(0, 1).astype(np.float32)
    return values[:, :-1].reshape(picture.shape), values[:, -1]


def _through_jpeg(rng: Generator, picture: Floats, share: float) -> Floats:
    """At a share of its size, as when a camera's few pixels are enlarged."""
    bitmap = Bitmap.fromarray((np.moveaxis(picture, 0, -1) * 255 + 0.5).astype(np.uint8))
    size, file = bitmap.size, io.BytesIO()
    small = (max(round(size[0] * share), 1), max(round(size[1] * share), 1))
    bitmap = bitmap.resize(small, Bitmap.Resampling.BICUBIC)
    bitmap.save(file, "JPEG", quality=int(rng.integers(72, 97)))
    restored = Bitmap.open(file).resize(size, Bitmap.Resampling.BILINEAR)
    return np.moveaxis(np.asarray(restored, np.float32) / np.float32(255), -1, 0)
