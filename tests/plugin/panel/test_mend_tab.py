import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_accv as accv
from napari_accv import io

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


class Mending:
    def __init__(self, user):
        self.user, self.session = user, user.panel.session
        self.canvas = user.viewer.window._qt_viewer.canvas.native

    def key(self, name, modifiers=Qt.KeyboardModifier.NoModifier):
        QTest.keyClick(self.canvas, getattr(Qt.Key, f"Key_{name}"), modifiers)
        self.user.wait()

    def stroke(self, *pixels):
        self.user.drag(*map(self.session.view.image.data_to_world, pixels))

    @property
    def table(self):
        return self.user.panel.cells.table.set_index("cell")

    @property
    def view(self):
        # napari's own camera follows the mouse only when the canvas is drawn.
        return self.user.viewer.window._qt_viewer.canvas.view.camera.center

    def centre(self, cell):
        return self.table.loc[cell, ["y_px", "x_px"]].to_numpy(float)

    def reds(self):
        """Whole ones, those that lie most alone first."""
        reds = self.table.query("type == 'red' and not cut_by_border")
        return reds.sort_values("overlap", kind="stable").index.tolist()

    def split(self, cell):
        self.stroke(*(self.centre(cell) + np.array([down, 0]) for down in (-16, 0, 16)))

    def on_view(self):
        labels = [self.user.layer(role).data.copy() for role in ("classes", "cells", "platelets")]
        paths = {path.tobytes() for path in self.user.layer("contours").data}
        return labels, paths, self.table

    def assert_on_view(self, state):
        labels, paths, table = self.on_view()
        assert np.array_equal(labels, state[0])
        assert paths == state[1]
        pd.testing.assert_frame_equal(table, state[2])


@pytest.fixture(scope="module")
def segmented(smear):
    from napari_accv import segment_smear

    return segment_smear(smear[0])


@pytest.fixture
def mending(user, smear, segmented):
    user.show(segmented)
    return Mending(user)


def test_every_tool_by_its_key_and_all_undone_and_redone(user, mending):
    first, second, third = mending.reds()[:3]
    states, places = [mending.on_view()], [mending.centre(x) for x in (first, second, third)]
    count, view = len(mending.table), mending.view

    def done(word, cells):
        assert user.status.startswith(word), user.status
        assert len(mending.table) == cells
        assert set(np.unique(user.layer("cells").data)) == {0, *mending.table.index}
        states.append(mending.on_view())

    mending.key("S")
    assert user.button("Split").isChecked()
    mending.split(first)
    done("Split", count + 1)
    assert mending.view == view
    mending.key("M")
    mending.stroke(places[0] - (0, 8), places[0] + (0, 8))
    done("Merged", count)
    mending.key("D")
    mending.stroke(places[1])
    done("Deleted", count - 1)
    mending.key("A")
    mending.stroke(places[1])
    done("Added red cell", count)
    mending.key("T")
    mending.stroke(places[2])
    done("Retyped", count)
    assert user.panel.counts.counts.text().startswith(f"2 white cells, {count - 2} red cells")

    for state in states[-2::-1]:
        mending.key("Z", CONTROL)
        mending.assert_on_view(state)
    assert not mending.session.found.is_edited
    assert not user.button("Undo").isEnabled()
    for state in states[1:]:
        mending.key("Z", CONTROL | SHIFT)
        mending.assert_on_view(state)

    mending.key("Escape")
    mending.stroke(places[2])
    assert mending.session.picked_cell == third


def test_what_cannot_be_used_says_why_and_the_mouse_is_given_back(user, mending):
    before, cell = mending.on_view(), mending.reds()[0]
    user.press("Delete")
    mending.stroke((-2, 100))
    assert "outside" in user.status
    user.press("Merge")
    mending.stroke(*(mending.centre(cell) + np.array([[0, -5], [0, 5]])))
    assert f"Only red cell {cell} is there" in user.status

    user.press("Delete")
    user.viewer.scene.camera.center = mending.centre(cell)  # only a press on the canvas pans
    view = mending.view
    QTest.keyPress(mending.canvas, Qt.Key.Key_Space)
    mending.split(cell)
    QTest.keyRelease(mending.canvas, Qt.Key.Key_Space)
    assert mending.view != view
    user.press("background")
    assert not user.button("Delete").isChecked()
    mending.stroke(mending.centre(cell))
    assert user.layer("corrections").data.any()
    mending.assert_on_view(before)


