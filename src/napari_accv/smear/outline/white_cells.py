"""A close look at each white cell, on a window of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.masks import touching
from napari_accv.geometry.polygons import Packed, bounding_box, covered
from napari_accv.smear.grid import Grid
from napari_accv.smear.outline.cytoplasm import Surroundings, cell_evidence
from napari_accv.smear.outline.hints import Hints
from napari_accv.smear.outline.patches import Patches
from napari_accv.smear.outline.view import InitialOutlines, View

# Points across the window, and the surroundings in it, as a share of the cell's width.
_WINDOW = 160
_SURROUNDINGS = 0.5
# With less of the cell than this, the detector has not seen the nucleus.
_SMALLEST_CORE = 0.03
# The core has at least this share of the stain of its darkest tenth.
_CORE_STAIN = 0.6
# Beyond what the detector saw it needs more, and may grow to no more than so many times its size.
_FOLLOWED_STAIN, _MOST_FOLLOWED = 0.7, 2.5
_LOBE_STAIN = 0.95
# Chromatin takes this much more green than the colour that it passes, as a share of the green.
_LEAST_TINT = 0.25


@dataclass(frozen=True)
class CloseUp:
    """One white cell on a window of its own."""

    window: Grid
    density: Floats
    #: The surest part of its nucleus.
    core: Array
    #: Positive inside the cell, negative outside.
    evidence: Floats
    #: What the user's strokes add to the evidence for nucleus.
    nucleus_hint: Floats


def close_up(view: View, initial: InitialOutlines, index: int, hints: Hints | None) -> CloseUp:
    """Look at one of the initial white cells, leaving the others the places that they cover."""
    rims, rim = initial.whites, initial.whites[index]
    width = max(float(np.ptp(rim, axis=0).max()), view.cell_diameter / 2)
    margin = _SURROUNDINGS * width
    window = Grid.over(bounding_box(rim, view.shape, margin), (width + 2 * margin) / _WINDOW)
    density = view.light.density(window)
    own = Patches.of([rim], window, _WINDOW / 8).deepest()[0]
    others, _ = Patches.of(rims[:index] + rims[index + 1 :], window, _WINDOW / 8).deepest()
    white_hint, nucleus_hint = np.zeros((2, *window.shape), np.float32)
    if hints is not None:
        white_hint, nucleus_hint = (
            window.take_from(plane, view.grid) for plane in (hints.white, hints.nucleus)
        )
    is_free = (own >= others) & (white_hint > -1) & (nucleus_hint > -1)
    core = _core(view, window, density, is_free & (own > 0), is_free)
    core |= (own > others) & (nucleus_hint > 1)
    rough, starts = Packed.of(initial.reds)
    reds = covered(Packed(window.points_of(rough), starts), window.shape).astype(np.float32)
    if view.prediction is not None:
        reds *= window.take_from(view.prediction.probabilities.red, view.prediction.grid)
    evidence = cell_evidence(density, Surroundings(core, own, others, reds, white_hint))
    if view.usable is not None:
        evidence[window.take(view.usable) < 0.1] = -3
    return CloseUp(window, density, core, evidence, nucleus_hint)


def _core(view: View, window: Grid, density: Floats, body: Array, is_free: Array) -> Array:
    """The deepest stain in the nucleus that the detector saw, or else in the cell's `body`.

    It is followed wherever it `is_free` to go, since a rough outline may leave out a part.
    """
    if not body.any():
        return body
    core = np.zeros_like(body)
    if view.prediction is not None:
        nucleus = window.take_from(view.prediction.probabilities.nucleus, view.prediction.grid)
        core = body & (nucleus > 0.5)
    if core.sum() < _SMALLEST_CORE * body.sum():
        core = body & (density[1] >= threshold_otsu(density[1][body]))
    red, green, blue = density
    # Dark granules and cytoplasm are less purple than chromatin. Red and blue may be swapped.
    tints = (green - passed for passed in (blue, red))
    least = _LEAST_TINT * green[core].mean()
    stain = ndimage.uniform_filter(next((t for t in tints if t[core].mean() > least), green), 5)
    deepest = np.quantile(stain[core], 0.9)
    core &= stain >= min(_CORE_STAIN * deepest, deepest)
    # A small lobe may have been overlooked, but only one as deep as the rest is sure.
    sure = core | body & (stain > _LOBE_STAIN * deepest)
    followed = core | touching(is_free & (stain > _FOLLOWED_STAIN * deepest), sure)
    # A region that grows this much is no nucleus, but surroundings that are stained as deeply.
    return np.asarray(followed if followed.sum() < _MOST_FOLLOWED * core.sum() else core)
