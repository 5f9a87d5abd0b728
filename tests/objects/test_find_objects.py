"""`accv.find_objects`: what is chosen, its arguments, and saving."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import napari_accv as accv

ROWS, COLUMNS = np.indices((100, 160))


def disc(row, column, radius):
    return np.hypot(ROWS - row, COLUMNS - column) < radius


@pytest.fixture(scope="module")
def phases():
    """Two grey discs, and three bright ones: a small one, a large one, and one with a hole."""
    grey = disc(25, 25, 13) | disc(25, 80, 13)
    bright = disc(25, 130, 9) | disc(70, 40, 17) | (disc(70, 110, 14) & ~disc(70, 110, 4))
    noise = np.random.default_rng(0).normal(0, 2, ROWS.shape)
    return accv.segment(20 + 100 * grey + 200 * bright + noise, phases=3)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 5), ({"phases": 2}, 2), ({"phases": np.int64(3)}, 3), ({"phases": [3, 2]}, 5),
        ({"phases": "2,3"}, 5), ({"min_size": 0}, 5), ({"min_size": 300}, 4),
        ({"max_size": 700}, 4), ({"min_size": 300, "max_size": 700}, 3), ({"min_size": 5000}, 0),
    ],
    ids=str,
)  # fmt: skip
def test_phases_and_sizes_choose_the_objects(phases, options, count):
    found = accv.find_objects(phases, **options)
    assert found.table["object"].tolist() == list(found.outlines) == list(range(1, count + 1))
    assert np.array_equal(found.classes, phases.labels) and bool(found.warnings) == (not count)


def test_a_size_limit_includes_its_own_size(phases):
    size = int(accv.find_objects(phases).table["area_px2"].max())
    assert len(accv.find_objects(phases, min_size=size, max_size=size).table) == 1


def test_holes_are_filled_unless_they_are_to_be_kept(phases):
    assert accv.find_objects(phases).labels[70, 110] > 0
    kept = accv.find_objects(phases, fill_holes=False)
    assert kept.labels[70, 110] == 0 and len(kept.table) == 5


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"phases": 4}, "no phase 4"), ({"phases": "12"}, "no phase 12"),
        ({"phases": 0}, "phases from 1"), ({"phases": []}, "phases from 1"),
        ({"phases": 2.5}, "phases from 1"), ({"min_size": -1}, "min_size"),
        ({"max_size": 0}, "max_size"), ({"min_size": 9, "max_size": 8}, "above the largest"),
        ({"pixel_size": -1}, "pixel size"),
    ],
    ids=str,
)  # fmt: skip
def test_bad_arguments_are_named(phases, options, said):
    with pytest.raises(accv.InputError, match=said):
        accv.find_objects(phases, **options)


def test_an_array_is_sent_to_measure():
    with pytest.raises(accv.InputError, match="measure"):
        accv.find_objects(np.eye(4))


def test_measuring_its_labels_gives_its_table(phases):
    found = accv.find_objects(phases, pixel_size=(0.5, 0.7))
    again = accv.measure(phases.image.pixels, found.labels, pixel_size=(0.5, 0.7))
    assert_frame_equal(again.table, found.table, check_exact=True)


def test_a_saved_result_keeps_its_settings_and_its_phases(phases, tmp_path):
    found = accv.find_objects(phases, 3, min_size=300, fill_holes=False, pixel_size=0.5)
    found.save(tmp_path / "a.accv")
    again = accv.load(tmp_path / "a.accv")
    assert type(again) is accv.Objects and not again.is_from_masks
    assert_frame_equal(again.table, found.table)
    wanted = accv.Settings(phases=3, object_phases="3", min_size=300, holes="keep")
    assert again.provenance.settings == wanted
    assert np.array_equal(accv.find_objects(again).labels, accv.find_objects(phases).labels)


def test_a_volume(tmp_path):
    z, y, x = np.indices((14, 40, 70))
    image = 1.0 * sum((2 * z - 13) ** 2 + (y - 20) ** 2 + (x - at) ** 2 < 100 for at in (17, 50))
    found = accv.find_objects(accv.segment(image, 2, axes="ZYX", spacing=(2, 1, 1)), pixel_size=1)
    assert found.table["diameter_um"].tolist() == pytest.approx([20, 20], rel=0.05)
    measured = accv.measure(image, found.labels, spacing=(2, 1, 1), pixel_size=1)
    found.save(tmp_path / "a.accv")
    for other in (measured, accv.load(tmp_path / "a.accv")):
        assert_frame_equal(other.table, found.table)
