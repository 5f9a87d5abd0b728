import dask.array as da
import numpy as np
import pandas as pd
import pytest
from drawn_objects import discs

import napari_accv as accv
from napari_accv.tiles import lazy_image, tiled_objects
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.tiled_phases import segment_tiles

TWO = accv.Settings(phases=2)


def in_tiles(image, settings=TWO):
    phases = segment_tiles(Scene.of(image[..., None]), settings)
    return tiled_objects.find_tiled_objects(phases, settings, side=112)


def test_tiles_give_the_objects_of_the_whole_image():
    image = np.maximum(discs((400, 520), 0)[0], np.roll(discs((400, 520), 1)[0], 13, axis=1))
    whole, tiled = accv.find_objects(accv.segment(image, phases=2)), in_tiles(image)
    assert len(tiled.tiles) > 8 and any(len(tile.lost) for tile in tiled.tiles)
    assert len(tiled.table) == len(whole.table) > 250
    assert (tiled.cell_diameter, tiled.warnings) == (whole.cell_diameter, ())
    labels = tiled.labels.compute()
    assert list(np.unique(labels)[1:]) == list(tiled.table["object"]) == list(tiled.outlines)
    assert ((labels > 0) == (whole.labels > 0)).mean() > 0.999
    assert tiled.table["cut_by_border"].sum() == whole.table["cut_by_border"].sum()
    assert tiled.table["area_px2"].sum() == pytest.approx(whole.table["area_px2"].sum(), rel=1e-3)


def test_a_dask_array_gives_lazy_objects_that_can_be_saved(tmp_path):
    image = discs()[0]
    lazy, whole = (
        accv.find_objects(accv.segment(x, phases=2), min_size=180, pixel_size=0.5)
        for x in (da.from_array(image, 50), image)
    )
    assert isinstance(lazy, accv.Objects) and isinstance(lazy.labels, da.Array)
    assert 0 < len(whole.table) < 12
    pd.testing.assert_frame_equal(lazy.table, whole.table)
    lazy.save(tmp_path / "a.accv")
    np.testing.assert_array_equal(accv.load(tmp_path / "a.accv").labels, whole.labels)


def test_the_dark_frame_of_a_lazy_plane_is_no_object():
    y, x = np.indices((192, 192))
    image = np.where(np.hypot(y - 96, x - 96) < 90, 270 - discs((192, 192))[0].astype(int), 0)
    lazy, whole = (accv.find_objects(accv.segment(x, 3)) for x in (da.from_array(image), image))
    assert len(whole.table) > 15
    pd.testing.assert_frame_equal(lazy.table, whole.table)


def test_no_objects_give_the_same_columns():
    image = np.dstack([discs()[0]] * 3)
    phases = accv.segment(da.from_array(image), phases=2)
    none, some = accv.find_objects(phases, min_size=9999), accv.find_objects(phases)
    assert none.table.empty and list(none.table) == list(some.table)
    assert "No objects" in none.warnings[0]


@pytest.fixture
def with_a_rod():
    """The sample's objects suggest a margin that is far too narrow for it."""
    image = discs((320, 700))[0]
    plain = segment_tiles(Scene.of(image[..., None].copy()), TWO).sample
    image[128:192], image[155:165, 60:400] = 40, 190
    phases = segment_tiles(Scene.of(image[..., None]), TWO)
    object.__setattr__(phases, "sample", plain)
    return image, phases


def test_margins_grow_for_a_wide_object(with_a_rod):
    image, phases = with_a_rod
    tiled = tiled_objects.find_tiled_objects(phases, TWO, side=112)
    whole = accv.find_objects(accv.segment(image, phases=2))
    assert tiled.warnings == whole.warnings and len(tiled.table) == len(whole.table)
    assert tiled.table["long_axis_px"].max() == pytest.approx(whole.table["long_axis_px"].max())


@pytest.mark.parametrize("min_size", [None, 3000])
def test_an_object_too_wide_for_any_margin_is_warned_of(with_a_rod, monkeypatch, min_size):
    monkeypatch.setattr(tiled_objects, "_MOST_MARGIN", 48)
    tiled = tiled_objects.find_tiled_objects(
        with_a_rod[1], TWO.replace(min_size=min_size), side=112
    )
    assert "too wide" in tiled.warnings[0] and "around row" in tiled.warnings[0]


def test_masks_on_a_dask_array_are_measured_if_it_fits(monkeypatch):
    image, ids = discs()
    lazy = accv.measure(da.from_array(image, 50), da.from_array(ids, 50))
    pd.testing.assert_frame_equal(lazy.table, accv.measure(image, ids).table)
    monkeypatch.setattr(lazy_image, "fits_measuring", lambda shape: False)
    with pytest.raises(accv.InputError, match="too large to measure"):
        accv.measure(da.from_array(image), ids)
