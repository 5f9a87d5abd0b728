"""Resampled windows on an image, so that every stage sees cells of one size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.resampling import Span, resize


@dataclass(frozen=True)
class Grid:
    """The part `box` of the image, seen as an array of `shape`."""

    box: tuple[slice, slice]
    shape: tuple[int, int]

    @classmethod
    def over(cls, box: tuple[slice, slice], step: float) -> Grid:
        """A grid with about one point for every `step` pixels."""
        rows, columns = (max(1, round((side.stop - side.start) / step)) for side in box)
        return cls(box, (rows, columns))

    @classmethod
    def whole(cls, shape: tuple[int, ...], step: float) -> Grid:
        return cls.over((slice(0, shape[0]), slice(0, shape[1])), step)

    @property
    def pixel_shape(self) -> tuple[int, int]:
        rows, columns = (side.stop - side.start for side in self.box)
        return rows, columns

    @property
    def step(self) -> float:
        return max(self.pixel_shape) / max(self.shape)

    def points_of(self, places: Array) -> Array:
        """Rows and columns of the image, as those of this grid."""
        corner = [side.start - 0.5 for side in self.box]
        return np.asarray((places - corner) * np.divide(self.shape, self.pixel_shape) - 0.5)

    def places_of(self, points: Array) -> Array:
        """Rows and columns of this grid, as those of the image."""
        corner = [side.start - 0.5 for side in self.box]
        return np.asarray((points + 0.5) * np.divide(self.pixel_shape, self.shape) + corner)

    def take(self, plane: Array) -> Floats:
        """This window of a full-size plane."""
        return resize(plane[self.box], self.shape)

    def take_from(self, planes: Array, wider: Grid) -> Floats:
        """This window of a plane, or of several, on a wider grid."""
        return resize(planes, self.shape, wider.span_of(self))

    def span_of(self, window: Grid) -> tuple[Span, Span]:
        """Where a window begins and ends along each axis, in this grid's points."""
        spans = []
        for part, whole, points in zip(window.box, self.box, self.shape, strict=True):
            low, high = np.interp([part.start, part.stop], [whole.start, whole.stop], [0, points])
            spans.append((float(low), float(high)))
        return spans[0], spans[1]

    def to_pixels(self, plane: Array) -> Floats:
        """A plane on this grid, back at the image's resolution."""
        return resize(plane, self.pixel_shape)


def resize_labels(labels: Array, shape: tuple[int, ...]) -> Array:
    """Nearest-neighbour resampling."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(np.intp)
        for old, new in zip(labels.shape, shape, strict=True)
    )
    return np.asarray(labels[rows][:, columns])
