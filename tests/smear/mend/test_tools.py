from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from drawn_cells import assert_same_objects, painted

from napari_accv.errors import InputError
from napari_accv.result.mend.history import History
from napari_accv.result.mend.objects import likeness
from napari_accv.result.place import Place
from napari_accv.smear.mend import missed_cell
from napari_accv.smear.mend.tools import Tools


def mend(smear, tool, stroke, *more):
    """The edited result, checked for all that holds after any edit."""
    smear.type_counts()  # so that there are rows to use again
    after = getattr(Tools(smear), tool)(stroke, *more).result
    edits = after.planes[0].edits
    assert set(np.unique(after.cells)) == {0, *after.outlines}
    assert set(np.unique(after.platelets)) == {0, *after.platelet_outlines}
    assert np.array_equal(after.classes > 0, after.cells > 0)
    assert not (after.cells * after.platelets).any()
    for name, outline in after.outlines.items():
        assert edits.has_drawn(outline) or outline is smear.outlines[name]
    in_full = replace(after, planes={0: replace(after.planes[0])})
    pd.testing.assert_frame_equal(after.table, in_full.table)
    pd.testing.assert_frame_equal(after.platelet_table, in_full.platelet_table)
    return after


def fit(field, outlines, name):
    shape = field.pixels.shape[:2]
    return max(likeness(field.outline(name), outline, shape) for outline in outlines.values())


@pytest.mark.parametrize(
    "stroke",
    [[(15, 53), (65, 53)], [(32, 52), (48, 54)], [(20, 52), (42, 53)], [(40, 45)]],
    ids=["across", "short", "halfway", "click"],
)
def test_split_gives_two_whole_cells(field, clumped, stroke):
    after = mend(clumped, "split", stroke)
    assert set(after.outlines) == {*clumped.outlines, 6}
    assert min(fit(field, after.outlines, name) for name in ("left", "right")) > 0.93
    assert (after.table.set_index("cell").loc[[2, 6], "overlap"] > 0.1).all()


def test_split_cuts_a_round_cell_if_asked_and_merge_makes_it_whole(field, right):
    halves = mend(right, "split", [(80, 45), (130, 45)])
    assert halves.cells[105, 35] != halves.cells[105, 55]
    for stroke in ([(105, 35), (105, 55)], [(105, 45)]):
        whole = mend(halves, "merge", stroke)
        assert len(whole.outlines) == len(right.outlines)
        assert fit(field, whole.outlines, "lone") > 0.95


def test_a_white_cell_merged_with_its_false_red_part_is_white(field):
    outline = field.outline("white")
    parts = outline[outline[:, 1] < 208], outline[outline[:, 1] > 206]
    after = mend(field.result(parts[1], whites=parts[:1]), "merge", [(100, 212), (100, 190)])
    assert after.table["type"].tolist() == ["white"]
    assert fit(field, after.outlines, "white") > 0.9


def test_deleting_a_white_cell_frees_what_it_hid_and_makes_no_red_cell(field, right):
    after = mend(right, "delete", field.centre("white"))
    assert set(after.outlines) == set(right.outlines) - {1}
    assert set(np.unique(after.cells[right.cells == 1])) == {0, 5}
    assert (after.cells == 5).sum() == pytest.approx(np.pi * 18**2, rel=0.02)


def test_a_stroke_deletes_all_along_it(right):
    assert set(mend(right, "delete", [(40, 35), (40, 70)]).outlines) == {1, 4, 5, 6}


@pytest.mark.parametrize("is_detected", [True, False])
@pytest.mark.parametrize(("name", "click"), [("lone", (112, 52)), ("right", (38, 76))])
def test_add_finds_a_missed_cell(field, name, click, is_detected, monkeypatch):
    if not is_detected:  # every detection is then taken for a known cell
        monkeypatch.setattr(missed_cell, "SAME_CELL", 0)
    before = field.result("left", *{"lone", "right"} - {name})
    after = mend(before, "add", click)
    assert after.table["type"].tolist() == ["white", "red", "red", "red"]
    assert fit(field, after.outlines, name) > 0.92


def test_add_takes_a_rough_loop_and_knows_a_platelet_and_a_white_cell(field):
    loop = field.outline("lone")[:80:8] + np.array([1.5, -1])
    after = mend(field.result("far", whites=()), "add", loop)
    assert fit(field, after.outlines, "lone") > 0.93
    after = mend(mend(after, "add", field.centre("platelet")), "add", field.centre("white"))
    assert fit(field, after.platelet_outlines, "platelet") > 0.7
    assert after.table["type"].tolist() == ["red", "red", "white"]


