"""Smears with cells of known kinds and exact labels, and results made from labels."""

import numpy as np

from napari_accv.io.results import usual_diameter
from napari_accv.model.image import check_image
from napari_accv.result.mend.painting import follow_painting
from napari_accv.result.modes import Smear
from napari_accv.result.place import Place
from napari_accv.result.plane import Plane

KINDS = ("round", "oval", "infected", "lobed", "mononuclear")


def draw(seed=0, shape=(4, 5), diameter=32, lamp=(235, 228, 220)):
    """Pixels, classes, cells, and each id's kind. The kinds take turns on a grid."""
    random, side = np.random.default_rng(seed), 2 * diameter
    density = np.zeros((shape[0] * side, shape[1] * side, 3))
    classes, cells = np.zeros(density.shape[:2], np.uint8), np.zeros(density.shape[:2], np.int32)
    y, x = (np.indices((side, side)) - side / 2) / (diameter / 2)
    kinds = {}
    for cell, (row, column) in enumerate(np.ndindex(shape), start=1):
        kind = kinds[cell] = KINDS[cell % len(KINDS)]
        box = np.s_[row * side : (row + 1) * side, column * side : (column + 1) * side]
        z = (y + 1j * x) * np.exp(7j * random.random()) * random.uniform(0.95, 1.05)
        away = np.hypot(z.real / 1.4, z.imag * 1.4) if kind == "oval" else abs(z)
        if kind in KINDS[:3]:
            inside, nucleus = away < 1, np.zeros_like(away, bool)
            density[box] += (inside * (0.6 + 0.4 * away**2))[..., None] * (0.15, 0.5, 0.35)
            density[box][(abs(z - 0.4) < 0.22) & (kind == "infected")] += (0.7, 0.7, 0.2)
        else:
            lobes = abs(z[..., None] - 0.7 * np.exp(2.1j * np.arange(3))).min(axis=-1) < 0.45
            inside, nucleus = away < 1.5, lobes if kind == "lobed" else away < 1.15
            density[box][inside] = 0.25, 0.3, 0.1
            density[box][nucleus] = 0.9, 1.4, 0.4
        cells[box], classes[box] = inside * cell, inside * (1 + (kind in KINDS[3:])) + nucleus
    pixels = np.exp(-density) * lamp + random.normal(0, 1, density.shape)
    return pixels.clip(0, 255).astype(np.uint8), classes, cells, kinds


def as_smear(pixels, classes, cells, platelets=None, *, outlines=None, **options):
    """`outlines` are by set. Without a `cell_diameter`, the labels give the scale."""
    platelets = np.zeros(cells.shape, np.int32) if platelets is None else platelets
    labels = {"cells": cells, "platelets": platelets}
    plane = Plane.from_labels(classes, labels, outlines, image=check_image(pixels))
    options.setdefault("cell_diameter", usual_diameter(plane))
    return Smear({0: plane}, Place.whole(plane.shape), **options)


def painted(smear, **label_images):
    return smear.with_plane(0, follow_painting(smear.planes[0], label_images))


def assert_same_objects(one, other):
    """Of two results or planes."""
    one, other = (x.planes[0] if isinstance(x, Smear) else x for x in (one, other))
    np.testing.assert_equal(one.label_images, other.label_images)
    np.testing.assert_equal(*({n: dict(x) for n, x in p.outlines.items()} for p in (one, other)))


def drawn_smear(*arguments, **options):
    *arrays, kinds = draw(*arguments, **options)
    return as_smear(*arrays), kinds
