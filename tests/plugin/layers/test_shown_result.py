from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import napari_accv as accv
from napari_accv import io
from napari_accv.geometry.polygons import polygon_mask
from napari_accv.model.image import check_image
from napari_accv.plugin.layers.geometry import Planes, Window
from napari_accv.plugin.layers.outcome import Outcome
from napari_accv.plugin.layers.whole_outlines import outline_contours
from napari_accv.result.mend.painting import follow_edit
from napari_accv.smear.labelling import Labelling
from napari_accv.smear.snapshot import Smear

SHAPE = (100, 140)


def circle(row, column, radius):
    turn = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    return np.column_stack([row + radius * np.sin(turn), column + radius * np.cos(turn)])


def drawn(centres):
    """Red cells, each on top of the one before, and a platelet."""
    outlines = {name: circle(*centre, 15) for name, centre in enumerate(centres, 1)}
    box, platelet = tuple(slice(0, side) for side in SHAPE), circle(90, 10, 4)
    cells = np.zeros(SHAPE, np.int32)
    for name, outline in outlines.items():
        cells[polygon_mask(outline, box)] = name
    platelets = polygon_mask(platelet, box).astype(np.int32)
    labelling = Labelling((cells > 0).astype(np.uint8), cells, platelets, outlines, {1: platelet})
    pixels = np.where(cells[..., None] > 0, (200, 120, 130), 240).astype(np.uint8)
    return Smear.from_labelling(labelling, check_image(pixels), warnings=("Look twice.",))


@pytest.fixture(scope="module")
def overlapping():
    return drawn([(30, 30), (30, 50), (70, 70), (30, 110), (70, 110)])


@pytest.fixture
def result(user, overlapping):
    show(user, overlapping, "first")
    return user.panel.session.result


def show(user, smear, name, **options):
    picture = io.Picture(smear.image.pixels, axes="YXC", rgb=True)
    user.panel.session.show_picture(picture, name, smear, **options)
    user.wait()


def test_outlines_cross_and_an_edit_redraws_only_its_own(user, result, overlapping):
    contours = user.layer("contours")
    assert (
        shapely.Polygon(contours.data[0]).intersection(shapely.Polygon(contours.data[1])).area > 100
    )
    assert (
        user.layer("platelets").get_color(7).tolist()
        == user.layer("platelets").get_color(1).tolist()
    )
    before, heard = list(contours.data), []
    result.changed.connect(lambda: heard.append(len(result.outcome.table)))
    cells = overlapping.cells * (overlapping.cells != 3)
    result.replace(overlapping.with_labelling(follow_edit(overlapping.labelling, cells=cells)))
    assert all(a is b for a, b in zip(contours.data, before[:2] + before[3:], strict=True))
    assert np.array_equal(user.layer("cells").data, cells)
    assert user.panel.verdict.counts.text() == "0 white cells, 4 red cells and 1 platelet."
    assert result.outcome.is_edited
    result.replace(overlapping, is_edited=False)
    assert (heard, contours.nshapes) == ([4, 5], 6)
    pd.testing.assert_frame_equal(user.panel.cells.table, overlapping.table)


def test_a_painted_cells_outline_and_row_follow_by_themselves(user, result, overlapping):
    half = np.nonzero((overlapping.cells == 3) & (np.arange(SHAPE[1]) > 70))
    user.layer("cells").data_setitem(half, 0)
    user.wait(lambda: result.outcome.is_edited)
    user.wait()
    shares = user.panel.cells.table["area_px2"] / overlapping.table["area_px2"]
    assert np.allclose(shares, [1, 1, 0.52, 1, 1], atol=0.02)
    assert result.smear.outlines[1] is overlapping.outlines[1]
    assert user.layer("contours").data[-1][:, 1].max() < 71.5


