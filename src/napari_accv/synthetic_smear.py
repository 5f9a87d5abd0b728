"""A lifelike synthetic blood smear, generated with its true classes and cells."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array
from napari_accv.palette import CYTOPLASM, NUCLEUS, RED_CELL

# Optical densities in red, green and blue, typical of a Romanowsky stain.
_HAEMOGLOBIN = np.array([0.16, 0.46, 0.33])
_CHROMATIN = np.array([0.95, 1.55, 0.42])
_BLUE_CYTOPLASM = np.array([0.33, 0.3, 0.06])
_PINK_CYTOPLASM = np.array([0.15, 0.3, 0.11])
_LAMP = np.array([246, 240, 232])
# Lobes, cell radius and lobe radius in red-cell radii, and cytoplasm, by kind of white cell.
_KINDS = (
    (3, 1.7, 0.5, _PINK_CYTOPLASM),
    (1, 1.35, 1.0, _BLUE_CYTOPLASM),
    (2, 1.7, 0.62, _PINK_CYTOPLASM * 1.4),
    (1, 2.0, 1.25, _BLUE_CYTOPLASM * 0.8),
)


def smear(
    shape: tuple[int, int] = (600, 800),
    seed: int = 0,
    white_cells: int = 3,
    cell_diameter: float = 56,
) -> tuple[Array, Array, Array]:
    """Draw a stained smear whose true classes and cells are known.

    Parameters
    ----------
    shape : (int, int)
        The height and width in pixels.
    seed : int
        The same seed gives the same picture.
    white_cells : int
        How many to draw, if there is room.
    cell_diameter : float
        Of a red cell, in pixels.

    Returns
    -------
    image, classes, cells : array
        The 8-bit RGB picture, its classes as `segment_smear` numbers them, and its cell ids.

    Examples
    --------
    >>> from napari_accv.synthetic_smear import smear
    >>> image, classes, cells = smear((240, 320), white_cells=1)
    """
    rng = np.random.default_rng(seed)
    radius = cell_diameter / 2
    density = np.zeros((*shape, 3), np.float32)
    classes, cells = np.zeros(shape, np.uint8), np.zeros(shape, np.int32)
    grain = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), radius / 20)
    grain /= grain.std()

    def place(
        size: float, whole: bool, overlap: float
    ) -> tuple[tuple[slice, ...], Array, Array] | None:
        """A free spot: its box, complex offsets from its centre, and the distance in radii."""
        margin = np.minimum(1.2 * size * whole, np.divide(shape, 2))
        y, x = rng.uniform(margin, shape - margin)
        if cells[int(y), int(x)]:
            return None
        box = tuple(
            slice(max(int(c - 1.3 * size), 0), min(int(c + 1.3 * size) + 1, end))
            for c, end in zip((y, x), shape, strict=True)
        )
        rows, columns = np.ogrid[box]
        offsets = (columns - x) + 1j * (rows - y)
        distance = _wobbly(offsets, size, rng)
        return None if cells[box][distance < 1 - overlap].any() else (box, offsets, distance)

    count = 0
    for _ in range(50 * white_cells):
        lobes, size, lobe, stain = _KINDS[count % len(_KINDS)]
        if count < white_cells and (spot := place(size * radius, True, -0.2)):
            box, offsets, distance = spot
            body, count = distance < 1, count + 1
            orbit = radius * (0.15 if lobes == 1 else 0.75) * np.exp(2j * np.pi * rng.random())
            centres = orbit * np.exp(2j * np.arange(lobes) * (1.3 if lobes == 2 else 0.85))
            nucleus = np.any([_wobbly(offsets - c, lobe * radius, rng) < 1 for c in centres], 0)
            colour = np.where(nucleus[..., None], _CHROMATIN, stain)
            density[box] += colour * (1 + 0.12 * grain[box][..., None]) * body[..., None]
            classes[box][body] = np.where(nucleus, NUCLEUS, CYTOPLASM)[body]
            cells[box][body] = count
    for _ in range(int(2.2 * cells.size / cell_diameter**2)):
        if spot := place(radius * rng.normal(1, 0.05), False, 0.06):
            box, _, distance = spot
            body, count = (distance < 1) & (cells[box] == 0), count + 1
            pallor = np.exp(-((distance / 0.42) ** 3))
            thickness = rng.normal(1, 0.06) - rng.uniform(0.3, 0.8) * pallor
            density[box] += _HAEMOGLOBIN * (thickness * body)[..., None]
            classes[box][body], cells[box][body] = RED_CELL, count
    for _ in range(count // 5):
        if spot := place(radius * rng.uniform(0.15, 0.3), True, -0.3):
            box, _, distance = spot
            density[box] += 0.55 * _CHROMATIN * ((distance < 1) * (1 + 0.2 * grain[box]))[..., None]

    y, x = np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    light = _LAMP * (1 - 0.04 * (x**2 + y**2) + 0.015 * x)[..., None]
    picture = ndimage.gaussian_filter(light * np.exp(-density), (radius / 30, radius / 30, 0))
    picture += rng.normal(0, 1.5, picture.shape)
    return picture.round().clip(0, 255).astype(np.uint8), classes, cells


def _wobbly(offsets: Array, radius: float, rng: np.random.Generator) -> Array:
    """Distance from the centre, as a share of a slightly irregular radius."""
    angle = np.angle(offsets)
    wobble = sum(rng.normal(0, 0.07 / k) * np.cos(k * angle + 7 * rng.random()) for k in (2, 3, 4))
    return np.asarray(np.abs(offsets) / (radius * (1 + wobble)))
