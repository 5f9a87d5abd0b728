"""How a camera's numbers stand for light: its black level, and its tone curve."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array
from napari_accv.model.image import Image, spread

# No stained field is darkest at this share of its brightest. Black lies within so many times its
# range below it.
_PALEST, _DEEPEST_BLACK = 0.85, 3
_USUAL_GAMMA = 2.2


class Tone(NamedTuple):
    #: The value that is stored for no light.
    black: float = 0.0
    #: The power that gives the values the tone curve of an ordinary photograph.
    power: float = 1.0


PHOTOGRAPH = Tone()


def find_tone(image: Image) -> Tone:
    """A camera that stores whole numbers of more than 8 bits is taken to store linear light."""
    if image.pixels.dtype == np.uint8:
        return PHOTOGRAPH
    at = np.unravel_index(spread(image.pixels[..., 0].size, 20_000), image.shape)
    sample = image.pixels[at].astype(float)
    sample = sample[(sample > 0).any(axis=1) & (True if image.valid is None else image.valid[at])]
    if not sample.size:
        return PHOTOGRAPH
    is_linear = image.pixels.dtype.kind in "ui" and not _has_8_bits(np.unique(sample))
    return Tone(_black_level(sample), 1 / _USUAL_GAMMA if is_linear else 1.0)


def _black_level(sample: Array) -> float:
    """0, unless all values lie near the brightest: then a round binary number, such as 32768."""
    dark, bright = np.quantile(sample, [0.001, 0.99])
    if not _PALEST * bright < dark < bright:
        return 0.0
    unit = 2.0 ** np.floor(np.log2(dark))
    while dark % unit > _DEEPEST_BLACK * (bright - dark):
        unit /= 2
    return float(dark - dark % unit)


def _has_8_bits(levels: Array) -> bool:
    """Whether they are those of an ordinary photograph, multiplied and perhaps rounded."""
    if not (gaps := np.diff(levels)).size:
        return True
    steps = (gaps / gaps.min()).round()
    return bool(steps.sum() < 256 and (np.abs(gaps - steps * gaps.min()) <= steps).all())
