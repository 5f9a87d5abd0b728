"""The evidence for where a white cell ends. Lengths are in points of the cell's window."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from napari_accv.arrays import Array, Floats
from napari_accv.smear.colour_odds import ColourOdds
from napari_accv.smear.distance import depth
from napari_accv.smear.rays import Rays, best_outline
from napari_accv.smear.shapes import disc_diameter, grown, touching

_ROUNDS = 3
# Log odds against every pixel, so that a colour common on both sides stays out.
_DOUBT = 0.6
# A clear edge is worth this much log odds, collected along a ray.
_EDGE_WEIGHT = 10
# The slope of brightness at which an edge counts half.
_CLEAR_EDGE = 0.03


def cell_evidence(
    density: Floats, core: Array, others: Array, hints: Floats, red: Array | None
) -> Floats:
    """Positive inside the white cell whose nucleus is `core`, negative outside.

    Cytoplasm has no fixed colour, so its colours are learnt from around the nucleus, and those
    of red cells and glass from farther off. An outline is fitted, and both are learnt again.
    """
    smooth = ndimage.gaussian_filter(density, (0, 0.8, 0.8))
    radius = disc_diameter(core.sum()) / 2
    cell = hull = convex_hull_image(core)
    away = depth(~hull) / radius
    beside_core = ~grown(core, 1)
    to_others = depth(~others) / radius if others.any() else np.full(core.shape, np.inf)
    foreign = to_others < 0.6
    inside = (away < 0.1) & beside_core
    from_all = np.minimum(away, to_others)
    outside = from_all >= min(1.5, np.quantile(from_all, 0.7))
    colours = ColourOdds(smooth, outside)
    if red is not None:
        outside |= touching(_like_red_cells(smooth, red), from_all > 0.7) & (from_all > 0.3)
    # Between density and brightness: the first finds edges too far in, the second too far out.
    brightness = np.exp(-0.4 * ndimage.gaussian_filter(density[1], 1))
    for _ in range(_ROUNDS):
        odds = colours.log_odds(inside & (hints >= 0), outside & (hints <= 0)) - _DOUBT
        odds[hull] = odds[hull].clip(0)
        odds[core], odds[others] = 6, -3
        odds += hints
        rays = Rays(np.argwhere(cell).mean(axis=0), core.shape)
        along = np.where(rays.within, rays.sample(odds), -0.05)
        lighter = np.gradient(rays.sample(brightness), axis=1).clip(0) * rays.within
        edges = _EDGE_WEIGHT * lighter / (lighter + _CLEAR_EDGE)
        margin = rays.margin(best_outline(np.cumsum(along, axis=1) - along / 2 + edges))
        cell = (margin > 0) | core
        inside, outside = (margin > 1.5) & beside_core, (margin < -2) & ~foreign
    # A faintly stained cell thins out past its steepest edge.
    margin += 0.8 * np.exp(-np.median(density[1][core]))
    return np.asarray((0.6 * margin).clip(-3, 3) + 0.15 * odds + hints, np.float32)


def _like_red_cells(density: Floats, red: Array) -> Array:
    """Solid patches of the red cells' hue, however thick they lie."""
    amount = np.einsum("c,cyx->yx", red / (red @ red), density)
    off_hue = np.linalg.norm(density - amount * red[:, None, None], axis=0)
    alike = (amount > 0.7) & (off_hue < 0.12 * amount * np.linalg.norm(red))
    return np.asarray(ndimage.binary_opening(alike, iterations=2))
