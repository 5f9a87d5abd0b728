"""What lies inside each outline: its colour, its pale centre, and other cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed, pixel_runs
from napari_accv.model.jit import kernel, unsigned
from napari_accv.palette import CYTOPLASM, NUCLEUS

# In radii. Pallor is sought in the centre, since the blurred edge is pale too.
_CENTRE, _SURROUNDINGS = 0.8, (1.15, 1.4)
# Quantiles of brightness: of a cell's centre for its dark ring, and of the glass around it.
_RING, _GLASS = 0.15, 0.7
_SAMPLES = 233
_GOLDEN_TURN = (np.sqrt(5) - 1) / 2
# In the sums, the colours come after six counts of pixels.
_COLOUR = 6


@dataclass(frozen=True)
class Contents:
    """One row an outline. Amounts are in pixels."""

    #: The share of it that lies in another outline too.
    overlap: Array
    #: What the label image gives to its id, and how much of that is white cell and nucleus.
    own: Array
    white: Array
    nucleus: Array
    #: Background in the label image.
    bare: Array
    is_cut: Array
    #: Mean red, green and blue where it lies alone, or of all of it if it nowhere does.
    colour: Array
    pallor: Array


def outline_contents(
    names: Array,
    polygons: Packed,
    centres: Array,
    ids: Array,
    classes: Array,
    pixels: Array,
    beside_unusable: Array | None,
) -> Contents:
    """Look into the `polygons`, which have the `names` in the label image `ids`."""
    runs, count = pixel_runs(polygons, ids.shape), len(names)
    # Few types, since each is compiled anew.
    colours = np.require(pixels, np.uint8 if pixels.dtype == np.uint8 else np.float32, ["C", "W"])
    labels = np.require(ids, np.int32 if ids.max() < 2**31 else np.int64, ["C", "W"])
    layers, sums = np.zeros(ids.shape, np.uint8), np.zeros((count, _COLOUR + 6))
    _add_up(runs, names, labels, np.require(classes, np.uint8, ["C", "W"]), colours, layers, sums)

    index, row, first, stop = runs.T
    is_cut = (row == 0) | (row == len(ids) - 1) | (first == 0) | (stop == ids.shape[1])
    if beside_unusable is not None:
        so_far = np.pad(beside_unusable, ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.int32)
        is_cut |= so_far[row, stop] > so_far[row, first]
    held = np.bincount(index, stop - first, count).clip(1)
    shared, own, white, nucleus, bare, alone = sums.T[:_COLOUR]
    lone_colour, whole_colour = sums.T[_COLOUR:].reshape(2, 3, count)
    return Contents(
        overlap=shared / held,
        own=own,
        white=white,
        nucleus=nucleus,
        bare=bare,
        is_cut=np.bincount(index[is_cut], minlength=count) > 0,
        colour=np.where(alone > 0, lone_colour / alone.clip(1), whole_colour / held).T,
        pallor=_pallor(polygons, centres, colours[..., colours.shape[2] // 2], layers),
    )


def _pallor(polygons: Packed, centres: Array, green: Array, layers: Array) -> Array:
    """The share of each cell with under half of its ring's density; NaN if that is unknown."""
    # Points spread like a sunflower's seeds, each of which stands for the same area.
    outwards = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    around = np.diff(polygons.starts)[:, None] * (np.arange(_SAMPLES) * _GOLDEN_TURN % 1)
    ends = polygons.vertices.T[:, polygons.starts[:-1, None] + around.astype(np.intp)]
    middles = centres.T[..., None]

    def sample(every: int, radii: Array, cells_there: int) -> Array:
        y, x = (middles + (ends[..., ::every] - middles) * radii[::every] + 0.5).astype(np.intp)
        at = y.clip(0, len(green) - 1), x.clip(0, green.shape[1] - 1)
        return np.where(layers[at] == cells_there, green[at], np.float32(np.nan))

    def quantile(samples: Array, share: float) -> Array:
        rank = (share * np.isfinite(samples).sum(axis=1, keepdims=True)).astype(np.intp)
        return np.take_along_axis(np.sort(samples), rank, axis=1)[:, 0]

    centre = sample(1, _CENTRE * np.sqrt(outwards), 1)
    ring = quantile(centre, _RING).clip(0)
    glass = quantile(sample(4, np.interp(outwards, (0, 1), _SURROUNDINGS), 0), _GLASS).clip(0)
    pale = (centre > (np.sqrt(ring) * np.sqrt(glass))[:, None]).sum(axis=1)
    return np.where(ring < glass, _CENTRE**2 * pale / np.isfinite(centre).sum(1).clip(1), np.nan)


@kernel
def _add_up(
    runs: Array,
    names: Array,
    ids: Array,
    classes: Array,
    colours: Array,
    layers: Array,
    sums: Array,
) -> None:
    """Count in `layers` the outlines that hold each pixel, up to 2; then fill in `sums`."""
    for run in range(runs.shape[0]):
        y = runs[run, 1]
        for x in range(unsigned(runs[run, 2]), unsigned(runs[run, 3])):
            layers[y, x] += layers[y, x] < 2
    apart = colours.shape[2] // 3
    for run in range(runs.shape[0]):
        k, y = runs[run, 0], runs[run, 1]
        shared = own = white = nucleus = bare = alone = 0
        for x in range(unsigned(runs[run, 2]), unsigned(runs[run, 3])):
            is_own = ids[y, x] == names[k]
            shared += layers[y, x] > 1
            own += is_own
            white += is_own & (classes[y, x] >= CYTOPLASM)
            nucleus += is_own & (classes[y, x] == NUCLEUS)
            bare += ids[y, x] == 0
            alone += is_own & (layers[y, x] == 1)
        for column, amount in enumerate((shared, own, white, nucleus, bare, alone)):
            sums[k, column] += amount
        for c in range(3):
            lone = whole = 0.0
            for x in range(unsigned(runs[run, 2]), unsigned(runs[run, 3])):
                colour = float(colours[y, x, unsigned(c * apart)])
                lone += colour * ((ids[y, x] == names[k]) & (layers[y, x] == 1))
                whole += colour
            sums[k, _COLOUR + c] += lone
            sums[k, _COLOUR + 3 + c] += whole
