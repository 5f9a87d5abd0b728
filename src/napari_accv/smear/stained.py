"""The evidence for where there is any cell at all."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.smear.red_cells import fill_pale_centres
from napari_accv.smear.scene import Scene
from napari_accv.smear.shapes import grown, pieces


def stain_evidence(scene: Scene) -> Floats:
    """Positive on anything dark enough to be a cell, and on the pale centres of red cells."""
    # A pale cell's edge lies at half of its own darkness, not at half of the usual one.
    nearby = grown(ndimage.uniform_filter(scene.cover, 3), 0.12 * scene.diameter)
    evidence = (6 * (scene.cover / nearby.clip(0.5, 1) - 0.44)).clip(-3, 3)
    stained = ndimage.uniform_filter(evidence, 3) > 0
    platelets = _free_purple(scene, stained)
    evidence[platelets], stained[platelets] = -3, False
    centres = fill_pale_centres(stained, scene.diameter) & ~stained
    evidence[ndimage.binary_dilation(centres)] = 3
    return np.asarray(evidence)


def _free_purple(scene: Scene, stained: Array) -> Array:
    """Platelets and stain: purple with glass around it. Within a red cell it may be a parasite."""
    patches, areas = pieces(grown(scene.chromatin & (scene.nuclei == 0), 3))
    rim = patches * ~grown(scene.chromatin, 2)
    on_glass, around = (
        np.bincount(ids.ravel(), minlength=len(areas)) for ids in (rim * ~stained, rim)
    )
    return np.asarray((on_glass > 0.5 * around)[patches] & (patches > 0) & (rim == 0))
