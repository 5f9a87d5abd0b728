"""A smear's whole outlines as paths for a Shapes layer."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import bounding_box
from napari_accv.palette import CLASS_COLOURS, CYTOPLASM, NUCLEUS, RED_CELL
from napari_accv.plugin.layers.contour import Contour, simplified
from napari_accv.result.result import Result
from napari_accv.result.sets import SETS

#: A Shapes layer takes time for each path, so it gets only this many, round the middle of the view.
MOST_OUTLINES = 600
# As shares of a red cell's diameter: a line's width, and how far it may stray from the outline.
_WIDTH, _TOLERANCE = 1 / 32, 1 / 250
# Evens out the steps of a nucleus's edge, in pixels.
_NUCLEUS_BLUR = 1.0


def outline_contours(
    result: Result,
    number: int,
    *,
    middle: Any = None,
    limit: int = MOST_OUTLINES,
    picked: int | None = None,
    traced: dict[Any, list[Contour]] | None = None,
) -> list[Contour]:
    """A plane's objects nearest to a row and column, with the nuclei of the white cells.

    `traced` keeps their lines from one call to the next, so that an edit costs only its own.
    """
    if (plane := result.planes.get(number)) is None or result.is_volume:
        return []
    shape, place, counted = plane.shape, result.place, result.counted.name
    cells = plane.labels[counted]
    diameter = result.cell_diameter or max(shape) / 12
    found = [((n, x), own[x]) for n, own in plane.outlines.items() for x in sorted(own)]
    if len(found) > limit:
        middle = np.divide(shape, 2) if middle is None else middle
        distances = np.hypot(*(np.array([ring[0] for _, ring in found]) - middle).T)
        distances[[which == (counted, picked) for which, _ in found]] = -1
        found = [found[at] for at in np.sort(distances.argsort(kind="stable")[:limit])]

    width = max(diameter * _WIDTH, min(max(shape) / 800, 3 * diameter * _WIDTH))
    has_white = set(np.unique(cells[plane.classes >= CYTOPLASM]).tolist())
    traced = {} if traced is None else traced

    keys, rough = [], list[Contour]()
    owners: list[tuple[Any, int]] = []
    for (name, own), ring in found:
        classes = corner = None
        if name == "cells" and own in has_white:
            box = bounding_box(ring, shape)
            classes, corner = plane.classes[box] * (cells[box] == own), [x.start for x in box]
        is_picked = (name, own) == (counted, picked)
        inside = None if classes is None else classes.tobytes()
        keys.append(key := (place, number, diameter, name, own, is_picked, ring.tobytes(), inside))
        if key not in traced:
            traced[key] = []
            lines = [Contour(np.vstack([ring, ring[:1]]), 0, SETS[name].types[0].colour, width)]
            if name == counted:
                lines[0] = lines[0]._replace(cell=own, is_picked=is_picked)
            if name == "cells":
                lines = _cell_lines(lines[0], classes, corner)
            for line in lines:
                # Simplifying is quicker all at once, so `cell` says whose line it is meanwhile.
                rough.append(line._replace(cell=len(owners)))
                owners.append((key, line.cell))
    for line in simplified(rough, diameter * _TOLERANCE):
        key, own = owners[line.cell]
        traced[key].append(line._replace(path=place.vertices(number, line.path), cell=own))
    for key in traced.keys() - keys:
        del traced[key]
    return [line for key in keys for line in traced[key]]


def _cell_lines(outline: Contour, classes: Array | None, corner: Any) -> list[Contour]:
    """A cell's outline in the colour of its type, and those of its nucleus."""
    if classes is None:
        return [outline._replace(colour=CLASS_COLOURS[RED_CELL])]
    is_white = (classes >= CYTOPLASM).sum() > (classes == RED_CELL).sum()
    colour = CLASS_COLOURS[CYTOPLASM if is_white else RED_CELL]
    return [outline._replace(phase_field=int(is_white), colour=colour)] + [
        Contour(path + corner, 2, CLASS_COLOURS[NUCLEUS], outline.width)
        for path in _rims(classes == NUCLEUS)
    ]


def _rims(mask: Array) -> list[Array]:
    from contourpy import contour_generator

    field = ndimage.gaussian_filter(np.pad(mask, 2).astype(float), _NUCLEUS_BLUR, mode="constant")
    lines: Any = contour_generator(z=field, line_type="Separate").lines(0.5)
    return [line[:, ::-1] - 2 for line in lines]
