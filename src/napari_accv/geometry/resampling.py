"""Linear interpolation that averages where it shrinks, as Pillow's does.

Pillow takes one float plane at a time, copies it in and out, and does not vectorise.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel, unsigned

#: Where a window begins and ends along an axis, counted from the outer edge of the first pixel.
Span = tuple[float, float]
# Rows that are turned at a time, so that they stay in the cache.
_BAND = 32
_ZERO, _UNBOUNDED = np.float32(0), np.float32(3e38)


class _Taps(NamedTuple):
    """How an axis is resampled."""

    #: The part of the axis that is read.
    start: int
    stop: int
    #: For each new point: the first old one that it draws on, counted from `start`, and weights.
    firsts: Array
    weights: Floats


def resize(planes: Array, shape: tuple[int, ...], spans: tuple[Span, Span] | None = None) -> Floats:
    """The last two axes, or their `spans`, at another `shape`."""
    *lead, height, width = planes.shape
    rows, columns = spans or ((0, height), (0, width))
    down, across = _taps(height, shape[0], rows, 1), _taps(width, shape[1], columns, 1)
    parts = planes[..., down.start : down.stop, across.start : across.stop]
    resized = np.empty((*lead, *shape), np.float32)
    for at in np.ndindex(*lead):
        # Only whole rows are mixed, so the plane is turned for the other axis, while it is small.
        if shape[0] < parts.shape[-2]:
            resized[at] = _mixed(_mixed(parts[at], down).T, across).T
        else:
            _mixed(_mixed(parts[at].T, across).T, down, resized[at])
    return resized


def resize_channels(
    pixels: Array, shape: tuple[int, int], spans: tuple[Span, Span], block: int, ceiling: float
) -> Floats:
    """Planes from contiguous (Y, X, channels) bytes or float32, with values cut at a `ceiling`.

    The pixels are first averaged in squares of side `block`.
    """
    height, width, channels = pixels.shape
    down, across = _taps(height, shape[0], spans[0], block), _taps(width, shape[1], spans[1], block)
    lines = np.empty((shape[0], (across.stop - across.start) * channels), np.float32)
    rows = pixels[down.start : down.stop].reshape(-1, width * channels)
    _mix_rows(rows, across.start * channels, np.float32(ceiling), down.firsts, down.weights, lines)
    planes = np.empty((channels, *shape), np.float32)
    for top in range(0, shape[0], _BAND):
        band = lines[top : top + _BAND]
        turned = _mixed(band.T.reshape(-1, channels * len(band)), across)
        planes[:, top : top + _BAND] = turned.T.reshape(channels, len(band), -1)
    return planes


def _mixed(rows: Array, taps: _Taps, out: Floats | None = None) -> Floats:
    out = np.empty((len(taps.firsts), rows.shape[1]), np.float32) if out is None else out
    _mix_rows(
        np.require(rows, np.float32, ["C", "W"]), 0, _UNBOUNDED, taps.firsts, taps.weights, out
    )
    return out


@lru_cache(maxsize=64)
def _taps(size: int, count: int, span: Span, block: int) -> _Taps:
    step = (span[1] - span[0]) / count / block
    reach, blocks = max(step, 1.0), -(-size // block)
    centres = span[0] / block - 0.5 + (np.arange(count) + 0.5) * step
    length = min(int(np.ceil(2 * reach)), blocks)
    firsts = np.minimum(np.maximum(np.floor(centres - reach) + 1, 0), blocks - length)
    away = np.abs(np.add.outer(firsts - centres, np.arange(length)))
    weights = np.maximum(1 - away / reach, 0)
    weights /= weights.sum(axis=1, keepdims=True) * block
    firsts = firsts.astype(np.intp) * block
    start, stop = int(firsts[0]), min(int(firsts[-1]) + length * block, size)
    return _Taps(start, stop, firsts - start, weights.astype(np.float32).repeat(block, axis=1))


@kernel
def _mix_rows(
    rows: Array, skipped: int, ceiling: np.float32, firsts: Array, weights: Floats, out: Floats
) -> None:
    """Weighted sums of the rows, from column `skipped` on. The last row stands for any beyond."""
    for y in range(out.shape[0]):
        for tap in range(weights.shape[1]):
            row, weight = firsts[y] + tap, weights[y, tap]
            row = row if row < rows.shape[0] else rows.shape[0] - 1
            for x in range(out.shape[1]):
                value = np.float32(rows[row, unsigned(skipped + x)])
                value = value if value < ceiling else ceiling
                out[y, x] = (out[y, x] if tap else _ZERO) + weight * value
