"""One calibration for all the planes of a stack, so that a label means the same in each."""

from __future__ import annotations

from typing import Any

from napari_accv.large.sample import sample_image
from napari_accv.large.scene import Scene
from napari_accv.model.segmentation import calibrate_phases
from napari_accv.settings import Settings
from napari_accv.smear.pipeline import calibrate_smear


def calibrate_stack(pixels: Any, mode: str, settings: Settings, *, mask: Any = None) -> Any:
    """What `evolve_phases` or `evolve_smear` needs to label any one plane like the others.

    `pixels` is a NumPy or dask array of shape (*planes, Y, X, channels), and `mask` has the
    shape (Y, X) or (*planes, Y, X). Only a sample of a large stack is read.
    """
    image = sample_image(Scene.of(pixels, mask))
    return (calibrate_phases if mode == "phases" else calibrate_smear)(image, settings)
