"""A scene's densities, with the errors that estimating its light and stain makes on real ones."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Floats
from napari_accv.smear.detect.network_input import VEIL, usual_stain
from training.simulator.canvas import CYTOPLASM, GLASS, NUCLEUS, RED_CELL
from training.simulator.chance import grain, happens, log_uniform
from training.simulator.scene import Scene


def as_seen(rng: Generator, scene: Scene) -> tuple[Floats, Floats]:
    """The density, which is 0 where the picture is unusable, and the usual stain."""
    picture, glass = np.moveaxis(scene.pixels, -1, 0) / np.float32(255), scene.glass
    sampled, usable = ~scene.hidden, ~scene.unusable
    if sampled.any() and (scene.classes[sampled] == GLASS).mean() < 0.12 and happens(rng, 0.5):
        # With so little bare glass, the paler cells are taken for it.
        glass = np.quantile(picture[:, sampled][:, ::5], rng.uniform(0.65, 0.95), axis=1)
    veil = VEIL * max(float(glass.max()), 0.1)
    density = np.log((glass[:, None, None] + veil) / (picture + veil)).astype(np.float32)
    strength = float(usual_stain(density[:, ::2, ::2][:, usable[::2, ::2]]).mean())
    drift = grain(rng, usable.shape, log_uniform(rng, 50, 200)) + rng.normal()
    tint = (1 + rng.normal(0, 0.25, 3)).astype(np.float32)[:, None, None]
    density += tint * drift * min(strength, 0.5) * log_uniform(rng, 0.01, 0.16)
    # A real field is larger than a scene, so its white cells seldom weigh in its usual stain.
    if scene.subject == "smear" and (scene.classes == RED_CELL).mean() > 0.03 and happens(rng, 0.6):
        sampled = sampled & (~np.isin(scene.classes, (CYTOPLASM, NUCLEUS)) | scene.inclusions)
    return density * usable, usual_stain(density[:, ::2, ::2][:, sampled[::2, ::2]])
