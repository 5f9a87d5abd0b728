"""From a picture that is no smear, or from anyone's masks, to a table."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

import napari_accv as accv
from napari_accv import io

CENTRES = [(20, 20), (20, 60), (20, 100), (65, 30), (65, 51), (68, 100)]


@pytest.fixture(scope="module")
def nuclei():
    """Six discs, of which two touch, and their masks with ids of their own."""
    y, x = np.indices((90, 130))
    masks = np.zeros(y.shape, np.uint16)
    for number, (row, column) in enumerate(CENTRES, start=1):
        masks[np.hypot(y - row, x - column) < 12] = 10 * number
    light = ndimage.gaussian_filter(30 + 150.0 * (masks > 0), 1)
    return (light + np.random.default_rng(0).normal(0, 3, y.shape)).astype(np.uint8), masks


@pytest.fixture
def found(user, viewer, nuclei):
    viewer.add_image(nuclei[0], name="nuclei")
    user.panel.controls.boxes["phases"].value = 2
    user.press("Find objects")
    return user.panel.cells


def test_one_press_gives_the_objects_that_python_does(user, nuclei, found, tmp_path):
    expected = accv.find_objects(accv.segment(nuclei[0], phases=2))
    assert user.panel.counts.counts.text() == "6 objects."
    assert np.array_equal(user.layer("objects").data, expected.labels)
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert user.layer("contours").nshapes == 6 and not user.layer("phases").visible
    user.save(tmp_path / "nuclei.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "nuclei.csv"), expected.table)
    user.save(tmp_path / "nuclei.geojson")
    assert [x.class_name for x in io.read_regions(tmp_path / "nuclei.geojson")] == ["object"] * 6
    user.panel.controls.boxes["min_size"].value = 5000
    user.press("Find objects")
    assert "No objects were found" in user.panel.counts.warnings.text()


def test_phases_alone_have_no_table_to_save(user, viewer, nuclei, tmp_path):
    viewer.add_image(nuclei[0])
    user.press("Run")
    user.save(tmp_path / "nuclei.csv")
    assert "Find objects" in user.status and not list(tmp_path.iterdir())


def test_objects_are_mended_and_keep_their_edits_through_run_and_saving(
    user, viewer, found, tmp_path
):
    for tool, stroke, count in (
        ("Delete", [CENTRES[0]], 5),
        ("Delete", [CENTRES[2]], 4),
        ("Add", [CENTRES[2]], 5),
        ("Merge", CENTRES[3:5], 4),
        ("Split", [(5, 60), (20, 60), (35, 60)], 5),
    ):
        user.panel.session.tool = None
        user.press(tool)
        user.drag(*stroke)
        assert len(found.table) == count, user.status
    labels = user.layer("objects").data.copy()
    user.press("Run")
    assert "Your edits were kept" in user.status
    user.save(tmp_path / "a.accv")
    viewer.layers.clear()
    user.open(tmp_path / "a.accv")
    user.press("Find objects")
    assert np.array_equal(user.layer("objects").data, labels)


def test_objects_are_found_in_phases_as_they_were_painted(user, viewer, nuclei):
    viewer.add_image(nuclei[0])
    user.panel.controls.boxes["phases"].value = 2
    user.press("Run")
    user.layer("phases").data_setitem(tuple(np.indices((40, 40)).reshape(2, -1)), 1)
    user.press("Find objects")
    assert len(user.panel.cells.table) == 5
    user.press("Run")
    assert len(user.panel.cells.table) == 6 and user.layer("edited phases").data[20, 20] == 1


@pytest.mark.parametrize("source", ["layer", "file"])
def test_masks_are_measured_as_python_does_and_refined(user, viewer, nuclei, tmp_path, source):
    image, small = np.dstack([nuclei[0]] * 3), ndimage.grey_erosion(nuclei[1], 5)
    viewer.add_image(image)
    if source == "layer":
        viewer.add_labels(small)
    else:
        user.panel.inputs.mode.value = "phases"
        tifffile.imwrite(tmp_path / "masks.tif", small)
        user.answer(tmp_path / "masks.tif")
    user.press("Measure masks")
    before = user.panel.cells.table
    pd.testing.assert_frame_equal(before, accv.measure(image, small).table)
    user.press("Refine")
    after = user.panel.cells.table
    assert after["object"].tolist() == [10, 20, 30, 40, 50, 60]
    assert (after["area_px2"] > before["area_px2"]).all()


def test_masks_of_another_size_are_refused(user, viewer, nuclei):
    viewer.add_image(nuclei[0])
    viewer.add_labels(nuclei[1][:50])
    user.press("Measure masks")
    assert "(50, 130), but the image's is (90, 130)" in user.status


def test_a_volumes_objects_are_measured_and_visited(user, viewer, nuclei):
    volume = np.full((9, *nuclei[0].shape), 30, np.uint8)
    volume[1:4, :45] = nuclei[0][:45]
    viewer.add_image(volume, scale=(4, 0.5, 0.5), units="um")
    user.panel.inputs.planes.value = "volume"
    user.panel.controls.boxes["phases"].value = 2
    user.press("Find objects")
    table, labels = user.panel.cells.table, user.layer("objects").data
    assert np.allclose(table["volume_um3"], np.bincount(labels.ravel())[1:]) and len(table) == 3
    user.panel.cells.view.selectRow(1)
    assert viewer.dims.current_step[0] == 2
    user.layer("objects").data_setitem(np.nonzero(labels == 1), 0)
    user.wait(lambda: len(user.panel.cells.table) == 2)


def test_objects_are_sorted_into_kinds(user, viewer, nuclei):
    dim = np.where(np.indices(nuclei[0].shape)[0] > 45, nuclei[0] // 2 + 15, nuclei[0])
    viewer.add_image(dim)
    viewer.add_labels(nuclei[1])
    user.press("Measure masks")
    tab, found = user.panel.kinds, user.panel.session.found
    user.panel.tabs.setCurrentIndex(3)
    try:
        tab.sorter.store.change(
            lambda kinds: kinds.add_all(found, {10: "live", 20: "live", 40: "dead", 60: "dead"})
        )
        user.wait(lambda: "kind" in user.panel.cells.table and tab.gallery.cells)
        assert user.panel.cells.table["kind"].tolist() == ["live"] * 3 + ["dead"] * 3
        assert len(tab.gallery.cells.places) == 6 and not tab.gallery.grab().isNull()
    finally:
        tab.sorter.store.replace(None)


def test_the_other_result_of_a_close_call_is_offered(user, viewer):
    stripes = np.tile(np.repeat([0, 0.5, 1], 20), (40, 1))
    viewer.add_image(stripes)
    user.panel.controls.boxes["phases"].value = 2
    user.press("Run")
    first = user.layer("phases").data[0, 30]
    assert "almost as well" in user.panel.counts.warnings.text()
    user.press("Other result")
    assert user.layer("phases").data[0, 30] == 3 - first
    assert not user.panel.counts.warnings.text()


def test_a_folder_of_objects_is_run_mended_and_summed_up(user, nuclei, tmp_path, in_this_process):
    tifffile.imwrite(tmp_path / "a.tif", nuclei[0])
    tifffile.imwrite(tmp_path / "b.tif", nuclei[0][:45])
    user.panel.inputs.mode.value = "phases"
    user.panel.controls.boxes["phases"].value = 2
    user.answer(tmp_path)
    user.press("Open folder…")
    user.press("Run folder")
    user.press("Delete")
    user.drag(CENTRES[0])
    user.press("Next")
    assert "8 objects" in user.panel.folder_tab.totals.text()
    assert user.panel.folder_tab.view.model().index(0, 1).data() == "5"
    user.press("Previous")
    user.press("Run")
    user.panel.folder.folder.finish()
    assert pd.read_csv(tmp_path / "accv-results" / "summary.csv")["objects"].tolist() == [5, 3]
    user.press("Undo")
    assert len(user.panel.cells.table) == 6
