"""Turns the panel's choices into tasks, and their frames into layers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_accv import io
from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.plugin.layers import paging
from napari_accv.plugin.layers.collector import Collector
from napari_accv.plugin.layers.frame import Frame, Request
from napari_accv.plugin.layers.outputs import Outputs, Redraws
from napari_accv.plugin.layers.paintings import put_paintings, with_paintings
from napari_accv.plugin.layers.selection import resolve
from napari_accv.plugin.layers.shown_result import ShownResult
from napari_accv.plugin.layers.tags import PAINTINGS, tag_of
from napari_accv.plugin.panel.input_controls import InputControls
from napari_accv.plugin.panel.settings_controls import SettingsControls
from napari_accv.plugin.work import rendering, solving
from napari_accv.plugin.work.runner import Runner, Task

if TYPE_CHECKING:
    from napari_accv.smear.snapshot import Smear


class Session:
    """What every section of the panel is given: the viewer, controls, worker and result."""

    #: Text for the status line, and whether it reports an error.
    said = Signal(str, bool)
    #: A guarded action has ended.
    acted = Signal()
    #: The panel has caught up with the layers and the runner.
    synced = Signal()
    tool_changed = Signal()

    def __init__(
        self, viewer: ViewerModel, runner: Runner, inputs: InputControls, controls: SettingsControls
    ) -> None:
        self.viewer, self.runner, self.inputs, self.controls = viewer, runner, inputs, controls
        self.result = ShownResult(viewer, inputs.selection)
        self.collector = Collector(viewer.layers)
        self._with_fields = False
        self._tool: str | None = None
        self._keys: dict[str, Callable[[Any], None]] = {}
        #: The image of the latest task, and the latest fields.
        self._image: Layer | None = None
        self._fields: tuple[Outputs, Request, Array | None] | None = None
        #: The layers of the picture that `show_picture` last showed.
        self._page: list[Image] = []

    @property
    def layers(self) -> dict[str, Layer]:
        """The outputs of the chosen image, by role."""
        return self.result.layers

    @property
    def pixel_size(self) -> float | None:
        """As the user typed it, in micrometres."""
        image = self.inputs.image.value
        return None if image is None else tag_of(image).pixel_size

    @property
    def tool(self) -> str | None:
        """The name of the tool that owns the mouse. Without one, a click picks a cell."""
        return self._tool

    @tool.setter
    def tool(self, name: str | None) -> None:
        if name != self._tool:
            self._tool = name
            self.tool_changed.emit()
            self.acted.emit()

    def run(self, *, paused: bool = False, kind: str = "run") -> None:
        """A click on Run, from the controls to the layers."""
        self.result.follow_painting()
        outputs, request = self.request()
        request, remarks = with_paintings(request, outputs)
        if request.earlier is None or request.mode != "smear":
            outputs.protect_edits()
        steps = solving.run(request)
        show = partial(self._show, outputs, request)
        self.start(Task(kind, steps, show, paused=paused, remarks=remarks))

    def initialize(self, *, quietly: bool = False) -> None:
        """Find the seeds. If `quietly`, a hidden seeds layer stays hidden behind the result."""
        outputs, request = self.request()
        seeds = outputs.get("seeds")
        is_hidden = quietly and seeds is not None and not seeds.visible
        show = partial(self._show, outputs, request)
        self.start(Task("seeds", solving.initialize(request, is_hidden), show))

    def request(self) -> tuple[Outputs, Request]:
        selection, mode = self.inputs.selection(), self.inputs.mode.value
        outputs = Outputs(self.viewer, selection.image)
        # Zooming in to paint must not change the region that the painting belongs to.
        anchors = [layer for role in PAINTINGS if (layer := outputs.painted(role)) is not None]
        # The cells keep their outcome through a run that is stopped.
        earlier = tag_of(cells).outcome if (cells := outputs.get("cells")) else None
        anchors += [cells] if earlier and earlier.has_edits and mode == "smear" else []
        keep = tag_of(anchors[0]).window if anchors else None
        source = resolve(self.viewer, selection, coarse=mode == "phases", keep=keep)
        return outputs, Request(
            source, mode, self.controls.settings, self.inputs.captions(),
            earlier=earlier if earlier and earlier.planes == source.planes else None,
            with_fields=self._with_fields,
        )  # fmt: skip

    def start(self, task: Task) -> None:
        """Start a task on the chosen image."""
        self._image = self.inputs.image.value
        self.collector.freeze()
        self.runner.start(task)

    def _show(self, outputs: Outputs, request: Request, frame: Frame) -> Redraws:
        if frame.contours is not None:
            self._fields = outputs, request, frame.fields
        yield from outputs.show(replace(request, with_fields=self._with_fields), frame)
        self.result.announce()

    def show_picture(
        self,
        picture: io.Picture | io.Pyramid,
        name: str,
        smear: Smear | None = None,
        *,
        is_edited: bool = False,
        paintings: Mapping[str, Array] | None = None,
        path: Path | None = None,
    ) -> None:
        """Show a picture and its result in place of the last one shown so, unsaved edits and all.

        The settings and a typed pixel size are kept.
        """
        if (task := self.runner.task) is not None and task.draws:
            self.runner.cancel()
        mode, settings, size = self.inputs.mode.value, self.controls.settings, self.pixel_size
        if smear and not size and not picture.pixel_size and isinstance(smear.pixel_size, float):
            size = smear.pixel_size
        with self.inputs.changed.blocked(), self.controls.changed.blocked():
            self._page = paging.show_page(
                self.viewer, self._page, picture, name, path, size, has_result=smear is not None
            )
            self.inputs.refresh(self._page[0])
            self.inputs.restore("smear" if smear else mode, {"region": "Whole image"})
            self.controls.settings = settings
        self._fields, self.result.picked_cell = None, None
        if smear is not None or paintings:
            outputs, request = self.request()
            request = put_paintings(outputs, replace(request, with_fields=False), paintings or {})
            if smear is not None:
                list(outputs.show(request, rendering.saved_frame(request, smear, is_edited)))
        self.result.announce()
        self.acted.emit()

    def adopt_picture(self, image: Image) -> None:
        """Let `show_picture` replace a picture that an earlier panel showed."""
        self._page = [image]

    def clear_picture(self) -> None:
        """Remove the picture that `show_picture` last showed, and its outputs."""
        paging.clear_page(self.viewer, self._page)

    def show_fields(self, wanted: bool) -> None:
        self._with_fields = wanted
        if self._fields is not None and self._fields[0].image in self.viewer.layers:
            outputs, request, fields = self._fields
            list(outputs.put_fields(request, fields if wanted else None))

    def drop_lost_image(self) -> bool:
        """Forget a deleted image. True if that ended a task."""
        if self._image is None or self._image in self.viewer.layers:
            return False
        self._image = self._fields = None
        task = self.runner.task
        if task is not None and not task.draws:
            return False
        self.runner.cancel()
        return task is not None

    def guarded(self, action: Callable[[], Any]) -> Callable[[], None]:
        """The action, with any complaint about the input going to the status line."""

        def attempt() -> None:
            try:
                action()
            except InputError as error:
                self.say(str(error), is_error=True)
            self.acted.emit()

        return attempt

    def say(self, text: str, is_error: bool = False) -> None:
        """Put a sentence in the status line."""
        self.said.emit(text, is_error)

    def key(self, key: str, action: Callable[[], Any]) -> None:
        """Give a key a guarded action for as long as the panel is open. Call it while building."""
        self._keys[key] = lambda _: self.guarded(action)()

    def bind_keys(self, wanted: bool) -> None:
        for key, action in self._keys.items():
            self.viewer.bind_key(key, action if wanted else None, overwrite=True)
