"""Turns the panel's choices into tasks, and their frames into layers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.plugin import jobs
from napari_accv.plugin.controls import SettingsControls, moves_seeds
from napari_accv.plugin.frames import Frame, Request
from napari_accv.plugin.inputs import InputControls
from napari_accv.plugin.outputs import Outputs
from napari_accv.plugin.runner import Runner, Task
from napari_accv.plugin.source import resolve
from napari_accv.plugin.tags import holds_edits, tag_of

_PAINTINGS = ("seeds", "corrections")


class Session:
    def __init__(
        self, viewer: ViewerModel, runner: Runner, inputs: InputControls, controls: SettingsControls
    ) -> None:
        self.viewer, self.runner, self.inputs, self.controls = viewer, runner, inputs, controls
        self._with_fields = False
        #: The image of the latest task, and the latest fields.
        self._image: Layer | None = None
        self._fields: tuple[Outputs, Request, Array | None] | None = None

    @property
    def layers(self) -> dict[str, Layer]:
        """The outputs of the chosen image, by role."""
        image = self.inputs.image.value
        return {} if image is None else Outputs(self.viewer, image).all()

    def request(self) -> tuple[Outputs, Request]:
        selection, mode = self.inputs.selection(), self.inputs.mode.value
        outputs = Outputs(self.viewer, selection.image)
        # Zooming in to paint must not change the region that the painting belongs to.
        anchors = [layer for role in _PAINTINGS if (layer := outputs.painted(role)) is not None]
        keep = tag_of(anchors[0]).window if anchors else None
        source = resolve(self.viewer, selection, coarse=mode == "phases", keep=keep)
        return outputs, Request(source, mode, self.controls.settings, self.inputs.captions())

    def initialize(self, *, quietly: bool = False) -> None:
        """Find the seeds. If `quietly`, a hidden seeds layer stays hidden behind the result."""
        outputs, request = self.request()
        seeds = outputs.get("seeds")
        is_hidden = quietly and seeds is not None and not seeds.visible

        show = partial(self._show, outputs, request)
        self.start(Task("seeds", jobs.initialize(request, is_hidden), show))

    def run(self, *, paused: bool = False, kind: str = "run") -> None:
        outputs, request = self.request()
        window, notes = request.source.window, []
        paintings: dict[str, Array] = {}
        for role in _PAINTINGS:
            if (layer := outputs.painted(role)) is None:
                continue
            if (tag_of(layer).window, tag_of(layer).mode) != (window, request.mode):
                notes.append(f"Your {role} belong to another region or mode, and were not used.")
            elif layer.data.shape != window.layer_shape:
                raise InputError(
                    f"The shape of the {role} is {layer.data.shape}, but the image's is "
                    f"{window.layer_shape}; delete the layer {layer.name}."
                )
            else:
                paintings[role] = np.array(layer.data).reshape(window.shape)
        if paintings:
            notes.insert(0, f"Your {' and '.join(paintings)} were used.")
        if max(window.step[axis] for axis in request.source.plane) > 1:
            scale = window.step[request.source.plane[0]]
            notes.append(f"This is at 1/{scale:.3g} resolution; zoom in for full detail.")
        request = replace(
            request,
            seeds=paintings.get("seeds"),
            corrections=paintings.get("corrections"),
            refresh_seeds=_has_stale_seeds(outputs, request),
        )
        show = partial(self._show, outputs, request)
        self.start(Task(kind, jobs.run(request), show, paused=paused, remarks=notes))

    def start(self, task: Task) -> None:
        """Start a task on the chosen image."""
        self._image = self.inputs.image.value
        self.runner.start(task)

    def _show(self, outputs: Outputs, request: Request, frame: Frame) -> Iterator[str | None]:
        if frame.contours is not None:
            self._fields = outputs, request, frame.fields
        return outputs.show(request, frame, with_fields=self._with_fields)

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
        if task is not None and task.kind in ("file", "folder"):
            return False
        self.runner.cancel()
        return task is not None


def _has_stale_seeds(outputs: Outputs, request: Request) -> bool:
    seeds = outputs.get("seeds")
    if seeds is None or request.source.is_stack or holds_edits(seeds):
        return False
    tag = tag_of(seeds)
    is_in_place = (tag.window, tag.mode) == (request.source.window, request.mode)
    return not is_in_place or moves_seeds(tag.settings or request.settings, request.settings)
