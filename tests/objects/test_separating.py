import numpy as np
import pytest
from scipy import ndimage

from napari_accv.model.image import check_image
from napari_accv.objects.background import background_phase, surround
from napari_accv.objects.separating import separate

Y, X = np.mgrid[:160, :160]


def ellipse(y, x, down, across=None):
    return ((Y - y) / down) ** 2 + ((X - x) / (across or down)) ** 2 < 1


def separated(mask, picture=None, **options):
    return separate(mask, check_image(mask * 1.0 if picture is None else picture), **options)


def lattice(radius, step):
    return np.hypot(Y % step - step / 2, X % step - step / 2) < radius


@pytest.mark.parametrize("radii", [(6, 6), (12, 12), (30, 30), (8, 16), (6, 24), (10, 35)])
@pytest.mark.parametrize("overlap", [0, 0.15, 0.3])
@pytest.mark.parametrize("angle", [0, 0.5, 0.8])
def test_two_discs_are_two(radii, overlap, angle):
    apart = sum(radii) - overlap * radii[0]
    y, x = 40 + apart * np.sin(angle), 40 + apart * np.cos(angle)
    mask = ellipse(40, 40, radii[0]) | ellipse(y, x, radii[1])
    labels, _ = separated(mask)
    assert labels.dtype == np.int32
    assert labels.max() == 2
    assert labels[40, 40] != labels[round(y), round(x)]
    assert np.array_equal(labels > 0, mask)


@pytest.mark.parametrize("second", [(80, 78, 20, 10), (118, 60, 20, 10), (80, 88, 10, 20)])
def test_two_ellipses_are_two(second):
    assert separated(ellipse(80, 60, 20, 10) | ellipse(*second))[0].max() == 2


def test_the_gap_between_three_discs_is_no_hole():
    mask = ellipse(50, 50, 20) | ellipse(50, 88, 20) | ellipse(83, 69, 20)
    labels, _ = separated(mask)
    assert labels.max() == 3
    assert np.array_equal(labels > 0, mask)


@pytest.mark.parametrize(
    "shape",
    [
        ellipse(90, 80, 7, 60),
        ellipse(95, 80, 55),
        (abs(Y + 0.4 * X - 120) < 6) & (abs(X - 80) < 60),
        (abs(np.hypot(Y - 60, X - 80) - 50) < 7) & (Y > 60),
        np.hypot(Y - 95, X - 80) < 35 * (1 + 0.3 * np.cos(3 * np.arctan2(Y - 95, X - 80))),
    ],
    ids=["long", "large", "rod", "bent", "lobed"],
)
def test_one_odd_object_among_discs_stays_whole(shape):
    labels, _ = separated(shape | (lattice(7, 20) & (Y < 20)))
    assert labels.max() == 9
    assert len(np.unique(labels[shape])) == 1


@pytest.mark.parametrize("step", [1, 3])
def test_balls(step):
    z, y, x = np.mgrid[:60:step, :40, :60]
    mask = np.zeros(z.shape, bool)
    for deep, across, radius in [(15, 15, 11), (36, 15, 11), (15, 33, 8)]:
        mask |= (z - deep) ** 2 + (y - 20) ** 2 + (x - across) ** 2 < radius**2
    labels, diameter = separate(mask, check_image(mask * 1.0, axes="ZYX", spacing=(step, 1, 1)))
    assert labels.max() == 3
    assert diameter == pytest.approx(22, abs=1)


def test_holes_are_filled_unless_asked_not_to():
    ring = ellipse(80, 80, 30) & ~ellipse(80, 80, 15)
    assert np.array_equal(separated(ring)[0], ellipse(80, 80, 30))
    assert np.array_equal(separated(ring, fill_holes=False)[0], ring)


def test_specks_go_and_small_objects_stay():
    objects = ellipse(60, 60, 30) | ellipse(130, 130, 4)
    labels, diameter = separated(objects | ellipse(10, 140, 1.5))
    assert np.array_equal(labels > 0, objects)
    assert diameter == pytest.approx(60, abs=1)


def test_nothing_everything_and_a_given_diameter():
    labels, diameter = separated(Y < 0)
    assert not labels.any()
    assert diameter is None
    assert (separated(Y >= 0)[0] == 1).all()
    assert separated(ellipse(80, 80, 10), diameter=25)[1] == 25


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("threshold", [0.15, 0.9])
def test_outlines_move_to_the_edge(sign, threshold):
    disc = ellipse(80, 80, 20)
    picture = ndimage.gaussian_filter(disc * 1.0, 3)
    labels, _ = separated(picture > threshold, sign * picture)
    assert np.count_nonzero(labels != disc) < 0.08 * disc.sum()


def test_pale_cytoplasm_is_no_glow():
    cell = ellipse(80, 80, 30)
    assert np.array_equal(separated(cell, cell + 4.0 * ellipse(80, 80, 20))[0], cell)


def test_objects_stay_inside_the_image_mask():
    disc = ellipse(80, 80, 20)
    labels, _ = separate(disc, check_image(disc * 1.0, mask=X < 85))
    assert np.array_equal(labels, disc & (X < 85))


@pytest.mark.parametrize("radius", [5, 14, 16.5])
@pytest.mark.parametrize("ground", [1, 2])
def test_background_at_any_cover(radius, ground):
    assert background_phase(np.where(lattice(radius, 32), 3 - ground, ground)) == ground


@pytest.mark.parametrize("cells", [1, 2])
def test_a_black_surround_is_not_the_background(cells):
    field = ellipse(80, 80, 60)
    phases = np.where(field, np.where(lattice(5, 20) & ellipse(80, 80, 55), cells, 3), 1)
    assert background_phase(phases) == 3
    assert np.array_equal(surround(phases), ~field)
    assert background_phase(phases * field) == 3


def test_one_large_cell_is_no_field_of_view():
    assert background_phase(1 + ellipse(80, 80, 70) + ellipse(80, 80, 20)) == 1


def test_a_gap_of_a_few_pixels_hides_no_neck():
    mask = ellipse(50, 50, 20) | ellipse(50, 86, 20) | ellipse(81, 68, 20)
    assert separated(mask)[0].max() == 3


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (3, 2), (1, 20, 20), (40, 40), (9, 9, 9)])
@pytest.mark.parametrize("fill_holes", [True, False])
def test_ids_have_no_gaps_and_one_piece_each_even_on_noise(shape, fill_holes):
    picture = np.random.default_rng(0).random(shape)
    phases = 1 + (picture > 0.4)
    assert background_phase(phases) in (1, 2)
    image = check_image(picture, axes="ZYX"[-len(shape) :])
    labels, _ = separate(phases == 2, image, fill_holes=fill_holes)
    assert all(ndimage.label(labels == name)[1] == 1 for name in range(1, labels.max() + 1))