def test_retype_keeps_the_id_and_finds_the_nucleus(field):
    wrong = field.result("white", "under", "platelet", whites=())
    after = mend(wrong, "retype", field.centre("white"), "white cell")
    assert after.table["type"][0] == "white"
    assert after.table["nucleus_area_px2"][0] == pytest.approx(np.pi * 15**2, rel=0.1)
    after = mend(after, "retype", field.centre("platelet"), "platelet")
    assert (list(after.outlines), list(after.platelet_outlines)) == ([1, 2], [1])
    after = mend(after, "retype", field.centre("white"), "red cell")
    assert after.classes.max() == 1


@pytest.mark.parametrize(
    ("tool", "stroke", "why"),
    [
        ("split", [(15, 53), (65, 53)], "separate already"),
        ("split", [(80, 61), (130, 61)], "only grazes red cell 4"),
        ("split", [(105, 45)], "no waist"),
        ("split", [(135, 80), (135, 130)], "no cell there"),
        ("merge", [(105, 40), (105, 50)], "Only red cell 4"),
        ("merge", [(105, 45), (40, 40)], "do not touch"),
        ("merge", [(135, 130)], "no cell there"),
        ("delete", [(135, 130)], "no cell there"),
        ("delete", [(-4, 500)], "outside"),
        ("delete", [(np.nan, 1)], "A stroke is"),
        ("add", [(105, 45)], "Red cell 4 is there already"),
        ("add", [(40, 120)], "No cell's edge"),
        ("add", [(20, 100), (20, 140)], "encloses nothing"),
        (
            "add",
            [(87, 45), (92, 58), (105, 63), (123, 50), (115, 30), (92, 30)],
            "outlined already",
        ),
    ],
)
def test_a_stroke_that_cannot_be_used_says_why(right, tool, stroke, why):
    with pytest.raises(InputError, match=why):
        getattr(Tools(right), tool)(stroke)


def test_a_neighbours_loose_piece_still_counts_in_its_row(right):
    cells = right.cells.copy()
    cells[140:145, 250:255] = 3
    after = mend(painted(right, cells=cells), "delete", (40, 35))
    assert after.table.set_index("cell")["area_px2"][3] == pytest.approx(
        shapely.Polygon(after.outlines[3]).area + 25
    )


def test_nothing_is_added_on_padding(field):
    usable = np.indices(field.pixels.shape[:2])[1] > 40
    before = field.result("far")
    before = replace(before, planes={0: replace(before.planes[0], usable=usable)})
    with pytest.raises(InputError, match="outside"):
        Tools(before).add((105, 35))
    after = mend(before, "add", (105, 52))
    assert not after.cells[~usable].any()
    assert after.table["cut_by_border"].tolist() == [False, False, True]


def test_a_new_id_is_free_on_every_plane(clumped, right):
    place = Place(Place.whole((2, *right.cells.shape)).window, (1, 2))
    stack = replace(clumped, planes={0: clumped.planes[0], 1: right.planes[0]}, place=place)
    stack = stack.with_plane(1, right.planes[0])
    assert list(stack.planes[1].outlines["cells"]) == [7, 8, 9, 10, 11, 6]
    after = Tools(stack).split((40, 53)).result
    assert list(after.planes[0].outlines["cells"]) == [1, 2, 3, 4, 5, 12]


def test_history_goes_back_and_forth_exactly(field, clumped):
    states = [clumped, split := mend(clumped, "split", (40, 53))]
    states.append(mend(split, "add", field.centre("platelet")))
    history = History()
    now = states[-1]
    for number, state in enumerate(states[1:]):
        history.record(states[number], state, f"step {number}")
    for move, at, said in (("undo", 1, 1), ("undo", 0, 0), ("redo", 1, 0), ("redo", 2, 1)):
        now, message = getattr(history, move)(now)
        assert message == f"step {said}"
        assert_same_objects(now, states[at])
        assert now.planes[0].edits is states[at].planes[0].edits
        assert now.is_edited == (at > 0)
    history.record(history.undo(now)[0], clumped, "another way")
    with pytest.raises(InputError, match="nothing to redo"):
        history.redo(clumped)
