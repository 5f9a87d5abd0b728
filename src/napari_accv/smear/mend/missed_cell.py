"""Finding the rough outline and the type of a cell that the user points at."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.masks import disc_diameter
from napari_accv.geometry.polygons import bounding_box, polygon_mask
from napari_accv.result.mend.objects import SAME_CELL, likeness
from napari_accv.result.sets import PLATELET, RED, WHITE, ObjectType
from napari_accv.smear.detect import prediction
from napari_accv.smear.mend.site import Site
from napari_accv.smear.outline.patches import Patches
from napari_accv.smear.outline.rays import Rays, best_outline

_TYPE_OF = {prediction.RED: RED, prediction.WHITE: WHITE, prediction.PLATELET: PLATELET}

# In red-cell diameters: the radii that are tried, and the widest thing that is a platelet.
_RADII, _WIDEST_PLATELET = np.geomspace(0.08, 0.95, 22), 0.5
_TURNS = np.linspace(0, 2 * np.pi, 32, endpoint=False)
# The slope of density, for each point of the grid, at which an edge counts half.
_CLEAR_EDGE = 0.012
# The share of a rim that must be a clear edge, and the least density inside it.
_LEAST_EDGE, _FAINTEST = 0.33, 0.03
# An edge this many points from an outline is that cell's, and tells nothing of another.
_EXPLAINED = 1.5
# Below this probability the detector has no opinion of the type.
_LEAST_PROBABILITY = 0.25


def find_outline(
    site: Site, point: Array, shape: tuple[int, ...]
) -> tuple[ObjectType, Array] | None:
    """The type and rough outline of what lies at a point and has no outline yet, if anything."""
    detections, diameter = site.prediction.detections, site.prediction.cell_diameter
    reach = np.array([point - diameter, point + diameter])
    known = [item.outline for item in site.neighbours([reach])]
    pixel = bounding_box(point.round()[None], shape)
    for kind, rim in zip(detections.types, detections.rims + site.corner, strict=True):
        if polygon_mask(rim, pixel).any() and all(
            likeness(rim, other, shape) < SAME_CELL for other in known
        ):
            return _TYPE_OF[kind], rim

    view = site.view([reach])
    grid, darkness = view.grid, ndimage.gaussian_filter(view.density.mean(axis=0), 1)
    slope = -np.array(np.gradient(darkness))
    slope /= np.hypot(*slope) + _CLEAR_EDGE
    patches, is_free = Patches.of([x - site.corner for x in known], grid, 2), np.ones(grid.shape)
    is_free.put(patches.points[np.abs(patches.depths) <= _EXPLAINED], 0)
    slope *= is_free
    circle = _best_circle(slope, is_free, grid.points_of(point - site.corner), view.diameter)
    if circle is None:
        return None
    centre, radius = circle
    rim = _fitted_rim(slope, centre, radius)
    # The edges of the cells round a gap can make a circle too, but there is no stain within it.
    alone = polygon_mask(rim, np.s_[0 : grid.shape[0], 0 : grid.shape[1]])
    alone &= patches.deepest()[0] < -_EXPLAINED
    if not alone.any() or np.median(darkness[alone]) < _FAINTEST:
        return None
    outline = (grid.places_of(rim) + site.corner).clip(-0.5, np.subtract(shape, 0.5))
    return guess_type(site, outline), outline


def _best_circle(
    slope: Floats, is_free: Array, point: Array, diameter: float
) -> tuple[Array, float] | None:
    """Of the circles around a point, the one along which the picture most lightens outwards."""
    outwards = np.array([np.sin(_TURNS), np.cos(_TURNS)])
    # One ring of padding stands for all that lies beyond the grid.
    planes = np.pad(np.array([*slope, is_free], np.float32), ((0, 0), (1, 1), (1, 1)))
    offsets = np.mgrid[-1:1:17j, -1:1:17j].reshape(2, -1)
    offsets = offsets[:, np.hypot(*offsets) <= 1]
    best, most = None, 0.0
    for radius in _RADII * diameter:
        centres = point[:, None] + offsets * radius
        centres = centres[
            :, ((centres.T >= 0) & (np.subtract(is_free.shape, 1) >= centres.T)).all(1)
        ]
        if not centres.size:
            continue
        rims = (centres[..., None] + radius * outwards[:, None]).round().astype(np.intp) + 1
        rows, columns = (
            at.clip(0, end - 1) for at, end in zip(rims, planes.shape[1:], strict=True)
        )
        down, right, free = planes[:, rows, columns]
        edges = (down * outwards[0] + right * outwards[1]).sum(axis=1)
        shares = edges / ((2 * free.sum(axis=1) + len(_TURNS)) / 3)
        # Specks and inclusions have clear edges too, so a cell around them comes first.
        score = shares.max() * np.sqrt(min(radius / diameter, 0.5))
        if shares.max() > _LEAST_EDGE and score > most:
            best, most = (centres[:, shares.argmax()], float(radius)), score
    return best


def _fitted_rim(slope: Floats, centre: Array, radius: float) -> Array:
    """The circle, bent to the edges near it."""
    rays = Rays(centre, slope.shape[1:])
    down, right = (rays.sample(plane) * rays.within for plane in slope)
    turns = np.linspace(0, 2 * np.pi, len(down), endpoint=False)[:, None]
    edges = down * np.sin(turns) + right * np.cos(turns)
    reach = best_outline(3 * edges - 8 * (np.arange(edges.shape[1]) / radius - 1) ** 2)
    return np.asarray(centre + reach[:, None] * np.hstack([np.sin(turns), np.cos(turns)]))


def guess_type(site: Site, outline: Array) -> ObjectType:
    """A platelet by its size, and a white cell by the detector's view of what lies inside."""
    found, outline = site.prediction, outline - site.corner
    area = polygon_mask(outline, bounding_box(outline, found.grid.pixel_shape)).sum()
    is_small = disc_diameter(area) < _WIDEST_PLATELET * found.cell_diameter
    if is_small:
        return PLATELET
    points = found.grid.points_of(outline)
    box = bounding_box(points, found.grid.shape)
    inside, probabilities = polygon_mask(points, box), found.probabilities

    def probability(plane: Floats) -> float:
        return float(plane[box][inside].sum() / max(inside.sum(), 1))

    is_white = probability(probabilities.cytoplasm + probabilities.nucleus) > max(
        probability(probabilities.red), _LEAST_PROBABILITY
    )
    return WHITE if is_white else RED
