from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import napari_accv as accv
from napari_accv import io
from napari_accv.geometry.polygons import polygon_mask
from napari_accv.model.image import check_image
from napari_accv.plugin.document.document import Document, Painting
from napari_accv.plugin.layers.whole_outlines import outline_contours
from napari_accv.result.place import Place, Window
from napari_accv.result.plane import Plane
from napari_accv.result.provenance import Provenance, pixel_digest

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
    pixels = np.where(cells[..., None] > 0, (200, 120, 130), 240).astype(np.uint8)
    plane = Plane(
        (cells > 0).astype(np.uint8), {"cells": cells, "platelets": platelets},
        {"cells": outlines, "platelets": {1: platelet}}, image=check_image(pixels),
    )  # fmt: skip
    made_by = Provenance(pixels={0: pixel_digest(pixels)})
    return accv.Smear({0: plane}, Place.whole(SHAPE), made_by, None, 30, ("Look twice.",))


@pytest.fixture(scope="module")
def overlapping():
    return drawn([(30, 30), (30, 50), (70, 70), (30, 110), (70, 110)])


@pytest.fixture
def session(user, overlapping):
    user.show(overlapping, "first")
    return user.panel.session


def test_outlines_cross_and_an_edit_redraws_only_its_own(user, session, overlapping):
    contours = user.layer("contours")
    assert (
        shapely.Polygon(contours.data[0]).intersection(shapely.Polygon(contours.data[1])).area > 100
    )
    assert (
        user.layer("platelets").get_color(7).tolist()
        == user.layer("platelets").get_color(1).tolist()
    )
    before, heard = list(contours.data), []
    session.result_changed.connect(lambda: heard.append(len(session.found.table)))
    cells = overlapping.cells * (overlapping.cells != 3)
    session.document.paint({"cells": cells})
    assert all(a is b for a, b in zip(contours.data, before[:2] + before[3:], strict=True))
    assert np.array_equal(user.layer("cells").data, cells)
    assert user.panel.counts.counts.text() == "0 white cells, 4 red cells and 1 platelet."
    assert session.found.is_edited
    session.document.undo()
    assert (heard, contours.nshapes) == ([4, 5], 6)
    pd.testing.assert_frame_equal(user.panel.cells.table, overlapping.table)


def test_a_painted_cells_outline_and_row_follow_by_themselves(user, session, overlapping):
    half = np.nonzero((overlapping.cells == 3) & (np.arange(SHAPE[1]) > 70))
    user.layer("cells").data_setitem(half, 0)
    user.wait(lambda: session.found.is_edited)
    user.wait()
    shares = user.panel.cells.table["area_px2"] / overlapping.table["area_px2"]
    assert np.allclose(shares, [1, 1, 0.52, 1, 1], atol=0.02)
    assert session.found.outlines[1] is overlapping.outlines[1]
    assert user.layer("contours").data[-1][:, 1].max() < 71.5


def test_whole_outlines_and_added_columns_are_saved(user, viewer, session, overlapping, tmp_path):
    table = overlapping.table.assign(kind=["sickle", *[None] * 4])
    session.document.show_kinds(table, {1: "sickle"})
    session.pick(2)
    user.save(tmp_path / "first.accv")
    viewer.layers.clear()
    user.open(tmp_path / "first.accv")
    assert np.array_equal(session.found.outlines[1], overlapping.outlines[1])
    assert (session.found.warnings, session.document.assigned_kinds) == (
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


def test_the_next_picture_takes_over_the_layers(user, viewer, session):
    layers, other, first = list(viewer.layers), drawn([(50, 50)]), session.document
    user.layer("cells").data[:3] = 9
    user.show(other, "second")
    assert list(viewer.layers) == layers
    assert all(layer.name.endswith("second") for layer in layers)
    assert np.array_equal(user.layer("cells").data, other.cells)
    assert 9 in first.result.outlines and 9 not in session.found.outlines

    strokes = np.eye(*SHAPE, dtype=np.uint8)
    painting = Painting(strokes, other.place.window, "smear", accv.Settings(), True, strokes)
    session.view.show_document(Document(other, {"corrections": painting}))
    user.wait()
    assert np.array_equal(user.layer("corrections").data, strokes)
    assert "not applied" not in user.panel.counts.warnings.text()
    session.view.show_document(Document())
    assert (session.found, [layer.name for layer in viewer.layers]) == (None, ["second"])


def test_oblong_pixels_are_measured_as_such(user, session, overlapping):
    session.view.image.units, session.view.image.scale = "um", (0.2, 0.1)
    user.wait(lambda: "area_um2" in session.found.table)
    expected = replace(overlapping, pixel_size=(0.2, 0.1)).table
    pd.testing.assert_frame_equal(session.found.table, expected)


def test_a_grey_picture_gives_red_cells(user, viewer, smear):
    viewer.add_image(smear[0][..., 1])
    user.panel.inputs.mode.value = "smear"
    user.press("Run")
    assert user.layer("cells").data.any()
    assert np.array_equal(user.layer("cells").data, accv.segment_smear(smear[0][..., 1]).cells)


def test_no_two_planes_share_an_id(overlapping):
    place = Place(Window.whole((2, *SHAPE)), (1, 2))
    stack = overlapping.placed(place, {0: drawn([(50, 50)]), 1: overlapping})
    edited = stack.with_plane(0, drawn([(50, 50), (50, 100)]).planes[0])
    assert edited.table[["plane", "cell"]].to_numpy().tolist() == [
        [0, 1], [0, 7], *([1, name] for name in range(2, 7)),
    ]  # fmt: skip
    assert edited.cells[0, 50, 100] == 7


def test_a_crowded_plane_is_drawn_round_the_view_and_the_picked_cell(overlapping):
    contours = outline_contours(overlapping, 0, middle=(70, 125), limit=2, picked=1)
    assert [(x.cell, x.is_picked) for x in contours] == [(1, True), (5, False)]
