"""What the user painted, spread to the nearby pixels of the same colour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import relabel_sequential

from napari_accv.arrays import Array, Floats
from napari_accv.model.strokes import stroke_influence
from napari_accv.palette import (
    BACKGROUND,
    CYTOPLASM,
    NUCLEUS,
    PAINT_NAMES,
    PAINTED_BACKGROUND,
    RED_CELL,
)
from napari_accv.smear.grid import resize_labels
from napari_accv.smear.nuclei import group_lobes
from napari_accv.smear.scene import Scene
from napari_accv.smear.shapes import grown, pieces, touching, without_specks

#: A sure hint outweighs any evidence from the picture.
HINT_WEIGHT = 10
# In red-cell diameters, and in transmittance.
_REACH = 0.7
_OTHER_COLOUR = 0.08
# A class with less of a stroke than this was only grazed.
_GRAZED = 0.15


@dataclass(frozen=True)
class Hints:
    """On the scene's grid, from -1 (surely not) through 0 (nothing said) to 1 (surely)."""

    cell: Floats
    white: Floats
    nucleus: Floats

    @classmethod
    def none(cls, scene: Scene) -> Hints:
        return cls(*np.zeros((3, *scene.grid.shape), np.float32))


def find_strokes(scene: Scene, seeds: Array | None, corrections: Array | None) -> dict[int, Array]:
    """By class, if any: corrections, and seeds that say something else than the stain does."""
    if seeds is None and corrections is None:
        return {}
    guess, strokes = scene.guess(), {}
    for label in PAINT_NAMES:
        painted = strokes[label] = np.zeros(scene.grid.shape, bool)
        if seeds is not None:
            painted |= without_specks(
                (resize_labels(seeds, guess.shape) == label) & (guess != label), 3
            )
        if corrections is not None:
            share = scene.grid.take(corrections == label)
            painted |= (share > 0) & (share >= ndimage.maximum_filter(share, 3) / 2)
    return strokes if any(painted.any() for painted in strokes.values()) else {}


def read_hints(scene: Scene, strokes: dict[int, Array], classes: Array, cells: Array) -> Hints:
    """A stroke spreads only through the uncorrected class and cell under it, and its own class."""
    colours, reach = np.exp(-scene.density), _REACH * scene.diameter
    before, cells = (resize_labels(labels, scene.grid.shape) for labels in (classes, cells))
    before[before == BACKGROUND] = PAINTED_BACKGROUND
    influence = {label: painted.astype(np.float32) for label, painted in strokes.items()}
    for label, painted in strokes.items():
        ids, count = ndimage.label(painted, np.ones((3, 3)))
        areas = np.bincount(ids.ravel())
        for under in np.unique(before[painted]):
            part = painted & (before == under)
            part &= (np.bincount(ids[part], minlength=count + 1) > _GRAZED * areas)[ids]
            within = (before == under) & np.isin(cells, cells[part]) | (before == label)
            spread = stroke_influence(part, colours, reach, _OTHER_COLOUR, within)
            np.maximum(influence[label], spread, out=influence[label])

    def any_of(*labels: int) -> Floats:
        # Cubed, so that where two kinds of stroke meet, each holds its own ground.
        return np.asarray(np.max([influence[label] for label in labels], axis=0) ** 3)

    return Hints(
        cell=any_of(RED_CELL, CYTOPLASM, NUCLEUS) - any_of(PAINTED_BACKGROUND),
        white=any_of(CYTOPLASM, NUCLEUS) - any_of(RED_CELL, PAINTED_BACKGROUND),
        nucleus=any_of(NUCLEUS) - any_of(CYTOPLASM, RED_CELL, PAINTED_BACKGROUND),
    )


def hinted_nuclei(scene: Scene, seeds: Array, hints: Hints) -> Array:
    """The nuclei that have seeds, less those painted over, plus those painted in."""
    nuclei = scene.nuclei * np.isin(scene.nuclei, scene.nuclei[seeds == NUCLEUS])
    if not hints.white.any():
        return np.asarray(relabel_sequential(nuclei)[0])
    lobes, areas = pieces(nuclei > 0)
    denied = np.bincount(lobes.ravel(), hints.white.ravel() < -0.1) > 0.3 * areas
    chromatin = (lobes > 0) & ~denied[lobes] & (hints.white > -0.3)
    forced = hints.nucleus > 0.3
    # Cytoplasm painted far from any nucleus points at a white cell that was missed.
    painted = hints.white > 0.3
    forced |= painted & ~touching(painted, grown(chromatin | forced, scene.diameter))
    chromatin |= touching(scene.chromatin, forced)
    return group_lobes(chromatin, scene.density, scene.diameter, forced | chromatin)
