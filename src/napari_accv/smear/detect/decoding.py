"""From the network's maps to a list of cells."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from napari_accv.arrays import Array
from napari_accv.smear.detect.network import FRAME, Maps
from napari_accv.smear.detect.prediction import (
    RAY_DIRECTIONS,
    WHITE,
    WORKING_DIAMETER,
    Detections,
    Probabilities,
    types_of,
)
from napari_accv.smear.grid import Grid

# Two peaks closer than this many radii are one cell. White cells do not lie on each other.
_SAME_CELL, _SAME_WHITE_CELL = 0.6, 1.1
# Things that differ more in size lie on each other, however close they are.
_SAME_SIZE = 1.7
_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 1, 9)


def read_detections(maps: Maps, grid: Grid, least: Array) -> Detections:
    """One detection for each peak above the `least` score of its type, in the image's pixels."""
    # A thing that could be of several types shares its peak between them.
    total = maps.centres.sum(axis=0)
    rows, columns = np.array(np.nonzero(total[1:-1, 1:-1] > least.min()))[..., None] + 1 + _AROUND
    peaks = total[rows, columns].argmax(axis=1) == 4
    rows, columns = rows[peaks], columns[peaks]
    heights, shares = total[rows, columns], maps.centres[:, rows, columns].sum(axis=2).T
    peaks = np.flatnonzero(heights[:, 4] > least[types_of(shares)])
    peaks = peaks[np.argsort(-heights[peaks, 4], kind="stable")]
    shares, rows, columns, heights = shares[peaks], rows[peaks], columns[peaks], heights[peaks]
    shares = shares / shares.sum(axis=1, keepdims=True)

    shapes = maps.shapes[:, rows, columns].astype(float)
    shapes[:2] = 8 * shapes[:2] + 2 * np.array([rows, columns]) + 0.5 - FRAME
    weights = heights**4 / (heights**4).sum(axis=1, keepdims=True)
    shapes = (shapes * weights).sum(axis=2).T
    centres, rays = shapes[:, :2], np.exp(shapes[:, 2:]) * WORKING_DIAMETER / 2
    keep = _distinct(types_of(shares), centres, rays.mean(axis=1))

    steps = np.divide(grid.pixel_shape, grid.shape)
    centres = (centres[keep] + 0.5) * steps - 0.5 + [side.start for side in grid.box]
    rims = centres[:, None] + rays[keep, :, None] * RAY_DIRECTIONS * steps
    scores = heights[keep, 4].astype(float).clip(0, 1)
    return Detections(shares[keep].astype(float), scores, centres, rims)


def read_probabilities(maps: Maps, usable: Array) -> Probabilities:
    classes = special.softmax(maps.classes[:5], axis=0) * usable
    classes[0][~usable] = 1
    glass, red, cytoplasm, nucleus, platelet = classes
    overlap = special.expit(maps.classes[5]) * usable
    return Probabilities(glass, red, cytoplasm, nucleus, platelet, overlap)


def same_cell_pairs(centres: Array, radii: Array, is_white: Array) -> tuple[Array, Array]:
    """The pairs of rows that may be one cell seen twice, and how far apart each pair lies."""
    reach = _SAME_WHITE_CELL * radii.max(initial=0)
    pairs = KDTree(centres).query_pairs(reach, output_type="ndarray")
    small, large = np.sort(radii[pairs], axis=1).T
    distances = np.hypot(*(centres[pairs[:, 0]] - centres[pairs[:, 1]]).T)
    is_same = np.where(
        is_white[pairs].all(axis=1),
        distances < _SAME_WHITE_CELL * (small + large) / 2,
        (distances < _SAME_CELL * small) & (large < _SAME_SIZE * small),
    )
    return pairs[is_same], distances[is_same]


def _distinct(types: Array, centres: Array, radii: Array) -> Array:
    """Non-maximum suppression: which detections to keep, given the surest first."""
    keep = np.ones(len(types), bool)
    pairs, _ = same_cell_pairs(centres, radii, types == WHITE)
    for surer, other in sorted(pairs.tolist()):
        keep[other] &= not keep[surer]
    return keep
