"""Keeping classes, ids and outlines in step when a label image is painted on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage.measure import label
from skimage.segmentation import watershed

from napari_accv.arrays import Array, widened
from napari_accv.geometry.masks import touching
from napari_accv.geometry.polygons import bounding_box, polygon_mask, trace_mask
from napari_accv.palette import BACKGROUND, CYTOPLASM, RED_CELL
from napari_accv.smear.labelling import Edits, Labelling, boxes_by_id

# A painted patch joins a cell of its kind that lies along this share of its rim.
_JOINING_CONTACT = 0.15


def follow_edit(
    before: Labelling,
    classes: Array | None = None,
    cells: Array | None = None,
    platelets: Array | None = None,
) -> Labelling:
    """The labelling after any of its label images was edited; None stands for an unedited one.

    An edited cell gets the outline of its new pixels and of what other cells hide of it. All
    others keep theirs.
    """
    classes = before.classes if classes is None else classes
    cells = before.cells if cells is None else cells
    platelets = before.platelets if platelets is None else platelets
    repainted, renumbered = classes != before.classes, cells != before.cells
    if renumbered.any():
        classes = np.where(renumbered & ~repainted, update_classes(classes, cells), classes)
    if repainted.any():
        cells = update_cells(classes, cells)
    # A pixel is a platelet's or a cell's, whichever was painted last.
    if (added := (platelets > 0) & (platelets != before.platelets)).any():
        classes, cells = classes * ~added, cells * ~added
    after = with_labels(before, classes, cells, platelets * (cells == 0))
    return replace(after, edits=_recorded(before, after, np.unique(cells[repainted]).tolist()))


def _recorded(before: Labelling, after: Labelling, repainted: list[int]) -> Edits:
    """A repainted nucleus is an edit too, though its cell keeps its outline."""
    old, new = [], []
    for was, now, marked in (
        (before.outlines, after.outlines, repainted),
        (before.platelet_outlines, after.platelet_outlines, []),
    ):
        old += [x for name, x in was.items() if x is not now.get(name) or name in marked]
        new += [x for name, x in now.items() if x is not was.get(name) or name in marked]
    return before.edits.replacing(old, new)


def with_labels(before: Labelling, classes: Array, cells: Array, platelets: Array) -> Labelling:
    """Label images that are in step already, with new outlines for the ids that changed."""
    taken = (cells > 0) | (platelets > 0)
    return Labelling(
        classes,
        cells,
        platelets,
        _followed(before.outlines, before.cells, cells, taken),
        _followed(before.platelet_outlines, before.platelets, platelets, taken),
    )


def _followed(
    outlines: Mapping[int, Array], before: Array, now: Array, taken: Array
) -> dict[int, Array]:
    changed = before != now
    edited = {*np.unique(before[changed]).tolist(), *np.unique(now[changed]).tolist()}
    followed = {}
    for name, box in boxes_by_id(now):
        if name in outlines and name not in edited:
            followed[name] = outlines[name]
            continue
        whole = now[box] == name
        if name in outlines:
            corners = [[side.start for side in box], [side.stop for side in box]]
            box = bounding_box(np.vstack([outlines[name], corners]), now.shape)
            hidden = polygon_mask(outlines[name], box) & (before[box] != name) & taken[box]
            whole = touching(hidden | (now[box] == name), now[box] == name)
        followed[name] = trace_mask(whole) + np.array([side.start for side in box])
    return followed


def update_cells(classes: Array, cells: Array) -> Array:
    """The ids after the classes were edited. A cell keeps its id; a new patch gets a new one."""
    kind = np.minimum(classes, CYTOPLASM)
    updated = np.where(kind == _kinds(classes, cells)[cells], cells, 0).astype(np.int32)
    updated[classes == BACKGROUND] = 0
    patches = label(kind * (updated == 0), connectivity=1)
    next_id = int(cells.max()) + 1
    for index, box in enumerate(ndimage.find_objects(patches), start=1):
        box = widened(box, 1)
        patch = patches[box] == index
        own_kind = kind[box] == kind[box][patch][0]
        rim = ndimage.binary_dilation(patch) & ~patch
        neighbours = updated[box] * (rim & own_kind)
        # A patch that barely touches its like is a cell of its own, not more of that one.
        if np.count_nonzero(neighbours) > _JOINING_CONTACT * np.count_nonzero(rim):
            level = np.zeros(patch.shape, np.uint8)
            updated[box][patch] = watershed(level, neighbours, mask=patch | (neighbours > 0))[patch]
        else:
            updated[box][patch], next_id = next_id, next_id + 1
    return updated


def update_classes(classes: Array, cells: Array) -> Array:
    """The classes after the ids were edited. Added pixels take after the rest of their cell."""
    kind = _kinds(classes, cells)[cells]
    updated = np.where(np.minimum(classes, CYTOPLASM) == kind, classes, kind)
    return np.asarray(updated * (cells > 0), np.uint8)


def _kinds(classes: Array, cells: Array) -> Array:
    """For each id, CYTOPLASM if most of its classed pixels are white cell, or else RED_CELL."""
    count = int(cells.max()) + 1
    white, red = (
        np.bincount(cells[where].astype(np.intp), minlength=count)
        for where in (classes >= CYTOPLASM, classes == RED_CELL)
    )
    return np.where(white > red, CYTOPLASM, RED_CELL).astype(np.uint8)
