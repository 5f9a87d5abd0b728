"""Stacks plane by plane, with one calibration, so that a label means the same in each."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
from dask.system import CPU_COUNT

from napari_accv.arrays import Array
from napari_accv.large.sample import sample_image
from napari_accv.large.scene import Scene, as_image
from napari_accv.model.segmentation import calibrate_phases, evolve_phases
from napari_accv.settings import Settings
from napari_accv.smear.measure import measure_cells
from napari_accv.smear.pipeline import calibrate_smear, evolve_smear

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Plane:
    """One finished plane."""

    #: Its place along the leading axes.
    index: tuple[int, ...]
    #: Phases, or a smear's classes.
    labels: Array
    #: A smear's cells. Their ids run on from plane to plane.
    cells: Array | None = None
    #: A smear's table, with a first column `plane` that counts the planes from 0.
    table: pd.DataFrame | None = None


def calibrate_stack(pixels: Any, mode: str, settings: Settings, *, mask: Any = None) -> Any:
    """What `evolve_phases` or `evolve_smear` needs to label any one plane like the others.

    `pixels` is a NumPy or dask array of shape (*planes, Y, X, channels), and `mask` has the
    shape (Y, X) or (*planes, Y, X). Only a sample of a large stack is read.
    """
    image = sample_image(Scene.of(pixels, mask))
    return (calibrate_phases if mode == "phases" else calibrate_smear)(image, settings)


def segment_planes(
    pixels: Any,
    mode: str,
    settings: Settings,
    *,
    mask: Any = None,
    pixel_size: float | None = None,
    calibration: Any = None,
) -> Iterator[Plane]:
    """Yield the planes in order, solving one on each core. See `calibrate_stack`."""
    scene = Scene.of(pixels, mask)
    calibration = calibration or calibrate_stack(pixels, mode, settings, mask=mask)
    indices = list(np.ndindex(scene.planes))

    def solve(index: tuple[int, ...], pixels: Array, mask: Array | None) -> Plane:
        image = as_image(pixels, mask, scene.spacing)
        blank = np.zeros(scene.space, np.uint8)
        if mode == "phases":
            if image is None:
                return Plane(index, blank)
            states = evolve_phases(image, settings, calibration=calibration)
            return Plane(index, deque(states, maxlen=1)[0].labels)
        classes = cells = blank
        if image is not None:
            smear = deque(evolve_smear(image, settings, calibration=calibration), maxlen=1)[0]
            classes, cells = smear.classes, smear.cells
        table = measure_cells(pixels, classes, cells, pixel_size)
        return Plane(index, classes, cells.astype(np.uint32), table)

    last_id, inside = 0, scene.mask
    for first in range(0, len(indices), CPU_COUNT):
        tasks = [
            dask.delayed(solve)(at, scene.pixels[at], None if inside is None else inside[at])
            for at in indices[first : first + CPU_COUNT]
        ]
        for number, plane in enumerate(dask.compute(*tasks, scheduler="threads"), first):
            if plane.cells is not None and plane.table is not None:
                plane.cells[plane.cells > 0] += last_id
                plane.table["cell"] = plane.table["cell"].astype(np.int64) + last_id
                plane.table.insert(0, "plane", number)
                last_id = max(last_id, int(plane.cells.max()))
            yield plane
