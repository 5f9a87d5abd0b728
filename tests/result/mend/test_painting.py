import numpy as np
import pytest
from drawn_cells import as_smear, painted
from scipy import ndimage
from skimage import draw

from napari_accv.geometry.polygons import polygon_mask, trace_mask

PIXELS = np.full((120, 240, 3), 200, np.uint8)


@pytest.fixture
def before():
    """A white cell 3, a red cell 8 on the border, and red cells 1 and 2 that overlap."""
    classes, cells, outlines = np.zeros((120, 240), np.uint8), np.zeros((120, 240), np.int32), {}
    for y, x, radius, kind, cell in (
        (60, 50, 40, 2, 3), (60, 50, 20, 3, 3), (5, 150, 20, 1, 8),
        (70, 170, 20, 1, 1), (70, 195, 20, 1, 2),
    ):  # fmt: skip
        where = draw.disk((y, x), radius, shape=cells.shape)
        classes[where], cells[where] = kind, cell
        outlines[cell] = trace_mask(cells == cell)
    return as_smear(PIXELS, classes, cells, outlines={"cells": outlines})


def areas(smear):
    return smear.table.set_index("cell")["area_px2"]


@pytest.mark.parametrize("seed", range(5))
def test_a_traced_outline_holds_just_its_pixels(seed):
    pieces, _ = ndimage.label(np.random.default_rng(seed).random((30, 40)) > 0.4)
    mask = pieces == np.bincount(pieces.ravel())[1:].argmax() + 1
    held = polygon_mask(trace_mask(mask), np.s_[0:30, 0:40])
    # A hole that opens only at a corner may count as one or not.
    assert held[ndimage.binary_fill_holes(mask, np.ones((3, 3)))].all()
    assert not held[~ndimage.binary_fill_holes(mask)].any()


def test_ids_painteded_classes(before):
    classes = before.classes.copy()
    classes[55:65, 88:95] = 2
    classes[100:110, 150:160] = 1
    classes[:3] = 0
    after = painted(before, classes=classes)
    assert (after.cells[60, 93], after.cells[105, 155], after.cells[10, 150]) == (3, 9, 8)
    np.testing.assert_array_equal(after.cells > 0, classes > 0)
    assert areas(after)[9] == pytest.approx(100, rel=0.02)


def test_classes_painteded_ids(before):
    cells = before.cells.copy()
    cells[55:65, 88:95] = 3
    cells[cells == 8] = 0
    after = painted(before, cells=cells)
    assert (after.classes[60, 93], after.classes[60, 50], after.classes[10, 150]) == (2, 3, 0)
    assert list(after.outlines) == [1, 2, 3]


@pytest.mark.parametrize(
    ("where", "name"),
    [(np.s_[:, 140:158], 0), (np.s_[66:74, 160:168], 0), (np.s_[100:108, 160:168], 1)],
    ids=["edge", "hole", "loose piece"],
)
def test_an_edited_cell_keeps_its_hidden_part_and_the_others_their_outlines(before, where, name):
    cells = before.cells.copy()
    cells[where][cells[where] <= 1] = name
    after = painted(before, cells=cells)
    change = np.count_nonzero(cells) - np.count_nonzero(before.cells)
    assert abs(change) > 50
    assert areas(after)[1] - areas(before)[1] == pytest.approx(change, abs=5)
    assert all(after.outlines[other] is before.outlines[other] for other in (2, 3, 8))


def test_erasing_a_cell_leaves_the_one_beneath_as_it_was(before):
    after = painted(before, cells=before.cells * (before.cells != 2))
    assert areas(after)[1] == areas(before)[1]


def test_a_painted_platelet_is_no_part_of_a_cell(before):
    platelets = before.platelets.copy()
    platelets[56:62, 6:14] = 4
    after = painted(before, platelets=platelets)
    assert list(after.platelet_outlines) == [4]
    assert not after.cells[platelets > 0].any() and not after.classes[platelets > 0].any()


def test_saved_labels_give_a_result_with_their_scale(before):
    smear = before.with_pixel_size(0.5)
    assert smear.cell_diameter == pytest.approx(40, rel=0.02)
    np.testing.assert_array_equal(smear.fields.sum(axis=0), before.classes)
    assert smear.table["type"].tolist() == ["red", "red", "white", "red"]
