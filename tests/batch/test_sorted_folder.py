"""`accv smear --kinds` gives what Python does, on fields, stacks and slides."""

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_accv as accv
from napari_accv.cli import main
from napari_accv.sorting import fields


def segmented(path):
    return accv.segment_smear(accv.read_image(path).data)


def teach(smear, path):
    """Red cells by their size, and one kind alone of white cell."""
    table, kinds = smear.table, accv.Kinds()
    reds = table[(table["type"] == "red") & ~table["cut_by_border"]].sort_values("area_px2")
    given = dict.fromkeys(reds["cell"][:2], "=small") | dict.fromkeys(reds["cell"][-2:], "large")
    given |= dict.fromkeys(table.loc[table["type"] == "white", "cell"], "neutrophil")
    kinds.add_all(smear, given)
    kinds.save(path)
    return kinds


def test_the_command_sorts_as_python_does(save_smear, out, tmp_path, in_this_process, capsys):
    image, examples = save_smear("a.png"), tmp_path / "mine.kinds.json"
    smear = segmented(image)
    expected = teach(smear, examples).apply(smear)
    tifffile.imwrite(
        tmp_path / "stack.tif", np.stack([smear.image.pixels] * 2), metadata={"axes": "TYXS"}
    )
    inputs = str(image), str(tmp_path / "stack.tif")
    assert not main(["smear", *inputs, "-o", str(out), "--kinds", str(examples)])
    assert "one kind only" in "".join(capsys.readouterr())
    table = pd.read_csv(out / "a.cells.csv")
    assert table["kind"].str.lstrip("'").tolist() == expected["kind"].tolist()
    assert table["confidence"].tolist() == expected["confidence"].tolist()
    stack = pd.read_csv(out / "stack.cells.csv")
    assert (stack["confidence"] == 1).sum() >= 2 * 5 and stack["kind"].notna().all()
    summary = pd.read_csv(out / "summary.csv").set_index("source")
    assert summary.loc["a.png", "red_large_count"] == (expected["kind"] == "large").sum()
    assert not [column for column in summary if "neutrophil" in column]
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "=small" in report
    assert "one kind only" in report and '<td class="figure">2</td>' in report


def test_a_slide_is_sorted_field_by_field(small_slide, tmp_path, monkeypatch):
    import dask.array as da

    monkeypatch.setattr(fields, "_FIELD_SIDE", 700)
    slide = accv.segment_smear(da.from_array(tifffile.imread(tmp_path / small_slide)))
    table = teach(slide, tmp_path / "kinds.json").apply(slide)
    assert table["kind"].notna().all()
    areas = table[~table["cut_by_border"]].groupby("kind")["area_px2"].median()
    assert areas["=small"] < areas["large"]


def test_a_damaged_file_is_one_error(save_smear, run, tmp_path):
    save_smear("a.png")
    (tmp_path / "bad.json").write_text('{"content": "napari-accv kinds", "form')
    with pytest.raises(accv.InputError, match=r"bad\.json is truncated, damaged"):
        run("a.png", mode="smear", kinds=tmp_path / "bad.json")
