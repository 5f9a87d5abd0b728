"""The document by itself, with no viewer."""

import subprocess
import sys

import numpy as np
import pytest

import napari_accv as accv
from napari_accv.plugin.document.document import Document, Painting
from napari_accv.plugin.document.saved import document_bundle, saved_document
from napari_accv.smear.mend.tools import Tools


@pytest.fixture(scope="module")
def found(smear):
    return accv.segment_smear(smear[0])


@pytest.fixture
def edited(found):
    document = Document(found)
    document.edit(*Tools(found).delete(np.argwhere(found.cells == 5)[0]))
    return document


def test_it_needs_neither_napari_nor_qt():
    code = (
        "import sys, napari_accv.plugin.document.page, napari_accv.plugin.document.saved;"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded and not loaded & {"napari", "qtpy", "PyQt6", "PySide6"}


def test_only_work_by_hand_is_unsaved(found, edited):
    plain = Document()
    plain.finish_run(found, {})
    assert (plain.has_unsaved_work, edited.has_unsaved_work) == (False, True)
    edited.saved_revision = edited.revision
    edited.finish_run(found, {})
    assert not edited.has_unsaved_work
    edited.undo()
    assert edited.has_unsaved_work  # the file has a cell less than the screen


def test_undo_after_a_run_takes_back_the_last_edit(found, edited, smear):
    smoother = accv.segment_smear(smear[0], settings=accv.Settings(smoothness=3))
    assert edited.finish_run(smoother, {}) == ["Your edits were kept."]
    carried = edited.result
    assert len(carried.table) == len(smoother.table) - 1
    assert "other settings" in edited.undo()
    assert np.array_equal(edited.result.cells, found.cells)
    assert edited.result.provenance == found.provenance
    edited.redo()
    assert np.array_equal(edited.result.cells, carried.cells)


def test_edits_are_not_laid_on_other_pixels_and_undo_says_whose_they_are(edited, smear):
    other, before = accv.segment_smear(smear[0] // 2 * 2), edited.result
    (note,) = edited.finish_run(other, {})
    assert edited.result is other and "other pixels" in note
    edited.undo()
    assert edited.is_outdated and np.array_equal(edited.result.cells, before.cells)
    edited.redo()
    assert not edited.is_outdated


def test_a_new_pixel_size_outlasts_undo(found, edited):
    edited.measure_at(0.5)
    edited.undo()
    assert np.allclose(edited.result.table["area_um2"], found.table["area_px2"] / 4)


def test_strokes_are_saved_with_whether_they_were_used(found, edited):
    strokes = np.eye(*found.cells.shape, dtype=np.uint8)
    painting = Painting(strokes, found.place.window, "smear", accv.Settings(), is_by_hand=True)
    edited.set_painting("corrections", painting)
    again = saved_document(document_bundle(edited))
    assert np.array_equal(again.painted["corrections"].labels, strokes)
    assert not again.painted["corrections"].is_applied
    assert again.result.edit_count == 1
