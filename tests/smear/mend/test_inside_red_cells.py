"""Answers about parasites, and retyping to a stage or a nucleated red cell."""

import numpy as np
import pandas as pd
import pytest
from bloods import lone, place, segmented
from drawn_cells import assert_same_objects, painted

import napari_accv as accv
from napari_accv.result.mend.carrying import carry_edits
from napari_accv.result.mend.history import History
from napari_accv.smear.mend.doubtful import ExpectedCells, doubtful_places
from napari_accv.smear.mend.tools import Tools

INFECTED, HEALTHY = "parasites == 1", "type == 'red' and infection_score < 0.1"


@pytest.fixture
def smear():
    return segmented("malaria")


def row_of(smear, cell):
    return smear.table.set_index("cell").loc[cell]


def stages_in(smear, cell):
    return list(smear.parasite_table.query("cell == @cell")["stage"])


def assert_lasts(before, after, tmp_path):
    """Through saving, a new run, and undoing."""
    after.save(tmp_path / "a.accv")
    loaded = accv.load(tmp_path / "a.accv")
    again = before.with_plane(0, carry_edits(loaded.planes[0], before.planes[0]))
    history = History()
    history.record(before, after, "")
    for result, wanted in ((again, after), (history.undo(after)[0], before)):
        assert_same_objects(result, wanted)
        pd.testing.assert_frame_equal(result.table, wanted.table)
        pd.testing.assert_frame_equal(result.parasite_table, wanted.parasite_table)


@pytest.mark.parametrize(
    ("query", "is_infected", "stage", "change"),
    [
        (INFECTED, True, None, 0), (INFECTED, True, "gametocyte", 0), (INFECTED, False, None, -1),
        (HEALTHY, False, None, 0), (HEALTHY, True, None, 1), (HEALTHY, True, "schizont", 1),
    ],
)  # fmt: skip
def test_an_answer_is_an_edit_that_lasts(smear, query, is_infected, stage, change, tmp_path):
    cell = lone(smear, query)["cell"]
    after = Tools(smear).judge(cell, is_infected=is_infected, stage=stage).result
    assert row_of(after, cell)["infection_check"] == "checked"
    assert bool(stages_in(after, cell)) == is_infected
    assert stage is None or stages_in(after, cell) == [stage]
    figure = after.parasitaemia - smear.parasitaemia
    assert (figure.checked, figure.confirmed, figure.red_cells) == (1, is_infected, 0)
    assert sum(figure.stages.values()) == change
    np.testing.assert_array_equal(after.cells, smear.cells)
    assert_lasts(smear, after, tmp_path)


@pytest.mark.parametrize("by", ["click", "brush"])
def test_whoever_deletes_a_parasite_has_checked_its_cell(smear, by, tmp_path):
    cell = lone(smear, INFECTED)["cell"]
    on_it = (smear.parasites > 0) & (smear.cells == cell)
    if by == "click":
        after = Tools(smear).delete(np.argwhere(on_it)[on_it.sum() // 2]).result
    else:
        after = painted(smear, parasites=smear.parasites * ~on_it)
    assert row_of(after, cell)[["parasites", "infection_check"]].tolist() == [0, "checked"]
    assert_lasts(smear, after, tmp_path)


def test_a_host_that_becomes_white_loses_its_parasite(smear):
    host = lone(smear, INFECTED)
    after = Tools(smear).retype(place(host), "white cell").result
    assert row_of(after, host["cell"])["type"] == "white" and not stages_in(after, host["cell"])
    back = Tools(after).retype(place(host), "trophozoite").result
    assert row_of(back, host["cell"])["type"] == "red"
    assert stages_in(back, host["cell"]) == ["trophozoite"]


def test_a_host_that_is_clicked_back_is_searched_again(smear):
    host = (
        smear.table.query(f"{INFECTED} and overlap == 0 and not cut_by_border")
        .nlargest(1, "infection_score")
        .iloc[0]
    )
    without = painted(smear, cells=smear.cells * (smear.cells != host["cell"]))
    added = Tools(without).add(place(host)).result.table.iloc[-1]
    assert added[["parasites", "infection_check", "certainty"]].tolist() == [1, "unchecked", 1]


def test_any_cell_can_become_a_nucleated_red_cell_and_lose_its_nucleus_again(tmp_path):
    smear = segmented("bird")
    cell = lone(smear, "type == 'red'")
    white = Tools(smear).retype(place(cell), "white cell").result
    back = Tools(white).retype(place(cell), "nucleated red cell").result
    assert row_of(back, cell["cell"])["type"] == "red"
    assert row_of(back, cell["cell"])["nucleus_area_px2"] == pytest.approx(
        cell["nucleus_area_px2"], rel=0.25
    )
    with pytest.raises(accv.InputError, match="nucleated red cell already"):
        Tools(back).retype(place(cell), "nucleated red cell")
    plain = Tools(back).retype(place(cell), "red cell").result
    assert row_of(plain, cell["cell"])["nucleus_area_px2"] == 0
    assert_lasts(smear, plain, tmp_path)


def test_a_click_on_a_red_nucleus_means_its_cell():
    smear = segmented("bird")
    cell = lone(smear, "type == 'red'")
    after = Tools(smear).delete(place(cell)).result
    assert cell["cell"] not in after.outlines
    assert len(after.sets["red_nuclei"].table) == len(smear.sets["red_nuclei"].table) - 1
    assert Tools(after).add(place(cell)).result.table.iloc[-1]["nucleus_area_px2"] > 0


def test_an_answer_gives_no_figure_where_the_cells_could_not_be_searched():
    smear = accv.segment_smear(segmented("malaria").image.pixels[..., 1])
    after = Tools(smear).judge(lone(smear, "type == 'red'")["cell"], is_infected=True).result
    assert len(after.parasite_table) and after.parasitaemia.status == "no figure"


def test_the_least_sure_place_is_where_a_cell_is_missing_unless_it_was_deleted(field):
    missing = field.result("left", "right", "under", "far")
    expected = ExpectedCells.of(missing.planes[0], missing.cell_diameter)
    (first,) = doubtful_places(missing.planes[0], expected)
    assert first.cell is None and first.certainty < 0.3
    assert first.outline.mean(axis=0) == pytest.approx(field.centre("lone"), abs=3)
    deleted = Tools(field.result("left", "right", "lone", "under", "far")).delete(
        field.centre("lone")
    )
    assert doubtful_places(deleted.result.planes[0], expected) == []
