"""The solver's half alone: the rough outlines are given, and are all a little wrong."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import draw

from napari_accv import Settings
from napari_accv.smear.detect.light import estimate_light
from napari_accv.smear.outline.colouring import colour_graph
from napari_accv.smear.outline.layered import evolve_layers
from napari_accv.smear.outline.solves import draw_outlines
from napari_accv.smear.outline.view import InitialOutlines, View

SHAPE, RADIUS = (240, 280), 25
GLASS, RED, WHITE = np.array([240, 235, 228]), np.array([0.16, 0.45, 0.35]), [0.3, 0.35, 0.05]
TURN = np.exp(2j * np.pi * np.arange(24) / 24)


def around(count, distance):
    turns = distance * np.exp(2j * np.pi * np.arange(count) / count + 0.3j)
    return [(120 + turn.imag, 140 + turn.real) for turn in turns]


LAYOUTS = {
    "lone": [(120.3, 140.6)],
    "pair": around(2, 16),
    "triple": around(3, 21),
    "chain": [(110 + 4 * k, 60 + 33 * k) for k in range(6)],
    "five that all meet": around(5, 27),
    "wheel": [(120, 140), *around(7, 45)],
}


def photograph(centres, white=None):
    y, x = np.indices(SHAPE)
    density = np.zeros((*SHAPE, 3))
    for centre in centres:
        distance = np.hypot(y - centre[0], x - centre[1])
        thickness = (RADIUS + 0.5 - distance).clip(0, 1) - 0.6 * np.exp(-((distance / 9) ** 2))
        density += thickness[..., None] * RED
    if white:
        density[draw.disk(white, 40)] = WHITE
        density[draw.disk(white, 22)] = 1.0, 1.5, 0.4
    picture = ndimage.gaussian_filter(GLASS * np.exp(-density), (0.8, 0.8, 0))
    return picture + np.random.default_rng(0).normal(0, 1.5, picture.shape)


def rough(centre, radius, seed):
    """A twentieth too small or too large, and a pixel off."""
    ring = radius * (1 + 0.05 * (-1) ** seed) * TURN + np.exp(2j * seed)
    return np.column_stack([ring.imag, ring.real]) + centre


def view_of(centres, white=None):
    reds = tuple(rough(centre, RADIUS, seed) for seed, centre in enumerate(centres))
    initial = InitialOutlines(reds, (rough(white, 40, 0),) if white else ())
    light = estimate_light(photograph(centres, white), None)
    return View.around(initial, light, SHAPE, 2 * RADIUS), initial


def solved(centres, white=None):
    *_, last = draw_outlines(*view_of(centres, white), Settings())
    assert last.converged
    return last.solution.plane()


def radii(outline, centre):
    return np.hypot(*(outline - centre).T)


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_cell_gets_its_whole_outline_and_one_piece(name):
    centres = LAYOUTS[name]
    found = solved(centres)
    assert len(found.outlines["cells"]) == len(centres)
    for cell, centre in enumerate(centres, start=1):
        assert np.abs(radii(found.outlines["cells"][cell], centre) - RADIUS).mean() < 0.5
        assert ndimage.label(found.labels["cells"] == cell)[1] == 1


def test_a_lone_cell_has_its_true_area():
    (centre,) = LAYOUTS["lone"]
    assert (radii(solved([centre]).outlines["cells"][1], centre) ** 2).mean() == pytest.approx(
        RADIUS**2, rel=0.01
    )


@pytest.mark.parametrize("scheme", ["etd1", "etdrk2"])
@pytest.mark.parametrize(("name", "fields"), [("triple", 3), ("five that all meet", 5)])
def test_the_fields_stay_bounded_and_the_energy_falls(name, fields, scheme):
    states = list(evolve_layers(*view_of(LAYOUTS[name]), Settings(scheme=scheme), None, None))
    for layers, step in states:
        assert len(layers.fields) == fields
        assert np.min(layers.fields) >= 0 and np.max(layers.fields) <= 1
        assert (np.diff(step.energy) <= 0).all()
    assert step.converged and step.energy[-1] < step.energy[0]


def test_a_red_cell_goes_on_under_a_white_one():
    found = solved([(120, 170)], white=(120, 120))
    assert np.abs(radii(found.outlines["cells"][1], (120, 120)) - 40).mean() < 1
    assert np.abs(radii(found.outlines["cells"][2], (120, 170)) - RADIUS).max() < 3
    assert found.labels["cells"][120, [152, 170]].tolist() == [1, 2]
    assert found.classes[120, [120, 152, 170]].tolist() == [3, 2, 1]


def test_neighbours_never_share_a_colour():
    pairs = np.argwhere(np.triu(np.random.default_rng(0).random((60, 60)) < 0.15, 1))
    colours = colour_graph(61, pairs)
    assert (colours[pairs[:, 0]] != colours[pairs[:, 1]]).all() and colours.min() == 0
    ring = np.column_stack([np.arange(8), np.roll(np.arange(8), 3)])
    assert colour_graph(8, ring).max() == 1
