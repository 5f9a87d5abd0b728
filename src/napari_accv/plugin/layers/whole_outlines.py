"""A smear's whole outlines as paths for a Shapes layer, and as regions for Fiji and QuPath."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from napari_accv import io, palette
from napari_accv.arrays import Array
from napari_accv.io.smears import table_regions
from napari_accv.palette import CLASS_COLOURS, CYTOPLASM, NUCLEUS, RED_CELL
from napari_accv.plugin.layers.contour import Contour, simplified
from napari_accv.plugin.layers.geometry import Planes
from napari_accv.plugin.layers.outcome import Outcome

if TYPE_CHECKING:
    from napari_accv.smear.labelling import Labelling

#: A Shapes layer takes time for each path, so it gets only this many, round the middle of the view.
MOST_OUTLINES = 600
# As shares of a red cell's diameter: a line's width, and how far it may stray from the outline.
_WIDTH, _TOLERANCE = 1 / 32, 1 / 250
# Evens out the steps of a nucleus's edge, in pixels.
_NUCLEUS_BLUR = 1.0


def outline_contours(
    labelling: Labelling,
    planes: Planes,
    number: int,
    diameter: float | None,
    *,
    middle: Any = None,
    limit: int = MOST_OUTLINES,
    picked: int | None = None,
    traced: dict[Any, list[Contour]] | None = None,
) -> list[Contour]:
    """The cells and platelets nearest to a row and column, with the nuclei of the white cells.

    `traced` keeps their lines from one call to the next, so that an edit costs only its own.
    """
    shape = labelling.cells.shape
    diameter = diameter or max(shape) / 12
    found = [(name, ring, False) for name, ring in sorted(labelling.outlines.items())]
    found += [(name, ring, True) for name, ring in sorted(labelling.platelet_outlines.items())]
    if len(found) > limit:
        middle = np.divide(shape, 2) if middle is None else middle
        distances = np.hypot(*(np.array([ring[0] for _, ring, _ in found]) - middle).T)
        distances[[name == picked and not is_platelet for name, _, is_platelet in found]] = -1
        found = [found[at] for at in np.sort(distances.argsort(kind="stable")[:limit])]

    width = max(diameter * _WIDTH, min(max(shape) / 800, 3 * diameter * _WIDTH))
    has_white = set(np.unique(labelling.cells[labelling.classes >= CYTOPLASM]).tolist())
    traced = {} if traced is None else traced
    view = planes, number, diameter
    keys, rough = [], list[Contour]()
    owners: list[tuple[Any, int]] = []
    for name, ring, is_platelet in found:
        is_stained = name in has_white and not is_platelet
        classes, corner = _classes_of(labelling, name) if is_stained else (None, None)
        is_picked = name == picked and not is_platelet
        inside = None if classes is None else classes.tobytes()
        keys.append(key := (*view, name, is_platelet, is_picked, ring.tobytes(), inside))
        if key not in traced:
            traced[key] = []
            closed = np.vstack([ring, ring[:1]])
            lines = [Contour(closed, 0, palette.PLATELET_COLOUR, width)]
            if not is_platelet:
                lines = _cell_lines(
                    lines[0]._replace(cell=name, is_picked=is_picked), classes, corner
                )
            for line in lines:
                # Simplifying is quicker all at once, so `cell` says whose line it is meanwhile.
                rough.append(line._replace(cell=len(owners)))
                owners.append((key, line.cell))
    for line in simplified(rough, diameter * _TOLERANCE):
        key, name = owners[line.cell]
        traced[key].append(line._replace(path=planes.vertices(number, line.path), cell=name))
    for key in traced.keys() - keys:
        del traced[key]
    return [line for key in keys for line in traced[key]]


def _cell_lines(outline: Contour, classes: Array | None, corner: Array | None) -> list[Contour]:
    """A cell's outline in the colour of its type, and those of its nucleus."""
    if classes is None:
        return [outline._replace(colour=CLASS_COLOURS[RED_CELL])]
    is_white = (classes >= CYTOPLASM).sum() > (classes == RED_CELL).sum()
    colour = CLASS_COLOURS[CYTOPLASM if is_white else RED_CELL]
    return [outline._replace(field=int(is_white), colour=colour)] + [
        Contour(path + corner, 2, CLASS_COLOURS[NUCLEUS], outline.width)
        for path in _rims(classes == NUCLEUS)
    ]


def _classes_of(labelling: Labelling, name: int) -> tuple[Array, Array]:
    """The classes of one cell's pixels, in a box whose first row and column are given too."""
    from napari_accv.geometry.polygons import bounding_box

    box = bounding_box(labelling.outlines[name], labelling.cells.shape)
    return labelling.classes[box] * (labelling.cells[box] == name), np.array([x.start for x in box])


def _rims(mask: Array) -> list[Array]:
    from contourpy import contour_generator

    field = ndimage.gaussian_filter(np.pad(mask, 2).astype(float), _NUCLEUS_BLUR, mode="constant")
    lines: Any = contour_generator(z=field, line_type="Separate").lines(0.5)
    return [line[:, ::-1] - 2 for line in lines]


def outline_regions(outcome: Outcome, axes: str, *roles: str) -> Iterator[io.Region]:
    """The "cells" or "platelets" or both, with their rows, in the whole image's pixels.

    `axes` has a letter for each axis of their layers.
    """
    planes, window = outcome.planes, outcome.planes.window
    for number, labelling in outcome.labellings.items():
        place = np.add(window.start, planes.point(number))[window.dropped :].tolist()
        at = {x.lower(): n for x, n in zip(axes, place, strict=True) if x in "TZ"}
        for role, key, table, outlines in (
            ("cells", "cell", outcome.table, labelling.outlines),
            ("platelets", "platelet", outcome.platelet_table, labelling.platelet_outlines),
        ):
            if role in roles and table is not None:
                rows = table[table[key].isin(outlines)].drop(columns="plane", errors="ignore")
                placed = {x: window.to_image(ring, planes.axes) for x, ring in outlines.items()}
                yield from table_regions(rows.assign(**at), placed)
