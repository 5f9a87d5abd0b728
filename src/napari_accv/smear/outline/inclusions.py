"""The solve for what lies inside red cells: their parasites, or their own nuclei.

The cells' crops are laid one above the other, and share one phase field.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.polygons import trace_rings
from napari_accv.geometry.resampling import resize
from napari_accv.result.sets import PARASITE, RED_NUCLEUS, RING, ObjectType
from napari_accv.settings import Settings
from napari_accv.smear.identify.crops import CROP_SIDE, rough_masks
from napari_accv.smear.identify.inspection import Inspection
from napari_accv.smear.outline.stepping import Iteration, evolve_evidence

_SMOOTHING = 1.0
# In points of a crop. So much is outlined even where the identifier is unsure, for the cell is
# known to hold something.
_SMALLEST = {PARASITE: 30, RED_NUCLEUS: 90}
# The weight of darkness beside the identifier's mark. A nucleus is dark all through, but a ring
# is mostly its pale vacuole.
_DARKNESS_WEIGHT = {PARASITE: 1.0, RED_NUCLEUS: 7.0}
_SUREST_MARK = 2.5
# A further ring, or lobe of a nucleus, has at least this share of the largest one's area.
_LEAST_FURTHER = 0.35


class Wanted(NamedTuple):
    """What to outline in one cell."""

    host: int
    type: ObjectType
    #: Of a parasite.
    stage: str | None = None


class Inclusion(NamedTuple):
    wanted: Wanted
    outline: Array


@dataclass(frozen=True)
class Inclusions:
    """The phase field of what is wanted, with a crop for each."""

    wanted: Sequence[Wanted]
    crops: Inspection
    field: Floats

    def outlines(self) -> list[Inclusion]:
        """In the image's pixels."""
        rings, found = trace_rings(self.field), list[Inclusion]()
        areas, polygons = rings.signed_areas(), rings.split()
        crop_of = rings.vertices[rings.starts[:-1], 0] // CROP_SIDE
        for row, wanted in enumerate(self.wanted):
            own = np.flatnonzero((crop_of == row) & (areas > 0))
            least = _LEAST_FURTHER if wanted.stage in (RING, None) else 1
            for ring in own[areas[own] >= least * areas[own].max(initial=0)]:
                points = polygons[ring] - (row * CROP_SIDE, 0)
                found.append(
                    Inclusion(wanted, self.crops.origins[row] + points * self.crops.steps[row])
                )
        return found


def evolve_inclusions(
    hosts: Mapping[int, str | None], crops: Inspection, settings: Settings
) -> Iterator[tuple[Inclusions, Iteration]]:
    """Each host has a row of `crops`, and its parasites' stage or None for a nucleus."""
    wanted = [Wanted(at, PARASITE if stage else RED_NUCLEUS, stage) for at, stage in hosts.items()]
    if not wanted:
        return
    evidence = _evidence([each.type for each in wanted], crops).reshape(-1, CROP_SIDE)
    for step in evolve_evidence(evidence, _SMOOTHING, settings):
        yield Inclusions(wanted, crops, step.fields[0]), step


def _evidence(types: Sequence[ObjectType], crops: Inspection) -> Floats:
    count, inside = len(types), rough_masks(crops.rays) > 0.4
    inside[:, [0, 1, -2, -1]] = inside[:, :, [0, 1, -2, -1]] = False
    darkness = crops.darkness.astype(np.float32)
    # Darkness decides where the identifier sees nothing at all.
    marks = resize(crops.marks.astype(np.float32), darkness.shape[1:]).clip(-6) + darkness / 2
    ranked = -np.sort(-np.where(inside, marks, -99).reshape(count, -1))
    marks += (1 - ranked[np.arange(count), [_SMALLEST[x] for x in types]]).clip(0)[:, None, None]

    def level(where: Array) -> Array:
        return np.asarray((darkness * where).sum(axis=(1, 2)) / where.sum(axis=(1, 2)).clip(1))

    own, host = (level(inside & side)[:, None, None] for side in (marks > 0, marks <= 0))
    likeness = ((darkness - host) / (own - host).clip(0.15) - 0.5).clip(-0.5, 0.5)
    weights = np.array([_DARKNESS_WEIGHT[x] for x in types])[:, None, None]
    evidence = marks.clip(-_SUREST_MARK, _SUREST_MARK) + weights * likeness
    return np.where(inside & (marks > -2 * _SUREST_MARK), evidence, -3).astype(np.float32)
