import dask.array as da
import numpy as np
import pytest

import napari_accv as accv
from benchmarks import steadiness
from benchmarks.scores import dice
from napari_accv import synthetic
from napari_accv.synthetic_smear import smear

SMEAR = smear(shape=(160, 200), white_cells=1, cell_diameter=28)[0]
GREY = synthetic.four_phases(0.004, size=120)[0]
PICTURES = {"smear": SMEAR, "grey": GREY, "grey as colour": np.dstack([GREY] * 3)}


def stripes(values, widths):
    return np.tile(np.repeat(values, widths), (30, 1))


#: The middle stripe may join either side.
TIE = stripes([0, 0.5, 1], 20)


@pytest.mark.parametrize("phases", [3, 5])
@pytest.mark.parametrize("change", [np.fliplr, np.flipud, np.rot90])
@pytest.mark.parametrize("name", PICTURES)
def test_the_seeds_turn_with_the_picture(name, change, phases):
    image = PICTURES[name]
    seeds = accv.initialize(image, phases).labels
    np.testing.assert_array_equal(accv.initialize(change(image), phases).labels, change(seeds))


def test_the_seeds_of_a_masked_volume_turn_with_it():
    volume = np.stack([GREY, GREY[::-1], GREY.T])
    mask = np.broadcast_to(np.arange(120) < 90, volume.shape)
    seeds = accv.initialize(volume, mask=mask, axes="ZYX").labels
    turned = accv.initialize(np.flip(volume), mask=np.flip(mask), axes="ZYX").labels
    np.testing.assert_array_equal(turned, np.flip(seeds))


def test_a_hot_pixel_does_not_turn_the_colour_axes():
    image = SMEAR.astype(np.uint16)
    labels = accv.segment(image).labels
    image[50, 50, 0] = 65535
    assert (accv.segment(image).labels != labels).mean() < 0.002


@pytest.mark.parametrize(
    ("widths", "expected"), [((80, 80, 4), [1, 2, 2]), ((4, 80, 80), [1, 1, 2])]
)
@pytest.mark.parametrize("middle", [0.3, 0.7])
def test_the_start_with_the_lowest_energy_is_kept(middle, widths, expected):
    # The narrow stripe is the cheapest to give up, even where its edge is the stronger one.
    image, columns = stripes([0, middle, 1], widths), np.cumsum(widths) - 2
    result = accv.segment(image, phases=2)
    assert list(result.labels[0, columns]) == expected
    assert result.warnings == () and result.other_seeds is None


def test_noise_is_not_split_in_place_of_small_objects():
    true = np.pad(synthetic.shape_labels(4, 70), 400, constant_values=1)
    labels = accv.segment(synthetic.paint(true, [0.1, 0.4, 0.6, 0.9], 0.01)).labels
    assert all(dice(labels == k, true == k) > 0.9 for k in range(1, 5))


def test_a_close_call_is_named_and_the_other_result_offered():
    result = accv.segment(TIE, phases=2)
    other = accv.segment(TIE, seeds=result.other_seeds)
    assert {tuple(x.labels[0, 10::20]) for x in (result, other)} == {(1, 1, 2), (1, 2, 2)}
    assert other.energy[-1] == pytest.approx(result.energy[-1], rel=1e-3)
    assert len(result.warnings) == 1 and "fits this picture almost as well" in result.warnings[0]
    assert other.warnings == () and other.other_seeds is None
    *_, last = accv.iterate(TIE, phases=2)
    np.testing.assert_array_equal(last.other_seeds, result.other_seeds)


@pytest.mark.parametrize("image", [TIE, SMEAR])
def test_the_seeds_shown_are_those_that_the_run_starts_from(image):
    seeded = accv.segment(image, seeds=accv.initialize(image, phases=2))
    np.testing.assert_array_equal(seeded.fields, accv.segment(image, phases=2).fields)


def test_the_papers_start_has_no_rival():
    result = accv.segment(TIE, settings=accv.Settings.preset("paper-synthetic").replace(phases=2))
    assert result.warnings == () and result.other_seeds is None


def test_the_seeds_of_a_sample_are_not_offered_for_tiles():
    image = da.from_array(np.tile(TIE, (200, 100)).astype(np.float32), chunks=2000)
    assert accv.segment(image, phases=2).other_seeds is None


def test_forty_real_fields_seldom_flip(public_data):
    flips = warned = 0
    for image in steadiness.pictures("first", public_data):
        result = accv.segment(image, 4)
        flips += sum(share > steadiness.FLIP for share in steadiness.moved(image, result.labels, 4))
        warned += bool(result.warnings)
    assert flips <= 4 and warned <= 4
