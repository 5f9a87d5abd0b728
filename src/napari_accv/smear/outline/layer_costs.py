"""What each code of the layered solve costs: no cell here, one, or several on each other.

A code predicts a brightness from the cells that it names. It costs the difference from the
picture's, plus a price for each of those cells that rises with the distance from its rough outline.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel
from napari_accv.smear.outline.patches import Patches
from napari_accv.smear.outline.thickness import PSEUDOCOUNT, SLACK, cell_densities

# The most that the picture can say for one code against another.
_PICTURE_WEIGHT = 3.0
# At the end of its reach the prior outweighs the picture. Near the rough outline it says little.
_PRIOR_WEIGHT = 4.0
# Its share of that weight that grows evenly with distance: beside glass, and beside another cell.
_PRIOR_SLOPES = 0.05, 0.3
_SURELY_INSIDE = 0.45
# A cell that is solved late would take up all that its neighbours left unexplained.
_LATE_FIRMNESS = 1.5
# The share of its density that a cell adds to another: least, usual and most.
_ADDING = 0.4, 0.8, 1.1
# Overlaps get half the weight if they miss their prediction by this share of the cell's density.
_TOLERATED, _LEAST_WEIGHT = 0.3, 0.1
# Beneath a cell denser than this, too little light is left to judge by.
_DENSEST = 1.5
# In place of the number of cells at a point, where its darkness says nothing.
_BLINDED = 255


@dataclass(frozen=True)
class LayerModel:
    """What the picture should look like, given which layers are present at a point."""

    #: Of shape (layers, Y, X): the cell that can reach there or -1, its prior (positive inside
    #: its rough outline), and its own density.
    owners: Array
    priors: Floats
    densities: Floats
    #: Of shape (Y, X): the brightness against the glass, the price of missing it by 1, the share
    #: of a further cell's density that shows, the picture's weight, and the user's strokes.
    seen: Floats
    price: Floats
    adding: Floats
    weight: Floats
    hint: Floats

    def costs(self, count: int, earlier: Array, points: Array) -> Floats:
        """At flat `points`, the cost of each code of the `count` layers after the `earlier` ones.

        Those are solved, and `earlier` says where they are present. Of any later layers, the
        likeliest at each point is present or not, whichever is the cheaper, and the others lie
        within their initial outlines.
        """
        first, stop = len(earlier), len(earlier) + count
        priors, densities = self.priors[first:stop], self.densities[first:stop]
        priors = priors * np.float32(_LATE_FIRMNESS) if first else priors
        beneath = self.densities[:first] * earlier
        costs = self._costs(priors, densities, beneath, points.ravel())
        if stop < len(self.priors):
            likeliest = stop + self.priors[stop:].argmax(axis=0, keepdims=True)
            prior, density = (
                np.take_along_axis(x, likeliest, 0) for x in (self.priors, self.densities)
            )
            near = np.flatnonzero(density.take(points))
            priors, densities = np.vstack([priors, prior]), np.vstack([densities, density])
            is_held = self.priors[stop:] > 0
            np.put_along_axis(is_held, likeliest - stop, False, 0)
            beneath = np.vstack([beneath, self.densities[stop:] * is_held])
            either = self._costs(priors, densities, beneath, points.take(near))
            costs[:, near] = either.reshape(2, len(costs), -1).min(axis=0)
        costs -= costs.min(axis=0)
        return costs.reshape(-1, *points.shape)

    def _costs(self, priors: Floats, densities: Floats, beneath: Floats, points: Array) -> Floats:
        costs = np.empty((1 << len(priors), len(points)), np.float32)
        _fill_costs(
            points, priors.reshape(len(priors), -1), densities.reshape(len(priors), -1),
            beneath.sum(axis=0).ravel(), beneath.max(axis=0, initial=0).ravel(),
            self.seen.ravel(), self.price.ravel(), self.adding.ravel(), self.weight.ravel(),
            self.hint.ravel(), np.empty(len(costs)), costs,
        )  # fmt: skip
        return costs


def fit_layers(
    patches: Patches,
    reaches: Array,
    layer_of: Array,
    darkness: Floats,
    trust: Floats,
    hint: Floats | None,
) -> LayerModel:
    """Learn each cell's density from where it lies alone, and spread it over its whole reach."""
    cells, points, depths = patches.cells, patches.points, patches.depths
    shape = (int(layer_of.max(initial=0)) + 1, *darkness.shape)
    places = layer_of.take(cells) * darkness.size + points

    def spread(values: Array, elsewhere: float) -> Array:
        planes = np.full(shape, elsewhere, values.dtype)
        planes.ravel()[places] = values
        return planes

    def over_owners(combine: np.ufunc, values: Array, elsewhere: float) -> Floats:
        """At each point, the values of the cells that reach it, combined."""
        by_owner = np.append(values, elsewhere).astype(np.float32)
        return np.asarray(reduce(combine, (by_owner.take(layer) for layer in owners)))

    deepest = np.full(len(reaches), 1e-3, np.float32)
    np.maximum.at(deepest, cells, depths)
    near = np.bincount(points[depths > -SLACK], minlength=darkness.size).astype(np.uint8)
    owners = spread(cells, -1)
    priors = spread(_priors(patches, reaches, deepest, near), -_PRIOR_WEIGHT)

    near[trust.ravel() < 0.5] = _BLINDED
    densities, edges, glass = cell_densities(patches, deepest, darkness, near)
    densities = spread(densities, 0)
    count = (owners >= 0).sum(axis=0, dtype=np.float32).clip(1)
    darkness = darkness - over_owners(np.add, glass, 0) / count
    adding, clarity = _overlaps(owners, priors, densities, darkness, near, edges)

    # Inside another cell, an edge shows only as far as densities add up there, and in less light.
    is_hidden = (2 / _PRIOR_WEIGHT * priors.max(axis=0)).clip(0, 1)
    weight = 1 - is_hidden * (1 - over_owners(np.minimum, clarity, 1))
    price = _PICTURE_WEIGHT / over_owners(np.maximum, -np.expm1(-edges), 1e-3)
    price *= np.exp(is_hidden * densities.max(axis=0).clip(0, _DENSEST))
    adding = over_owners(np.add, adding, 0) / count
    # Blur mixes light, not density, so an edge lies half-way in brightness.
    return LayerModel(
        owners.astype(np.int32), priors, densities, np.exp(-darkness), price, adding,
        weight * trust, np.zeros_like(darkness) if hint is None else hint,
    )  # fmt: skip


