"""Mending plain objects changes just the pixels that it says."""

import numpy as np
import pytest
from drawn_cells import painted
from pandas.testing import assert_frame_equal

import napari_accv as accv
from napari_accv.objects.tools import ObjectTools
from napari_accv.result.mend.history import History

ROWS, COLUMNS = np.indices((110, 170))
LOOP = [(70, 130), (70, 150), (90, 150), (90, 130), (71, 130)]


def disc(row, column, radius):
    return np.hypot(ROWS - row, COLUMNS - column) < radius


@pytest.fixture
def found():
    """A pair with a hole and a loose piece, two that touch, a ring and core, and a missed one."""
    labels = 5 * ((disc(25, 25, 13) | disc(25, 46, 13)) & ~disc(25, 20, 3) | disc(105, 5, 2))
    labels[15:35, 80:95], labels[15:35, 95:110], labels[15:35, 113:125] = 8, 2_000_000_000, 11
    labels += 20 * (disc(75, 50, 18) & ~disc(75, 50, 6)) + 21 * disc(75, 50, 6)
    labels[0, 160:] = 20
    image = ((labels > 0) | disc(80, 140, 11)) + np.random.default_rng(0).normal(
        0, 0.03, ROWS.shape
    )
    found = accv.measure(image, labels)
    assert len(found.table) == 6  # so that its rows are there to be used again
    return found


def test_splitting_shares_out_the_pixels(found):
    for stroke in ([(8, 35.5), (42, 35.5)], [(25, 35)]):
        labels = ObjectTools(found).split(stroke).result.labels
        parts = [labels[25, 28], labels[25, 46]]
        assert sorted(parts) == [5, 2_000_000_001]
        assert np.array_equal(np.where(np.isin(labels, parts), 5, labels), found.labels)
        assert (labels[:40, :34] != parts[1]).all() and (labels[:, 38:] != parts[0]).all()


def test_merging_adds_only_the_gap(found):
    labels = ObjectTools(found).merge([(25, 85), (25, 100)]).result.labels
    assert np.array_equal(labels > 0, found.labels > 0) and np.ptp(labels[15:35, 80:110]) == 0
    labels = ObjectTools(found).merge([(25, 100), (25, 120)]).result.labels
    assert (labels[16:34, 95:125] == 2_000_000_000).all()
    assert np.array_equal(labels[:, :110], found.labels[:, :110])


@pytest.mark.parametrize(("point", "gone"), [((75, 50), 21), ((75, 62), 20), ((105, 5), 5)])
def test_deleting_leaves_background(found, point, gone):
    labels = ObjectTools(found).delete([point]).result.labels
    assert np.array_equal(labels, found.labels * (found.labels != gone))


def test_adding_by_a_click_or_a_loop(found):
    added = ObjectTools(found).add([(80, 140)]).result.labels == 2_000_000_001
    assert np.count_nonzero(added != disc(80, 140, 11)) < 10
    over_another = ObjectTools(found).add(np.subtract(LOOP, (45, 10))).result.labels
    assert np.array_equal(over_another * (found.labels > 0), found.labels)
    for stroke, said in (([(60, 100)], "edge"), ([(25, 85)], "there already")):
        with pytest.raises(accv.InputError, match=said):
            ObjectTools(found).add(stroke)


def test_adding_the_first_object_of_a_large_picture():
    empty = accv.measure(np.zeros((900, 900)), np.zeros((900, 900)))
    assert ObjectTools(empty).add(LOOP).result.table["area_px2"].tolist() == [400]


def test_every_edit_is_measured_saved_and_undone(found, tmp_path):
    steps = [
        lambda now: ObjectTools(now).split([(8, 35.5), (42, 35.5)]).result,
        lambda now: ObjectTools(now).merge([(25, 100), (25, 120)]).result,
        lambda now: ObjectTools(now).delete([(75, 50)]).result,
        lambda now: ObjectTools(now).add(LOOP).result,
        lambda now: painted(
            now, objects=np.where(disc(5, 160, 3) | disc(75, 66, 4), 8, now.labels)
        ),
    ]
    history, states = History(), [found]
    for step in steps:
        states.append(now := step(states[-1]))
        history.record(states[-2], now, "")
        afresh = accv.measure(found.image.pixels, now.labels)
        assert_frame_equal(now.table, afresh.table)
    now.save(tmp_path / "a.accv")
    again = accv.load(tmp_path / "a.accv")
    assert again.is_edited and again.edit_count == now.edit_count > 0
    assert_frame_equal(again.table, now.table)
    for earlier in reversed(states[:-1]):
        now = history.undo(now)[0]
        assert np.array_equal(now.labels, earlier.labels)
        assert_frame_equal(now.table, earlier.table)
    assert not now.is_edited


def test_a_volume_is_mended_by_painting():
    labels = np.zeros((4, 9, 9), np.int32)
    labels[1:3, 2:5, 2:5] = 3
    found = accv.measure(labels, labels)
    with pytest.raises(accv.InputError, match="painting"):
        ObjectTools(found)
    labels[0, 0, :2] = 4
    assert painted(found, objects=labels).table["volume_px3"].tolist() == [18, 2]
