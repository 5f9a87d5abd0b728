"""What is learnt from an image before solving, and can be shared between tiles and planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.model.clusters import squared_distances
from napari_accv.model.codes import Codes
from napari_accv.model.features import FeatureMap
from napari_accv.settings import Settings


@dataclass(frozen=True)
class Calibration:
    """With one calibration, a label means the same in every image."""

    feature_map: FeatureMap
    #: Width of the Gaussian for the start; 0 on a clean image.
    blur: float
    #: In features, one row a phase, in the order of the labels.
    means: Array
    #: The means that the start was chosen by. Outlines remember them, so tiles start alike.
    start_means: Array
    codes: Codes
    #: 2 eps / h^2 along the finest axis.
    rate: float
    coarse_levels: int


def closest_gap(means: Array) -> float:
    """The squared distance between the two most similar phases."""
    gaps = squared_distances(means, means)[np.triu_indices(len(means), 1)]
    return max(float(gaps.min()), 1e-10) if gaps.size else 1.0


def typical_rate(noise: float, texture: float, settings: Settings) -> float:
    """The diffusion rate if the phases are well apart. Unlike the real one, it suits any start."""
    variance = max(noise**2, texture)
    return _rate(5 * variance, 1 / 5, settings)


def choose_smoothing(
    means: Array, noise: float, texture: float, settings: Settings
) -> tuple[float, int]:
    """The diffusion rate and the number of coarse levels.

    The rate follows the faintest contrast, so that it erases no phase, and grows with the noise
    or the `texture` (the variance within phases), whichever is larger.
    """
    gap = closest_gap(means)
    rate = _rate(gap, min(max(noise**2, texture) / gap, 3.0), settings)
    levels = settings.coarse_levels
    if levels is None:
        outline_width = np.sqrt(rate / (settings.lam * gap))
        levels = 1 if outline_width < 3 else 2
    return rate, levels


def _rate(gap: float, noisiness: float, settings: Settings) -> float:
    if settings.h is not None:
        return 2 * settings.eps / settings.h**2
    return settings.lam * gap * settings.smoothness * (0.05 + 10 * noisiness + 10 * noisiness**2)
