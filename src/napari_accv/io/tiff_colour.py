"""From the samples that a TIFF stores to the grey values or colours that they stand for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

Conversion = Callable[[NDArray[Any]], NDArray[Any]]

_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
# Neighbouring entries of a display table differ little; those of a true palette jump.
_LARGEST_RAMP_STEP = 16


def conversion(page: Any, has_channels: bool) -> Conversion:
    """A function of the page's pixels, whose samples are on the last axis before and after."""
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and not has_channels:
        table = page.colormap.T
        table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        if not np.ptp(table, axis=1).any():
            return partial(_look_up, table[:, :1])
        is_ramp = np.abs(np.diff(table.astype(int), axis=0)).max() <= _LARGEST_RAMP_STEP
        if not (page.is_imagej and is_ramp):
            return partial(_look_up, table)
    bits = int(np.max(page.bitspersample))
    white = 2**bits - 1 if page.dtype.kind in "ub" else 1
    if page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4:
        return partial(_from_inks, white)
    has_alpha = page.samplesperpixel == 2 and any(kind in _ALPHA for kind in page.extrasamples)
    return partial(_from_levels, white, page.photometric == PHOTOMETRIC.MINISWHITE, has_alpha)


def _look_up(table: NDArray[Any], samples: NDArray[Any]) -> NDArray[Any]:
    return table.take(samples[..., 0], axis=0, mode="clip")


def _from_inks(white: int, samples: NDArray[Any]) -> NDArray[Any]:
    light = white - samples[..., :4].astype(np.float32)
    colour = light[..., :3] * light[..., 3:] / white
    return (colour if samples.dtype.kind == "f" else colour.round()).astype(samples.dtype)


def _from_levels(white: int, inverted: bool, has_alpha: bool, data: NDArray[Any]) -> NDArray[Any]:
    if has_alpha:
        data = data[..., :1]
    if data.dtype.kind == "b":
        data = data.astype(np.uint8)
    if inverted:
        data = ~data if data.dtype.kind == "i" else white - data
    if data.dtype == np.uint8 and white < 255:
        data = (data * np.float32(255 / white)).round().astype(np.uint8)
    return data
