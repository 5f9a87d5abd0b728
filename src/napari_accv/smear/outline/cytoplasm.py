"""The evidence for where a white cell ends. Lengths are in points of the cell's window."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.distance import depth
from napari_accv.geometry.masks import disc_diameter, grown
from napari_accv.smear.outline.colour_odds import ColourOdds
from napari_accv.smear.outline.rays import Rays, best_outline

_ROUNDS = 3
# Log odds against every pixel, so that a colour common on both sides stays out.
_BIAS = 0.5
# A clear edge is worth this much log odds, collected along a ray.
_EDGE_WEIGHT = 10
# The slope of brightness at which an edge counts half.
_CLEAR_EDGE = 0.03
# The rough outline is trusted to about this far, and is worth at most so much log odds.
_SLACK, _PRIOR_WEIGHT = 6.0, 0.45
# The log odds against a sure red cell, and the probability at which its colour is learnt as one.
_RED_WEIGHT, _SURELY_RED = 1.5, 0.8
# Beyond this many radii of the nucleus there is seldom cytoplasm.
_FARTHEST = 1.2
# A faintly stained cell thins out this far past its steepest edge.
_FRINGE = 0.8
# The spread of the slope across an edge that is sheer, and across one that is soft.
_SHEER, _SOFT = 1.3, 1.45
_ACROSS = np.arange(-4, 4)


class Surroundings(NamedTuple):
    """What is known of a white cell's window before it is solved."""

    #: The surest part of the nucleus.
    core: Array
    #: Depths in the cell's rough outline, and in those of other white cells.
    own: Floats
    others: Floats
    #: The probability of red cell, within the rough outlines of red cells.
    reds: Floats
    #: What the user's strokes add to the evidence.
    hint: Floats


def cell_evidence(density: Floats, known: Surroundings) -> Floats:
    """Positive inside the white cell, negative outside.

    Cytoplasm has no fixed colour, so its colours are learnt from around the nucleus, and those
    of red cells and glass from farther off. An outline is fitted, and both are learnt again.
    """
    core, own, others, reds, hint = known
    taken, foreign = others > own, others > -_SLACK
    if not core.any():
        return np.where(taken, np.float32(-3), own + hint)
    smooth = ndimage.gaussian_filter(density, (0, 0.8, 0.8))
    away = depth(~core) / (disc_diameter(core.sum()) / 2)
    beside_core = ~grown(core, 1) & ~taken
    inside = ((away < 0.1) | (own > 2 * _SLACK) & (reds == 0)) & beside_core
    beyond = (own < -_SLACK) & ~foreign
    outside = beyond & (
        (reds > _SURELY_RED) | (away >= min(_FARTHEST, np.quantile(away[::3, ::3], 0.7)))
    )
    colours = ColourOdds(smooth, outside)
    # Between density and brightness: the first finds edges too far in, the second too far out.
    brightness = np.exp(-0.4 * ndimage.gaussian_filter(density[1], 1))
    rays = Rays(np.argwhere((own > 0) & ~taken | core).mean(axis=0), core.shape)
    lighter = np.gradient(rays.sample(brightness), axis=1).clip(0) * rays.within
    edges = _EDGE_WEIGHT * lighter / (lighter + _CLEAR_EDGE)
    prior = _PRIOR_WEIGHT * (own / (2 * _SLACK)).clip(-1, 1) - _RED_WEIGHT * reds
    for _ in range(_ROUNDS):
        odds = colours.log_odds(inside & (hint >= 0), outside & (hint <= 0)) - _BIAS + prior
        odds[core], odds[taken] = 6, -3
        odds += hint
        along = np.where(rays.within, rays.sample(odds), -0.05)
        reach = best_outline(np.cumsum(along, axis=1) - along / 2 + edges)
        margin = rays.margin(reach)
        inside, outside = (margin > 1.5) & beside_core, (margin < -2) & ~foreign
    margin += _outward_shift(lighter, reach, _FRINGE * np.exp(-np.median(density[1][core])))
    evidence = (0.6 * margin).clip(-3, 3) + 0.15 * odds + hint
    return np.where(taken, -3, evidence).astype(np.float32)


def _outward_shift(lighter: Floats, reach: Array, fringe: float) -> float:
    """A soft edge goes out by its `fringe`. A sheer one lies at the middle of its slope."""
    places = (reach.round().astype(np.intp)[:, None] + _ACROSS).clip(0, lighter.shape[1] - 1)
    slopes, beyond = np.take_along_axis(lighter, places, axis=1) + 1e-9, places - reach[:, None]
    middles = np.average(beyond, axis=1, weights=slopes)
    spreads = np.sqrt(np.average((beyond - middles[:, None]) ** 2, axis=1, weights=slopes))
    return float(np.interp(np.median(spreads), (_SHEER, _SOFT), (np.median(middles), fringe)))
