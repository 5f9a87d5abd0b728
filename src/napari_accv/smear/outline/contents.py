"""Giving the cells of a plane their properties, their parasites and their nuclei."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import bounding_box, polygon_mask
from napari_accv.palette import RED_CELL
from napari_accv.result.plane import Plane
from napari_accv.result.sets import PARASITE, RED_NUCLEUS, set_of
from napari_accv.smear.outline.inclusions import Inclusion


def with_contents(
    plane: Plane,
    cells: Sequence[Mapping[str, Any]],
    inclusions: Sequence[Inclusion],
    first_red: int,
) -> Plane:
    """`cells` has the properties of the ids from 1 up. Host 0 has the id `first_red`."""
    names, ids = [set_of(PARASITE), set_of(RED_NUCLEUS)], plane.labels["cells"]
    labels = {name: np.zeros(plane.shape, np.int32) for name in names}
    outlines: dict[str, dict[int, Array]] = {name: {} for name in names}
    properties = {name: dict[int, Mapping[str, Any]]() for name in names}
    hosts = [each.wanted.host + first_red for each in inclusions]
    platelets, swallowed = plane.labels["platelets"], set[int]()
    for (wanted, outline), host in zip(inclusions, hosts, strict=True):
        name, box = set_of(wanted.type), bounding_box(outline, plane.shape)
        inside = polygon_mask(outline, box)
        # What passed for a platelet on this cell is the parasite or the nucleus itself.
        for platelet in set(platelets[box][inside].tolist()) - {0} - swallowed:
            swallowed |= {platelet} if _give_to_host(plane, platelet, outline, host) else set()
        holder = np.bincount(ids[box][inside], minlength=1).argmax()
        own = inside & (ids[box] == host)
        # Where two cells overlap, both may have been given what lies in only one.
        if own.any() and (holder == host or holder not in hosts):
            number = len(outlines[name]) + 1
            labels[name][box][own] = number
            outlines[name][number] = outline.clip(-0.5, np.subtract(plane.shape, 0.5))
            properties[name][number] = {} if wanted.stage is None else {"stage": wanted.stage}
    outlines["platelets"] = {
        n: x for n, x in plane.outlines["platelets"].items() if n not in swallowed
    }
    properties["cells"] = {n: x for n, x in enumerate(cells, 1) if n in plane.outlines["cells"]}
    return replace(
        plane, labels={**plane.labels, **labels}, outlines={**plane.outlines, **outlines},
        properties=properties,
    )  # fmt: skip


def _give_to_host(plane: Plane, platelet: int, inclusion: Array, host: int) -> bool:
    """In place, if much of the platelet lies in the inclusion."""
    box = bounding_box(plane.outlines["platelets"][platelet], plane.shape)
    own = plane.labels["platelets"][box] == platelet
    if host not in plane.outlines["cells"] or polygon_mask(inclusion, box)[own].mean() < 0.3:
        return False
    plane.labels["platelets"][box][own] = 0
    own &= polygon_mask(plane.outlines["cells"][host], box)
    plane.labels["cells"][box][own], plane.classes[box][own] = host, RED_CELL
    return True
