"""What the identifier is shown: each cell close up. Training uses the same code."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_accv.arrays import Array, Floats, arcsinh
from napari_accv.smear.detect.prediction import RAY_COUNT

#: The identifier sees red cells this many points across, in square crops of this side.
CLOSE_DIAMETER, CROP_SIDE = 40.0, 64
# Tints differ far less than darkness does. Red against blue, and green against both.
_TINTS = 2 * np.array([[1, 0, -1], [-0.7, 1.4, -0.7]], np.float32)
_WEAKEST_STAIN = 0.07
_Y, _X = np.indices((CROP_SIDE, CROP_SIDE), np.float32) - (CROP_SIDE - 1) / 2
_DISTANCE = np.hypot(_Y, _X)
_RAY = (np.arctan2(_Y, _X) * RAY_COUNT / (2 * np.pi)).round().astype(np.intp) % RAY_COUNT


def against_red_cells(density: Floats, stain: Floats) -> Floats:
    """Darkness as a share of the red cells', and two tints that are 0 for their own colour."""
    strength = max(float(stain.mean()), _WEAKEST_STAIN)
    tints = _TINTS @ (np.eye(3) - stain[:, None] / (3 * strength))
    mix = np.vstack([np.full(3, 1 / 3), tints]).astype(np.float32) / np.float32(strength)
    return arcsinh(np.einsum("ac,cyx->ayx", mix, density))


def crop_corners(centres: Array) -> Array:
    """The first row and column of the crop around each centre."""
    return np.asarray((centres - (CROP_SIDE - 1) / 2).round(), np.intp)


def cut_crops(planes: Array, corners: Array) -> Array:
    """Of shape (N, planes, side, side). The crops must lie within the planes."""
    windows = sliding_window_view(planes, (CROP_SIDE, CROP_SIDE), axis=(1, 2))
    return np.asarray(np.moveaxis(windows, 0, 2)[corners[:, 0], corners[:, 1]])


def rough_masks(rays: Array) -> Floats:
    """Which cell of each crop is meant: 1 within its rays, fading to 0 across their ends."""
    depths = rays.astype(np.float32).take(_RAY, axis=1) - _DISTANCE
    return np.asarray((depths / 4 + 0.5).clip(0, 1))
