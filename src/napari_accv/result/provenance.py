"""What made a result. It is stamped on by the pipeline, and never read from the controls."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from napari_accv.arrays import Array
from napari_accv.settings import Settings
from napari_accv.version import __version__


@dataclass(frozen=True)
class Provenance:
    #: None for a file that does not say.
    settings: Settings | None = None
    #: The `pixel_digest` of each plane, by its number.
    pixels: Mapping[int, str] = field(default_factory=dict)
    #: The version that segmented the image, which editing and saving again keep.
    version: str = __version__
    #: The SHA-256 of the detector's weights; None if no detector was used, or it is not known.
    weights: str | None = None

    def has_same_pixels(self, other: Provenance) -> bool:
        """As far as both know. A mask can leave planes out."""
        return all(other.pixels.get(number, own) == own for number, own in self.pixels.items())


class DeferredDigest(Mapping[int, str]):
    """Of one plane's own copy of its pixels. It would slow a quick solve, so it waits."""

    def __init__(self, pixels: Array) -> None:
        self._source: Array | str = pixels

    def __getitem__(self, number: int) -> str:
        if not isinstance(source := self._source, str):
            source = self._source = pixel_digest(source)
        return {0: source}[number]

    def __iter__(self) -> Iterator[int]:
        return iter([0])

    def __len__(self) -> int:
        return 1


def pixel_digest(pixels: Array) -> str:
    """Unlike a file's name or date, it stays when a study is renamed or copied."""
    return hashlib.sha256(np.ascontiguousarray(pixels).data).hexdigest()
