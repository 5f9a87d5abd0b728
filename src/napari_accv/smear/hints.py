"""What the user painted, spread to the nearby pixels of the same colour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import relabel_sequential

from napari_accv.arrays import Array, Floats
from napari_accv.model.strokes import stroke_influence
from napari_accv.palette import CYTOPLASM, NUCLEUS, PAINT_NAMES, PAINTED_BACKGROUND, RED_CELL
from napari_accv.smear.grid import resize_labels
from napari_accv.smear.nuclei import group_lobes
from napari_accv.smear.scene import Scene
from napari_accv.smear.shapes import grown, pieces, touching, without_specks

#: A sure hint outweighs any evidence from the picture.
HINT_WEIGHT = 10
# In red-cell diameters, and in transmittance.
_REACH = 0.7
_OTHER_COLOUR = 0.08


@dataclass(frozen=True)
class Hints:
    """On the scene's grid, from -1 (surely not) through 0 (nothing said) to 1 (surely)."""

    cell: Floats
    white: Floats
    nucleus: Floats


def read_hints(scene: Scene, seeds: Array | None, corrections: Array | None) -> Hints:
    """Corrections count, and so do seeds that say something else than the stain does."""
    if seeds is None and corrections is None:
        return Hints(*np.zeros((3, *scene.grid.shape), np.float32))
    colours, guess = np.exp(-scene.density), scene.guess()
    influence = {}
    for label in PAINT_NAMES:
        painted = np.zeros(scene.grid.shape, bool)
        if seeds is not None:
            painted |= without_specks(
                (resize_labels(seeds, guess.shape) == label) & (guess != label), 3
            )
        if corrections is not None:
            share = scene.grid.take(corrections == label)
            painted |= (share > 0) & (share >= ndimage.maximum_filter(share, 3) / 2)
        influence[label] = stroke_influence(
            painted, colours, _REACH * scene.diameter, _OTHER_COLOUR
        )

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
