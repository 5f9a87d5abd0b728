"""Overlapping cells, platelets and kinds in every file that a smear is saved as."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import roifile
import shapely
from drawn_cells import as_smear
from numpy.testing import assert_allclose, assert_array_equal
from skimage.draw import polygon2mask

import napari_accv
from napari_accv import io
from napari_accv.errors import InputError
from napari_accv.io.overlay import draw_overlay
from napari_accv.io.result_regions import result_regions
from napari_accv.io.results import result_of

FIXTURES = Path(__file__).parent / "fixtures"
SHAPE = (40, 90)
ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
# Cell 2 lies partly under cell 1, and cell 7 reaches past the top.
OUTLINES = {2: 12 * CIRCLE + (20, 35), 1: 12 * CIRCLE + (20, 20), 7: 10 * CIRCLE + (8, 70)}
PLATELETS = {1: 3 * CIRCLE + (32, 60)}
PICTURE = io.Picture(np.full((*SHAPE, 3), 200, np.uint8), axes="YXC", rgb=True)


def filled(outlines):
    ids = np.zeros(SHAPE, np.int32)
    for name, outline in outlines.items():
        ids[polygon2mask(SHAPE, outline)] = name
    return ids


@pytest.fixture(scope="module")
def smear():
    cells = filled(OUTLINES)
    classes = np.where(cells == 7, 2, cells > 0).astype(np.uint8)
    return as_smear(
        PICTURE.data, classes, cells, filled(PLATELETS),
        outlines={"cells": OUTLINES, "platelets": PLATELETS}, pixel_size=0.25, cell_diameter=24.0,
        run_warnings=("The scale is unsure.",),
    )  # fmt: skip


def with_kinds(table):
    is_white = table["type"] == "white"
    return table.assign(
        kind=np.where(is_white, "blast ä", None), confidence=is_white.where(is_white) * 0.75
    ).astype({"confidence": float})


@pytest.mark.parametrize("name", ["a.geojson", "RoiSet.zip"])
def test_exports_carry_whole_outlines_platelets_and_kinds(tmp_path, smear, name):
    io.write_regions(tmp_path / name, io.smear_regions(smear, with_kinds(smear.table)))
    regions = {region.name: region for region in io.read_regions(tmp_path / name)}
    expected = {
        "red cell 1": ("red cell", OUTLINES[1]),
        "red cell 2": ("red cell", OUTLINES[2]),
        "white cell 7 blast ä": ("blast ä", OUTLINES[7]),
        "platelet 1": ("platelet", PLATELETS[1]),
    }
    assert regions.keys() == expected.keys()
    for title, (kind, outline) in expected.items():
        ((ring,),) = regions[title].polygons
        assert regions[title].class_name == kind
        assert shapely.Polygon(ring).hausdorff_distance(shapely.Polygon(outline)) < 0.02
    assert len({region.colour for region in regions.values()}) == 3


def test_fiji_gets_polygons_and_qupath_gets_numbers(tmp_path, smear):
    regions = io.smear_regions(smear, with_kinds(smear.table))
    for name in ("a.zip", "a.geojson"):
        io.write_regions(tmp_path / name, regions)
    rois = roifile.roiread(tmp_path / "a.zip")
    assert {roi.roitype for roi in rois} == {roifile.ROI_TYPE.POLYGON}
    features = json.loads((tmp_path / "a.geojson").read_text(), parse_constant=pytest.fail)
    red, _, white, _ = (feature["properties"]["measurements"] for feature in features["features"])
    assert red["area_um2"] == pytest.approx(np.pi * 3**2, rel=0.01)
    assert (white["confidence"], "confidence" in red) == (0.75, False)


def test_crossed_and_flat_outlines_give_no_invalid_polygon(smear):
    def table_regions(table, outlines):
        plane = dataclasses.replace(smear.planes[0], outlines={"cells": outlines})
        return result_regions(dataclasses.replace(smear, planes={0: plane}), {"cells": table})

    outlines = {1: [[0, 0], [4, 4], [0, 4], [4, 0]], 2: [[0, 0], [1, 1]], 3: CIRCLE}
    table = pd.DataFrame({"t": [4, 5, 6], "cell": [1, 2, 3], "type": "red"})
    crossed, plain = table_regions(table, outlines)
    assert [shapely.Polygon(ring).area for (ring,) in crossed.polygons] == [4, 4]
    assert (crossed.t, plain.t, plain.z) == (4, 6, None)
    assert table_regions(table[:0], outlines) == []
    with pytest.raises(InputError, match="cell 1, which has no outline"):
        table_regions(table, {})


@pytest.mark.parametrize("side", [90, 45, 20])
def test_the_overlay_shows_hidden_parts_and_platelets(smear, side):
    picture = np.array(draw_overlay(PICTURE.data, regions=io.smear_regions(smear), side=side))
    assert picture.shape[1] == side
    for colour, rings in {(0xD5, 0x5E, 0): [1, 2], (0x11, 0x77, 0x33): []}.items():
        drawn = np.argwhere((picture == colour).all(axis=-1))
        wanted = np.vstack([OUTLINES[n] for n in rings] or [PLATELETS[1]])
        wanted = (wanted + 0.5) * side / 90 - 0.5
        assert shapely.MultiPoint(drawn).hausdorff_distance(shapely.MultiPoint(wanted)) < 1.3


def edited_bundle(smear):
    return io.smear_bundle(
        smear, PICTURE, table=with_kinds(smear.table), usable=smear.cells != 7, edited=True,
        assigned_kinds={7: "blast ä"}, layers={"edited cells": io.LabelImage(smear.cells * 2)},
    )  # fmt: skip


def check_bundle(bundle):
    assert list(bundle.layers) == ["classes", "cells", "platelets", "edited cells"]
    assert_array_equal(bundle.layers["edited cells"].data, 2 * filled(OUTLINES))
    assert_array_equal(bundle.usable, filled(OUTLINES) != 7)
    assert (bundle.warnings, bundle.cell_diameter) == (("The scale is unsure.",), 24)
    assert (bundle.edited, bundle.assigned_kinds) == (True, {7: "blast ä"})
    assert (bundle.mode, bundle.layers["cells"].pixel_size) == ("smear", 0.25)
    assert bundle.table["kind"].dropna().tolist() == ["blast ä"]
    assert bundle.platelet_table["platelet"].tolist() == [1]
    again = result_of(bundle)
    assert_array_equal(again.platelets, filled(PLATELETS))
    for found, expected in ((again.outlines, OUTLINES), (again.platelet_outlines, PLATELETS)):
        assert found.keys() == expected.keys()
        for name, outline in expected.items():
            assert_allclose(found[name], outline, atol=1e-9)


def test_a_bundle_holds_all_of_a_smear(tmp_path, smear):
    io.write_bundle(tmp_path / "a.accv", edited_bundle(smear))
    bundle = io.read_bundle(tmp_path / "a.accv")
    check_bundle(bundle)
    assert bundle.made_with == napari_accv.__version__
    pd.testing.assert_frame_equal(bundle.platelet_table, smear.platelet_table)


def test_format_2_opens_for_ever():
    """Never regenerate this fixture."""
    check_bundle(io.read_bundle(FIXTURES / "v2.accv"))


def test_format_1_keeps_its_maker_when_saved_again(tmp_path):
    old = io.read_bundle(FIXTURES / "v1.accv")
    assert (old.made_with, old.cell_outlines, old.warnings, old.edited) == ("0.1.0", {}, (), False)
    io.write_bundle(tmp_path / "a.accv", dataclasses.replace(old, made_with="0.0.9"))
    assert io.read_bundle(tmp_path / "a.accv").made_with == "0.0.9"
    assert not isinstance(result_of(old), napari_accv.Smear)  # it has cells, but no classes
