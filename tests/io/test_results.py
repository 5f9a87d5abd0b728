"""`save` and `load`. Never regenerate the fixtures."""

import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from drawn_cells import assert_same_objects
from numpy.testing import assert_array_equal

import napari_accv as accv
from napari_accv import io
from napari_accv.result.provenance import pixel_digest
from napari_accv.smear.mend.tools import Tools
from napari_accv.synthetic import four_phases
from napari_accv.synthetic_smear import smear
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.tiled_phases import segment_tiles
from napari_accv.tiles.tiled_smear import segment_smear_tiles

FIXTURES = Path(__file__).parent / "fixtures"
IMAGE = smear((128, 160), white_cells=1, cell_diameter=26)[0]
MASK = np.indices(IMAGE.shape[:2])[1] > 30
GREY = four_phases(size=64)[0]
SMEARS = {
    "plain": (IMAGE, {}),
    "pixel size": (IMAGE, {"pixel_size": 0.25, "settings": accv.Settings(smoothness=2)}),
    "oblong pixels": (IMAGE, {"pixel_size": (0.25, 0.5)}),
    "mask": (IMAGE, {"mask": MASK}),
    "grey": (IMAGE[..., 1], {}),
    "RGBA": (np.dstack([IMAGE, np.uint8(255) * MASK]), {}),
    "NaN": (np.where(MASK[..., None], IMAGE / 255, np.nan), {}),
    "channels first": (np.moveaxis(IMAGE, -1, 0), {"channel_axis": 0}),
}
PHASES = {
    "grey": (GREY, {}),
    "mask": (IMAGE, {"mask": MASK}),
    "channels": (np.stack([GREY, 1 - GREY, GREY, GREY]), {"channel_axis": 0}),
    "volume": (np.stack([GREY] * 3), {"axes": "ZYX", "spacing": (4, 1, 1)}),
    "dask": (da.from_array(GREY, 32), {}),
}


@pytest.fixture
def reloaded(tmp_path):
    def reloaded(result):
        result.save(tmp_path / "a.accv")
        return accv.load(tmp_path / "a.accv")

    return reloaded


def assert_same_smear(loaded, saved):
    assert type(loaded) is accv.Smear
    assert_same_objects(loaded, saved)
    for name in ("pixel_size", "cell_diameter", "warnings", "converged", "is_edited"):
        assert getattr(loaded, name) == getattr(saved, name)
    for name, own in saved.sets.items():
        pd.testing.assert_frame_equal(loaded.sets[name].table, own.table, check_exact=True)
    assert_array_equal(loaded.image.original, np.asarray(saved.image.original), strict=True)


@pytest.mark.parametrize("case", SMEARS)
def test_an_edited_smear_comes_back(reloaded, case):
    found = accv.segment_smear(SMEARS[case][0], **SMEARS[case][1])
    reds = found.table.query("type == 'red' and not cut_by_border").nsmallest(2, "overlap")
    first, (y, x) = reds[["y_px", "x_px"]].to_numpy()
    edited = Tools(Tools(found).delete(first).result).split([(y - 9, x), (y + 9, x)]).result
    for saved in (found, edited):
        loaded = reloaded(saved)
        assert_same_smear(loaded, saved)
        assert loaded.provenance == saved.provenance
        assert (loaded.classes.dtype, loaded.cells.dtype) == (np.uint8, np.int32)
        # The same again if they are measured anew, so the image and its mask are whole.
        remeasured = (each.with_pixel_size(3).table for each in (loaded, saved))
        pd.testing.assert_frame_equal(*remeasured)
    assert loaded.edit_count == 4
    for kind in ("drawn", "removed"):
        np.testing.assert_equal(*(getattr(x.planes[0].edits, kind) for x in (loaded, edited)))


@pytest.mark.parametrize("case", PHASES)
def test_phases_come_back(reloaded, case):
    saved = accv.segment(PHASES[case][0], **PHASES[case][1])
    loaded = reloaded(saved)
    assert (type(loaded), loaded.provenance) == (accv.Phases, saved.provenance)
    for name in ("labels", "means", "energy", "converged"):
        assert_array_equal(getattr(loaded, name), np.asarray(getattr(saved, name)), strict=True)
    assert_array_equal(loaded.image.original, np.asarray(saved.image.original), strict=True)


def test_a_lazy_stack_of_phases_is_opened_plane_by_plane(reloaded):
    saved = segment_tiles(Scene.of(np.stack([GREY, GREY.T])[..., None]), accv.Settings())
    assert_array_equal(reloaded(saved).plane(1).labels, saved.labels[1])


def computed(result):
    """The same, as far as `assert_same_objects` looks."""
    plane = result.planes[0]
    labels = {name: np.asarray(ids) for name, ids in plane.labels.items()}
    return type(plane)(np.asarray(plane.classes), labels, plane.outlines)


@pytest.mark.parametrize("side", [None, 256])
def test_a_lazy_smear_comes_back_in_memory(reloaded, side):
    image = smear((128, 700), white_cells=1, cell_diameter=26)[0]
    saved = segment_smear_tiles(Scene.of(da.from_array(image)), accv.Settings(), 0.25, side)
    assert (len(saved.tiles) > 1) == bool(side)
    loaded = reloaded(saved)
    assert type(loaded) is accv.Smear
    assert_same_objects(loaded, computed(saved))
    pd.testing.assert_frame_equal(loaded.table, saved.table, check_exact=True)
    pd.testing.assert_frame_equal(loaded.platelet_table, saved.platelet_table, check_exact=True)
    assert loaded.provenance.pixels == {0: pixel_digest(image)}
    assert side or loaded.provenance == saved.provenance
    assert loaded.provenance.weights == saved.provenance.weights


