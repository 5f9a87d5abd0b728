"""Runs one task at a time in a worker, and hands its frames to the GUI thread in small pieces."""

from __future__ import annotations

import atexit
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

from napari.qt.threading import thread_worker
from psygnal import Signal
from qtpy.QtCore import Qt, QThreadPool, QTimer

from napari_accv.errors import InputError

#: Frames are skipped while showing them has taken more than this share of the run.
_FRAME_SHARE = 0.15
#: The solver waits while the window repaints, so progress is reported no more often than this.
_REPORT_SECONDS = 0.3
_SLOW_SECONDS = 0.15


@dataclass(frozen=True)
class Step:
    """Where a task has got to. It is cheap; the work of a frame is left to `render`."""

    text: str
    #: From 0 to 1; None if unknown.
    progress: float | None = None
    energy: Any = None
    #: Called off the GUI thread, and told whether this frame is the last.
    render: Callable[[bool], Any] | None = None
    #: Known to be the last step, so that it is rendered once.
    is_last: bool = False
    #: What to say if the task ends here, where that differs from `text`.
    ending: str | None = None


Steps = Generator[Step, None, None]


@dataclass(eq=False)
class Task:
    """Work for the worker, and the flags through which the two threads talk."""

    #: "seeds", "run", "preview", "folder" or "file".
    kind: str
    steps: Steps
    #: Shows a frame. The window redraws at each yield, and yielded text joins the last status.
    show: Callable[[Any], Iterator[str | None]] = lambda _: iter(())
    paused: bool = False
    #: How many steps to take though paused.
    allowance: int = 0
    #: Keep the last frame; or, if cancelled, show nothing more.
    stopped: bool = False
    cancelled: bool = False
    is_showing: bool = False
    showing_seconds: float = 0.0
    ending: str = ""
    #: For the last status: what showing the frames yielded, then what was known at the start.
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    error: Exception | None = None
    #: Set on stopping or cancelling, for work that can end between its steps.
    interrupt: threading.Event = field(default_factory=threading.Event)

    @property
    def draws(self) -> bool:
        """It writes to the layers of the image that it was started on."""
        return self.kind in ("seeds", "run", "preview")

    def cancel(self) -> None:
        self.cancelled = True
        self.interrupt.set()


_started: WeakSet[Task] = WeakSet()


@atexit.register
def _end_tasks() -> None:
    """Python must not shut down under a worker, even one that has only its signals left to send."""
    for task in list(_started):
        task.cancel()
    pool: Any = QThreadPool.globalInstance()
    if pool is not None:
        pool.waitForDone()


def _timed_frame(task: Task, render: Callable[[bool], Any]) -> Any:
    began = time.monotonic()
    frame = render(False)
    task.showing_seconds += time.monotonic() - began
    return frame


