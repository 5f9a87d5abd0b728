import numpy as np
import pytest

from napari_accv.model.image import check_image
from napari_accv.objects.refining import object_at, refine
from napari_accv.settings import Settings

Y, X = np.mgrid[:80, :120]
NOISE = np.random.default_rng(0).normal(0, 0.05, Y.shape)


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def refined(labels, picture, **options):
    return list(refine(labels, check_image(picture, **options), Settings()))[-1]


def clicked(picture, point, taken=Y < 0, diameter=24):
    return object_at(check_image(picture), taken, np.array(point), diameter, Settings())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("shift", "radius"), [(0, 9), (0, 15), (3, 12)])
def test_masks_move_to_the_edge(sign, shift, radius):
    true = 7 * disc(40, 30, 12) + 900 * disc(40, 80, 12)
    given = 7 * disc(40 + shift, 30, radius) + 900 * disc(40, 80 + shift, radius)
    before = given.copy()
    assert np.array_equal(refined(given, sign * (true > 0) + NOISE), true)
    assert np.array_equal(given, before)


def test_touching_objects_keep_their_ids():
    both = disc(40, 40, 12) | disc(40, 62, 12)
    labels = refined(disc(40, 40, 9) + 2 * disc(40, 62, 9), both + NOISE)
    assert (labels[both & (X < 51)] == 1).all()
    assert (labels[both & (X > 51)] == 2).all()


@pytest.mark.parametrize("picture", [NOISE, 0 * NOISE])
def test_masks_on_nothing_stay(picture):
    given = disc(40, 40, 9) + 2 * disc(5, 5, 1)
    assert np.array_equal(refined(given, picture), given)


def test_a_ball():
    away = np.linalg.norm(np.indices((30, 30, 30)) - 15, axis=0)
    labels = refined((away < 7) * 3, (away < 9) * 1.0, axes="ZYX")
    assert np.array_equal(labels, (away < 9) * 3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("diameter", [10, 24, 40])
def test_a_click_finds_its_object(sign, diameter):
    picture = sign * (disc(40, 40, 12) | disc(40, 90, 12)) + NOISE
    assert np.array_equal(clicked(picture, (43, 36), diameter=diameter), disc(40, 40, 12))


def test_a_click_leaves_what_is_taken():
    taken, missed = disc(40, 40, 12), disc(40, 62, 12)
    picture = np.where(taken, 3, missed) + NOISE
    assert np.array_equal(clicked(picture, (40, 62), taken), missed & ~taken)
    assert clicked(picture, (40, 40), taken) is None


@pytest.mark.parametrize("picture", [NOISE, 0 * NOISE, X + NOISE, disc(40, 40, 12) + NOISE])
@pytest.mark.parametrize("point", [(40, 65), (0, 0), (-5, 300)])
def test_a_click_on_background_finds_nothing(picture, point):
    assert clicked(picture, point) is None