def test_whole_outlines_and_added_columns_are_saved(user, viewer, result, overlapping, tmp_path):
    result.add_columns(pd.DataFrame({"kind": ["sickle"]}, index=[1]), {1: "sickle"})
    result.pick(2)
    user.save(tmp_path / "first.accv")
    viewer.layers.clear()
    user.open(tmp_path / "first.accv")
    assert np.array_equal(result.smear.outlines[1], overlapping.outlines[1])
    assert (result.outcome.warnings, result.outcome.assigned_kinds) == (
        ("Look twice.",),
        {1: "sickle"},
    )
    assert len(set(user.layer("contours").edge_width)) == 1
    user.save(tmp_path / "first.geojson")
    assert user.dialog_start == str(tmp_path / "first")
    user.layer("contours").save(str(tmp_path / "shapes.geojson"))
    for name in ("first.geojson", "shapes.geojson"):
        regions = io.read_regions(tmp_path / name)
        assert [x.class_name for x in regions] == ["sickle", *["red cell"] * 4, "platelet"]
        assert shapely.Polygon(regions[0].polygons[0][0]).area == pytest.approx(np.pi * 225, 0.01)


def test_the_next_picture_takes_over_the_layers_and_the_pixel_size(user, viewer, result):
    user.panel.cells.pixel_size.value = 0.5
    user.wait()
    layers, other = list(viewer.layers), drawn([(50, 50)])
    user.layer("cells").data[:3] = 9
    show(user, other, "second")
    assert list(viewer.layers) == layers
    assert all(layer.name.endswith("second") for layer in layers)
    assert np.array_equal(result.smear.cells, other.cells)
    assert np.allclose(user.panel.cells.table["area_um2"], other.table["area_px2"] / 4)
    show(user, other, "third", paintings={"corrections": np.eye(*SHAPE, dtype=np.uint8)})
    assert np.array_equal(result.paintings()["corrections"], np.eye(*SHAPE))
    assert "not applied" not in user.panel.verdict.warnings.text()
    user.panel.session.show_picture(io.Picture(other.image.pixels, axes="YXC", rgb=True), "bare")
    assert (result.outcome, [layer.name for layer in viewer.layers]) == (None, ["bare"])


def test_oblong_pixels_are_measured_as_such(user, result, overlapping):
    result.image.units, result.image.scale = "um", (0.2, 0.1)
    user.wait(lambda: "area_um2" in result.outcome.table)
    expected = replace(overlapping, pixel_size=(0.2, 0.1)).table
    pd.testing.assert_frame_equal(result.outcome.table, expected)


def test_a_grey_picture_gives_red_cells(user, viewer, smear):
    viewer.add_image(smear[0][..., 1])
    user.panel.inputs.mode.value = "smear"
    user.press("Run")
    assert user.layer("cells").data.any()
    assert np.array_equal(user.layer("cells").data, accv.segment_smear(smear[0][..., 1]).cells)


def test_no_two_planes_share_an_id(overlapping):
    planes = Planes(Window((0, 0, 0), (2, *SHAPE), (1.0,) * 3), (1, 2))
    outcome = Outcome.of(planes, {0: drawn([(50, 50)]), 1: overlapping})
    edited = outcome.with_plane(0, drawn([(50, 50), (50, 100)]), is_edited=True)
    assert edited.table[["plane", "cell"]].to_numpy().tolist() == [
        [0, 1], [0, 7], *([1, name] for name in range(2, 7)),
    ]  # fmt: skip
    assert dict(edited.labels())["cells"][0, 50, 100] == 7


def test_a_crowded_plane_is_drawn_round_the_view_and_the_picked_cell(overlapping):
    planes = Planes(Window((0, 0), SHAPE, (1.0, 1.0)), (0, 1))
    contours = outline_contours(
        overlapping.labelling, planes, 0, 30, middle=(70, 125), limit=2, picked=1
    )
    assert [(x.cell, x.is_picked) for x in contours] == [(1, True), (5, False)]
