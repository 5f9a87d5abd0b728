"""A result owns its pixels, and what it says follows its edits."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from drawn_cells import as_smear, assert_same_objects, draw, painted

import napari_accv as accv
from napari_accv.result.mend.history import History
from napari_accv.result.result import NO_CELLS
from napari_accv.smear.mend.tools import Tools
from napari_accv.synthetic import four_phases
from napari_accv.synthetic_smear import smear

IMAGE = smear((128, 160), white_cells=1, cell_diameter=26)[0]
GREY = four_phases(size=64)[0]


def mask_for(image, is_masked):
    return np.indices(image.shape[:2])[1] > 20 if is_masked else None


@pytest.mark.parametrize("is_masked", [False, True])
def test_a_smear_measures_the_pixels_that_it_was_given(is_masked):
    pixels, mask = IMAGE.copy(), mask_for(IMAGE, is_masked)
    found = accv.segment_smear(pixels, mask=mask)
    pixels[:] = 0
    if is_masked:
        mask[:] = False
    expected = accv.segment_smear(IMAGE, mask=mask_for(IMAGE, is_masked))
    assert len(expected.table) > 5
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    np.testing.assert_array_equal(found.image.original, IMAGE)


@pytest.mark.parametrize("is_masked", [False, True])
def test_phases_are_those_of_the_pixels_that_were_given(is_masked):
    pixels, mask = GREY.copy(), mask_for(GREY, is_masked)
    found, states = accv.segment(pixels, mask=mask), accv.iterate(pixels, mask=mask)
    pixels[:] = 0
    if is_masked:
        mask[:] = False
    expected = accv.segment(GREY, mask=mask_for(GREY, is_masked))
    for result in (found, list(states)[-1]):
        np.testing.assert_array_equal(result.labels, expected.labels)
        np.testing.assert_array_equal(result.means, expected.means)
    np.testing.assert_array_equal(found.image.original[..., 0], GREY)


def test_the_seeds_of_phases_are_no_seeds_of_a_smear():
    with pytest.raises(accv.InputError, match="seeds are for phases"):
        accv.segment_smear(IMAGE, seeds=accv.initialize(IMAGE, phases=4))


def test_warnings_follow_the_result():
    empty, history = accv.segment_smear(np.full((80, 80, 3), 230, np.uint8)), History()
    assert empty.warnings == (NO_CELLS,)
    one = painted(empty, cells=np.pad(np.ones((20, 20), np.int32), 30))
    assert (len(one.table), one.warnings) == (1, ())
    assert Tools(one).delete((40, 40)).result.warnings == (NO_CELLS,)
    history.record(empty, one, "Painted")
    assert history.undo(one)[0].warnings == (NO_CELLS,)


def test_results_can_be_pickled():
    found, phases = accv.segment_smear(IMAGE, pixel_size=0.2), accv.segment(GREY)
    copy = pickle.loads(pickle.dumps(found))
    assert (type(copy), copy.provenance) == (accv.Smear, found.provenance)
    assert_same_objects(copy, found)
    pd.testing.assert_frame_equal(copy.table, found.table)
    np.testing.assert_array_equal(copy.fields, found.fields)
    for result in (phases, accv.segment(da.from_array(GREY))):
        copy = pickle.loads(pickle.dumps(result))
        for name in ("labels", "fields", "means", "energy", "converged"):
            np.testing.assert_array_equal(getattr(copy, name), getattr(phases, name))


def test_200_edits_take_less_memory_than_two_results():
    first = now = as_smear(*draw(shape=(14, 15), diameter=24)[:3])
    size, history = sum(ids.nbytes for ids in first.label_images().values()), History()
    now = Tools(first).delete(first.outlines[210].mean(axis=0)).result  # which compiles
    first, centres = now, [outline.mean(axis=0) for outline in now.outlines.values()]
    tracemalloc.start()
    try:
        for centre in centres[:200]:
            before, now = now, Tools(now).delete(centre).result
            history.record(before, now, "Deleted")
        del before
        held = tracemalloc.get_traced_memory()[0] - size  # that of `now`
    finally:
        tracemalloc.stop()
    assert len(now.outlines) == 9
    assert held < 2 * size
    while history.can_undo:
        now = history.undo(now)[0]
    assert_same_objects(now, first)
