"""Finds the phase that the objects lie on."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.geometry.masks import pieces
from napari_accv.objects.holes import holes_of
from napari_accv.objects.shapes import misfit, moments_of

_MOST_PIXELS = 500_000


def background_phase(phases: Array) -> int:
    """The phase that the others bulge into, with the larger and the more widespread favoured.

    Area alone fails where objects cover most of the picture, and brightness where they are dark.
    """
    step = math.ceil((phases.size / _MOST_PIXELS) ** (1 / phases.ndim))
    phases = phases[
        tuple(slice(None, None, step if side > 8 * step else 1) for side in phases.shape)
    ]
    phases = np.where(surround(phases), 0, phases)
    shares = np.bincount(phases.ravel(), minlength=2)[1:] / max(np.count_nonzero(phases), 1)
    candidates = np.flatnonzero(shares >= shares.max() / 8) + 1
    if len(candidates) == 1 or not shares.any():
        return int(candidates[0])
    scores = [_hollowness(phases == phase, phases > 0) + shares[phase - 1] for phase in candidates]
    return int(candidates[np.argmax(scores)])


def surround(phases: Array) -> Array:
    """The dark frame around a round or square field of view that holds objects, if there is one."""
    none = np.zeros(phases.shape, bool)
    corners = phases[np.ix_(*[[0, -1]] * phases.ndim)]
    if phases.ndim != 2 or np.count_nonzero(corners == 1) < 2:
        return none
    lit, sizes = pieces(phases != 1)
    # One lit piece holds nearly all that is lit; objects on a dark ground are many.
    if sizes.max() < max(phases.size / 5, 0.9 * sizes.sum()):
        return none
    field = lit == sizes.argmax()
    field |= holes_of(field) > 0
    if misfit(moments_of(field))[1] > 0.07:
        return none
    # One large cell with its nucleus is no field of view.
    commonest = np.bincount(phases[field]).argmax()
    islands = np.count_nonzero(pieces(field & (phases != commonest))[1] >= 9)
    return ~field if islands >= 4 else none


def _hollowness(mask: Array, counts: Array) -> float:
    """From -1 if the mask's outline is convex all along, to 1 if it is concave all along.

    Each stretch has one vote, so the sharp corners between touching objects count for little.
    """
    votes = []
    for side in (7, 15, 31):
        balance = ndimage.uniform_filter(np.where(mask, 1, -1 * counts).astype(np.float32), side)
        for axis in range(mask.ndim):
            inside, valid, level = (np.moveaxis(a, axis, 0) for a in (mask, counts, balance))
            edge = (inside[1:] != inside[:-1]) & valid[1:] & valid[:-1]
            votes.append(np.sign((level[1:][edge] + level[:-1][edge]).round(3)))
    every = np.concatenate(votes)
    return float(every.mean()) if every.size else 0.0