def test_format_1_is_loaded_whole():
    bundle, loaded = io.read_bundle(FIXTURES / "v1.accv"), accv.load(FIXTURES / "v1.accv")
    assert type(loaded) is accv.Phases
    assert_array_equal(loaded.labels, bundle.layers["labels"].data)
    assert len(loaded.means) == loaded.labels.max() == 3
    assert_array_equal(loaded.image.original, bundle.image.data)
    assert (loaded.pixel_size, loaded.provenance.version) == ((0.5, 0.25), "0.1.0")
    assert loaded.provenance.settings == bundle.settings


def assert_whole(path):
    bundle, loaded = io.read_bundle(path), accv.load(path)
    assert type(loaded) is accv.Smear
    assert list(loaded.sets) == ["cells", "platelets"]
    for name, ids in loaded.label_images().items():
        assert_array_equal(ids, bundle.layers[name].data)
    for name, (outlines, table) in bundle.sets.items():
        np.testing.assert_equal(dict(loaded.sets[name].outlines), outlines)
        assert loaded.sets[name].table.iloc[:, 0].tolist() == sorted(outlines)
        if table is not None:
            pd.testing.assert_frame_equal(loaded.sets[name].table, table)
    assert (loaded.warnings, loaded.is_edited) == (bundle.warnings, bundle.edited)
    assert (loaded.cell_diameter, loaded.pixel_size) == (bundle.cell_diameter, 0.25)
    assert loaded.edit_count == len(bundle.drawn_outlines) + len(bundle.removed_outlines)
    assert loaded.provenance.settings == bundle.settings
    return loaded


@pytest.mark.parametrize("version", [2, 3])
def test_later_formats_are_loaded_whole_and_saved_again(reloaded, version):
    loaded = assert_whole(FIXTURES / f"v{version}.accv")
    assert_same_smear(reloaded(loaded), loaded)


def test_format_3_opens_for_ever():
    loaded = accv.load(FIXTURES / "v3.accv")
    edits, made_by = loaded.planes[0].edits, loaded.provenance
    assert (loaded.is_edited, len(edits.drawn), len(edits.removed)) == (True, 2, 2)
    assert sum(map(edits.has_drawn, loaded.outlines.values())) == 2
    assert made_by.pixels == {0: pixel_digest(loaded.image.original)}
    assert (made_by.settings.smoothness, len(made_by.weights)) == (1.5, 64)
    assert_array_equal(loaded.image.valid, np.indices((80, 112))[1] >= 8)
    again = loaded.with_pixel_size(1).with_pixel_size(0.25)
    pd.testing.assert_frame_equal(again.table[list(loaded.table)], loaded.table)
    assert loaded.parasites is None and "not searched" in str(again.parasitaemia)


def test_parasites_and_answers_in_format_3_open_for_ever():
    loaded = accv.load(FIXTURES / "v3-parasites.accv")
    assert list(loaded.sets) == ["cells", "platelets", "parasites", "red_nuclei"]
    again = loaded.with_pixel_size(1).with_pixel_size(None)
    for name, own in loaded.sets.items():
        pd.testing.assert_frame_equal(again.table_of(name)[list(own.table)], own.table)
    assert (again.parasitaemia.checked, again.parasitaemia.confirmed) == (2, 1)
    assert "schizont" in set(again.parasite_table["stage"])
    assert len(again.sets["red_nuclei"].table) == 1


@pytest.mark.parametrize(("version", "count"), [(2, 3), (3, 4)])
def test_every_result_in_a_folder_is_loaded_whole(tmp_path, version, count):
    with zipfile.ZipFile(FIXTURES.parents[1] / f"batch/fixtures/v{version}-results.zip") as archive:
        archive.extractall(tmp_path)
    paths = [path for path in tmp_path.rglob("*.accv") if path.is_file()]
    assert len(paths) == count
    for path in paths:
        loaded = assert_whole(path)
        assert loaded.image is None and len(loaded.table)
        loaded.save(tmp_path / "again.accv")
        assert_same_objects(accv.load(tmp_path / "again.accv"), loaded)


@pytest.mark.parametrize("damage", ["cut short", "no ZIP", "no cells", "no details", "absent"])
def test_a_damaged_file_is_named(tmp_path, damage):
    path, whole = tmp_path / "bad.accv", FIXTURES / "v3.accv"
    if damage in ("cut short", "no ZIP"):
        path.write_bytes(whole.read_bytes()[:-200] if damage == "cut short" else b"cells")
    elif damage != "absent":
        with zipfile.ZipFile(whole) as old, zipfile.ZipFile(path, "w") as new:
            for name in set(old.namelist()) - {"sets/cells.npy" if damage == "no cells" else ""}:
                new.writestr(name, old.read(name).replace(b'"window"', b'"widow"'))
    with pytest.raises(accv.InputError, match=r"bad\.accv .*(damaged|does not exist)"):
        accv.load(path)


def test_a_file_without_a_result_says_so(tmp_path):
    io.write_bundle(
        tmp_path / "a.accv", io.Bundle(layers={"mask": io.LabelImage(np.eye(4, dtype=int))})
    )
    with pytest.raises(accv.InputError, match=r"a\.accv holds layers but no result"):
        accv.load(tmp_path / "a.accv")


def test_a_result_is_saved_only_as_accv(tmp_path):
    with pytest.raises(accv.InputError, match=r"end it in \.accv"):
        accv.load(FIXTURES / "v3.accv").save(tmp_path / "a.tif")
