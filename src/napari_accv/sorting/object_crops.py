"""Plain objects cut out. They have no glass or red cells to go by, so their own values are kept."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image as Bitmap

from napari_accv.arrays import Array, widened
from napari_accv.geometry.masks import boxes_by_id, disc_diameter, grown
from napari_accv.sorting.crops import (
    OBJECT,
    OTHER,
    OWN,
    REACH,
    CellCrop,
    Signal,
    evenly_spaced,
    field_digest,
    stretch_of,
)

if TYPE_CHECKING:
    import pandas as pd

# Every object fills the same square, so that its features do not depend on its neighbours' size.
_SIDE, _SPAN = 48, 38
# A field is shown from the first of these percentiles of its pixels to the second of its objects'.
_SHOWN = 0.5, 99.8
# Of one, two, and four or more channels. Three are red, green and blue.
_TINTS = np.array([[0, 1, 0], [1, 0, 1], [0, 0.5, 1], [1, 0.5, 0], [0, 1, 1], [1, 1, 0]])


class ObjectField:
    """The pixels and labels around some rows of the table."""

    def __init__(self, result: Any, rows: pd.DataFrame, at: tuple[int, ...], core: list[slice]):
        counted = result.counted
        self.rows, self.outlines = rows.set_index(counted.key), counted.outlines
        self.diameter = float(result.cell_diameter or disc_diameter(1))
        vertices = np.vstack([self.outlines[number] for number in self.rows.index])
        room = int(max(np.ptp(self.outlines[x], axis=0).max() for x in self.rows.index)) + 4
        low = np.minimum(vertices.min(axis=0).astype(int), [side.start for side in core])
        high = np.maximum(vertices.max(axis=0).astype(int), [side.stop for side in core])
        self.origin = (low - room).clip(0)
        box = (*at, *map(slice, self.origin, high + room))
        self.labels = np.asarray(counted.labels[box])
        self.pixels = np.nan_to_num(np.asarray(result.image.pixels[box]), posinf=0, neginf=0)
        self.digest = field_digest(self.pixels, core, self.origin)
        self.stretch = stretch_of(result)
        everywhere = self.pixels[::2, ::2].reshape(-1, self.pixels.shape[-1]).astype(np.float32)
        bare = everywhere[self.labels[::2, ::2].ravel() == 0]
        self.ground = np.median(bare, axis=0) if len(bare) else everywhere.min(axis=0)
        inside = self.pixels[self.labels > 0].astype(np.float32)
        ends = np.vstack([np.percentile(x, _SHOWN, axis=0) for x in (everywhere, inside)])
        axis = None if ends.shape[1] == 3 else 0  # stretched apart, colours would change their hue
        self.black, self.white = ends.min(axis=axis), ends.max(axis=axis)

    def crops(self, wanted: set[int]) -> dict[int, CellCrop]:
        is_cut = self.rows["cut_by_border"].to_dict()
        return {
            number: self._crop(number, box, is_cut[number])
            for number, box in boxes_by_id(self.labels)
            if number in wanted and number in is_cut
        }

    def _crop(self, number: int, box: tuple[slice, ...], is_cut: bool) -> CellCrop:
        low, high = np.array([(side.start, side.stop) for side in box]).T
        step = float(((high - low) / self.stretch).max() / _SPAN)
        steps = step * self.stretch
        start = (low + high - steps * _SIDE) / 2
        around = widened(box, int((low - start).max()) + 4)
        corner = np.array([side.start for side in around])
        labels, pixels = self.labels[around], self.pixels[around].astype(np.float32)
        own, is_taken = labels == number, labels > 0
        # The blurred rim of any object is no background.
        bare = pixels[~grown(is_taken, 1)]
        ground = np.median(bare, axis=0) if len(bare) else self.ground
        shares = _resampled(np.dstack([own, is_taken & ~own]), start - corner, steps)
        is_own = shares[0] >= shares[0].max() / 2
        regions = np.where(is_own, OWN, OTHER * (shares[1] > 0.5)).astype(np.uint8)
        values = _resampled(pixels - ground, start - corner, steps)
        levels = np.stack([values.min(axis=(1, 2)), values.max(axis=(1, 2))], axis=1).astype(float)
        spread = np.ptp(levels, axis=1).clip(1e-30)[:, None, None]
        shades = np.rint((values - levels[:, :1, None]) / spread * 255).astype(np.uint8)
        means = pixels[own].mean(axis=0, dtype=float) - ground
        outline = (evenly_spaced(self.outlines[number]) - self.origin + 0.5 - start) / steps - 0.5
        centre, reach = _place(own, is_taken & ~own)
        y, x = (centre + corner + self.origin).tolist()
        return CellCrop(
            OBJECT, self._shown(np.moveaxis(values, 0, -1) + ground), regions,
            outline.clip(-0.5, _SIDE - 0.5).round(2), self.diameter / step, np.zeros(3),
            bool(is_cut), self.digest, (float(y), float(x)), reach,
            Signal(shades, levels, means, int(own.sum())),
        )  # fmt: skip

    def _shown(self, values: Array) -> Array:
        shares = ((values - self.black) / np.maximum(self.white - self.black, 1e-30)).clip(0, 1)
        count = values.shape[-1]
        tints = {1: np.ones((1, 3)), 3: np.eye(3)}.get(count, np.resize(_TINTS, (count, 3)))
        return np.asarray(
            np.rint(255 * np.einsum("yxc,ck->yxk", shares, tints).clip(0, 1)), np.uint8
        )


def _place(own: Array, others: Array) -> tuple[Array, float]:
    """A pixel of its own, and a reach that holds no other's: a ring and its core share a centre."""
    places = np.argwhere(own)
    centre = places[np.hypot(*(places - places.mean(axis=0)).T).argmin()]
    nearest = np.hypot(*(np.argwhere(others) - centre).T).min(initial=np.inf)
    return centre, float(min(REACH * disc_diameter(len(places)), 0.9 * nearest))


def _resampled(pixels: Array, start: Array, steps: Array) -> Array:
    """A square of each channel, channels first. It is 0 beyond the image."""
    stop = start + steps * _SIDE
    before = np.ceil(-start).clip(0).astype(int)
    after = np.ceil(stop - pixels.shape[:2]).clip(0).astype(int) + 1
    padded = np.pad(pixels.astype(np.float32), [*zip(before, after, strict=True), (0, 0)])
    box = (*(start + before)[::-1], *(stop + before)[::-1])
    planes = map(Bitmap.fromarray, np.moveaxis(padded, -1, 0).copy())
    return np.array([x.resize((_SIDE, _SIDE), Bitmap.Resampling.BILINEAR, box) for x in planes])
