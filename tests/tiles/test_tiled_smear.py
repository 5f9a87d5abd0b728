import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import napari_accv as accv
from napari_accv.geometry.polygons import polygon_mask
from napari_accv.model.image import check_image
from napari_accv.palette import CYTOPLASM
from napari_accv.smear.detect.prediction import SmearCalibration
from napari_accv.tiles import claims, ownership
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.tiled_smear import segment_smear_tiles
from training.simulator import simulate

DEFAULTS = accv.Settings()
#: The cores of tiles with a side of 256 meet here, at the scale of `field`.
BORDER = 256 + 80


@pytest.fixture(scope="module")
def field():
    return simulate(6, (512, 768), 32, is_plain=True).pixels


@pytest.fixture(scope="module")
def whole(field):
    return accv.segment_smear(field, pixel_size=0.2)


@pytest.fixture(scope="module")
def tiled(field):
    return segment_smear_tiles(Scene.of(field), DEFAULTS, 0.2, side=256)


@pytest.fixture
def solves(monkeypatch):
    calls, original = [], claims.solve_smear

    def counted(*arguments, **keywords):
        calls.append(keywords["calibration"].cell_diameter)
        return original(*arguments, **keywords)

    monkeypatch.setattr(claims, "solve_smear", counted)
    return calls


def centres(table):
    return table[["y_px", "x_px"]].to_numpy()


def test_cells_on_tile_borders_are_counted_once_and_keep_their_outlines(whole, tiled):
    assert tiled.tiling.core((0, 0)) == (slice(0, BORDER),) * 2
    assert (tiled.classes.compute() == whole.classes).mean() > 0.995
    assert len(tiled.table) == pytest.approx(len(whole.table), rel=0.01)
    assert (tiled.cell_diameter, tiled.warnings) == (whole.cell_diameter, whole.warnings)
    on_border = whole.table[(abs(centres(whole.table) - BORDER) < 16).any(axis=1)]
    assert len(on_border) > 10
    twins = tiled.table.iloc[KDTree(centres(tiled.table)).query(centres(on_border))[1]]
    everywhere = (slice(0, 512), slice(0, 768))
    for cell, twin in zip(on_border["cell"], twins["cell"], strict=True):
        a, b = (polygon_mask(x, everywhere) for x in (whole.outlines[cell], tiled.outlines[twin]))
        assert (a & b).sum() / (a | b).sum() > 0.97
    np.testing.assert_allclose(twins["area_um2"], on_border["area_um2"], rtol=0.03)
    np.testing.assert_allclose(twins["overlap"], on_border["overlap"], atol=0.03)
    assert list(twins["cut_by_border"]) == list(on_border["cut_by_border"])


def test_labels_rows_and_outlines_agree(whole, tiled):
    classes, cells, platelets = dask.compute(tiled.classes, tiled.cells, tiled.platelets)
    np.testing.assert_array_equal(classes > 0, cells > 0)
    assert not platelets[cells > 0].any()
    assert len(tiled.platelet_table) == pytest.approx(len(whole.platelet_table), abs=1)
    for ids, table, outlines, model in (
        (cells, tiled.table, tiled.outlines, whole.table),
        (platelets, tiled.platelet_table, tiled.platelet_outlines, whole.platelet_table),
    ):
        pd.testing.assert_series_equal(table.dtypes, model.dtypes)
        assert list(np.unique(ids)[1:]) == list(table.iloc[:, 0]) == list(outlines) != []
        assert 0 not in outlines and len(table) + 1 not in outlines
        for name, outline in outlines.items():
            assert polygon_mask(outline, (slice(0, 512), slice(0, 768)))[ids == name].mean() > 0.95
    whites = tiled.table["cell"][tiled.table["type"] == "white"]
    np.testing.assert_array_equal(np.isin(cells, whites), classes >= CYTOPLASM)


def test_a_result_travels_with_its_tiles(tiled):
    assert len(tiled.outlines[3])
    copy = pickle.loads(pickle.dumps(tiled))
    np.testing.assert_array_equal(copy.cells.blocks[1, 1], tiled.cells.blocks[1, 1])
    np.testing.assert_array_equal(copy.outlines[3], tiled.outlines[3])


