"""Rough outlines for the solver: of the two parts of a cut cell, and of cells that are joined."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from napari_accv.arrays import Array
from napari_accv.geometry.masks import disc_diameter, filled, pieces
from napari_accv.geometry.polygons import polygon_mask, trace_mask
from napari_accv.result.mend.lines import cut_in_two, resampled
from napari_accv.result.mend.objects import Box, box_around, corner

# A chord is a waist if it is this short beside the shorter way round. A circle's least is 0.64.
_WAIST = 0.55
_WAIST_POINTS = 72
# Either side of a waist has at least this share of the outline.
_SHORTEST_SIDE = 0.2
# A part's rim is an arc of a circle if it strays from one by less than this share of the radius.
_ROUND = 0.12
# Circles that share more than this are one cell, which the user wants cut all the same.
_SAME_CIRCLE = 0.75
# Parts that fill this much of their hull are of one convex cell.
_CONVEX = 0.85


def waist_of(outline: Array) -> Array | None:
    """The ends of the line across its narrowest neck; None if it has none."""
    ring = np.vstack([outline, outline[:1]])
    length = float(np.hypot(*np.diff(ring, axis=0).T).sum())
    points = resampled(ring, length / _WAIST_POINTS)[:-1]
    apart = np.abs(np.subtract.outer(*[np.arange(len(points))] * 2)) / len(points)
    way_round = np.minimum(apart, 1 - apart)
    chords = np.linalg.norm(points[:, None] - points, axis=2) / length
    ratios = np.where(way_round >= _SHORTEST_SIDE, chords / way_round.clip(1e-9), np.inf)
    ends = np.unravel_index(ratios.argmin(), ratios.shape)
    return np.asarray(points[list(ends)]) if ratios.min() < _WAIST else None


def cut_outlines(outline: Array, box: Box, line: Array, *, may_overlap: bool) -> list[Array]:
    """The two parts, the larger first, or none. Overlapping cells go on beyond the cut."""
    whole = polygon_mask(outline, box)
    parts = cut_in_two(whole, line - corner(box))
    if parts and may_overlap:
        wholes = [part | (_completed(part, whole) & whole) for part in parts]
        if (wholes[0] & wholes[1]).sum() < _SAME_CIRCLE * min(x.sum() for x in wholes):
            parts = wholes
    return [trace_mask(part) + corner(box) for part in parts]


def _completed(part: Array, whole: Array) -> Array:
    """The disc whose edge is the part's outer rim, if there is one."""
    rim = np.argwhere(part & ~ndimage.binary_erosion(whole, border_value=1))
    if len(rim) < 8:
        return part
    # Kåsa's fit: a circle's equation is linear in its centre.
    terms = np.column_stack([2 * rim, np.ones(len(rim))])
    centre = np.linalg.lstsq(terms, (rim**2).sum(axis=1), rcond=None)[0][:2]
    distances = np.hypot(*(rim - centre).T)
    radius = distances.mean() + 0.5
    if distances.std() > _ROUND * radius or radius > disc_diameter(part.sum()):
        return part
    rows, columns = np.indices(part.shape)
    return np.asarray(np.hypot(rows - centre[0], columns - centre[1]) <= radius)


def joined_outline(outlines: Sequence[Array], shape: tuple[int, ...], gap: float) -> Array | None:
    """One outline around them all; None if they are further apart than `gap`."""
    box = box_around(outlines, shape)
    margin = int(2 * gap) + 2
    union = np.pad(np.any([polygon_mask(outline, box) for outline in outlines], axis=0), margin)
    distance = ndimage.distance_transform_edt(~union)
    if np.count_nonzero(pieces(distance <= gap / 2)[1]) > 1:
        return None
    body = filled(ndimage.distance_transform_edt(distance <= 2 * gap) > 2 * gap) | union
    hull = convex_hull_image(union)
    if union.sum() > _CONVEX * hull.sum() or np.count_nonzero(pieces(body)[1]) > 1:
        body = hull
    return np.asarray(trace_mask(body[margin:-margin, margin:-margin]) + corner(box))
