"""Red cells: filling their pale centres, and telling touching ones apart."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal
from scipy.spatial import KDTree
from skimage.segmentation import watershed

from napari_accv.arrays import Array, Floats
from napari_accv.smear.shapes import depth, disc_area, filled, on_border, pieces, thickness

K = dict(v=0.35, s=1.1, w=0.5, r=1.0, rw=0.2, d=0.3, e=0.05, m=0.5, rd=0.8, c=1.0, core=0.9, op=1)


def fill_pale_centres(mask: Array, diameter: float | None) -> Array:
    """Fill round holes. The gaps between touching cells are pointed, and stay open."""
    if not mask.any():
        return mask
    if diameter is None:
        diameter = 6 * float(np.quantile(depth(mask)[mask], 0.9))
    # Mirrored, so that a centre that the border cuts is a hole too.
    margin = max(int(diameter / 3), 1)
    mask = np.pad(mask, margin, mode="symmetric")
    holes, areas = pieces(filled(mask) & ~mask)
    inside = holes > 0
    # A disc's mean depth is a third of its radius; that of any other shape is less.
    summed_depth = np.bincount(holes[inside], depth(inside)[inside] - 0.35, len(areas))
    roundness = 3 * np.sqrt(np.pi) * summed_depth / areas.clip(1) ** 1.5
    size = areas / disc_area(diameter)
    is_centre = (size < 0.02) | ((size < 0.6) & (roundness > K["rd"]))
    return np.asarray(mask | is_centre[holes] & inside)[margin:-margin, margin:-margin]


def split_red_cells(mask: Array, cover: Floats, diameter: float) -> Array:
    """One id for each red cell, found by how well a circle of the usual size fits its rim."""
    inside = depth(mask)
    radius = diameter / 2
    score = _rim_votes(mask, cover, K["r"] * radius) + K["d"] * np.minimum(inside / radius, 1)
    score *= inside > 0.25 * radius
    peaks = np.argwhere((score == ndimage.maximum_filter(score, 5)) & (score > K["v"]))
    peaks = peaks[np.argsort(-score[*peaks.T], kind="stable")]
    clumps, areas = pieces(mask)
    markers = np.zeros(mask.shape, np.int32)
    free = np.ones(len(peaks), bool)
    spacing = np.maximum(K["s"] * radius, K["core"] * inside[*peaks.T])
    for index, near in enumerate(KDTree(peaks).query_ball_point(peaks, spacing)):
        if free[index]:
            markers[*peaks[index]] = index + 1
            free[near] &= clumps[*peaks[near].T] != clumps[*peaks[index]]
    # A clump too small or odd to hold a circle is still one cell.
    unmarked = np.ones(len(areas), bool)
    unmarked[clumps[markers > 0]] = unmarked[0] = False
    height = depth(markers == 0) - K["w"] * inside
    markers = np.where(unmarked[clumps], clumps + len(peaks), markers)
    return np.asarray(watershed(height, markers, mask=mask))


def _rim_votes(mask: Array, cover: Floats, radius: float) -> Array:
    """For each centre, the share of a circle along which the picture darkens inwards."""
    down, right = np.gradient(ndimage.gaussian_filter(cover.clip(0, 2) + np.float32(K["m"]) * mask, 1))
    direction = (right + 1j * down) / (np.hypot(down, right) + np.float32(K["e"]))
    reach = int(1.4 * radius) + 1
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    ring = np.exp(-(((np.hypot(y, x) - radius) / (K["rw"] * radius)) ** 2))
    turn = np.exp(-1j * np.arctan2(y, x))
    votes = signal.fftconvolve(direction, (ring * turn).astype(np.complex64), "same").real
    # The cubed term rewards only edges that point straight at the centre.
    sharp = direction * direction * direction / (np.abs(direction) ** 2 + 1e-9)
    votes += K["c"] * signal.fftconvolve(sharp, (ring * turn**3).astype(np.complex64), "same").real
    return np.asarray(votes / ring.sum())


def drop_debris(reds: Array, diameter: float) -> Array:
    """Remove specks and slivers. The border may cut a true cell down to little."""
    areas = np.bincount(reds.ravel()) / disc_area(diameter)
    widths = thickness(reds, reds > 0, len(areas)) / diameter
    keep = np.where(on_border(reds), (areas > 0.04) & (widths > 0.2), (areas > 0.2) & (widths > 0.32))
    return np.asarray(reds * keep[reds])
