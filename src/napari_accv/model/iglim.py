"""Multi-IGLIM: find edge pixels, sort them into phases, and drop the strays."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.model.clusters import cluster, complete, nearest, relax
from napari_accv.model.image import Image, spread
from napari_accv.model.jit import kernel
from napari_accv.settings import Settings

_SAMPLES = 1500
_FAINTEST_EDGE = 0.004


def find_seeds(features: Floats, image: Image, settings: Settings, blur: float) -> Array:
    """Labels 1 to m on the edge pixels of each phase, and 0 elsewhere."""
    flat = features.reshape(len(features), -1)
    as_printed = settings.start == "seeds"
    strength = edge_strength(features, settings.kappa, signed=as_printed)
    edges = find_edges(strength, image, settings)
    where = np.flatnonzero(edges)
    if where.size == 0:  # a constant image
        return np.ones(image.shape, np.uint8) if image.valid is None else image.valid.view(np.uint8)
    centres = cluster(flat[:, where[spread(where.size, _SAMPLES)]].T, settings.phases)
    if not as_printed:
        # Edge pixels are often noise or blends, so also try the flat ground beside strong edges.
        beside = _flattest_nearby(strength, _favour_strong(where, strength), 2 + round(2 * blur))
        tries = (centres, cluster(flat[:, beside].T, settings.phases))
        centres = _best_predictor(tries, flat, image.sample(2 * _SAMPLES), 1 + round(2 * blur))
    centres = complete(centres, features, settings.phases)
    phase = nearest(features, centres) + np.uint8(1)
    if image.valid is not None:
        phase *= image.valid
    seeds = keep_connected(phase * edges, settings.cleanup)
    for lost in np.flatnonzero(np.bincount(seeds.ravel(), minlength=len(centres) + 1) == 0):
        own = phase == lost
        seeds[own & edges if (own & edges).any() else own] = lost
    return seeds


def edge_strength(features: Floats, kappa: float, *, signed: bool = False) -> Floats:
    """|L|, the inhomogeneous graph Laplacian, plane by plane.

    The paper adds the channels with their signs, which hides an edge between two colours of
    equal brightness; by default their magnitudes are added.
    """
    planes = features.reshape(len(features), -1, *features.shape[-2:])
    strength = np.empty(planes.shape[1:], np.float32)
    for z, out in enumerate(strength):
        padded = np.pad(planes[:, z], ((0, 0), (1, 1), (1, 1)), mode="edge")
        _graph_laplacian(padded, np.float32(kappa), signed, out)
    return np.asarray(strength.reshape(features.shape[1:]))


def find_edges(strength: Floats, image: Image, settings: Settings) -> Array:
    """Where |L| reaches sigma. Empty only if the image is constant."""
    if image.valid is not None:
        strength = strength * image.valid
    strongest = float(strength.max())
    if strongest == 0:
        return np.zeros(strength.shape, bool)
    sigma = settings.sigma
    if sigma is None:
        texture = float(np.median(strength.ravel()[image.sample(_SAMPLES)]))
        sigma = min(max(2 * texture, _FAINTEST_EDGE) / settings.edge_sensitivity, strongest / 2)
    elif sigma > strongest:
        raise InputError(
            f"No edges were found at sigma = {sigma:g}; lower it below {strongest:.2g}, "
            "or leave it automatic."
        )
    edges = strength >= sigma
    return np.asarray(edges if image.valid is None else edges & image.valid)


def keep_connected(seeds: Array, rounds: int) -> Array:
    """Keep pixels whose own set continues on two opposite corners (the paper's Definition 3.1)."""
    for _ in range(rounds):
        padded = np.pad(seeds, [(0, 0)] * (seeds.ndim - 2) + [(1, 1), (1, 1)])
        rows, columns = seeds.shape[-2:]
        same = {
            (y, x): padded[..., 1 + y : 1 + y + rows, 1 + x : 1 + x + columns] == seeds
            for y in (-1, 0, 1)
            for x in (-1, 0, 1)
        }
        corner = {(y, x): same[y, x] | same[y, 0] | same[0, x] for y in (-1, 1) for x in (-1, 1)}
        seeds = seeds * ((corner[-1, -1] & corner[1, 1]) | (corner[-1, 1] & corner[1, -1]))
    return seeds


def _favour_strong(indices: Array, strength: Floats) -> Array:
    """A sample of the flat indices, each as likely as its squared edge strength."""
    indices = indices[spread(indices.size, 20 * _SAMPLES)]
    running = np.cumsum(strength.ravel()[indices].astype(float) ** 2)
    marks = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * running[-1]
    return np.asarray(indices[running.searchsorted(marks)])


def _best_predictor(tries: tuple[Array, ...], flat: Floats, indices: Array, apart: int) -> Array:
    """The relaxed centres with which a pixel's phase best predicts a neighbour's value.

    Judged on the pixel itself, splitting a wide noisy background would beat finding a small object.
    """
    samples, neighbours = flat[:, indices], flat[:, (indices - apart).clip(0)].T
    fits = [relax(samples.T, centres)[0] for centres in tries]
    return min(fits, key=lambda fit: ((neighbours - fit[nearest(samples, fit)]) ** 2).sum())


def _flattest_nearby(strength: Floats, indices: Array, reach: int) -> Array:
    """For each flat index, that of the weakest edge among 24 places around it."""
    *plane, y, x = (axis[:, None] for axis in np.unravel_index(indices, strength.shape))
    steps = np.array([0, -reach // 2, reach // 2, -reach, reach])
    y = (y + np.repeat(steps, 5)).clip(0, strength.shape[-2] - 1)
    x = (x + np.tile(steps, 5)).clip(0, strength.shape[-1] - 1)
    places = np.ravel_multi_index((*plane, y, x), strength.shape)
    return np.asarray(places[np.arange(len(places)), strength.ravel()[places].argmin(axis=1)])


@kernel
def _decay(x: np.float32) -> np.float32:
    """exp(-x) for x >= 0, to 1e-4; unlike the library call, it vectorises."""
    y = min(x, np.float32(32)) * np.float32(-1 / 64)
    y = np.float32(1) + y * (
        np.float32(1) + y * (np.float32(1 / 2) + y * (np.float32(1 / 6) + y * np.float32(1 / 24)))
    )
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@kernel
def _graph_laplacian(padded: Floats, kappa: np.float32, signed: bool, out: Floats) -> None:
    channels, width = len(padded), out.shape[1]
    step = np.empty((9, channels, width), np.float32)
    weight = np.empty((9, width), np.float32)
    largest = np.empty(width, np.float32)
    total = np.empty(width, np.float32)
    channel_sum = np.empty(width, np.float32)
    for y in range(len(out)):
        largest[:] = 0
        total[:] = 0
        weight[:] = 0
        for n in range(9):
            for c in range(channels):
                centre, other = padded[c, y + 1, 1:], padded[c, y + n // 3, n % 3 :]
                for x in range(width):
                    difference = other[x] - centre[x]
                    step[n, c, x] = difference
                    largest[x] = max(largest[x], difference * difference)
        for n in range(9):
            for c in range(channels if n != 4 else 0):
                for x in range(width):
                    # Relative to the largest exponent, so that nothing overflows.
                    share = _decay(kappa * (largest[x] - step[n, c, x] * step[n, c, x]))
                    weight[n, x] += share
                    total[x] += share
        row = out[y]
        row[:] = 0
        for c in range(channels):
            channel_sum[:] = 0
            for n in range(9):
                for x in range(width):
                    channel_sum[x] += weight[n, x] * step[n, c, x]
            for x in range(width):
                row[x] += channel_sum[x] if signed else abs(channel_sum[x])
        for x in range(width):
            row[x] = abs(row[x]) / total[x]
