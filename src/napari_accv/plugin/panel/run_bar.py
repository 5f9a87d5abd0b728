"""The buttons that drive the solver, and how it is getting on."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar

from napari_accv.plugin.panel.building_blocks import button, column, plain_label, row
from napari_accv.plugin.panel.energy_plot import EnergyPlot
from napari_accv.plugin.work.runner import Runner, Step

_STATUS_HEIGHT = 34


class RunBar:
    def __init__(
        self, runner: Runner, initialize: Callable[[], None], run: Callable[[bool], None]
    ) -> None:
        """`run` is told whether to start paused."""
        self._runner, self._run = runner, run
        self.initialize = button(
            "Initialize",
            "Show the seeds that the outlines start from, to check or paint.",
            initialize,
        )
        self.run = button(
            "Run", "Segment, starting from any seeds and corrections.", lambda: run(False)
        )
        self.run.native.setStyleSheet("font-weight: bold")
        self.pause = button("Pause", "Hold the run, or let it go on.", self._toggle_pause)
        self.step = button("Step", "Take one iteration, and wait.", self._step)
        self.stop = button(
            "Stop", "End the run. An unfinished smear gives way to the earlier result.", runner.stop
        )
        self._buttons = row(self.initialize, self.run, self.pause, self.step, self.stop)

        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(8)
        self.progress.setValue(0)
        self.status = plain_label()
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        # Room for a usual message, so that the controls below stay under the pointer.
        self.status.setMinimumHeight(_STATUS_HEIGHT)
        self.plot = EnergyPlot()

        self.native = column(self._buttons.native, self.progress, self.status, grows=self.status)
        runner.stepped.connect(self._show_step)
        runner.ended.connect(self._show_ending)

    def say(self, text: str, is_error: bool = False) -> None:
        self.status.setText(f"⚠ {text}" if is_error else text)

    def update_buttons(self, has_image: bool, has_seeds: bool) -> None:
        task = self._runner.task
        is_free = has_image and (task is None or task.kind in ("seeds", "preview"))
        is_solving = task is not None and task.kind in ("run", "preview")
        self.initialize.enabled = is_free and has_seeds and not (task and task.kind == "seeds")
        self.run.enabled = is_free
        self.pause.enabled = is_solving
        self.pause.text = "Resume" if task and task.paused else "Pause"
        self.step.enabled = is_solving or is_free
        self.stop.enabled = task is not None and task.kind != "file"
        if task is None and self.progress.maximum() == 0:
            self._show_progress(0)

    def _toggle_pause(self) -> None:
        if task := self._runner.task:
            self._runner.pause(not task.paused)
            self.say("Paused. Step takes one iteration." if task.paused else "Running…")

    def _step(self) -> None:
        task = self._runner.task
        if task is not None and task.kind in ("run", "preview"):
            self._runner.step()
        else:
            self._run(True)

    def _show_step(self, step: Step) -> None:
        task = self._runner.task
        is_held = task is not None and task.paused and step.render and not step.is_last
        self.say(f"Paused. {step.text}" if is_held else step.text)
        self._show_progress(step.progress)
        if step.energy is not None:
            self.plot.show(step.energy)

    def _show_ending(self, text: str, is_error: bool) -> None:
        self.say(text, is_error)
        if is_error:
            self._show_progress(0)

    def _show_progress(self, share: float | None) -> None:
        # The bar would repaint the window at once, and the labels around it again just after.
        self.progress.setUpdatesEnabled(False)
        self.progress.setMaximum(0 if share is None else 100)
        self.progress.setValue(round(100 * (share or 0)))
        self.progress.setUpdatesEnabled(True)
