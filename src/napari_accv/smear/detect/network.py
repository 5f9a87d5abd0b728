"""Running the detector on a picture of any size."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.smear.detect.network_input import network_input
from napari_accv.smear.weights import load_network

#: Unusable points around the picture, where the centres of the cells that it cuts can lie.
FRAME = 16
#: The network's coarsest stride.
_STRIDE = 16
# Larger pictures go in blocks, to bound the memory. The halo holds the widest white cell.
_BLOCK, _HALO = 640, 48


@dataclass(frozen=True)
class Maps:
    """The network's output. `centres` and `shapes` have half the points, and include the frame."""

    #: Logits of glass, red cell, cytoplasm, nucleus and platelet, then of overlap.
    classes: Floats
    #: Peaks on red cells, white cells, platelets and nucleated red cells.
    centres: Floats
    #: The way to the centre, in eights of points; then log rays, in working radii.
    shapes: Array
    #: The share of the usable area that looks like no thin smear.
    foreign_share: float


def run_network(density: Floats, usable: Array, stain: Floats) -> Maps:
    rows, columns = usable.shape
    frame = [(FRAME, FRAME + -side % _STRIDE) for side in usable.shape]
    framed = np.pad(usable, frame).astype(np.float32)
    planes, context = network_input(np.pad(density, [(0, 0), *frame]), framed, stain)
    classes, centres, shapes, foreign = _in_blocks(planes, context)
    seen = framed.reshape(len(foreign[0]), _STRIDE, -1, _STRIDE).mean(axis=(1, 3))
    return Maps(
        classes[:, FRAME : FRAME + rows, FRAME : FRAME + columns],
        centres,
        shapes,
        float((foreign[0] * seen).sum() / max(seen.sum(), 1e-6)),
    )


def _in_blocks(planes: Floats, context: Floats) -> list[Floats]:
    def run(part: Floats) -> list[Floats]:
        given = {"planes": np.ascontiguousarray(part[None]), "context": context[None]}
        return [output[0] for output in load_network("detector").run(None, given)]

    shape = planes.shape[1:]
    if max(shape) <= _BLOCK + 2 * _HALO:
        return run(planes)
    wholes: list[Floats] = []
    for corner in itertools.product(*(range(0, side, _BLOCK) for side in shape)):
        read = [slice(max(start - _HALO, 0), start + _BLOCK + _HALO) for start in corner]
        part = planes[:, *read]
        for index, output in enumerate(run(part)):
            stride = part.shape[1] // output.shape[1]
            if index == len(wholes):
                wholes.append(np.empty((len(output), *(s // stride for s in shape)), np.float32))
            write = [slice(start // stride, (start + _BLOCK) // stride) for start in corner]
            skips = (side.start // stride for side in read)
            keep = [slice(w.start - s, w.stop - s) for w, s in zip(write, skips, strict=True)]
            wholes[index][:, *write] = output[:, *keep]
    return wholes