def explain(error: Exception) -> str:
    """One sentence for the status line."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory; segment a smaller region."
    logging.getLogger("napari_accv").error("Unexpected error", exc_info=error)
    return f"Something went wrong ({type(error).__name__}: {error}); Help > Show logs has details."


class Runner:
    """A new task cancels the one under way, and starts as soon as that has ended."""

    stepped = Signal(Step)
    #: A task started, paused, resumed or ended.
    changed = Signal()
    #: The last words of a task, and whether they report an error.
    ended = Signal(str, bool)

    def __init__(self) -> None:
        self.slow = False
        self._running: Task | None = None
        self._waiting: Task | None = None
        self._redraws: deque[tuple[Task, Iterator[str | None]]] = deque()
        self._timer = QTimer()
        self._timer.timeout.connect(self._redraw_once)

    @property
    def task(self) -> Task | None:
        """The task that the user is waiting for."""
        task = self._waiting or self._running
        return None if task is None or task.stopped or task.cancelled else task

    @property
    def is_idle(self) -> bool:
        """No worker is left, not even one that is winding down."""
        return self._running is None

    def start(self, task: Task) -> None:
        self._waiting = task
        if self._running is None:
            self._start_waiting()
        else:
            self._running.cancel()
        self.changed.emit()

    def pause(self, paused: bool) -> None:
        if task := self.task:
            task.paused, task.allowance = paused, 0
            self.changed.emit()

    def step(self) -> None:
        if task := self.task:
            task.allowance += task.paused
            task.paused = True
            self.changed.emit()

    def stop(self) -> None:
        """Free the panel at once, and keep what is on screen."""
        if task := self.task:
            task.stopped, self._waiting = True, None
            task.interrupt.set()
            self.ended.emit("Stopped.", False)
            self.changed.emit()

    def cancel(self) -> None:
        """End everything silently. It touches no widget, as they may be gone."""
        self._waiting = None
        if self._running is not None:
            self._running.cancel()

    def _start_waiting(self) -> None:
        task = self._running = self._waiting
        self._waiting = None
        if task is not None:
            _started.add(task)
            work = self._work(task)
            worker = thread_worker(lambda: (yield from work))()
            # napari quits workers as its window closes, and would leave the work half done.
            worker.aborted.connect(lambda: work.close(), Qt.ConnectionType.DirectConnection)
            worker.yielded.connect(lambda update: self._add_redraw(task, self._show(task, *update)))
            worker.finished.connect(lambda: self._add_redraw(task, self._finish(task)))
            worker.start()

    def _work(self, task: Task) -> Generator[tuple[Step | None, Any], None, None]:
        try:
            with closing(task.steps), ThreadPoolExecutor(1) as renderer:
                yield from self._drive(task, renderer)
        except Exception as error:  # a RuntimeError would end the worker without a signal
            task.error = task.error if task.cancelled else error

    def _drive(self, task: Task, renderer: Executor) -> Iterator[tuple[Step | None, Any]]:
        last = shown = None
        # One frame is in flight at most, so stale ones are never even rendered.
        pending: tuple[Step, Future[Any]] | None = None
        began, reported = time.monotonic(), 0.0
        for step in task.steps:
            if task.cancelled or (task.stopped and not step.is_last):
                break
            last, now, is_held = step, time.monotonic(), task.paused or self.slow
            if pending and (pending[1].done() or is_held or step.is_last):
                shown, frame, pending, reported = pending[0], pending[1].result(), None, now
                yield step, frame
            if step.render is None or step.is_last:
                yield step, None
                continue
            if is_held:
                shown, task.is_showing = step, True
                yield step, step.render(False)
                yield from self._hold(task)
            elif not task.is_showing and task.showing_seconds <= _FRAME_SHARE * (now - began):
                task.is_showing = True
                pending = step, renderer.submit(_timed_frame, task, step.render)
            elif now - reported > _REPORT_SECONDS:
                reported = now
                yield step, None
            if task.stopped or task.cancelled:
                break
        else:
            task.ending = (last.ending or last.text) if last else ""
            shown = last
        if not task.cancelled and (kept := shown or last) and kept.render:
            yield None, kept.render(True)

    def _hold(self, task: Task) -> Iterator[tuple[None, None]]:
        """Wait while paused or slowed. Yielding lets napari quit the worker."""
        until = time.monotonic() + _SLOW_SECONDS
        while not (task.stopped or task.cancelled):
            if task.paused and task.allowance and not task.is_showing:
                task.allowance -= 1
                return
            if not task.paused and not (
                self.slow and (task.is_showing or time.monotonic() < until)
            ):
                return
            time.sleep(0.02)
            yield None, None

    def _add_redraw(self, task: Task, redraw: Iterator[str | None]) -> None:
        self._redraws.append((task, redraw))
        self._timer.start(0)

    def _redraw_once(self) -> None:
        task, redraw = self._redraws[0]
        began = time.monotonic()
        try:
            if note := next(redraw):
                task.notes.append(note)
        except Exception as error:
            self._redraws.popleft()
            if not isinstance(error, StopIteration):
                task.error = error
                task.cancel()
        task.showing_seconds += time.monotonic() - began
        if not self._redraws:
            self._timer.stop()

    def _show(self, task: Task, step: Step | None, frame: Any) -> Iterator[str | None]:
        if step is not None and task is self.task:
            self.stepped.emit(step)
        if frame is not None and not task.cancelled:
            for note in task.show(frame):
                yield note
                if task.cancelled:
                    break
            task.is_showing = False

    def _finish(self, task: Task) -> Iterator[None]:
        self._start_waiting()
        if self._running is None and task.error is not None:
            self.ended.emit(explain(task.error), True)
        elif not task.cancelled:
            words = [task.ending or "Stopped.", *dict.fromkeys(task.notes + task.remarks)]
            self.ended.emit(" ".join(filter(None, words)), False)
        self.changed.emit()
        yield
