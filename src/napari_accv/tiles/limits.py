"""Memory: when an image is solved whole and when in tiles, and giving back what tiles used."""

from __future__ import annotations

import ctypes
import math
import sys
from collections.abc import Sequence

import psutil

#: What a solve in one piece may take.
BYTES_A_PIXEL = 150
_MEASURING_BYTES = 50
#: So many pixels are solved at once without a second thought about memory.
MODEST_PIXELS = 2**23
#: A 20-megapixel photograph is still solved in one piece, exactly as in the viewer.
MOST_WHOLE_PIXELS = 21_000_000


def is_modest(shape: Sequence[int]) -> bool:
    """Whether to solve whole even what could be read in pieces: a lazy array, a pyramid."""
    return math.prod(shape) <= MODEST_PIXELS


def fits_whole(shape: Sequence[int]) -> bool:
    """Whether to solve an ordinary file whole, in at most half of this machine's memory."""
    affordable = psutil.virtual_memory().total // 2 // BYTES_A_PIXEL
    return is_modest(shape) or math.prod(shape) <= min(MOST_WHOLE_PIXELS, affordable)


def fits_measuring(shape: Sequence[int]) -> bool:
    """Whether an image and its objects can be held, in at most half of this machine's memory."""
    return math.prod(shape) * _MEASURING_BYTES <= int(psutil.virtual_memory().total) // 2


def release_freed_memory() -> None:
    """glibc keeps what each thread freed for that thread alone, so later work would add to it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
