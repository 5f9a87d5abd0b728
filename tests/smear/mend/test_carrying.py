from dataclasses import replace

import numpy as np
import pytest
from drawn_cells import assert_same_objects as assert_same
from drawn_cells import painted

import napari_accv as accv
from napari_accv.result.mend.carrying import carry_edits
from napari_accv.smear.mend.tools import Tools


@pytest.fixture(scope="module")
def edited(field, clumped):
    smear = clumped
    for tool, stroke in (
        (Tools.split, (40, 53)),
        (Tools.delete, field.centre("white")),
        (Tools.add, field.centre("platelet")),
    ):
        smear = tool(Tools(smear), stroke).result
    return smear


def test_the_same_run_again_changes_nothing_even_after_saving(edited, clumped, tmp_path):
    edited.save(tmp_path / "a.accv")
    reopened = accv.load(tmp_path / "a.accv").planes[0]
    once = carry_edits(reopened, clumped.planes[0])
    assert_same(once, edited.planes[0])
    assert_same(carry_edits(once, clumped.planes[0]), edited.planes[0])


def test_another_run_gives_way_only_where_the_user_decided(field, edited):
    outline = field.outline("white")
    halves = outline[outline[:, 1] < 190], outline[outline[:, 1] > 190]
    moved = field.outline("lone") + 1
    fresh = field.result("under", *halves, moved, "right", "platelet", "left", whites=())
    carried = carry_edits(edited.planes[0], fresh.planes[0])
    assert set(carried.outlines["cells"]) == set(edited.outlines) - {
        5
    }  # this run lacks the far cell
    assert carried.outlines["cells"][3] is moved
    assert all(carried.outlines["cells"][name] is edited.outlines[name] for name in (2, 6))
    assert not carried.classes[field.centre("white")]
    assert np.array_equal(carried.labels["platelets"], edited.platelets)


def test_a_cell_run_together_with_a_deleted_one_is_kept(field, right, clumped):
    earlier = Tools(right).delete(field.centre("left")).result.planes[0]
    assert_same(carry_edits(earlier, clumped.planes[0]), earlier)


def test_painting_is_kept_pixel_for_pixel(right):
    cells, classes = right.cells.copy(), right.classes.copy()
    cells[100:106, 42:48], cells[140:145, 5:9], classes[95:105, 185:195] = 0, 4, 3
    earlier = painted(right, classes=classes, cells=cells).planes[0]
    assert_same(carry_edits(earlier, right.planes[0]), earlier)


def test_new_strokes_and_a_new_mask_overrule_the_edits_under_them(field, edited, clumped):
    strokes, usable = np.zeros(edited.cells.shape, bool), np.ones(edited.cells.shape, bool)
    strokes[field.centre("white")], usable[100:130, 95:125] = True, False
    carried = carry_edits(edited.planes[0], replace(clumped.planes[0], usable=usable), strokes)
    assert carried.classes[field.centre("white")] == 2
    assert not carried.labels["platelets"].any()
    assert carried.outlines["cells"][6] is edited.outlines[6]


@pytest.mark.parametrize("line", [np.s_[15:65, 52:55], np.s_[15:65, 46:54], np.s_[39:42, 15:90]])
def test_a_background_line_across_two_red_cells_deletes_neither(field, line):
    corrections = np.zeros(field.pixels.shape[:2], np.uint8)
    corrections[line] = 4
    found = accv.segment_smear(field.pixels, settings=field.settings, corrections=corrections)
    assert not found.cells[line].any()
    left, right = found.cells[[32, 48], 35], found.cells[[32, 48], 71]
    assert left.all()
    assert right.all()
    assert not set(left) & set(right)


def test_painting_a_white_cell_away_makes_no_red_cells(field):
    corrections = np.zeros(field.pixels.shape[:2], np.uint8)
    corrections[97:103, 180:200] = 4
    found = accv.segment_smear(field.pixels, settings=field.settings, corrections=corrections)
    assert found.table["type"].tolist() == ["red"] * 5
    assert not found.classes[95:120, 175:210].any()
