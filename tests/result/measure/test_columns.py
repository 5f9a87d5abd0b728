from dataclasses import replace

import numpy as np
import pytest
from skimage import draw

from napari_accv.errors import InputError
from napari_accv.geometry.polygons import polygon_mask
from napari_accv.model.image import check_image
from napari_accv.result.measure.columns import object_table
from napari_accv.result.measure.lobes import count_lobes
from napari_accv.result.plane import Plane

SHAPE = (120, 200)
PLAIN = np.broadcast_to(np.array([10, 20, 30], np.uint8), (*SHAPE, 3))
TURN = np.linspace(0, 2 * np.pi, 400, endpoint=False)


def ellipse(y, x, half_height, half_width):
    return np.column_stack([y + half_height * np.sin(TURN), x + half_width * np.cos(TURN)])


def inside(outline):
    return polygon_mask(outline, np.s_[0:120, 0:200])


def red_cells(*outlines):
    cells = np.zeros(SHAPE, np.int32)
    for name, outline in enumerate(outlines, start=1):
        cells[inside(outline)] = name
    return Plane.from_labels(
        np.uint8(cells > 0), {"cells": cells}, {"cells": dict(enumerate(outlines, 1))}
    )


def cell_table(plane, pixels, pixel_size=None):
    return object_table(replace(plane, image=check_image(pixels)), "cells", pixel_size)


def test_measurements_of_known_discs():
    classes, cells = np.zeros(SHAPE, np.uint8), np.zeros(SHAPE, np.int32)
    for y, x, radius, kind, cell in ((60, 50, 40, 2, 3), (60, 50, 20, 3, 3), (5, 150, 20, 1, 8)):
        where = draw.disk((y, x), radius, shape=SHAPE)
        classes[where], cells[where] = kind, cell
    table = cell_table(Plane.from_labels(classes, {"cells": cells}), PLAIN, pixel_size=0.5)
    white, red = table.to_dict("records")
    released = {
        "cell": 3, "type": "white", "y_px": 60, "x_px": 50, "area_um2": np.pi * 20**2,
        "perimeter_um": np.pi * 40, "diameter_um": 40, "circularity": 1,
        "nucleus_area_um2": np.pi * 10**2, "nucleus_to_cytoplasm": 1 / 3, "lobes": 1,
        "mean_red": 10, "mean_green": 20, "mean_blue": 30, "cut_by_border": 0,
    }  # fmt: skip
    assert list(table)[: len(released)] == list(released)
    assert (white["type"], white["cut_by_border"]) == (released.pop("type"), False)
    assert {name: white[name] for name in released} == pytest.approx(released, rel=0.015)
    assert (red["cell"], red["type"], red["lobes"], red["cut_by_border"]) == (8, "red", 0, True)
    assert red["circularity"] < 0.95 and np.isnan(red["nucleus_to_cytoplasm"])


def test_oblong_pixels_give_right_lengths():
    row = cell_table(red_cells(ellipse(60, 90, 20, 50)), PLAIN, (0.5, 0.2)).iloc[0]
    lengths = row[["diameter_um", "long_axis_um", "short_axis_um"]].tolist()
    assert lengths == pytest.approx([20, 20, 20], rel=1e-3)
    assert row[["perimeter_um", "y_px", "x_px"]].tolist() == pytest.approx(
        [20 * np.pi, 60, 90], rel=1e-3
    )


def test_shape_of_an_ellipse_and_of_a_corner():
    corner = np.array([[10, 150], [50, 150], [50, 190], [30, 190], [30, 170], [10, 170]]) + 0.5
    table = cell_table(red_cells(ellipse(60, 70, 30, 50), corner), PLAIN)
    shape = table.loc[0, ["long_axis_px", "short_axis_px", "eccentricity", "solidity"]]
    assert shape.tolist() == pytest.approx([100, 60, 0.8, 1], rel=1e-3)
    assert table.loc[1, ["area_px2", "solidity"]].tolist() == pytest.approx([1200, 6 / 7])


def test_overlapping_cells_are_whole_and_their_colour_is_taken_where_they_lie_alone():
    outlines = ellipse(60, 70, 30, 30), ellipse(60, 100, 30, 30)
    pixels = 200 * 0.5 ** sum(inside(outline) for outline in outlines)
    table = cell_table(red_cells(*outlines), pixels[..., None])
    lens = (2 * np.pi / 3 - np.sqrt(3) / 2) / np.pi
    assert table["area_px2"].tolist() == pytest.approx([900 * np.pi] * 2, rel=1e-3)
    assert table["overlap"].tolist() == pytest.approx([lens] * 2, abs=0.01)
    assert table[["mean_red", "mean_green", "mean_blue"]].eq(100).all(axis=None)


@pytest.mark.parametrize("radius", [0.1, 10, 21])
def test_central_pallor_is_the_pale_share_of_the_area(radius):
    outline = ellipse(60, 70, 30, 30)
    pixels = np.where(inside(outline) & ~inside(ellipse(60, 70, radius, radius)), 120, 220)
    table = cell_table(red_cells(outline), pixels[..., None])
    assert table.loc[0, "central_pallor"] == pytest.approx((radius / 30) ** 2, abs=0.01)


def test_platelets_have_a_table_of_their_own():
    nothing = np.zeros(SHAPE, np.uint8)
    labels = {"cells": nothing, "platelets": 5 * inside(ellipse(30, 40, 6.3, 6.3))}
    plane = Plane.from_labels(nothing, labels, image=check_image(PLAIN))
    row = object_table(plane, "platelets", 0.5).iloc[0]
    found = row[["platelet", "y_px", "x_px", "diameter_um"]].tolist()
    assert found == pytest.approx([5, 30, 40, 6.3], rel=0.02)
    assert cell_table(plane, PLAIN).empty


@pytest.mark.parametrize("size", [0, -1, np.nan, "1", (1, 0), (1, 2, 3)])
def test_bad_pixel_sizes(size):
    with pytest.raises(InputError, match="pixel size"):
        cell_table(red_cells(), PLAIN, size)


@pytest.mark.parametrize(("neck", "lobes"), [(0, 2), (3, 2), (15, 1)])
def test_a_neck_parts_two_lobes_but_a_band_is_one(neck, lobes):
    nucleus = np.zeros((50, 100), bool)
    nucleus[draw.disk((25, 25), 16)] = nucleus[draw.disk((25, 70), 16)] = True
    nucleus[25 - neck : 25 + neck, 25:70] = True
    assert count_lobes(nucleus) == lobes
