"""What the user painted, spread to the nearby pixels of the same colour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.measure import label as connected_pieces

from napari_accv.arrays import Array, Floats, widened
from napari_accv.geometry.masks import disc_area, grown, pieces, without_specks
from napari_accv.geometry.stamping import largest_pieces
from napari_accv.model.strokes import stroke_influence
from napari_accv.palette import (
    BACKGROUND,
    CYTOPLASM,
    NUCLEUS,
    PAINT_NAMES,
    PAINTED_BACKGROUND,
    RED_CELL,
)
from napari_accv.result.mend.painting import update_cells, with_labels
from napari_accv.result.plane import Plane
from napari_accv.smear.grid import resize_labels
from napari_accv.smear.outline.view import InitialOutlines, View

# A sure hint outweighs any evidence from the picture.
_HINT_WEIGHT = 10
# In red-cell diameters, and in transmittance.
_REACH = 0.7
_OTHER_COLOUR = 0.08
# A class with less of a stroke than this was only grazed.
_GRAZED = 0.15
# A stroke decides a point where its influence is above this.
_DECIDING = 0.4
# A cell goes if strokes leave less than this share of it, and a white one also of its nucleus.
_REMNANT = 0.45
# Painted patches of less than this share of a red cell are not solved as cells.
_SMALLEST_CELL = 0.05
# Platelets are background in the classes, but a stroke on one must not spread over the glass.
_PLATELET = 5


@dataclass(frozen=True)
class Hints:
    """Evidence on the view's grid: negative for surely not, and 0 where nothing was said."""

    red: Floats
    white: Floats
    nucleus: Floats


def find_strokes(view: View, seeds: Array | None, corrections: Array | None) -> dict[int, Array]:
    """By class, if any: corrections, and `seeds` that were painted against the detector."""
    if not any(painting is not None and painting.any() for painting in (seeds, corrections)):
        return {}
    strokes = {}
    for label in PAINT_NAMES:
        painted = strokes[label] = np.zeros(view.grid.shape, bool)
        if seeds is not None:
            # Seeds made at another scale stray over the classes' borders in thin lines.
            share = view.grid.take(ndimage.binary_opening(seeds == label, np.ones((2, 2))))
            painted |= without_specks(share > 0.5, 3)
        if corrections is not None:
            share = view.grid.take(corrections == label)
            painted |= (share > 0) & (share >= ndimage.maximum_filter(share, 3) / 2)
    return strokes if any(painted.any() for painted in strokes.values()) else {}


def follow_strokes(
    view: View, strokes: dict[int, Array], uncorrected: Plane, initial: InitialOutlines
) -> tuple[InitialOutlines, Hints]:
    """Rough outlines and evidence that obey the strokes. Untouched cells keep theirs."""
    influence = _spread(view, strokes, uncorrected)

    def evidence(*labels: int) -> Floats:
        # Cubed, so that where two kinds of stroke meet, each holds its own ground.
        wanted = np.max([influence[label] for label in labels], axis=0)
        other = np.max([influence[label] for label in influence if label not in labels], axis=0)
        return np.asarray(_HINT_WEIGHT * (wanted**3 - other**3))

    hints = Hints(evidence(RED_CELL), evidence(CYTOPLASM, NUCLEUS), evidence(NUCLEUS))
    rims = dict(enumerate((*initial.whites, *initial.reds), start=1))
    return _redrawn(view, influence, uncorrected, rims), hints


def _spread(view: View, strokes: dict[int, Array], uncorrected: Plane) -> dict[int, Floats]:
    """A stroke spreads only through the uncorrected class and cell under it, and its own class."""
    colours, reach = np.exp(-view.density), _REACH * view.diameter
    before, cells, platelets = (
        resize_labels(labels, view.grid.shape)
        for labels in (uncorrected.label_images[x] for x in ("classes", "cells", "platelets"))
    )
    before[before == BACKGROUND] = PAINTED_BACKGROUND
    before[platelets > 0] = _PLATELET
    influence = {label: painted.astype(np.float32) for label, painted in strokes.items()}
    for label, painted in strokes.items():
        ids, count = ndimage.label(painted, np.ones((3, 3)))
        areas = np.bincount(ids.ravel())
        if label == PAINTED_BACKGROUND:
            painted = painted & ~_cuts(ids, cells * (before == RED_CELL))
        for under in np.unique(before[painted]):
            part = painted & (before == under)
            part &= (np.bincount(ids[part], minlength=count + 1) > _GRAZED * areas)[ids]
            within = (before == under) & np.isin(cells, cells[part]) | (before == label)
            spread = stroke_influence(part, colours, reach, _OTHER_COLOUR, within)
            np.maximum(influence[label], spread, out=influence[label])
    return influence


