import os
import subprocess
import sys

import numpy as np
import pytest
from qtpy.QtCore import Qt, QThreadPool

from napari_accv.model import segmentation


def assert_no_thread_is_left():
    assert QThreadPool.globalInstance().waitForDone(60_000)


def test_renaming_and_deleting_layers_during_a_run(user, viewer, shapes):
    image = viewer.add_image(shapes[0])
    viewer.add_image(np.zeros((8, 8)))
    user.panel.inputs.image.value = image
    user.start_paused()
    labels = user.layer("phases")
    image.name, labels.name = "renamed", "mine"
    viewer.layers.remove(user.layer("contours"))
    user.press("Resume")
    assert user.panel.inputs.image.value is image
    assert (labels.data == shapes[1]).mean() > 0.98
    assert len(viewer.layers) == 4


def test_deleting_the_image_ends_the_run(user, viewer, shapes):
    image = viewer.add_image(shapes[0])
    user.start_paused()
    viewer.layers.remove(image)
    user.wait()
    assert "deleted" in user.status
    assert not user.button("Stop").isEnabled()
    assert_no_thread_is_left()


def test_the_canvas_still_draws_after_the_contours_are_deleted(user, viewer, shapes, qtbot):
    for _ in range(2):
        viewer.layers.clear()
        viewer.add_image(shapes[0])
        user.press("Run")
        qtbot.wait(100)
    assert len(np.unique(viewer.screenshot(flash=False).reshape(-1, 4), axis=0)) > 100


def test_a_duplicate_of_the_result_is_left_alone(user, viewer, shapes):
    viewer.add_image(shapes[0])
    user.press("Run")
    labels = user.layer("phases")
    copy = viewer.add_labels(labels.data.copy(), metadata=labels.metadata, name="copy")
    viewer.layers.move(viewer.layers.index(copy), 0)
    user.panel.controls.boxes["phases"].value = 2
    user.press("Run")
    assert (labels.data.max(), copy.data.max()) == (2, 4)


def test_pressing_buttons_twice(user, viewer, shapes):
    viewer.add_image(shapes[0])
    user.wait()
    for text in ("Initialize", "Run", "Stop", "Run"):
        user.button(text).click()
        user.button(text).click()
    user.wait()
    assert user.status.startswith("Converged")
    assert (user.layer("phases").data == shapes[1]).mean() > 0.98


def test_closing_the_dock_ends_the_run_and_a_new_panel_carries_on(user, user_of, viewer, shapes):
    viewer.add_image(shapes[0])
    user.start_paused()
    labels = user.layer("phases")
    user.dock.destroyOnClose()
    user.wait()
    assert_no_thread_is_left()
    again = user_of(viewer)
    again.press("Run")
    assert again.layer("phases") is labels
    again.dock.destroyOnClose()


@pytest.mark.parametrize("by_its_frame", [False, True])
def test_closing_the_viewer_ends_the_run(open_window, user_of, shapes, by_its_frame):
    viewer = open_window()
    viewer.add_image(shapes[0])
    user = user_of(viewer)
    user.start_paused()

    (user.panel.native.window() if by_its_frame else viewer).close()
    user.wait()

    assert_no_thread_is_left()


CLOSED_AT_ONCE = """
import atexit, time
from qtpy.QtCore import QThreadPool
atexit.register(lambda: print("threads left:", QThreadPool.globalInstance().activeThreadCount()))
import napari
from superqt.utils import WorkerBase
from napari_accv.plugin.work import solving

# As after installing: the worker is busy when the window closes, and slow to wind down.
take_over, run = solving.take_over, WorkerBase.run
solving.take_over = lambda mode: time.sleep(1) or take_over(mode)
WorkerBase.run = lambda worker: run(worker) or time.sleep(1)
viewer = napari.Viewer()
viewer.open_sample("napari-accv", "four_phases")
viewer.window.add_plugin_dock_widget("napari-accv", "Segment")[1].run_bar.run.native.click()
viewer.close()
"""


def test_python_does_not_end_under_the_first_run(open_window, tmp_path):
    ended = subprocess.run(
        [sys.executable, "-c", CLOSED_AT_ONCE], capture_output=True, text=True, timeout=300,
        env=os.environ | {"NAPARI_CONFIG": str(tmp_path / "settings.yaml")},
    )  # fmt: skip
    assert (ended.returncode, ended.stdout.strip()) == (0, "threads left: 0"), ended.stderr


@pytest.mark.parametrize("error", [RuntimeError("boom"), MemoryError()])
def test_an_error_in_the_worker_frees_the_panel(user, viewer, shapes, monkeypatch, error):
    def fail(*args, **kwargs):
        raise error

    viewer.add_image(shapes[0])
    with monkeypatch.context() as patch:
        patch.setattr(segmentation, "evolve_phases", fail)
        user.press("Run")
    assert "boom" in user.status or "not enough memory" in user.status
    user.press("Run")
    assert user.status.startswith("Converged")


def test_bad_input_gets_one_sentence(user, viewer, shapes):
    viewer.add_image(np.full((20, 20), np.nan), contrast_limits=(0, 1))
    user.press("Run")
    assert "Every pixel is NaN" in user.status
    viewer.add_image(shapes[0])
    user.panel.inputs.region.value = viewer.add_shapes(name="<b>empty</b>")
    user.press("Run")
    assert "<b>empty</b> holds no closed shape" in user.status
    assert user.panel.run_bar.status.textFormat() == Qt.TextFormat.PlainText
    user.panel.inputs.region.value = "whole"
    user.press("Initialize")
    user.layer("seeds").data = np.ones((5, 5), np.uint8)
    user.press("Run")
    assert "The shape of the seeds is (5, 5)" in user.status


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 30)])
def test_a_flat_image_is_one_phase(user, viewer, shape):
    viewer.add_image(np.ones(shape))
    user.press("Run")
    assert np.array_equal(user.layer("phases").data, np.ones(shape))
