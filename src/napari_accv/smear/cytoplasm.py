"""The evidence for where a white cell ends."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from napari_accv.arrays import Array, Floats
from napari_accv.smear.colour_odds import ColourOdds
from napari_accv.smear.rays import Rays, best_outline
from napari_accv.smear.shapes import depth, disc_diameter

Q = dict(blur=0.8, ring=0.1, far=1.5, rounds=3, stiff=0.6, most=3, edge=6.0, nov=0.5, out=2, inn=1.5, bias=-0.6, prior=0.6, e0=0.03, eg=1.0, ea=0, es=1.0, shift=0.0, lw=0.3, glass=1.0, g0=0.04, tex=0.0, b2=-0.6, dk=0.4)


def cell_evidence(density: Floats, core: Array, others: Array, hints: Floats) -> Floats:
    """Positive inside the white cell whose nucleus is `core`, negative outside.

    Cytoplasm has no fixed colour, so its colours are learnt from around the nucleus, and those
    of red cells and glass from farther off. An outline is fitted, and both are learnt again.
    """
    smooth = ndimage.gaussian_filter(density, (0, Q["blur"], Q["blur"]))
    radius = disc_diameter(core.sum()) / 2
    hull = convex_hull_image(core)
    away = depth(~hull)
    around_core = depth(~core) > 1.5
    foreign = depth(~others) < 0.6 * radius if others.any() else others
    inside = (away < Q["ring"] * radius) & around_core
    outside = (away > min(Q["far"] * radius, np.quantile(away, 0.7))) & ~foreign
    colours = ColourOdds(smooth, outside)
    brightness = np.exp(-Q['dk'] * ndimage.gaussian_filter(density, (0, Q["es"], Q["es"])))
    cell = hull
    glass = Q["glass"] * np.exp(-((np.abs(smooth).max(axis=0) / Q["g0"]) ** 2))
    rough = np.log(ndimage.gaussian_filter(np.abs(density[1] - ndimage.gaussian_filter(density[1], 1.2)), 2) + 0.002)
    rb = ((rough - rough.min()) * 6).astype(int)
    for turn in range(Q["rounds"]):
        odds = colours.log_odds(inside & (hints >= 0), outside & (hints <= 0), Q["nov"]) + (Q["b2"] if turn else Q["bias"]) - glass
        if Q["tex"] and turn:
            hi, ho = (ndimage.gaussian_filter1d(np.bincount(rb[m], minlength=rb.max() + 1) / max(m.sum(), 1), 1) + 0.01 for m in (inside, outside))
            odds += Q["tex"] * np.log(hi / ho)[rb]
        odds[core] = 6
        odds[hull] = odds[hull].clip(0)
        odds[others] = -3
        odds += hints
        rays = Rays(np.argwhere(cell).mean(axis=0), core.shape)
        along = np.where(rays.within, rays.sample(odds), -0.05)
        gain = np.cumsum(along, axis=1) - along / 2 + Q["edge"] * _rims(rays, brightness, around_core)
        margin = rays.margin(best_outline(gain, Q["stiff"], Q["most"]))
        cell = (margin > 0) | core
        inside = (margin > Q["inn"]) & around_core
        outside = (margin < -Q["out"]) & ~foreign
    return np.asarray((Q["prior"] * (margin + Q["shift"])).clip(-3, 3) + Q["lw"] * odds + hints, np.float32)


def _rims(rays: Rays, brightness: Floats, around_core: Array) -> Floats:
    """How much each place along the rays looks like the cell's edge."""
    slopes = np.gradient([rays.sample(channel) for channel in brightness], axis=2)
    lighter = slopes[1].clip(0)
    change = np.sqrt((slopes**2).mean(axis=0))
    edge = Q["eg"] * lighter + Q["ea"] * change
    return np.asarray(edge / (edge + Q["e0"]) * rays.within)