def _cuts(strokes: Array, reds: Array) -> Array:
    """The strokes right across a red cell, or over several. They part cells and delete none."""
    is_cut = np.zeros(strokes.max() + 1, bool)
    width = int(np.sqrt(np.bincount(reds.ravel(), minlength=2)[1:].max()))
    for name, box in enumerate(ndimage.find_objects(strokes), start=1):
        box = widened(box, width)
        stroke, near = strokes[box] == name, reds[box]
        under = np.bincount(near[grown(stroke, 1)], minlength=2)[1:]
        if under.any():
            cell = near == under.argmax() + 1
            parts = pieces(cell & ~stroke)[1] > _GRAZED * cell.sum()
            # It begins and ends outside, or it parts the cell, or it lies on several.
            ends = ndimage.label(stroke & (near == 0), np.ones((3, 3)))[1]
            is_cut[name] = max(ends, parts.sum(), (under > _GRAZED * under.sum()).sum()) > 1
    return np.asarray(is_cut[strokes])


def _parted(cells: Array, cut: Array) -> Array:
    """With a new id for each further piece of the `cut` cells, since an outline holds only one."""
    is_loose = np.isin(cells, cut) & (largest_pieces(cells) == 0)
    parts = connected_pieces(cells * is_loose, connectivity=1)
    return np.where(parts > 0, parts + cells.max(), cells)


def _redrawn(
    view: View, influence: dict[int, Floats], before: Plane, rims: dict[int, Array]
) -> InitialOutlines:
    """Paint all that the strokes reach, and take the outlines of the cells that this changes."""
    planes = [np.full(view.shape, _DECIDING, np.float32)]
    planes += [view.grid.to_pixels(influence[label]) for label in sorted(influence)]
    painted = np.argmax(planes, axis=0).astype(np.uint8)
    classes = np.where(painted > 0, painted % PAINTED_BACKGROUND, before.classes)

    old, platelets = before.labels["cells"], before.labels["platelets"]
    is_denied = (painted > 0) & (
        np.minimum(classes, CYTOPLASM) != np.minimum(before.classes, CYTOPLASM)
    )
    is_gone = _mostly(old, is_denied)
    is_gone |= _mostly(old * (before.classes == NUCLEUS), is_denied, len(is_gone))
    remnants = is_gone[old]
    classes[remnants & ~is_denied] = BACKGROUND
    same = np.minimum(classes, CYTOPLASM) == np.minimum(before.classes, CYTOPLASM)
    cells = update_cells(classes, old * (same & ~remnants))
    cells = _parted(cells, np.unique(old[is_denied]))
    platelets = platelets * ~_mostly(platelets, painted > 0)[platelets]
    after = with_labels(before, classes, {"cells": cells, "platelets": platelets})

    areas = np.bincount(cells.ravel())
    is_white = 2 * np.bincount(cells[classes >= CYTOPLASM], minlength=len(areas)) > areas
    reds: list[Array] = []
    whites: list[Array] = []
    for name, outline in after.outlines["cells"].items():
        is_untouched = outline is before.outlines["cells"].get(name)
        if is_untouched or areas[name] > _SMALLEST_CELL * disc_area(view.cell_diameter):
            (whites if is_white[name] else reds).append(rims[name] if is_untouched else outline)
    return InitialOutlines(tuple(reds), tuple(whites), tuple(after.outlines["platelets"].values()))


def _mostly(ids: Array, where: Array, count: int = 0) -> Array:
    """For each id, whether no more than a remnant of it lies outside `where`."""
    areas = np.bincount(ids.ravel(), minlength=count)
    is_covered = np.bincount(ids[~where], minlength=len(areas)) < _REMNANT * areas
    is_covered[0] = False
    return np.asarray(is_covered)
