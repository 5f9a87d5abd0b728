"""Results, edits and marks follow the picture, whatever happens to its file."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from napari_accv import InputError, io, synthetic
from napari_accv.batch import content
from napari_accv.batch.review import Review
from napari_accv.cli import main
from tests.batch.reviewing import (
    delete_a_red_cell,
    red_cells,
    report,
    summary,
    unpack,
    warnings_in,
)

pytestmark = pytest.mark.usefixtures("in_this_process")
STATE = ["red_cells", "edited", "checked", "left_out"]


@pytest.fixture
def review(run, save_smear, out):
    """a.png is edited, b.png is checked and c.png is left out."""
    run(*(save_smear(f"in/{name}.png", seed) for seed, name in enumerate("abc")), mode="smear")
    review = Review(out)
    a, b, c = review.fields()
    delete_a_red_cell(review, a)
    review.mark(b, checked=True, left_out=False)
    review.mark(c, checked=False, left_out=True)
    review.update()
    return review


@pytest.fixture(params=["run", "update"])
def catch_up(request, run, review):
    """Either way into the folder. It gives what the user is told."""

    def by_running():
        notes = []
        statuses = run("in", mode="smear", notify=notes.append)
        return notes + [status.message for status in statuses.values() if status.message]

    return by_running if request.param == "run" else review.update


def states(out):
    return {name: tuple(row) for name, row in summary(out)[STATE].iterrows()}


def swap(first, second):
    spare = first.rename(first.with_name("spare"))
    second.rename(first)
    spare.rename(second)


def statuses(outcomes):
    return [outcome.status for outcome in outcomes.values()]


def test_renamed_files_keep_their_counts_edits_and_marks(catch_up, tmp_path, out):
    before, total = states(out), red_cells(out)
    for name in "abc":
        (tmp_path / f"in/{name}.png").rename(tmp_path / f"in/new {name}.png")
    assert "takes over the result" in catch_up()[0]
    assert states(out) == {f"new {name}": state for name, state in before.items()}
    assert red_cells(out) == total
    assert set(pd.read_csv(out / "all-cells.csv")["source"]) == {"new a.png", "new b.png"}
    assert (out / "new a.edited.accv").exists()
    assert not list(out.glob("[abc].*")) + list(out.glob(".accv/earlier/*"))


@pytest.mark.parametrize("name", ["a.png", "renamed.png"])
def test_a_copy_of_the_folder_takes_over_and_gives_back(review, run, tmp_path, out, name):
    before, total = states(out), red_cells(out)
    shutil.copytree(tmp_path / "in", tmp_path / "copy", copy_function=shutil.copyfile)
    (tmp_path / "copy/a.png").rename(tmp_path / "copy" / name)
    for folder, edited in ("copy", name), ("in", "a.png"):
        assert statuses(run(folder, mode="smear")) == ["skipped"] * 3
        assert states(out) == {edited if n == "a.png" else n: s for n, s in before.items()}
        assert red_cells(out) == total
        assert {field.scan.path.parent.name for field in Review(out).fields()} == {folder}


def test_identical_files_keep_their_rows_and_are_flagged(review, run, tmp_path, out):
    total, notes = red_cells(out), []
    shutil.copyfile(tmp_path / "in/b.png", tmp_path / "in/b2.png")
    run("in/b2.png", mode="smear", notify=notes.append)
    warning = warnings_in(out)["b2.png"]
    assert "same picture as b.png" in warning
    assert warning in report(out) and f"b2.png: {warning}" in notes
    assert (out / "b.cells.csv").exists() and (out / "b2.cells.csv").exists()
    review.mark(next(f for f in review.fields() if f.stem == "b2"), checked=False, left_out=True)
    assert review.update() == []
    assert red_cells(out) == total


def test_swapped_names_swap_the_results(review, catch_up, tmp_path, out):
    before, tables = states(out), [(out / f"{name}.cells.csv").read_bytes() for name in "ac"]
    swap(tmp_path / "in/a.png", tmp_path / "in/c.png")
    assert [field.entry is None and bool(field.warnings) for field in review.fields()] == [1, 0, 1]
    catch_up()
    assert states(out) == before | {"a.png": before["c.png"], "c.png": before["a.png"]}
    assert [(out / f"{name}.cells.csv").read_bytes() for name in "ca"] == tables


@pytest.mark.parametrize("is_followed", [False, True])
def test_a_field_on_view_is_saved_to_its_picture_after_a_swap(review, tmp_path, out, is_followed):
    before, field = states(out), review.fields()[1]
    opened = review.open(field)
    swap(tmp_path / "in/a.png", tmp_path / "in/b.png")
    if is_followed:
        review.update()
    delete_a_red_cell(review, field, opened)
    review.update()
    assert states(out)["b.png"] == before["a.png"]
    assert states(out)["a.png"][:2] == (before["b.png"][0] - 1, True)


def test_a_retaken_field_starts_afresh_and_the_work_comes_back(review, run, save_smear, out):
    before, edits, notes = states(out), (out / "a.edited.accv").read_bytes(), []
    for seed, name in enumerate("abc", 5):
        save_smear(f"in/{name}.png", seed)
    for field in review.fields():
        assert not (field.entry or field.is_edited or field.is_checked or field.is_left_out)
        assert review.open(field).result is None
    assert statuses(run("in", mode="smear", notify=notes.append)) == ["done"] * 3
    assert not summary(out)[STATE[1:]].any(axis=None)
    assert ["comes back with the picture" in note for note in notes] == [True] * 3
    for seed, name in enumerate("abc"):
        save_smear(f"in/{name}.png", seed)
    assert statuses(run("in", mode="smear")) == ["skipped"] * 3
    assert (states(out), (out / "a.edited.accv").read_bytes()) == (before, edits)


def test_the_panel_flags_a_retaken_field_and_can_mark_it_at_once(review, save_smear, out):
    before = states(out)
    save_smear("in/a.png", 5)
    save_smear("in/b.png", 6)
    review.mark(review.fields()[1], checked=False, left_out=True)
    assert any(note.startswith("a.png: The image has changed") for note in review.update())
    assert warnings_in(out)["a.png"] in report(out) and red_cells(out) == 0
    assert states(out)["b.png"][1:] == (False, False, True)
    save_smear("in/a.png", 0)
    save_smear("in/b.png", 1)
    review.update()
    assert states(out) == before


def test_a_deleted_image_is_flagged(catch_up, tmp_path, out):
    (tmp_path / "in/b.png").unlink()
    notes = catch_up()
    assert "missing" in (warning := warnings_in(out)["b.png"])
    assert warning in report(out) and notes == [f"b.png: {warning}"]
    for path in out.glob("b.*"):
        path.unlink()
    assert catch_up() == []
    assert red_cells(out) == summary(out).loc["a.png", "red_cells"]


def test_damaged_images_have_no_counts_even_if_all_fail(catch_up, tmp_path, out):
    before, whole = states(out), {path: path.read_bytes() for path in tmp_path.glob("in/*")}
    for path, data in whole.items():
        path.write_bytes(data[:500])
    assert catch_up()
    assert summary(out)["red_cells"].isna().all() and red_cells(out) == 0
    assert [bool(warning) for warning in warnings_in(out).values()] == [True] * 3
    for path, data in whole.items():
        path.write_bytes(data)
    catch_up()
    assert states(out) == before
    assert "damaged" not in report(out)


def test_the_command_flags_its_only_image_once_deleted(save_smear, out, capsys):
    command = ["smear", str(image := save_smear("a.png")), "-o", str(out)]
    assert main(command) == 0
    image.unlink()
    assert main(command) == 1
    assert f"a.png: {warnings_in(out)['a.png']}" in capsys.readouterr().err
    assert "missing" in warnings_in(out)["a.png"]
    for path in out.glob("a.*"):
        path.unlink()
    main(command)
    assert summary(out).empty and red_cells(out) == 0


def test_a_touched_or_resaved_file_is_not_solved_again(review, run, tmp_path, out):
    before, path = states(out), tmp_path / "in/a.png"
    os.utime(tmp_path / "in/b.png", (1, 1))
    Image.fromarray(io.read_image(path).data).save(path, compress_level=0)
    assert sorted(statuses(run("in", mode="smear"))) == ["measured", "skipped", "skipped"]
    assert states(out) == before


@pytest.mark.parametrize("renames", range(0, 24, 5))
def test_a_kill_while_results_move_loses_nothing(review, tmp_path, out, monkeypatch, renames):
    before, allowed, rename = states(out), iter(range(renames)), Path.rename
    swap(tmp_path / "in/a.png", tmp_path / "in/c.png")

    def dying(self, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return rename(self, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "rename", dying)
        review.update()
    review.update()
    assert states(out) == before | {"a.png": before["c.png"], "c.png": before["a.png"]}


def save_blocks(path, *sizes):
    with tifffile.TiffWriter(path) as file:
        for size in sizes:
            file.write((60 * synthetic.shape_labels(4, size)).astype(np.uint8))


def test_phases_follow_series_and_flag_what_is_missing_or_damaged(run, save_field, tmp_path, out):
    save_field("in/a.png"), save_field("in/b.png", 1)
    save_blocks(tmp_path / "in/two.tif", 64, 80)
    run("in")
    assert "warnings" not in pd.read_csv(out / "all-phases.csv")
    (tmp_path / "in/two.tif").rename(tmp_path / "in/z.tif")
    (tmp_path / "in/a.png").unlink()
    (tmp_path / "in/b.png").write_text("torn")
    assert sorted(statuses(run("in"))) == ["failed", "skipped"]
    table = pd.read_csv(out / "all-phases.csv").groupby("source")
    areas = {"a.png": 64**2, "z.tif": 64**2, "z.tif (series 2)": 80**2}
    assert table["area_px2"].sum().to_dict() == areas
    assert list(table["warnings"].first().dropna().index) == ["a.png"]
    assert io.read_labels(out / "z.series2.labels.tif").data.shape == (80, 80)
    save_blocks(tmp_path / "in/z.tif", 72)
    run("in/z.tif")
    assert set(pd.read_csv(out / "all-phases.csv")["source"]) == {"a.png", "z.tif"}


@pytest.mark.parametrize("is_huge", [False, True])
@pytest.mark.parametrize("suffix", ["tif", "zarr"])
def test_a_swap_of_equal_sizes_and_dates_is_noticed(
    run, tmp_path, out, monkeypatch, suffix, is_huge
):
    if is_huge:
        monkeypatch.setattr(content, "MOST_READ_BYTES", 300)
        monkeypatch.setattr(content, "BLOCK_BYTES", 16)
    paths = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for path, ids in zip(paths, (1, 2), strict=True):
        blocks = (synthetic.shape_labels(4, 64) + ids) % 4 * 60
        if suffix == "tif":
            tifffile.imwrite(path, blocks.astype(np.uint8))
        else:
            io.write_labels(path, io.LabelImage(blocks.astype(np.uint8)))
        for file in (path, *path.rglob("*")):
            os.utime(file, (1, 1))
    assert statuses(run(*paths)) == ["done"] * 2
    tables = [(out / f"{name}.phases.csv").read_bytes() for name in "ab"]
    swap(*paths)
    assert statuses(run(*paths)) == ["skipped"] * 2
    assert [(out / f"{name}.phases.csv").read_bytes() for name in "ba"] == tables != tables[::-1]


def test_an_unchanged_image_is_not_read_and_a_huge_one_only_in_part(
    run, save_field, tmp_path, monkeypatch
):
    run(save_field("a.png"))
    with monkeypatch.context() as patch:
        patch.setattr(content, "_image_digest", None)
        assert statuses(run("a.png")) == ["skipped"]
    monkeypatch.setattr(content, "MOST_READ_BYTES", 100)
    monkeypatch.setattr(content, "BLOCK_BYTES", 10)
    digests = set()
    for at in range(0, 1000, 10):
        (path := tmp_path / str(at)).write_bytes(bytes(at) + b"x" + bytes(999 - at))
        digests.add(content.image_digest(path))
    assert len(digests) == 10 + 1 + 1  # every tenth block, the last, and all those unread


def test_a_copied_and_renamed_folder_of_format_2_keeps_its_edits_and_marks(run, tmp_path, out):
    unpack(2, tmp_path)
    before = states(out)
    swap(tmp_path / "in/a.png", tmp_path / "in/b.png")
    (tmp_path / "in").rename(tmp_path / "moved")
    assert statuses(run("moved", mode="smear")) == ["skipped"] * 2
    assert states(out) == {"a.png": before["b.png"], "b.png": before["a.png"]}
    assert list(summary(out)["pixel_size_um"]) == [0.25] * 2


def test_a_folder_of_format_1_knows_its_picture_by_the_cells_colours(run, tmp_path, out):
    unpack(1, tmp_path)
    (tmp_path / "in/old.png").rename(tmp_path / "in/new.png")
    (field,) = Review(out).fields()
    assert (field.name, field.warnings, field.version) == ("new.png", (), "0.1.0")
    assert statuses(run("in", mode="smear")) == ["skipped"]
    assert summary(out).loc["new.png", "pixel_size_um"] == 0.25


@pytest.mark.parametrize(("version", "name"), [(1, "old.png"), (2, "a.png")])
def test_an_old_record_is_not_given_to_another_picture_of_its_size(tmp_path, out, version, name):
    unpack(version, tmp_path)
    path = tmp_path / "in" / name
    own = path.read_bytes()
    Image.fromarray(io.read_image(path).data // 8 * 8).save(path)
    path.write_bytes(path.read_bytes().ljust(len(own), b"\0"))
    assert path.stat().st_size == len(own)
    field = Review(out).fields()[0]
    assert field.entry is None and not field.is_edited and "has changed" in field.warnings[0]
    path.write_bytes(own)
    field = Review(out).fields()[0]
    assert field.tally.red and field.is_edited == (version == 2)


def test_an_old_result_that_cannot_be_checked_is_flagged_and_redone(run, tmp_path, out):
    unpack(2, tmp_path)
    shutil.rmtree(out / ".accv/b.smear.kept")  # as for a stack
    assert "new date" in Review(out).fields()[1].warnings[-1]
    (tmp_path / "in").rename(tmp_path / "moved")
    assert statuses(run("moved", mode="smear")) == ["skipped", "done"]
    assert list(summary(out).index) == ["a.png", "b.png"]


def test_edits_put_beside_another_picture_are_refused(review, run, out):
    shutil.copyfile(out / "a.edited.accv", out / "b.edited.accv")
    assert "b.edited.accv" in run("in", mode="smear")["in/b.png"].message
    assert "other pixels" in warnings_in(out)["b.png"]
    with pytest.raises(InputError, match="other pixels"):
        review.open(review.fields()[1])