def test_of_two_claims_the_deeper_stays_and_a_lone_one_only_in_its_core():
    def tile(*rows):
        return np.array(
            [(n, 0, (0, x), 30, depth) for n, (x, depth) in enumerate(rows)], claims.BORDER_CLAIM
        )

    # Both put the first cell beyond their cores; the next two are close, but distinct.
    left = tile((100.2, -0.2), (495, 5), (503, -3), (700, -4), (900, 4))
    right = tile((99.9, -0.1), (495, -5), (503, 3))
    assert [list(lost) for lost in ownership._losses([left, right])] == [[0, 2, 3], [1]]


def test_bare_glass_is_not_solved_and_all_tiles_have_one_scale(field, solves):
    glass = np.quantile(field, 0.95, axis=(0, 1)) * np.linspace(1, 0.9, 1400)[:, None]
    slide = (glass + np.random.default_rng(0).normal(0, 2, (256, 1400, 3))).clip(0, 255)
    slide[:, :400] = field[:256, :400]
    found = segment_smear_tiles(Scene.of(slide), DEFAULTS, side=256)
    assert found.tiling.counts == (1, 5)
    assert solves == [found.cell_diameter] * 2
    assert found.cells[:, :400].any() and not found.cells[:, 420:].any()


def test_one_faint_platelet_is_not_bare_glass():
    y, x = np.indices((300, 300))
    pixels = np.where(np.hypot(y - 141, x - 77) < 4, 200, 230).astype(np.uint8)
    calibration = SmearCalibration(40, None, stain=np.full(3, 0.4))
    assert not claims.is_bare_glass(check_image(pixels), 40, calibration)
    assert claims.is_bare_glass(check_image(pixels[:100]), 40, calibration)


def test_a_modest_lazy_smear_is_solved_whole_and_a_blank_one_has_the_same_columns(field):
    image = field[:200, :300]
    lazy, plain = accv.segment_smear(da.from_array(image, 128)), accv.segment_smear(image)
    assert isinstance(lazy.cells, da.Array)
    pd.testing.assert_frame_equal(lazy.table, plain.table)
    blank = accv.segment_smear(da.full((200, 1100, 3), 230, dtype=np.uint8))
    assert blank.table.empty and blank.platelet_table.empty and not blank.outlines
    assert list(blank.table) == list(plain.table)
    assert not blank.classes.any()
    assert "No cells were found" in blank.warnings[0]


@pytest.mark.parametrize("blank", [0, 255])
def test_a_blank_plane_does_not_change_the_cells_of_the_others(field, blank):
    image = (0.8 * field[:200, :300]).astype(np.uint8)
    found = segment_smear_tiles(Scene.of(np.stack([np.full_like(image, blank), image])), DEFAULTS)
    np.testing.assert_array_equal(found.cells[1], accv.segment_smear(image).cells)
    assert set(found.table["plane"]) == {1}


def test_a_doubt_about_one_plane_names_it(field):
    image = field[:200, :300]
    found = segment_smear_tiles(Scene.of(np.stack([image, image, 255 - image])), DEFAULTS)
    assert found.warnings[-1].endswith("1 of the 3 planes that are not blank, first in plane 2.")


@pytest.mark.parametrize("gap", ["mask", "nan", "transparent", "black"])
def test_tiles_flag_the_cells_that_a_gap_cuts(field, gap):
    image, mask = field[:256, :640].astype(np.float32), np.indices((256, 640))[1] < 345
    if gap == "transparent":
        rgba = da.from_array(np.dstack([image, mask]))
        scene = Scene.from_arguments(rgba, None, None).without_transparent(rgba)
    elif gap == "mask":
        scene = Scene.of(image, mask)
    else:
        scene = Scene.of(np.where(mask[..., None], image, np.nan if gap == "nan" else 0))
    found = segment_smear_tiles(scene, DEFAULTS, side=256)
    cells = found.cells.compute()
    cut = np.trim_zeros(np.unique(cells[:, 343]))
    assert len(cut) > 1 and not cells[:, 347:].any()
    assert found.table.set_index("cell")["cut_by_border"][cut].all()