def _priors(patches: Patches, reaches: Array, deepest: Floats, near: Array) -> Floats:
    """For each row of the patches. Where another cell could explain the picture, it is firmer."""
    depths = patches.depths
    # However small or thin a cell is, its middle is sure.
    scales = np.array([reaches, np.minimum(reaches, 0.7 * deepest)], np.float32)
    far = (depths / scales.take((depths > 0) * len(reaches) + patches.cells)).clip(-1, 1)
    is_contested = near.take(patches.points) > (depths > -SLACK)
    slope = np.array(_PRIOR_SLOPES, np.float32).take(is_contested.view(np.uint8))
    return np.asarray(_PRIOR_WEIGHT * far * (slope + (1 - slope) * far**2))


def _overlaps(
    owners: Array, priors: Floats, densities: Floats, darkness: Floats, near: Array, edges: Array
) -> tuple[Array, Array]:
    """For each cell: how much of the paler one's density shows in its overlaps, and how plainly."""
    points = np.flatnonzero((near > 1) & (near < _BLINDED))
    owners, priors, densities = (
        planes.reshape(len(planes), -1)[:, points] for planes in (owners, priors, densities)
    )
    is_inside = priors > _SURELY_INSIDE
    darkest = (densities * is_inside).max(axis=0)
    rest = (densities * is_inside).sum(axis=0) - darkest
    layers, shared = np.nonzero(is_inside & (rest > 0))
    cells: Array = owners[layers, shared]
    shown, rest = (x[shared] / edges[cells] for x in (darkness.take(points) - darkest, rest))

    def total(values: Array | None) -> Array:
        return np.bincount(cells, values, len(edges))

    least, usual, most = _ADDING
    adding = ((total(shown) + PSEUDOCOUNT * usual) / (total(rest) + PSEUDOCOUNT)).clip(least, most)
    misfit = total(np.abs(shown - adding[cells] * rest)) + PSEUDOCOUNT * _TOLERATED
    misfit /= (total(None) + PSEUDOCOUNT) * _TOLERATED
    clarity = ((adding - least) / (usual - least)).clip(0, 1) / (1 + misfit**4)
    return adding, clarity.clip(_LEAST_WEIGHT)


@kernel
def _fill_costs(
    points: Array,
    priors: Floats,
    densities: Floats,
    beneath: Floats,
    darkest: Floats,
    seen: Floats,
    price: Floats,
    adding: Floats,
    weight: Floats,
    hint: Floats,
    misfit: Array,
    costs: Floats,
) -> None:
    for place in range(points.shape[0]):
        p, reached, least = points[place], 0, 1e9
        for bit in range(priors.shape[0]):
            reached += (densities[bit, p] > 0) * (1 << bit)
        for code in range(costs.shape[0]):
            if code & reached == code:
                total, first = beneath[p], darkest[p]
                for bit in range(priors.shape[0]):
                    if code >> bit & 1:
                        total, first = total + densities[bit, p], max(first, densities[bit, p])
                expected = math.exp(-first - adding[p] * (total - first)) if first > 0 else 1.0
                misfit[code] = price[p] * abs(seen[p] - expected)
                least = min(least, misfit[code])
        for code in range(costs.shape[0]):
            if code & reached != code:
                costs[code, place] = costs[code & reached, place] + _PRIOR_WEIGHT
                continue
            cost = weight[p] * min(misfit[code] - least, _PICTURE_WEIGHT)
            cost += max(hint[p], 0.0) * (code == 0)
            for bit in range(priors.shape[0]):
                if code >> bit & 1:
                    cost -= max(priors[bit, p] + min(hint[p], 0.0), -_PRIOR_WEIGHT)
            costs[code, place] = cost
