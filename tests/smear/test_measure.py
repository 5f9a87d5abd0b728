import numpy as np
import pytest
from skimage import draw

from napari_accv.smear.cells import update_cells, update_classes
from napari_accv.smear.measure import count_lobes, measure_cells


@pytest.fixture
def labelled():
    classes, cells = np.zeros((120, 200), np.uint8), np.zeros((120, 200), np.int32)
    for y, x, radius, kind, cell in ((60, 50, 40, 2, 3), (60, 50, 20, 3, 3), (5, 150, 20, 1, 8)):
        where = draw.disk((y, x), radius, shape=cells.shape)
        classes[where], cells[where] = kind, cell
    return classes, cells


def test_measurements_of_known_discs(labelled):
    pixels = np.broadcast_to(np.array([10, 20, 30], np.uint8), (120, 200, 3))
    white, red = measure_cells(pixels, *labelled, pixel_size=0.5).to_dict("records")
    assert (white.pop("type"), white.pop("cut_by_border")) == ("white", False)
    assert white == pytest.approx(
        {
            "cell": 3, "y_px": 60, "x_px": 50, "area_um2": np.pi * 20**2,
            "perimeter_um": np.pi * 40, "diameter_um": 40, "circularity": 1,
            "nucleus_area_um2": np.pi * 10**2, "nucleus_to_cytoplasm": 1 / 3, "lobes": 1,
            "mean_red": 10, "mean_green": 20, "mean_blue": 30,
        },
        rel=0.015,
    )  # fmt: skip
    assert (red["cell"], red["type"], red["lobes"], red["cut_by_border"]) == (8, "red", 0, True)
    assert red["circularity"] < 0.95 and np.isnan(red["nucleus_to_cytoplasm"])


@pytest.mark.parametrize(("neck", "lobes"), [(0, 2), (3, 2), (15, 1)])
def test_a_neck_parts_two_lobes_but_a_band_is_one(neck, lobes):
    nucleus = np.zeros((50, 100), bool)
    nucleus[draw.disk((25, 25), 16)] = nucleus[draw.disk((25, 70), 16)] = True
    nucleus[25 - neck : 25 + neck, 25:70] = True
    assert count_lobes(nucleus) == lobes


def test_ids_follow_edited_classes(labelled):
    classes, cells = labelled
    classes[55:65, 88:95] = 2
    classes[100:110, 150:160] = 1
    classes[:3] = 0
    updated = update_cells(classes, cells)
    assert (updated[60, 93], updated[105, 155], updated[10, 150]) == (3, 9, 8)
    np.testing.assert_array_equal(updated > 0, classes > 0)


def test_classes_follow_edited_ids(labelled):
    classes, cells = labelled
    cells[55:65, 88:95] = 3
    cells[cells == 8] = 0
    updated = update_classes(classes, cells)
    assert (updated[60, 93], updated[60, 50], updated[10, 150]) == (2, 3, 0)
