"""Lets the solver draw one object's outline, in a window around it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, widened
from napari_accv.geometry.masks import boxes_by_id, disc_area, pieces, touching
from napari_accv.model.image import Image
from napari_accv.model.segmentation import evolve_phases
from napari_accv.objects.basins import hills_of
from napari_accv.objects.shapes import ball_diameters, blurred, depth_of
from napari_accv.settings import Settings

# An outline moves by at most this share of the object's radius, or this many pixels if more.
_REACH, _LEAST_REACH = 0.5, 4.0
# An object differs from its surroundings by at least so many of their standard deviations.
_LEAST_CONTRAST = 3.5
# And at least this share of that difference lies right at its outline.
_LEAST_EDGE = 0.4
_OBJECTS_A_YIELD = 25


def refine(labels: Array, image: Image, settings: Settings) -> Iterator[Array]:
    """Move each mask's outline to the edge nearby. The last label image is the result.

    Every id stays. A mask with no edge near it is left as it is.
    """
    result = labels.copy()
    # Copying a large image for every few objects would take longer than solving them.
    interval = max(_OBJECTS_A_YIELD, labels.size // 100_000)
    for done, (name, box) in enumerate(boxes_by_id(labels), 1):
        radius = float(ball_diameters(np.sum(labels[box] == name), image.spacing)) / 2
        reach = max(_REACH * radius, _LEAST_REACH)
        window = widened(box, math.ceil(2 * reach))
        given, now = labels[window], result[window]
        outline = _redrawn(given, name, _cropped(image, window), reach, settings)
        if outline is not None:
            outline &= (now == 0) | (now == name)
            if outline.any():
                now[now == name] = 0
                now[outline] = name
        if done % interval == 0:
            yield result.copy()
    yield result


def object_at(
    image: Image, taken: Array, point: Array, diameter: float, settings: Settings
) -> Array | None:
    """The mask of the object under a point and outside `taken`; None on plain background."""
    place = np.round(point).astype(int)
    if (place < 0).any() or (place >= image.shape).any():
        return None
    # The object may be far larger than the usual one.
    for scale in (1, 2, 4):
        margin = math.ceil(1.5 * scale * max(diameter, 6))
        window = widened(tuple(slice(at, at + 1) for at in place), margin)
        at = tuple(place - [side.start for side in window])
        found = _under(_cropped(image, window), taken[window] > 0, at, diameter, margin, settings)
        if found is not None:
            mask = np.zeros(image.shape, bool)
            mask[window] = found
            return mask
    return None


def _redrawn(
    given: Array, name: int, image: Image, reach: float, settings: Settings
) -> Array | None:
    """One object's new mask, or None if the picture gives no reason to change it."""
    own, others = given == name, (given != name) & (given != 0)
    away, inward = depth_of(~own, image.spacing), depth_of(own, image.spacing)
    # A pixel can only go to the mask that is nearest, so that no two merge.
    is_nearest = away < depth_of(~others, image.spacing) if others.any() else ~others
    counts = _counting(image) & is_nearest
    core = counts & (inward >= inward.max() / 3)
    found = _solved(image, counts, core, counts & (away > reach), settings)
    if found is None:
        return None
    # Holes are texture, unless the mask came with them.
    holes = ndimage.binary_fill_holes(own) & ~own
    found = touching(found & (away <= reach), own) | (counts & (inward > reach))
    found |= ndimage.binary_fill_holes(found) & counts & ~holes
    if pieces(own)[0].max() == 1 and found.any():
        ids, sizes = pieces(found)
        found = ids == sizes.argmax()
    return found if np.count_nonzero(found & own) >= np.count_nonzero(own) / 2**own.ndim else None


def _under(
    image: Image,
    taken: Array,
    at: tuple[int, ...],
    diameter: float,
    margin: int,
    settings: Settings,
) -> Array | None:
    """The object at a pixel, if it ends within `margin` of it and stands out."""
    free = _counting(image) & ~taken
    if not free[at]:
        return None
    offsets = np.indices(image.shape) - np.reshape(at, (2, 1, 1))
    away = np.hypot(*offsets)
    core = free & (away <= max(diameter / 6, 1))
    found = _solved(image, free, core, free & (away > margin / 2), settings)
    if found is None:
        return None
    found = ndimage.binary_fill_holes(found) & free
    if not found[at]:
        return None
    parts = hills_of(found, image.spacing).at_necks(disc_area(diameter))
    found = parts == parts[at]
    if np.abs(offsets[:, found]).max() >= margin or found.sum() < disc_area(diameter / 4):
        return None
    return found if _stands_out(image, found, free & (parts == 0), diameter) else None


def _solved(
    image: Image, counts: Array, core: Array, around: Array, settings: Settings
) -> Array | None:
    """Of two phases that start from these seeds, the core's; None if they do not differ."""
    if (
        not core.any()
        or not around.any()
        or not np.any(image.pixels[counts] != image.pixels[core][0])
    ):
        return None
    seeds = core + 2 * around.astype(np.uint8)
    two = Settings(phases=2, smoothness=settings.smoothness, coarse_levels=0)
    window = Image(image.pixels, counts, image.spacing)
    phases = deque(evolve_phases(window, two, seeds=seeds), maxlen=1)[0].labels
    # Phases come numbered by brightness, not as they were seeded.
    lead = np.mean(phases[core] == 1) - np.mean(phases[around] == 1)
    return None if abs(lead) < 0.3 else np.asarray(phases == (1 if lead > 0 else 2))


def _stands_out(image: Image, inside: Array, ground: Array, diameter: float) -> bool:
    """Whether a region differs from the ground near it, and by an edge rather than a slope."""
    away, inward = depth_of(~inside, image.spacing), depth_of(inside, image.spacing)
    around, band = ground & (away <= max(diameter / 2, 3)), max(diameter / 8, 2)
    outer, inner = around & (away <= band), inside & (inward <= band)
    if not outer.any():
        return False
    pixels = image.pixels.astype(float)
    values = pixels @ (pixels[inside].mean(axis=0) - pixels[around].mean(axis=0))
    step = values[inside].mean() - values[around].mean()
    # Noise that averages out over an object does not hide it.
    sums, weights = (blurred(around * v, diameter / 24, image.spacing) for v in (values, 1.0))
    is_clear = step > _LEAST_CONTRAST * np.std(sums[around] / weights[around])
    return bool(is_clear and values[inner].mean() - values[outer].mean() > _LEAST_EDGE * step)


def _counting(image: Image) -> Array:
    return np.ones(image.shape, bool) if image.valid is None else image.valid


def _cropped(image: Image, window: tuple[slice, ...]) -> Image:
    valid = None if image.valid is None else image.valid[window]
    return Image(np.ascontiguousarray(image.pixels[window]), valid, image.spacing)
