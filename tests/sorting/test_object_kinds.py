"""Sorting plain objects by example."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from drawn_cells import drawn_smear
from scipy import ndimage

import napari_accv as accv
from napari_accv.result.place import Place, Window
from napari_accv.sorting.crops import OWN
from napari_accv.sorting.feature_table import FeatureTable, crops_of_type

FIXTURE = Path(__file__).parent / "fixtures" / "v2.kinds.json"
KINDS = ("plain", "bright", "long", "large", "spotted")


def drawn(seed=0, kinds=KINDS, count=40):
    """A picture from 0 to 1, its labels, and each id's kind."""
    random = np.random.default_rng(seed)
    rows, columns = np.indices((44 * (count // 8), 44 * 8))
    signal, labels, true = np.zeros(rows.shape), np.zeros(rows.shape, np.int32), {}
    for index in range(count):
        kind = true[3 * index + 2] = kinds[index % len(kinds)]
        y, x = 44 * np.array(divmod(index, 8)) + 22 + random.uniform(-2, 2, 2)
        places = (rows - y + 1j * (columns - x)) * np.exp(1j * random.uniform(0, np.pi))
        radius = random.uniform(9, 10.5) * (1.5 if kind == "large" else 1)
        stretch = random.uniform(1, 1.08) * (1.45 if kind == "long" else 1)
        inside = np.hypot(places.real / stretch, places.imag * stretch) < radius
        labels[inside] = 3 * index + 2
        signal[inside] = random.uniform(0.27, 0.33) * (1.7 if kind == "bright" else 1)
        for spot in (4, -3 + 3j, -2 - 4j) if kind == "spotted" else ():
            signal[abs(places - spot) < 1.8] = 0.7
    picture = 0.1 + ndimage.gaussian_filter(signal, 0.8) + random.normal(0, 0.01, rows.shape)
    return picture, labels, true


def taught(found, true, count=15):
    kinds = accv.Kinds()
    kinds.add_all(found, dict(list(true.items())[:count]))
    return kinds


LOOKS = {
    "float": lambda x: x,
    "tiny values": lambda x: (x * 1e-9).astype(np.float32),
    "16 bits": lambda x: (x * 60000).astype(np.uint16),
    "signed": lambda x: (x * 2000 - 1000).astype(np.int16),
    "dark on bright": lambda x: np.uint8(255 - 255 * x[..., None] * [0.5, 1, 0.7]),
    "two channels": lambda x: np.dstack([np.zeros_like(x), x]),
    "five channels": lambda x: x[..., None] * [1, 2, 300, 4, 5],
}


def measured(picture, labels):
    return accv.measure(picture, labels, channel_axis=-1 if picture.ndim == 3 else None)


@pytest.mark.parametrize("look", LOOKS)
def test_three_examples_a_kind_sort_another_picture(look):
    (picture, labels, true), (other, other_labels, _) = drawn(), drawn(1)
    kinds = taught(measured(LOOKS[look](picture), labels), true)
    found = measured(LOOKS[look](other), other_labels)
    table = kinds.apply(found)
    assert list(table) == [*found.table, "kind", "confidence"] and "kind" not in found.table
    assert table["kind"].tolist() == list(true.values())
    (crops,) = crops_of_type(found, "object")
    for crop in crops.values():
        assert crop.picture.dtype == np.uint8 and crop.picture.shape == (*crop.regions.shape, 3)
        assert np.ptp(crop.picture) > 40 and (crop.regions == OWN).any()
    assert kinds.sort(FeatureTable.of("object", crops))[0].tolist() == list(true.values())


@pytest.mark.parametrize("kind", ["plain", "bright", "large"])
def test_a_picture_of_one_kind_alone_is_not_judged_by_its_own_average(kind):
    picture, labels, true = drawn()
    kinds, (other, labels, _) = taught(measured(picture, labels), true), drawn(2, [kind], 16)
    assert set(kinds.apply(measured(other + 0.2, labels))["kind"]) == {kind}


def test_a_marker_in_another_channel_decides():
    picture, labels, true = drawn(kinds=("negative", "positive"))
    marker = np.isin(labels, [x for x in true if true[x] == "positive"]) * 30
    noise = np.random.default_rng(0).poisson(100, labels.shape)
    found = measured(np.dstack([picture * 50000, marker + noise]).astype(np.uint16), labels)
    assert taught(found, true, 6).apply(found)["kind"].tolist() == list(true.values())


def test_shares_accuracy_hints_and_taking_back():
    picture, labels, true = drawn()
    found, kinds = measured(picture, labels), accv.Kinds()
    kinds.add(found, 2, "plain")
    assert kinds.hints()[0].startswith("The objects have examples of one kind")
    assert kinds.apply(found)["kind"].count() == 1
    kinds = taught(found, true, 25)
    shares = kinds.shares(kinds.apply(found))
    assert shares[["type", "count", "total"]].to_numpy().tolist() == [["object", 8, 40]] * 5
    assert kinds.accuracy() == {"object": 1} and kinds.hints() == ()
    kinds.add(found, 2, "long")
    renumbered = measured(picture, labels * 2)
    assert kinds.apply(renumbered).loc[0, ["kind", "confidence"]].tolist() == ["long", 1]
    kinds.remove(renumbered, 4)
    assert len(kinds) == 24 and kinds.apply(found).loc[0, "kind"] == "plain"


def test_cells_and_objects_share_a_file_but_no_count(tmp_path):
    (picture, labels, true), (smear, cells) = drawn(), drawn_smear()
    found, kinds, path = measured(picture, labels), taught(smear, cells, 10), tmp_path / "a.json"
    kinds.save(path)
    assert json.loads(path.read_text())["format"] == 1
    before = kinds.apply(smear)
    assert kinds.apply(found)["kind"].isna().all()
    kinds.add_all(found, dict(list(true.items())[:10]))
    kinds.save(path)
    assert json.loads(path.read_text())["format"] == 2
    again, table = accv.Kinds.load(path), kinds.apply(found)
    assert again.apply(smear).equals(before) and again.apply(found).equals(table)
    assert set(again.shares(table)["type"]) == {"object"}
    assert set(again.shares(before)["type"]) == {"white", "red"}
    assert again.shares(pd.concat([before, table]))["count"].sum() == len(before) + len(table)


def test_format_2_still_sorts():
    picture, labels, true = drawn(3)
    table = accv.Kinds.load(FIXTURE).apply(measured(picture, labels))
    assert (table["kind"] == list(true.values())).mean() >= 0.9


def test_odd_objects_are_examples_of_their_own(tmp_path):
    labels = np.zeros((60, 200), np.int32)
    labels[10:31, 10:31], labels[18:23, 18:23], labels[0, 0], labels[50] = 1, 2, 3, 2**30
    labels[2:5, 50:53] = labels[40:42, 190:192] = 5
    found, kinds = accv.measure(labels > 0, labels, pixel_size=(0.5, 2)), accv.Kinds()
    names = dict(zip(found.table["object"], "abcde", strict=True))
    kinds.add_all(found, names)
    kinds.save(tmp_path / "a.json")
    table = accv.Kinds.load(tmp_path / "a.json").apply(found)
    assert table["kind"].tolist() == list("abcde") and (table["confidence"] == 1).all()
    assert kinds.apply(accv.measure(labels, 0 * labels)).empty
    assert len(kinds.apply(accv.measure(labels, 1 + 0 * labels))) == 1


def test_the_planes_of_a_stack_are_sorted():
    parts = {seed: measured(*drawn(seed)[:2]) for seed in range(2)}
    stack = parts[0].placed(Place(Window.whole((2, *parts[0].labels.shape)), (1, 2)), parts)
    true = drawn()[2]
    assert taught(stack, true).apply(stack)["kind"].tolist() == 2 * list(true.values())


def test_what_cannot_be_sorted_is_refused():
    picture, labels, true = drawn()
    kinds = taught(measured(picture, labels), true)
    for result, said in [
        (accv.measure(np.ones((5, 9, 9)), np.full((5, 9, 9), 2)), "volume"),
        (accv.segment(np.eye(8), phases=2), "find_objects"),
        (measured(LOOKS["two channels"](picture), labels), "1 and others with 2 channels"),
    ]:
        with pytest.raises(accv.InputError, match=said):
            kinds.apply(result)
        with pytest.raises(accv.InputError, match=said):
            kinds.add(result, 2, "plain")
    with pytest.raises(accv.InputError, match="no object 1;"):
        kinds.add(measured(picture, labels), 1, "plain")
    assert len(kinds) == 15
