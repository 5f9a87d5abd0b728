"""One id for each cell, and keeping ids and classes in step when either is edited."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.measure import label
from skimage.segmentation import watershed

from napari_accv.arrays import Array, widened
from napari_accv.palette import BACKGROUND, CYTOPLASM, RED_CELL
from napari_accv.smear.grid import resize_labels
from napari_accv.smear.red_cells import drop_debris, split_red_cells
from napari_accv.smear.scene import Scene


def assemble_cells(
    classes: Array, whites: Array, scene: Scene, painted: Array | None
) -> tuple[Array, Array]:
    """Split the red cells, clear away what is no cell, and number the rest."""
    small = resize_labels(classes, scene.grid.shape)
    reds = split_red_cells(small == RED_CELL, scene.cover, scene.diameter)
    reds = drop_debris(reds, scene.diameter)
    # Grown a little, so that the finer outline of the classes decides where a cell ends.
    reds = np.where(reds > 0, reds, ndimage.maximum_filter(reds, 3)).astype(np.int32)
    reds = resize_labels(np.where(reds > 0, reds + whites.max(), 0), classes.shape)
    cells = np.where(classes == RED_CELL, reds, whites * (classes >= CYTOPLASM))
    if painted is None:
        classes = classes * (cells > 0)
    else:
        classes = classes * ((cells > 0) | (painted > 0))
        cells = update_cells(classes, cells)
    # Several times as fast as relabel_sequential, which has to allow for sparse ids.
    is_used = np.zeros(cells.max() + 1, bool)
    is_used[cells], is_used[0] = True, False
    return classes, is_used.cumsum(dtype=np.int32)[cells]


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
        if np.count_nonzero(neighbours) > 0.15 * np.count_nonzero(rim):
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
