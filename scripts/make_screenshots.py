"""Makes the pictures in docs/images from the real panel, on the synthetic smear.

Without a display: xvfb-run -a -s "-screen 0 1366x768x24" python scripts/make_screenshots.py
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
WINDOW = (1366, 740)
ANIMATION_WIDTH = 900
MOST_RUN_FRAMES = 10


class Tour:
    def __init__(self):
        import napari

        self.viewer = napari.Viewer()
        self.viewer.window.resize(*WINDOW)
        _, self.panel = self.viewer.window.add_plugin_dock_widget("napari-accv", "Segment")
        self.frames = []

    def settle(self, condition=lambda: True):
        end = time.monotonic() + 0.3
        while not condition() or time.monotonic() < end:
            QApplication.processEvents()
            time.sleep(0.01)

    def press(self, button):
        button.native.click()
        self.settle(lambda: self.panel.runner.is_idle)

    def picture(self):
        self.settle()
        pixels = self.viewer.window.screenshot(canvas_only=False, flash=False)
        return Image.fromarray(pixels).convert("RGB")

    def keep(self, name=None, milliseconds=None):
        """Save the window under a name, or show it for a time in the animation, or both."""
        picture = self.picture()
        if name:
            reduced(picture).save(FOLDER / f"{name}.png", optimize=True)
        if milliseconds:
            self.frames.append((picture, milliseconds))

    def step_through_a_run(self):
        runner, pictures = self.panel.runner, []
        while not pictures or not runner.is_idle:
            self.panel.run_bar.step.native.click()
            self.settle(lambda: runner.is_idle or is_waiting(runner.task))
            pictures.append(self.picture())
        chosen = np.unique(np.linspace(0, len(pictures) - 2, MOST_RUN_FRAMES).astype(int))
        self.frames += [(pictures[index], 300) for index in chosen]

    def save_animation(self):
        size = (ANIMATION_WIDTH, ANIMATION_WIDTH * WINDOW[1] // WINDOW[0])
        pictures = [picture.resize(size, Image.Resampling.LANCZOS) for picture, _ in self.frames]
        # With one palette, a frame stores only what changed.
        shared = reduced(Image.fromarray(np.vstack(pictures)))
        first, *rest = (p.quantize(palette=shared, dither=Image.Dither.NONE) for p in pictures)
        times = [milliseconds for _, milliseconds in self.frames]
        first.save(FOLDER / "demo.gif", save_all=True, append_images=rest, duration=times, loop=0)


def is_waiting(task):
    return task.showing_seconds and not task.is_showing and not task.allowance


def reduced(picture):
    return picture.quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)


def main():
    FOLDER.mkdir(exist_ok=True)
    tour = Tour()
    viewer, panel = tour.viewer, tour.panel
    _, truth = viewer.open_sample("napari-accv", "smear")
    viewer.layers.remove(truth)
    tour.settle()
    viewer.reset_view()
    tour.keep(milliseconds=1200)
    tour.press(panel.run_bar.initialize)
    tour.keep("seeds", 1500)
    tour.step_through_a_run()
    tour.keep("result", 2200)
    panel.cells.view.selectRow(0)
    tour.keep(milliseconds=2200)
    tour.save_animation()

    viewer.theme = "light"
    table = panel.cells.table
    row = int(np.flatnonzero((table["type"] == "red") & ~table["cut_by_border"])[20])
    panel.cells.view.selectRow(row)
    panel.legend.buttons[4].click()
    corrections = viewer.layers.selection.active
    for shift in range(-12, 13):
        corrections.paint((table["y_px"][row] + shift / 3, table["x_px"][row] + shift), 4)
    tour.press(panel.run_bar.run)
    panel.tabs.setCurrentIndex(0)
    tour.keep("correction")
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # napari's default look, and the user's own settings stay as they are.
        os.environ["NAPARI_CONFIG"] = str(Path(folder) / "settings.yaml")
        main()