def test_edits_survive_run_saving_and_reopening(user, mending, tmp_path):
    cut, deleted, painted = mending.reds()[:3]
    gap = tuple(mending.centre(deleted).astype(int))
    user.press("Split")
    mending.split(cut)
    user.press("Delete")
    mending.stroke(gap)
    mending.stroke(mending.centre(1))  # the white cell
    cells = user.layer("cells")
    cells.data_setitem(np.nonzero(cells.data == painted), 0)
    user.wait(lambda: painted not in mending.table.index)
    user.press("Undo")
    assert painted in mending.table.index
    user.press("Redo")
    edited, half = mending.table, mending.session.found.outlines[cut]

    def run_again():
        user.press("Run")
        assert "Your edits were kept." in user.status
        assert mending.table["type"].to_dict() == edited["type"].to_dict()
        assert np.array_equal(mending.session.found.outlines[cut], half)
        assert not user.layer("classes").data[gap]
        assert mending.session.found.is_edited
        assert not [layer for layer in user.viewer.layers if layer.name.startswith("edited")]

    controls = user.panel.controls
    controls.settings = controls.settings.replace(smoothness=2.0)
    run_again()
    user.press("Undo")
    assert painted in mending.table.index and "other settings" in user.status
    user.press("Redo")
    user.save(tmp_path / "field.accv")
    user.viewer.layers.clear()
    user.open(tmp_path / "field.accv")
    user.press("Delete")
    mending.stroke(mending.centre(mending.reds()[0]))
    assert len(mending.table) == len(edited) - 1
    edited = mending.table
    run_again()

    user.press("Release edits")
    user.press("Run")
    assert user.layer("classes").data[gap] == 1


def test_a_run_that_cannot_keep_the_edits_sets_them_aside(user, mending):
    user.press("Delete")
    mending.stroke(mending.centre(1))
    cells = user.layer("cells").data.copy()
    user.panel.inputs.mode.value = "phases"
    user.press("Run")
    assert np.array_equal(user.layer("edited cells").data, cells)
    user.press("Undo")
    assert np.array_equal(user.layer("cells").data, cells)


def test_a_stopped_run_is_saved_with_the_edits(user, mending, tmp_path):
    QTest.keyClick(user.panel.cells.view, Qt.Key.Key_D)  # as after a click on a row
    mending.stroke(mending.centre(1))
    user.start_paused()
    user.press("Stop")
    user.save(tmp_path / "field.accv")
    assert 1 not in accv.load(tmp_path / "field.accv").outlines


def test_cells_of_a_plane_that_is_not_on_view_are_left_alone(user, smear, segmented):
    stack = io.Picture(np.stack([smear[0]] * 2), axes="TYXC", rgb=True)
    user.viewer.add_image(stack.data, rgb=True)
    user.press("Run")
    mending, dims, counts = Mending(user), user.viewer.dims, user.panel.counts.counts
    place, count = mending.centre(1), len(mending.table)
    user.press("Delete")
    dims.set_current_step(0, 1 - dims.current_step[0])
    user.wait(lambda: counts.text().startswith("On another plane"))
    user.drag(place)
    assert "not segmented" in user.status and len(mending.table) == count
    dims.set_current_step(0, 1 - dims.current_step[0])
    user.drag(place)
    assert len(mending.table) == count - 1


@pytest.mark.filterwarnings("ignore:Inconsistent units")
def test_a_calibrated_picture_is_mended_beside_one_that_is_not(user, smear, segmented):
    user.viewer.add_image(smear[0], name="plain")
    picture = io.Picture(smear[0], axes="YXC", rgb=True, spacing={"Y": 0.5, "X": 0.5})
    user.show(segmented, picture=picture)
    mending = Mending(user)
    mending.session.pick(1, go=True)
    user.press("Delete")
    user.drag(user.viewer.scene.camera.center[1:])
    assert user.status == "Deleted white cell 1."
