import os
import shutil

import numpy as np
import pandas as pd
import pytest

from napari_accv import InputError, Settings, io, segment
from napari_accv.batch import entry, ledger
from napari_accv.batch.folder_run import run_folder
from napari_accv.io.files import atomic_write

pytestmark = pytest.mark.usefixtures("in_this_process")


def statuses(outcomes):
    return {name: outcome.status for name, outcome in outcomes.items()}


def sources_in(out):
    return list(pd.read_csv(out / "all-phases.csv")["source"].unique())


def test_a_bad_file_is_named_and_the_others_finish(run, save_field, tmp_path, out):
    good = save_field("in/=1+1.PNG")
    save_field("in/sub/deeper.png")
    (tmp_path / "in/cut.png").write_bytes(good.read_bytes()[:100])
    for litter in ("._a.png", "notes.txt"):
        (tmp_path / "in" / litter).write_text("no image")
    outcomes = run("in", "in/*.PNG", "missing.png")
    assert statuses(outcomes) == {
        "missing.png": "failed", "in/=1+1.PNG": "done", "in/cut.png": "failed"
    }  # fmt: skip
    assert "cut.png is truncated" in outcomes["in/cut.png"].message
    assert [(o.number, o.total) for o in outcomes.values()] == [(1, 3), (2, 3), (3, 3)]
    assert sorted(path.name for path in out.iterdir()) == [
        ".accv", "=1+1.labels.tif", "=1+1.overlay.png", "=1+1.phases.csv", "all-phases.csv"
    ]  # fmt: skip
    expected = segment(io.read_image(good).data)
    np.testing.assert_array_equal(io.read_labels(out / "=1+1.labels.tif").data, expected.labels)
    table = pd.read_csv(out / "all-phases.csv")
    assert set(table["source"]) == {"'=1+1.PNG"}
    assert list(table["area_px2"]) == list(np.bincount(expected.labels.ravel())[1:])
    np.testing.assert_allclose(table["mean"], expected.means[:, 0])


def test_only_what_is_missing_or_stale_is_done_again(run, save_field, out):
    for name in "abc":
        save_field(f"in/{name}.png")
    run("in")
    times = {path: path.stat().st_mtime_ns for path in out.glob("a*")}
    assert set(statuses(run("in", settings=Settings(cell_diameter=9))).values()) == {"skipped"}
    assert times == {path: path.stat().st_mtime_ns for path in out.glob("a*")}
    (out / "b.overlay.png").unlink()
    os.utime(save_field("in/c.png", turns=1), (1, 1))
    assert statuses(run("in")) == {"in/a.png": "skipped", "in/b.png": "done", "in/c.png": "done"}
    assert set(statuses(run("in", settings=Settings(phases=2))).values()) == {"done"}
    assert io.read_labels(out / "a.labels.tif").data.max() == 2
    assert len(pd.read_csv(out / "all-phases.csv")) == 3 * 2


def test_own_outputs_are_no_inputs(run, save_field, out):
    save_field("out/a.png")
    run("out", extras=["png", "rois", "geojson", "accv"])
    assert statuses(run("out", *(p for p in out.iterdir()))) == {"out/a.png": "skipped"}
    with pytest.raises(InputError, match="passed over"):
        run("out/a.labels.tif")


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_foreign_or_edited_file_needs_overwrite(run, save_field, out, is_edited):
    save_field("a.png")
    out.mkdir()
    if is_edited:
        run("a.png")
    (out / "a.labels.tif").write_text("an hour of painting")
    before = {path: path.read_bytes() for path in out.glob("a.*")}
    assert "--overwrite" in run("a.png", settings=Settings(phases=3))["a.png"].message
    assert before == {path: path.read_bytes() for path in out.glob("a.*")}
    assert run("a.png", overwrite=True)["a.png"].status == "done"
    assert io.read_labels(out / "a.labels.tif").data.max() == 4


def test_an_edited_combined_table_is_kept(run, save_field, out):
    run(save_field("a.png"))
    (out / "all-phases.csv").write_text("my notes")
    with pytest.raises(InputError, match=r"all-phases\.csv was changed"):
        run(save_field("b.png"))
    assert (out / "all-phases.csv").read_text() == "my notes"
    assert (out / "b.labels.tif").exists()


def test_an_edited_table_leaves_its_rows_in_the_combined_one(run, save_field, out):
    run(save_field("a.png"))
    (out / "a.phases.csv").write_text("my notes")
    run("a.png", save_field("b.png"))
    assert sources_in(out) == ["a.png", "b.png"]


@pytest.mark.parametrize("together", [False, True])
def test_one_stem_never_shares_an_output(run, save_field, out, together):
    names = ["x/a.png", "x/a.tif", "y/A.png", "z/x/a.png"]
    paths = [save_field(name, turns) for turns, name in enumerate(names)]
    for batch in [names] if together else [[name] for name in names]:
        assert set(statuses(run(*batch)).values()) == {"done"}
    saved = list(out.glob("*.labels.tif"))
    assert len({path.name.casefold() for path in saved}) == 4
    expected = {segment(io.read_image(path).data).labels.tobytes() for path in paths}
    assert {io.read_labels(path).data.astype(np.uint8).tobytes() for path in saved} == expected
    assert len(sources_in(out)) == 4
    assert set(statuses(run(*reversed(names))).values()) == {"skipped"}


def test_moved_images_and_copied_studies_keep_their_results(run, save_field, tmp_path, out):
    save_field("in/a.png")
    run("in")
    (tmp_path / "in").rename(tmp_path / "day 1")
    assert statuses(run("day 1")) == {"day 1/a.png": "skipped"}
    for name in ("day 1", "out"):
        shutil.copytree(tmp_path / name, tmp_path / "copy" / name)
    (outcome,) = run_folder([tmp_path / "copy/day 1"], tmp_path / "copy/out", "phases", Settings())
    assert outcome.status == "skipped"


@pytest.mark.parametrize("writes", range(7))
def test_a_run_cut_off_between_any_two_writes_resumes(run, save_field, out, monkeypatch, writes):
    run(save_field("a.png"))
    allowed = iter(range(writes))

    def dying(path):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return atomic_write(path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for module in (ledger, entry):
            patch.setattr(module, "atomic_write", dying)
        run("a.png", settings=Settings(phases=2))
    assert run("a.png", settings=Settings(phases=2))["a.png"].status != "failed"
    assert io.read_labels(out / "a.labels.tif").data.max() == 2
    assert len(pd.read_csv(out / "all-phases.csv")) == 2


def test_a_mistyped_option_spares_the_combined_table(run, save_field, out):
    run(save_field("a.png"))
    assert run("a.png", axes="ZZZ")["a.png"].status == "failed"
    assert sources_in(out) == ["a.png"]


def test_extra_formats_of_other_settings_do_not_linger(run, save_field, out):
    run(save_field("a.png"), extras=["geojson", "rois"])
    (out / "a.geojson").write_text("edited in QuPath")
    run("a.png", settings=Settings(phases=2), defaults=True)
    assert not (out / "a.RoiSet.zip").exists()
    assert (out / "a.geojson").read_text() == "edited in QuPath"


def test_a_result_never_replaces_its_mask(run, save_field, out):
    run(save_field("a.png"))
    outcome = run("a.png", mask=out / "a.labels.tif", overwrite=True)["a.png"]
    assert "replace the mask" in outcome.message


def test_an_output_that_is_a_file(run, save_field, out):
    out.write_text("mine")
    with pytest.raises(InputError, match="another output folder"):
        run(save_field("a.png"))
