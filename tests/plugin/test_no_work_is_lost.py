"""What is done to the layers, the panel or the window changes no work."""

import numpy as np
import pandas as pd
import pytest
from napari.layers import Image
from napari.layers._layer_actions import _convert_to_image, _duplicate_layer
from PIL import Image as Bitmap

import napari_accv as accv
from napari_accv import io
from napari_accv.plugin.panel.mend import mender
from napari_accv.synthetic_smear import smear as draw_smear

pytestmark = pytest.mark.usefixtures("in_this_process")


def delete(user, *cells):
    session = user.panel.session
    for cell in cells:
        pixel = np.argwhere(session.found.cells == cell)[0]
        mender.apply(session, "delete", [session.view.image.data_to_world(pixel)], "")
    user.wait()


def erase(layer, cell):
    layer.data_setitem(np.nonzero(layer.data == cell), 0)


@pytest.fixture(scope="module")
def found(smear):
    return accv.segment_smear(smear[0])


@pytest.fixture
def slide(tmp_path):
    (folder := tmp_path / "slide").mkdir()
    for number in (1, 2):
        pixels = draw_smear((144, 192), number, white_cells=1, cell_diameter=28)[0]
        Bitmap.fromarray(pixels).save(folder / f"{number}.png")
    return folder


def run_folder(user, folder):
    user.answer(folder)
    user.press("Open folder…")
    user.press("Run folder")
    return set(user.panel.cells.table["cell"])


def test_painting_with_the_panel_closed_is_saved_with_the_edits(user, viewer, found, tmp_path):
    user.show(found)
    delete(user, 2)
    viewer.window.remove_dock_widget(user.dock)
    erase(user.layer("cells"), 3)
    viewer.layers.save(str(tmp_path / "a.accv"))
    saved = accv.load(tmp_path / "a.accv")
    assert set(saved.outlines) == set(saved.table["cell"]) == set(found.outlines) - {2, 3}
    assert saved.edit_count == 2
    assert np.array_equal(saved.outlines[4], found.outlines[4])


@pytest.mark.parametrize("how", ["deleted", "converted"])
def test_a_result_is_saved_without_its_layer_which_can_be_shown_again(
    user, viewer, found, tmp_path, how
):
    user.show(found)
    delete(user, 2)
    viewer.layers.selection.active = user.layer("classes")
    viewer.layers.remove_selected() if how == "deleted" else _convert_to_image(viewer.layers)
    user.save(tmp_path / "a.accv")
    saved = accv.load(tmp_path / "a.accv")
    assert set(saved.outlines) == set(found.outlines) - {2}
    user.press("Show layers")
    assert np.array_equal(user.panel.session.layers["classes"].data, saved.classes)
    assert user.panel.files.show.native.isHidden()


def test_a_stroke_just_before_its_layer_is_deleted_counts_and_one_on_a_copy_does_not(
    user, viewer, found
):
    user.show(found)
    cells = viewer.layers.selection.active = user.layer("cells")
    _duplicate_layer(viewer.layers)
    (copy := viewer.layers[f"{cells.name} copy"]).visible = True
    erase(copy, 3)
    erase(cells, 2)
    viewer.layers.remove(cells)
    assert set(user.panel.session.current_view().result.outlines) == set(found.outlines) - {2}


def test_a_folders_edits_and_undo_outlast_paging_a_deleted_layer_and_run(user, viewer, slide):
    cells = run_folder(user, slide)
    delete(user, 2, 3, 4)
    user.press("Next")
    user.press("Previous")
    viewer.layers.remove(user.layer("cells"))
    user.press("Run")
    user.press("Next")
    assert set(accv.load(slide / "accv-results" / "1.edited.accv").outlines) == cells - {2, 3, 4}
    user.press("Previous")
    user.press("Undo")
    assert set(user.panel.cells.table["cell"]) == cells - {2, 3}


@pytest.mark.parametrize("detour", ["phases", "other pixels"])
def test_a_folders_edits_outlast_a_run_that_cannot_use_them(user, viewer, slide, detour):
    cells = run_folder(user, slide)
    delete(user, 2)
    user.panel.folder.save()
    if detour == "phases":
        user.panel.inputs.mode.value = "phases"
        user.press("Run")
        user.panel.inputs.mode.value = "smear"
    else:
        viewer.layers[0].data = viewer.layers[0].data[::-1]
    user.press("Run")
    user.press("Next")
    user.press("Previous")
    assert set(user.panel.cells.table["cell"]) == cells - {2}
    assert not [layer for layer in viewer.layers if layer.name.startswith("edited")]


def test_a_new_run_is_not_checked_and_unused_strokes_stay_unused(user, slide):
    run_folder(user, slide)
    user.panel.folder.mark(checked=True)
    user.panel.controls.settings = accv.Settings(cell_diameter=20)
    user.press("Run")
    user.paint("background", np.nonzero(user.layer("cells").data == 2))
    user.press("Next")
    user.press("Previous")
    assert not user.panel.folder.field.is_checked
    assert "corrections are not applied" in user.panel.counts.warnings.text()


def test_run_folder_shows_its_result_beside_seeds_painted_before(user, slide):
    user.answer(slide)
    user.press("Open folder…")
    user.press("Initialize")
    painted = user.paint("nucleus", np.s_[:4, :4]).data.copy()
    user.press("Run folder")
    assert len(user.panel.cells.table) and np.array_equal(user.layer("seeds").data, painted)


def test_a_deleted_image_comes_back_with_its_edits(user, viewer, found):
    user.show(found)
    delete(user, 2)
    viewer.layers.remove(viewer.layers["field"])
    assert "Show layers" in user.status
    user.press("Show layers")
    assert set(user.panel.cells.table["cell"]) == set(found.outlines) - {2}
    assert viewer.layers[0].name == "field"


