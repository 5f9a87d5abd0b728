"""Sorting by example, from Python."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from drawn_cells import as_smear, draw, drawn_smear
from scipy.stats import binom

import napari_accv as accv
from napari_accv.result.intervals import exact_interval

FIXTURE = Path(__file__).parent / "fixtures" / "v1.kinds.json"


@pytest.fixture(scope="module")
def drawn():
    return drawn_smear()


def with_examples(smear, true, cells=range(1, 11)):
    kinds = accv.Kinds()
    for cell in cells:
        kinds.add(smear, cell, true[cell])
    return kinds


def predicted(kinds, smear):
    return kinds.apply(smear).set_index("cell")["kind"].to_dict()


def test_two_examples_a_kind_sort_another_magnification_and_lamp(drawn):
    other, true = drawn_smear(seed=1, diameter=50, lamp=(150, 170, 190))
    table = with_examples(*drawn).apply(other)
    assert list(table) == [*other.table, "kind", "confidence"] and "kind" not in other.table
    assert table["kind"].tolist() == list(true.values())
    assert table["confidence"].between(1 / 3, 1).all()


def test_an_example_is_never_overruled_even_after_renumbering(drawn):
    kinds = with_examples(*drawn, range(1, 21))
    kinds.add(drawn[0], 5, "oval")
    assert len(kinds) == 20
    pixels, classes, cells, _ = draw()
    again = as_smear(pixels, np.roll(classes, 1, 0), np.roll(cells * 3, 1, 0))
    row = kinds.apply(again).set_index("cell").loc[15]
    assert (row["kind"], row["confidence"]) == ("oval", 1)
    assert predicted(kinds, drawn_smear(seed=1)[0])[5] == "round"
    kinds.remove(again, 15)
    assert predicted(kinds, drawn[0])[5] == "round"


def test_a_type_without_examples_gets_no_kind(drawn):
    table = with_examples(*drawn, [3, 4, 8, 9]).apply(drawn[0])
    assert table["kind"].isna().equals(table["type"] == "red")
    assert table["confidence"].isna().equals(table["type"] == "red")


def test_too_few_examples_get_hints(drawn):
    smear, _ = drawn
    assert "no examples" in accv.Kinds().hints()[0]
    assert accv.Kinds().apply(smear)["kind"].isna().all()
    kinds = with_examples(*drawn, [3, 8])
    assert "one kind only" in kinds.hints()[0]
    assert kinds.apply(smear).dropna(subset="kind")["cell"].tolist() == [3, 8]
    assert kinds.shares(kinds.apply(smear)).empty
    kinds.add(smear, 4, "mononuclear")
    assert "only one example of “mononuclear”" in kinds.hints()[0]
    assert (predicted(kinds, smear)[9], kinds.accuracy()) == ("mononuclear", {})


def test_accuracy_tells_real_kinds_from_arbitrary_ones(drawn):
    smear, true = drawn
    mixed = true | {cell: "ab"[cell > 10] for cell in true if cell % 5 > 2}
    accuracy = with_examples(smear, mixed, true).accuracy()
    assert accuracy["red"] == 1 and accuracy["white"] < 0.8


def test_order_saving_and_pickling_change_nothing(drawn, tmp_path):
    kinds = with_examples(*drawn)
    kinds.rename("red", "oval", '=É "1"\n,')
    kinds.save(tmp_path / "any name")
    copies = accv.Kinds.load(tmp_path / "any name"), pickle.loads(pickle.dumps(kinds))
    backwards = with_examples(*drawn, range(10, 0, -1))
    backwards.rename("red", "oval", '=É "1"\n,')
    for other in (*copies, backwards):
        pd.testing.assert_frame_equal(
            other.apply(drawn[0]), kinds.apply(drawn[0]), check_exact=True
        )


def test_format_1_still_sorts():
    smear, true = drawn_smear(seed=2)
    assert predicted(accv.Kinds.load(FIXTURE), smear) == true


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "empty"),
        (lambda text: "[1]", "not a file of examples"),
        (lambda text: text.replace('"format": 1', '"format": 3'), "newer"),
        (lambda text: text.replace('"type": "red"', '"type": "blue"'), "damaged"),
        (lambda text: text.replace('"kind": "oval"', '"kind": 3'), "damaged"),
        (lambda text: text.replace('"diameter": 40.0', '"diameter": NaN'), "damaged"),
        (lambda text: text.replace('"outline": [', '"outline": [[1], '), "damaged"),
        (lambda text: text[:-200] + text[-200:-100].swapcase() + text[-100:], "damaged"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, message):
    path = tmp_path / "mine.kinds.json"
    path.write_text(change(FIXTURE.read_text()))
    with pytest.raises(accv.InputError, match=f"mine.kinds.json.*{message}"):
        accv.Kinds.load(path)


def test_the_file_holds_no_features():
    example = json.loads(FIXTURE.read_text())["examples"][0]
    assert {"picture", "outline", "red_density"} <= set(example) and "features" not in example


def test_wrong_arguments_are_named(drawn):
    smear, _ = drawn
    for arguments, message in [
        ((smear, 0, "a"), "no cell 0"),
        ((smear, "1", "a"), "no cell '1'"),
        ((smear, 1, " "), "cannot name"),
        ((smear, 1, None), "cannot name"),
        ((smear.table, 1, "a"), "not a DataFrame"),
    ]:
        with pytest.raises(accv.InputError, match=message):
            accv.Kinds().add(*arguments)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("pixels", [np.zeros((40, 40, 3)), np.full((40, 40), 9, np.uint16)])
def test_odd_cells_and_pictures_get_a_kind(drawn, pixels):
    cells = np.zeros((40, 40), np.int32)
    cells[0, 0], cells[5, 3:38], cells[20:, 20:], cells[10, 10] = 1, 2, 3, 4
    classes = np.array([0, 1, 1, 3, 2], np.uint8)[cells]
    kinds = with_examples(*drawn)
    assert kinds.apply(as_smear(pixels, classes, cells))["kind"].notna().tolist() == [True] * 4
    assert kinds.apply(as_smear(pixels, 0 * classes, 0 * cells)).empty


def test_shares_are_of_the_type_with_exact_intervals(drawn):
    kinds = with_examples(*drawn)
    table = kinds.apply(drawn[0])
    shares = kinds.shares(table[table["kind"] != "infected"]).set_index("kind")
    assert shares["count"].to_dict() == {
        "lobed": 4, "mononuclear": 4, "infected": 0, "oval": 4, "round": 4,
    }  # fmt: skip
    assert shares.loc["oval", ["share", "low", "high"]].tolist() == [0.5, *exact_interval(4, 8)]


@pytest.mark.parametrize(("count", "total"), [(0, 10), (3, 100), (7, 7), (0, 0)])
def test_an_interval_leaves_a_fortieth_in_each_tail(count, total):
    low, high = exact_interval(count, total)
    assert binom.sf(count - 1, total, low) == pytest.approx(0.025) if count else low == 0
    assert binom.cdf(count, total, high) == pytest.approx(0.025) if count < total else high == 1
