"""Numbers that describe a cell's crop, relative to the size and stain of the field's red cells.

None depends on how the cell is turned, on the magnification or on the lamp. A plain object
has no such standard beside it, so its size and brightness count as they are.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.sorting.crops import OWN, OWN_NUCLEUS, SHARED, CellCrop, Signal, densities

# From the middle of a cell to its outline.
_RINGS = np.linspace(0.05, 0.95, 10)
_SHARES = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1])
# Blurs that part grain, spots and blotches, in red-cell diameters.
_BLURS = (0.015, 0.035, 0.08)
# Harmonics of the outline, from an egg's one blunt end to a burr cell's spikes.
_BANDS = ((2, 3), (3, 4), (4, 5), (5, 7), (7, 10), (10, 15), (15, 24))
# Red cells paler than this are no measure of the stain.
_LEAST_DENSITY = 0.05
# Keeps ratios finite where there is nothing to measure.
_TINY = 1e-3
_NUCLEUS_FEATURES = 42
# An object's size and brightness are given so many times. With few examples, some of the many
# finer features would part the kinds by chance, and outvote them.
_WEIGHT = 8


def describe(crops: Sequence[CellCrop]) -> Floats:
    """One row for each crop."""
    rows = [_describe(x) if x.signal is None else _describe_object(x, x.signal) for x in crops]
    return np.nan_to_num(np.array(rows, np.float32), posinf=0, neginf=0)


def _describe(crop: CellCrop) -> Array:
    density = np.moveaxis(densities(crop.picture), -1, 0)
    usual = crop.red_density.clip(_LEAST_DENSITY / 10)
    strength = max(usual[1], _LEAST_DENSITY)
    regions, size = crop.regions, crop.diameter
    cell = regions >= SHARED
    own = _or_else(regions >= OWN, _or_else(cell, np.ones_like(cell)))
    # Rims, the cell's own and those of its neighbours, are not grain.
    inner = _or_else(_shrunk(own, 0.07 * size), own)
    smooth = ndimage.gaussian_filter(density, _BLURS[0] * size, axes=(1, 2))
    green = smooth[1] / strength
    # The red that a red cell of this density would not take: parasites and nuclei take more.
    purple = (smooth[0] - green * usual[0]) / strength
    outline = crop.outline @ np.array([1, 1j])
    nucleus = regions == OWN_NUCLEUS
    body, of_nucleus = inner, np.zeros(_NUCLEUS_FEATURES)
    if nucleus.any():
        apart = _shrunk(~nucleus, 0.05 * size)
        body = _or_else(inner & apart, _or_else(own & ~nucleus, inner))
        core = _or_else(_shrunk(nucleus, 0.04 * size), nucleus)
        of_nucleus = np.append(_colour(density, core, size), _nucleus(nucleus, cell, size))
    return np.concatenate([
        _shape(_whole_outline(crop, outline / size)),
        _rings(green, outline, own),
        _pallor(ndimage.gaussian_filter(green, _BLURS[1] * size), inner, own, size),
        _spots(np.array([green, purple, smooth[0] / strength**0.5]), inner, size),
        _colour(density, body, size),
        of_nucleus,
    ])  # fmt: skip


def _describe_object(crop: CellCrop, signal: Signal) -> Array:
    own = _or_else(crop.regions >= OWN, np.ones(crop.regions.shape, bool))
    size, outline = np.sqrt(own.sum() * 4 / np.pi), crop.outline @ np.array([1, 1j])
    inner, values = _or_else(_shrunk(own, 0.07 * size), own), signal.values()
    solid = ndimage.binary_fill_holes(own).sum()
    plainest = np.repeat([np.log(signal.area), *signal.means], _WEIGHT)
    parts = [plainest, np.array([own.sum() / solid]), _shape(outline / size)]
    rings = outline.mean() + _RINGS[::2, None] * (outline - outline.mean())
    share = signal.means / max(abs(signal.means).sum(), 1e-30)
    for plane, mean in zip(values, signal.means, strict=True):
        levels = np.append(_quantiles(plane[inner], _SHARES[:7]), mean)
        relative = plane / max(abs(plane[own]).mean(), 1e-30)
        profile = ndimage.map_coordinates(relative, [rings.real, rings.imag], order=1)
        blurred = [
            ndimage.gaussian_filter(relative * own, blur * size)[inner]
            / ndimage.gaussian_filter(own.astype(float), blur * size)[inner]
            for blur in (*_BLURS, 2 * _BLURS[-1])
        ]
        grain = -np.diff(blurred, axis=0)
        # A cube root evens out a wide range as a logarithm does, for dark objects too.
        parts += [
            np.cbrt([*levels, mean * signal.area, plane[inner].std()]), profile.mean(axis=1),
            np.log(abs(grain).mean(axis=1) + 0.01), np.cbrt((grain**3).mean(axis=1)),
            np.arcsinh(_quantiles(relative[inner], _SHARES[[0, 1, 5, 7]])),
        ]  # fmt: skip
    return np.concatenate([*parts, share])


def _shrunk(mask: Array, distance: float) -> Array:
    return np.asarray(ndimage.minimum_filter(mask, 2 * round(0.8 * distance) + 1))


def _or_else(mask: Array, other: Array) -> Array:
    return mask if np.count_nonzero(mask) >= 4 else other


def _quantiles(values: Array, shares: Array) -> Array:
    """Along the last axis; several times as fast as `np.quantile` on so few values."""
    return np.sort(values)[..., (shares * (values.shape[-1] - 1)).astype(int)]


def _whole_outline(crop: CellCrop, outline: Array) -> Array:
    """A red cell that the border cuts would pass for a fragment, so it gets a usual outline."""
    area = abs((outline.conj() * np.roll(outline, -1)).imag.sum()) / 2
    if crop.is_cut and crop.type == "red" and area < 0.85 * np.pi / 4:
        turn = np.exp(2j * np.pi * np.arange(len(outline)) / len(outline))
        return np.asarray(0.5 * turn + 0.025 / turn)
    return outline


def _shape(outline: Array) -> Array:
    """Size, elongation, pointedness and roughness of an outline given as complex numbers."""
    points = outline - outline.mean()
    if (points.conj() * np.roll(points, -1)).imag.sum() < 0:
        points = points[::-1]
    polygon = shapely.polygons(np.stack([points.real, points.imag], axis=1))
    area, length, hull = polygon.area + _TINY, polygon.length + _TINY, polygon.convex_hull
    points = points * np.exp(-0.5j * np.angle((points**2).sum()))
    long, short = np.ptp(points.real) + _TINY, np.ptp(points.imag) + _TINY
    harmonics = abs(np.fft.fft(points)) + _TINY
    harmonics /= harmonics[1]
    radii = abs(points) / np.sqrt(area / np.pi)
    # Stretched to a circle, an ellipse leaves nothing; a teardrop or a fragment does.
    rounded = np.hypot(points.real / long, points.imag / short) * 2 + _TINY
    waves = abs(np.fft.rfft(rounded)) / len(points)
    chords = np.roll(points, -3) - points
    turns = np.angle(chords * np.roll(chords, 3).conj())
    return np.array([
        np.log(area), np.log(long), np.log(short), np.log(long / short), area / (long * short),
        *np.log([
            abs(1 - 4 * np.pi * area / length**2) + 0.01,
            abs(1 - area / (hull.area + _TINY)) + 0.003,
            abs(length / (hull.length + _TINY) - 1) + _TINY,
            radii.std() + 0.01, rounded.std() + 0.005,
            *(harmonics[[2, 3, -2, -3]] + 0.003),
            *(np.linalg.norm(waves[low:high]) + _TINY for low, high in _BANDS),
        ]),
        harmonics[-1], radii.min(), radii.max(), *_quantiles(turns, _SHARES[[0, 1, 5, 7]]),
        turns.std(), abs((points.real * points.imag**2).mean()) / (long * short**2),
        abs((points.real**3).mean()) / long**3,
    ])  # fmt: skip


def _rings(density: Array, outline: Array, own: Array) -> Array:
    """Density from the middle to the rim: pallor, a target's bull's eye, a slit."""
    points = outline.mean() + _RINGS[:, None] * (outline - outline.mean())
    values = ndimage.map_coordinates(density, [points.real, points.imag], order=1, mode="nearest")
    rim = max(float(_quantiles(density[own], _SHARES[5:6])[0]), _LEAST_DENSITY)
    values = values.clip(None, 1.1 * rim) / rim
    profile = values.mean(axis=1)
    waves = abs(np.fft.rfft(values[1:9])) / len(outline)
    around = np.stack([waves[:, 1], waves[:, 2], np.linalg.norm(waves[:, 3:12], axis=1)])
    # How far the density falls again on the way out, along each ray.
    falls = (np.maximum.accumulate(values[:8]) - values[:8]).max(axis=0)
    return np.concatenate([
        [np.log(rim), profile[:8].argmin(), profile.argmax()], profile, np.diff(profile[::2]),
        around.reshape(3, 4, 2).mean(axis=2).ravel(), _quantiles(falls, _SHARES[[1, 3, 5]]),
    ])  # fmt: skip


def _pallor(density: Array, inner: Array, own: Array, size: float) -> Array:
    """The depth, size and shape of the pale part."""
    low, high = _quantiles(density[inner], _SHARES[[0, 5]])
    y, x = np.nonzero(inner)
    places = ((y - y.mean()) + 1j * (x - x.mean())) / size
    features = [(high - low) / max(high, _LEAST_DENSITY)]
    for level in (0.35, 0.65):
        weights = (low + level * (high - low) - density[inner]).clip(0) + 1e-6
        middle = np.average(places, weights=weights)
        spread = np.average(abs(places - middle) ** 2, weights=weights) + _TINY
        stretch = abs(np.average((places - middle) ** 2, weights=weights))
        features += [
            np.count_nonzero(weights > 1e-5) / own.sum(), abs(middle), np.sqrt(spread),
            stretch / spread, np.sqrt(spread - stretch), stretch / spread * features[0],
        ]  # fmt: skip
    return np.array(features)


def _spots(planes: Array, inner: Array, size: float) -> Array:
    """How far the darkest and the most purple places stand out from the rest of the cell."""
    levels = _quantiles(planes[:2, inner], _SHARES)
    found = [(levels[:, 6:] - levels[:, 3:4]).ravel()]
    for plane in (planes, ndimage.gaussian_filter(planes, _BLURS[1] * size, axes=(1, 2))):
        # A spot falls away in every direction. A rim or a crease does so in two only.
        side, wide = len(inner), np.pad(plane, ((0, 0), (2, 2), (2, 2)), mode="edge")
        at = np.flatnonzero(np.pad(inner, 2))
        flat = wide.reshape(len(plane), -1)
        steps = 2 * np.array([1, side + 3, side + 4, side + 5])[:, None]
        bends = 2 * flat[:, None, at] - flat[:, at - steps] - flat[:, at + steps]
        found.append(_quantiles(bends.min(axis=1), _SHARES[6:]).ravel())
    return np.append(np.log(np.concatenate(found).clip(0) + 0.005), np.arcsinh(levels[:, 3]))


def _colour(density: Array, where: Array, size: float) -> Array:
    """Depth, hue and grain of one part of the cell, whatever lies around that part."""
    own = density[:, where]
    hues = own[[0, 2]] / (own.sum(axis=0).clip(0) + 0.1)
    masked = np.array([density[0] * where, density[1] * where, where], np.float32)
    levels = [own[:2]]
    for blur in _BLURS:
        blurred = ndimage.gaussian_filter(masked, blur * size, axes=(1, 2), truncate=2.5)[:, where]
        levels.append(blurred[:2] / blurred[2])
    grain = -np.diff(levels, axis=0).reshape(-1, own.shape[1])
    spread = abs(grain).mean(axis=1) + _TINY
    return np.concatenate([
        np.log(_quantiles(own, _SHARES[[1, 3, 5]]).clip(0) + 0.1).ravel(),
        _quantiles(hues, _SHARES[[1, 3, 5]]).ravel(), np.log(spread),
        np.log(spread[1::2] / spread[::2]), np.log(spread[2:] / spread[:-2]),
        np.arcsinh(((grain[1::2] / spread[1::2, None]) ** 3).mean(axis=1)),
    ])  # fmt: skip


def _nucleus(nucleus: Array, cell: Array, size: float) -> Array:
    """Its size, its place in the cell, and how far it is from a disc."""
    depth = ndimage.distance_transform_edt(nucleus)
    area, whole = nucleus.sum(), cell.sum()
    radius, rim = np.sqrt(area / np.pi), np.argwhere(depth == 1)
    places = np.argwhere(nucleus) @ np.array([1, 1j])
    middle = places.mean()
    spread = (abs(places - middle) ** 2).mean() + 1
    hull = shapely.multipoints(rim).convex_hull
    return np.array([
        np.log(area / size**2), area / whole, np.log((whole - area) / size**2 + 0.05),
        depth.max() / size, depth.max() / radius, depth[nucleus].mean() / radius,
        np.log(len(rim) / radius), area / (hull.area + hull.length / 2 + 1), spread / radius**2,
        abs(((places - middle) ** 2).mean()) / spread,
        abs(middle - np.argwhere(cell).mean(axis=0) @ np.array([1, 1j])) / np.sqrt(whole),
    ])  # fmt: skip
