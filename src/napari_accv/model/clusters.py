"""K-means on samples of features, with the same answer on every run."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel

# Squared distance below which two features are one value, up to float32 round-off.
_SAME = 1e-11
_CHUNK = 1024


@cache
def _scikit_learn() -> tuple[Any, Any]:
    """Imported at first use, because it takes a second and the panel should open at once."""
    from sklearn.cluster import KMeans
    from threadpoolctl import ThreadpoolController

    return KMeans, ThreadpoolController().select(user_api="openmp")


def cluster(samples: Array, count: int) -> Array:
    """At most `count` centres; fewer if the samples (one a row) have fewer values."""
    start = _split_greedily(samples.astype(float), count)
    if len(start) < count:
        return start
    k_means, threads = _scikit_learn()
    # On one thread the sums have one order, and so one result.
    with threads.limit(limits=1):
        fit = k_means(count, init=start, n_init=1, tol=1e-3).fit(samples.astype(float))
    return np.asarray(fit.cluster_centers_)


class _Group(NamedTuple):
    #: One column a sample.
    values: Array
    centre: Array
    scatter: Array
    looseness: float

    @classmethod
    def of(cls, values: Array) -> _Group:
        centre = values.sum(axis=1) / values.shape[1]
        centred = values - centre[:, None]
        scatter = centred @ centred.T
        return cls(values, centre, scatter, float(scatter.trace()))


def _split_greedily(samples: Array, count: int) -> Array:
    """Starting centres without chance: halve the loosest group, then merge the cheapest pairs."""
    groups = [_Group.of(np.ascontiguousarray(samples.T))]
    while len(groups) < 3 * count:
        loosest = int(np.argmax([group.looseness for group in groups]))
        if groups[loosest].looseness <= _SAME:
            break
        group = groups.pop(loosest)
        side = np.linalg.eigh(group.scatter)[1][:, -1] @ (group.values - group.centre[:, None]) > 0
        groups += (_Group.of(group.values.compress(half, axis=1)) for half in (side, ~side))
    centres = np.array([group.centre for group in groups])
    sizes = np.array([group.values.shape[1] for group in groups], float)
    while len(centres) > count:
        ward = squared_distances(centres, centres) * np.outer(sizes, sizes)
        ward /= sizes[:, None] + sizes
        np.fill_diagonal(ward, np.inf)
        a, b = np.unravel_index(ward.argmin(), ward.shape)
        centres[a] = (sizes[a] * centres[a] + sizes[b] * centres[b]) / (sizes[a] + sizes[b])
        sizes[a] += sizes[b]
        centres, sizes = np.delete(centres, b, axis=0), np.delete(sizes, b)
    return centres


def squared_distances(points: Array, centres: Array) -> Array:
    """One row a point, one column a centre."""
    return np.asarray(((points[:, None] - centres) ** 2).sum(axis=-1))


def relax(samples: Array, centres: Array, rounds: int = 12) -> tuple[Array, float]:
    """Lloyd's rounds that keep an unused centre in place; also the mean squared error.

    scikit-learn would move such a centre, and lose a phase too small to be among the samples.
    """
    features = np.ascontiguousarray(samples.T, np.float32)
    for _ in range(rounds):
        phase = nearest(features, centres)
        centres, previous = group_means(features, phase, centres), centres
        if np.abs(centres - previous).max() < 1e-3:
            break
    return centres, float(((samples - centres[phase]) ** 2).sum(axis=1).mean())


def group_means(features: Array, groups: Array, fallback: Array) -> Array:
    """The mean features of groups 0, 1, ...; a group with no pixel keeps its row of `fallback`."""
    sums, counts = np.zeros(fallback.shape), np.zeros(len(fallback))
    flat = np.ascontiguousarray(features, np.float32).reshape(len(features), -1)
    _add_by_group(flat, np.ascontiguousarray(groups, np.uint8).ravel(), sums, counts)
    return np.where(counts[:, None] > 0, sums / counts[:, None].clip(1), fallback)


def complete(centres: Array, features: Floats, count: int) -> Array:
    """Add the worst-fitting pixels as centres until there are `count`, or no other value."""
    flat = features.reshape(len(features), -1)
    while len(centres) < count:
        distance = nearest_with_distance(flat, centres)[1]
        if distance.max() <= _SAME:
            break
        centres = np.vstack([centres, flat[:, distance.argmax()]])
    return centres


def nearest(features: Floats, centres: Array) -> Array:
    """The index of each pixel's nearest centre."""
    return nearest_with_distance(features, centres)[0]


def nearest_with_distance(features: Floats, centres: Array) -> tuple[Array, Floats]:
    """The index of each pixel's nearest centre, and the squared distance to it."""
    shape = features.shape[1:]
    index, distance = np.zeros(shape, np.uint8), np.empty(shape, np.float32)
    flat = np.ascontiguousarray(features).reshape(len(features), -1)
    _nearest(flat, np.ascontiguousarray(centres, np.float32), index.ravel(), distance.ravel())
    return index, distance


@kernel
def _nearest(features: Floats, centres: Floats, index: Array, distance: Floats) -> None:
    own = np.empty(_CHUNK, np.float32)
    for start in range(0, len(index), _CHUNK):
        best, least = index[start : start + _CHUNK], distance[start : start + _CHUNK]
        least[:] = 1e30
        for k in range(len(centres)):
            own[:] = 0
            for c in range(len(features)):
                values, centre = features[c, start:], centres[k, c]
                for p in range(len(best)):
                    own[p] += (values[p] - centre) * (values[p] - centre)
            for p in range(len(best)):
                best[p] = k if own[p] < least[p] else best[p]
                least[p] = min(least[p], own[p])


@kernel
def _add_by_group(features: Floats, groups: Array, sums: Array, counts: Array) -> None:
    for p in range(len(groups)):
        k = groups[p]
        if k < len(counts):
            counts[k] += 1
            for c in range(len(features)):
                sums[k, c] += features[c, p]
