"""How dark each red cell is from its edge to its middle, learnt from where it lies alone."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.smear.outline.patches import Patches

#: Rough outlines are trusted to about this many points when densities are sampled.
SLACK = 1.0
#: An estimate is drawn to its usual value as if so many more points had shown that.
PSEUDOCOUNT = 8.0
# Rings from a cell's edge to its middle, and the parts of each between which densities are graded.
_RINGS, _PARTS = 8, 4
# The rim is the darkest of the outer rings.
_RIM_RINGS = 5
# Densities below this are noise.
_FAINTEST = 0.03
# The slope of a sheer, sharp edge on the grid, as a share of its contrast a point.
_SHARP_EDGE = 0.5
# Every cell thins out a little, over less than the grid can show.
_USUAL_SHARE = 0.98
# How far the two causes in `_edge_share` move an edge, and the most that they do together.
_TAPER, _GAMMA, _LEAST_SHARE = 9.0, 40.0, 0.55


def cell_densities(
    patches: Patches, deepest: Floats, darkness: Floats, near: Array
) -> tuple[Floats, Array, Array]:
    """The density for each row of the patches, at each cell's edge, and of the glass around it.

    `deepest` is each cell's greatest depth, and `near` counts the cells at each point of the grid.
    The density at an edge is such that the edge lies at half of its contrast.
    """
    cells, points = patches.cells, patches.points
    # In parts of a ring, counted on from cell to cell.
    parts = patches.depths.clip(0) * ((_PARTS * _RINGS - 0.01) / deepest).take(cells)
    steps = parts.astype(np.intp)
    steps += cells * (_PARTS * _RINGS)
    profiles, glass = _profiles(patches, steps // _PARTS, darkness.take(points), near.take(points))
    contrast = -np.expm1(-profiles[:, 0])
    share = _edge_share(patches, contrast, np.exp(-glass), np.exp(-darkness), near)
    profiles[:, 0] = -np.log1p(-contrast * share)
    middles = (np.arange(_PARTS * _RINGS) + 0.5) / _PARTS - 0.5
    between = np.array([np.interp(middles, np.arange(_RINGS), ring) for ring in np.eye(_RINGS)])
    return (profiles @ between).clip(1e-3).astype(np.float32).take(steps), profiles[:, 0], glass


def _profiles(patches: Patches, rings: Array, darkness: Floats, near: Array) -> tuple[Array, Array]:
    """Each cell's density over the glass in each ring, level outside its rim; and the glass's."""
    cells, depths, count = patches.cells, patches.depths, len(patches.boxes)

    def sums(groups: Array, where: Array, values: Array, size: int) -> tuple[Array, Array]:
        chosen = np.flatnonzero(where)
        groups = groups.take(chosen)
        return np.bincount(groups, values.take(chosen), size), np.bincount(groups, None, size)

    # Capped, since something that was not detected may lie there.
    capped = darkness.clip(None, 2 * _FAINTEST)
    total, points = sums(cells, (near == 0) & (depths < -2 * SLACK), capped, count)
    glass = total / (points + PSEUDOCOUNT)
    # A ring that is nowhere alone is taken to be like the one before, and the first like the edge.
    total, points = sums(cells, (depths > 0) & (depths < 3 * SLACK), darkness / near.clip(1), count)
    last = total / points.clip(1)
    total, points = sums(rings, (near == 1) & (depths > 0), darkness, count * _RINGS)
    profiles = np.empty((count, _RINGS))
    for ring in range(_RINGS):
        last = (total[ring::_RINGS] + last / 2) / (points[ring::_RINGS] + 0.5)
        profiles[:, ring] = last - glass
    outer = profiles[:, :_RIM_RINGS]
    is_rim = np.arange(_RINGS) <= outer.argmax(axis=1)[:, None]
    return np.where(is_rim, outer.max(axis=1).clip(_FAINTEST)[:, None], profiles), glass


def _edge_share(
    patches: Patches, contrast: Array, glass: Array, brightness: Floats, near: Array
) -> Array:
    """The share of each rim's contrast that its edge has.

    A sheer edge lies at half of the contrast. A real one lies farther out, for two reasons. The
    cell thins out, which makes its edge steepest at a paler level. And a camera's gamma darkens
    blurred light, the more so the darker the cell.
    """
    is_alone = near.take(patches.points) == (patches.depths > -SLACK)
    band = np.flatnonzero(is_alone & (patches.depths < 2 * SLACK))
    cells, points = patches.cells[band], patches.points[band]
    level = (1 - brightness.take(points) / glass.take(cells)) / contrast.take(cells)
    on_edge = np.flatnonzero(np.abs(level - 0.5) < 0.42)
    cells, points, level = cells[on_edge], points[on_edge], level[on_edge]
    framed, (y, x) = np.pad(brightness, 1, mode="edge"), np.divmod(points, brightness.shape[1])
    down, right = framed[y + 2, x + 1] - framed[y, x + 1], framed[y + 1, x + 2] - framed[y + 1, x]
    slope = np.hypot(down, right) / (2 * glass * contrast).take(cells)

    def mean(values: Array, weights: Array) -> Array:
        total = np.bincount(cells, weights, len(contrast)).clip(1e-9)
        return np.asarray(np.bincount(cells, values * weights, len(contrast)) / total)

    taper = mean(0.5 - level, slope**3)
    blur = mean(1 - slope / _SHARP_EDGE, 1.0 * (np.abs(level - 0.5) < 0.25)).clip(0)
    return np.asarray(
        (_USUAL_SHARE - _TAPER * taper - _GAMMA * blur * contrast**4).clip(_LEAST_SHARE, 1)
    )
