"""Red cells: filling their pale centres, and telling touching ones apart."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, signal
from scipy.spatial import KDTree
from skimage.segmentation import watershed

from napari_accv.arrays import Array
from napari_accv.smear.shapes import depth, disc_area, filled, pieces


def fill_pale_centres(mask: Array, diameter: float | None) -> Array:
    """Fill round holes. The gaps between touching cells are pointed, and stay open."""
    holes, areas = pieces(filled(mask) & ~mask)
    if len(areas) == 1:
        return mask
    if diameter is None:
        diameter = 6 * float(np.quantile(depth(mask)[mask], 0.9))
    inside = holes > 0
    ids = holes[inside]
    # A disc's mean depth is a third of its radius; that of any other shape is less.
    mean_depth = np.bincount(ids, depth(inside)[inside] - 0.35) / areas.clip(1)
    roundness = 3 * mean_depth / np.sqrt(areas.clip(1) / np.pi)
    size = areas / disc_area(diameter)
    return np.asarray(mask | ((size < 0.02) | ((size < 0.6) & (roundness > 0.8)))[holes] & inside)


def split_red_cells(mask: Array, darkness: Array, diameter: float) -> Array:
    """One id for each red cell, found by how well a circle of the usual size fits its rim."""
    inside = depth(mask)
    radius = diameter / 2
    score = _rim_votes(mask, darkness, radius) * (inside > 0.25 * radius)
    score += 0.3 * np.minimum(inside / radius, 1)
    peaks = np.argwhere(
        (score == ndimage.maximum_filter(score, 5)) & (score > _V) & (inside > 0.25 * radius)
    )
    peaks = peaks[np.argsort(-score[*peaks.T], kind="stable")]
    clumps, areas = pieces(mask)
    markers = np.zeros(mask.shape, np.int32)
    free = np.ones(len(peaks), bool)
    tree = KDTree(peaks)
    for index, peak in enumerate(peaks):
        if free[index]:
            markers[*peak] = index + 1
            near = np.array(tree.query_ball_point(peak, max(_S * radius, 0.9 * inside[*peak])))
            free[near[clumps[*peaks[near].T] == clumps[*peak]]] = False
    # A clump too small or odd to hold a circle is still one cell.
    unmarked = np.ones(len(areas), bool)
    unmarked[clumps[markers > 0]] = unmarked[0] = False
    to_centre = depth(markers == 0)
    markers = np.where(unmarked[clumps], clumps + len(peaks), markers)
    return np.asarray(watershed(to_centre - _W * inside, markers, mask=mask))


_V, _S, _W = 0.35, 1.1, 0.5


def _rim_votes(mask: Array, darkness: Array, radius: float) -> Array:
    """For each centre, the share of a circle along which the picture darkens inwards."""
    picture = ndimage.gaussian_filter(darkness.clip(0, 2) + 0.5 * mask.astype(np.float32), 1)
    down, right = np.gradient(picture)
    steepness = np.hypot(down, right)
    direction = (right + 1j * down) / (steepness + 0.05)
    reach = int(1.4 * radius) + 1
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    ring = np.exp(-(((np.hypot(y, x) - radius) / (0.2 * radius)) ** 2))
    # The cubed term rewards only edges that point straight at the centre.
    turn = np.exp(-1j * np.arctan2(y, x))
    votes = signal.fftconvolve(direction, (ring * turn).astype(np.complex64), "same").real
    sharp = direction**3 / (np.abs(direction) ** 2 + 1e-9)
    votes += signal.fftconvolve(sharp, (ring * turn**3).astype(np.complex64), "same").real
    return np.asarray(votes / ring.sum())


def drop_debris(reds: Array, white: Array, density: Array, diameter: float) -> Array:
    """Remove platelets, specks and slivers. The border may cut a true cell down to little."""
    areas = np.bincount(reds.ravel()) / disc_area(diameter)
    thickness = np.zeros(len(areas))
    np.maximum.at(thickness, reds[reds > 0], depth(reds > 0)[reds > 0] / diameter)
    on_border = np.zeros(len(areas), bool)
    on_border[np.concatenate([reds[0], reds[-1], reds[:, 0], reds[:, -1]])] = True
    keep = np.where(on_border, (areas > 0.04) & (thickness > 0.1), (areas > 0.2) & (thickness > 0.16))
    return np.asarray(reds * keep[reds])