def test_saving_says_when_edits_of_another_mode_are_only_layers(user, found, tmp_path):
    user.show(found)
    delete(user, 2)
    user.panel.inputs.mode.value = "phases"
    user.press("Run")
    user.save(tmp_path / "a.accv")
    assert "only as layers" in user.status


def test_phases_painted_in_format_2_are_not_overwritten(user, viewer, shapes, tmp_path):
    labels = io.LabelImage(np.uint8(shapes[1]), mode="phases")
    bundle = io.Bundle(
        layers={"labels": labels}, image=io.Picture(shapes[0], axes="YX"), mode="phases",
        extras={"layers": {"labels": {"painted": True}}},
    )  # fmt: skip
    io.write_bundle(tmp_path / "a.accv", bundle)
    user.open(tmp_path / "a.accv")
    user.press("Run")
    assert np.array_equal(user.layer("edited phases").data, shapes[1])


def test_a_folders_tables_follow_edits_and_the_pixel_size_by_themselves(user, viewer, slide):
    cells, out = run_folder(user, slide), slide / "accv-results"

    def rows():
        return pd.read_csv(out / "all-cells.csv").query("source == '1.png'")

    delete(user, 2)
    user.panel.cells.pixel_size.value = 0.25
    user.wait(
        lambda: (
            "area_um2" in rows() and rows()["area_um2"].notna().all() and len(rows()) < len(cells)
        )
    )
    user.wait(lambda: user.panel.folder.folder.updater.is_idle)
    assert np.allclose(rows()["area_um2"], user.panel.cells.table["area_um2"])
    assert "µm" in (out / "report.html").read_text(encoding="utf-8")
    viewer.window.remove_dock_widget(user.dock)
    erase(user.layer("cells"), 3)
    user.wait(lambda: set(rows()["cell"]) == cells - {2, 3})


@pytest.mark.parametrize("in_place", [False, True])
def test_new_pixels_get_their_own_cells(user, viewer, smear, found, tmp_path, in_place):
    image, other = viewer.add_image(smear[0].copy()), smear[0] // 2 * 2
    user.press("Run")
    delete(user, 2, 3, 4, 5, 6)
    if in_place:
        image.data[:] = other
    else:
        image.data = other
        user.wait(lambda: "image has changed" in user.panel.counts.warnings.text())
    user.save(tmp_path / "a.accv")
    assert np.array_equal(io.read_bundle(tmp_path / "a.accv").image.data, smear[0])
    user.press("Run")
    assert np.array_equal(user.layer("cells").data, accv.segment_smear(other).cells)
    assert not user.panel.counts.warnings.text()


@pytest.mark.parametrize("by", ["panel", "python", "command"])
def test_a_pngs_result_with_a_pixel_size_reopens_in_line(user, viewer, smear, tmp_path, by):
    from napari_accv.cli import main

    Bitmap.fromarray(smear[0]).save(png := tmp_path / "a.png")
    path = tmp_path / "a.cells.accv"
    if by == "panel":
        user.open(png)
        user.panel.cells.pixel_size.value = 0.25
        user.press("Run")
        user.save(path)
        viewer.layers.clear()
    elif by == "python":
        accv.segment_smear(smear[0], pixel_size=0.25).save(path)
    else:
        main(["smear", str(png), "-o", str(tmp_path), "--pixel-size", "0.25", "--also", "accv"])
        user.open(png)
        user.open(tmp_path / "a.cells.labels.tif")
        assert len({layer.data_to_world((90, 70)) for layer in viewer.layers}) == 1
        viewer.layers.clear()
    user.open(path)
    assert len(viewer.layers) >= 5
    assert len({tuple(np.round(x.data_to_world((90, 70)), 6)) for x in viewer.layers}) == 1
    assert user.panel.cells.pixel_size.value == 0.25 and "area_um2" in user.panel.cells.table


def test_adding_a_cell_to_an_empty_result_ends_its_warning(user, viewer):
    pixels = np.full((90, 120, 3), 235, np.uint8)
    viewer.add_image(pixels)
    user.press("Run")
    assert "No cells were found" in user.panel.counts.warnings.text()
    user.layer("classes").data_setitem(tuple(np.indices((20, 20)).reshape(2, -1) + 30), 1)
    user.wait(lambda: len(user.panel.cells.table) == 1)
    assert "No cells" not in user.panel.counts.warnings.text()


def test_opening_something_else_asks_first(user, viewer, found, slide):
    user.show(found)
    asked = user.reply("Cancel")
    user.open(slide / "1.png")
    assert not asked  # nothing had been edited
    user.panel.inputs.image.value = viewer.layers["field"]
    delete(user, 2)
    user.open(slide / "2.png")
    user.answer(slide)
    user.press("Open folder…")
    assert len(asked) == 2 and user.panel.folder.review is None and "2" not in viewer.layers
    user.reply("Save")
    user.answer(slide / "2.png", slide / "kept.accv")
    user.press("Open image…")
    assert 2 not in accv.load(slide / "kept.accv").outlines
    assert isinstance(viewer.layers["2"], Image)


def test_closing_the_window_asks_first_even_without_the_panel(open_window, user_of, found):
    user = user_of(viewer := open_window())
    try:
        user.show(found)
        window = user.panel.native.window()
        viewer.window.remove_dock_widget(user.dock)
        erase(user.layer("cells"), 2)
        asked = user.reply("Cancel")
        assert not window.close() and window.isVisible()
        assert asked == ["Your edits of field are not saved. Save them first?"]
        user.reply("Discard")
        assert window.close()
    finally:
        viewer.close()
