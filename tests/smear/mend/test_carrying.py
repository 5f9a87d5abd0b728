import numpy as np
import pytest

import napari_accv as accv
from napari_accv import io
from napari_accv.io.smears import labelling_parts
from napari_accv.result.mend.carrying import carry_edits
from napari_accv.result.mend.painting import follow_edit
from napari_accv.smear.labelling import Labelling
from napari_accv.smear.mend import tools


@pytest.fixture(scope="module")
def edited(field, clumped):
    smear = clumped
    for tool, stroke in (
        (tools.split, (40, 53)),
        (tools.delete, field.centre("white")),
        (tools.add, field.centre("platelet")),
    ):
        smear = smear.with_labelling(tool(tools.Bench(smear), stroke).labelling)
    return smear


def assert_same(one, other):
    for role in ("classes", "cells", "platelets", "outlines", "platelet_outlines"):
        np.testing.assert_equal(getattr(one, role), getattr(other, role))


def test_the_same_run_again_changes_nothing_even_after_saving(edited, clumped, tmp_path):
    io.write_bundle(tmp_path / "a.accv", io.smear_bundle(edited))
    reopened = Labelling.from_labels(**labelling_parts(io.read_bundle(tmp_path / "a.accv")))
    once = carry_edits(reopened, clumped.labelling)
    assert_same(once, edited.labelling)
    assert_same(carry_edits(once, clumped.labelling), edited.labelling)


def test_another_run_gives_way_only_where_the_user_decided(field, edited):
    outline = field.outline("white")
    halves = outline[outline[:, 1] < 190], outline[outline[:, 1] > 190]
    moved = field.outline("lone") + 1
    fresh = field.result("under", *halves, moved, "right", "platelet", "left", whites=())
    carried = carry_edits(edited.labelling, fresh.labelling)
    assert set(carried.outlines) == set(edited.outlines) - {5}  # this run lacks the far cell
    assert carried.outlines[3] is moved
    assert all(carried.outlines[name] is edited.outlines[name] for name in (2, 6))
    assert not carried.classes[field.centre("white")]
    assert np.array_equal(carried.platelets, edited.platelets)


def test_a_cell_run_together_with_a_deleted_one_is_kept(field, right, clumped):
    earlier = tools.delete(tools.Bench(right), field.centre("left")).labelling
    assert_same(carry_edits(earlier, clumped.labelling), earlier)


def test_painting_is_kept_pixel_for_pixel(right):
    cells, classes = right.cells.copy(), right.classes.copy()
    cells[100:106, 42:48], cells[140:145, 5:9], classes[95:105, 185:195] = 0, 4, 3
    earlier = follow_edit(right.labelling, classes, cells)
    assert_same(carry_edits(earlier, right.labelling), earlier)


def test_new_strokes_and_a_new_mask_overrule_the_edits_under_them(field, edited, clumped):
    strokes, usable = np.zeros(edited.cells.shape, bool), np.ones(edited.cells.shape, bool)
    strokes[field.centre("white")], usable[100:130, 95:125] = True, False
    carried = carry_edits(edited.labelling, clumped.labelling, strokes, usable)
    assert carried.classes[field.centre("white")] == 2
    assert not carried.platelets.any()
    assert carried.outlines[6] is edited.outlines[6]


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
