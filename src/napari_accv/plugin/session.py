"""Turns the panel's choices into tasks, and their frames into layers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.plugin import jobs, styles
from napari_accv.plugin.controls import SettingsControls, moves_seeds
from napari_accv.plugin.frames import Frame, Request
from napari_accv.plugin.geometry import apply, micrometres, pixel_size_of, to_world, transform_of
from napari_accv.plugin.inputs import InputControls
from napari_accv.plugin.outputs import Outputs
from napari_accv.plugin.runner import Runner, Task
from napari_accv.plugin.source import plane_axes, resolve
from napari_accv.plugin.tags import has_changed, holds_edits, retag, tag_of

_PAINTINGS = ("seeds", "corrections")
#: How much of the canvas a cell fills when the table goes to it.
_CELL_SHARE = 0.3


class Session:
    def __init__(
        self, viewer: ViewerModel, runner: Runner, inputs: InputControls, controls: SettingsControls
    ) -> None:
        self.viewer, self.runner, self.inputs, self.controls = viewer, runner, inputs, controls
        self._with_fields = False
        #: The outputs of the latest task, and the latest fields.
        self._target: Outputs | None = None
        self._fields: tuple[Request, Array | None] | None = None

    @property
    def outputs(self) -> Outputs | None:
        image = self.inputs.image.value
        return None if image is None else Outputs(self.viewer, image)

    def _request(self) -> tuple[Outputs, Request]:
        selection, mode = self.inputs.selection(), self.inputs.mode.value
        outputs = Outputs(self.viewer, selection.image)
        # Zooming in to paint must not change the region that the painting belongs to.
        anchors = [layer for role in _PAINTINGS if (layer := outputs.painted(role)) is not None]
        keep = tag_of(anchors[0]).window if anchors else None
        source = resolve(self.viewer, selection, coarse=mode == "phases", keep=keep)
        return outputs, Request(source, mode, self.controls.settings, self.inputs.captions())

    def initialize(self, *, quietly: bool = False) -> None:
        """Find the seeds. Quietly, a hidden seeds layer stays hidden behind the result."""
        outputs, request = self._request()
        seeds = outputs.get("seeds")
        is_hidden = quietly and seeds is not None and not seeds.visible

        show = partial(self._show, outputs, request)
        self._start(outputs, Task("seeds", jobs.initialize(request, is_hidden), show))

    def run(self, *, paused: bool = False, kind: str = "run") -> None:
        outputs, request = self._request()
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
        self._start(outputs, Task(kind, jobs.run(request), show, paused=paused, remarks=notes))

    def _start(self, outputs: Outputs, task: Task) -> None:
        self._target = outputs
        self.runner.start(task)

    def _show(self, outputs: Outputs, request: Request, frame: Frame) -> Iterator[str | None]:
        if frame.contours is not None:
            self._fields = request, frame.fields
        return outputs.show(request, frame, with_fields=self._with_fields)

    def show_fields(self, wanted: bool) -> None:
        self._with_fields = wanted
        if self._target is not None and self._fields is not None:
            request, fields = self._fields
            list(self._target.put_fields(request, fields if wanted else None))

    def drop_lost_image(self) -> bool:
        """Forget a deleted image. True if that ended a task."""
        if self._target is None or self._target.image in self.viewer.layers:
            return False
        self._target = self._fields = None
        task = self.runner.task
        if task is not None and task.kind in ("file", "folder"):
            return False
        self.runner.cancel()
        return task is not None

    def paint_target(self) -> str:
        """The seeds while they are on view, and otherwise the corrections."""
        seeds = self.outputs and self.outputs.get("seeds")
        is_shown = seeds and seeds.visible and tag_of(seeds).mode == self.inputs.mode.value
        return "seeds" if is_shown else "corrections"

    def legend(self) -> tuple[dict[int, str], dict[int, str]]:
        """Of the result on view, if there is one."""
        result = self.outputs and self.outputs.get("labels")
        is_shown = result and result.visible and tag_of(result).names
        phases = len(tag_of(result).names) if is_shown else self.controls.settings.phases
        return styles.legend(self.inputs.mode.value, phases)

    def paint(self, label: int | None) -> None:
        """Hand the user the brush, on a layer that fits the result."""
        outputs, request = self._request()
        role = self.paint_target()
        if label is not None and role == "corrections":
            tag = outputs.tag(request, role, len(self.legend()[0]))
            result = outputs.get("classes" if request.mode == "smear" else "labels")
            if result is not None and self.inputs.region.value == "view":
                tag = replace(tag, window=tag_of(result).window)
            outputs.offer_corrections(tag)
        if (layer := outputs.get(role)) is not None:
            layer.visible = True
            self.viewer.layers.selection.active = layer
            layer.selected_label = label or layer.selected_label
            layer.mode = "paint" if label else "pan_zoom"

    def brush(self) -> int | None:
        """The id that the user is painting with."""
        layer = self.viewer.layers.selection.active
        is_target = self.outputs and layer is self.outputs.get(self.paint_target())
        if is_target and isinstance(layer, Labels) and layer.mode in ("paint", "fill", "polygon"):
            return int(layer.selected_label)
        return None

    def cell_layers(self) -> dict[str, Labels]:
        """The classes and the cells, or nothing unless both are there."""
        found = self.outputs.all() if self.outputs else {}
        layers = {role: found[role] for role in ("classes", "cells") if role in found}
        return layers if len(layers) == 2 else {}

    def is_table_stale(self) -> bool:
        return any(has_changed(x.data, tag_of(x)) for x in self.cell_layers().values())

    def measure(self) -> None:
        outputs, layers = Outputs(self.viewer, self.inputs.selection().image), self.cell_layers()
        window = tag_of(layers["cells"]).window if layers else None
        if window is None or any(x.data.shape != window.layer_shape for x in layers.values()):
            raise InputError("Measuring needs the classes and cells layers of one run; press Run.")
        source = resolve(
            self.viewer, replace(self.inputs.selection(), scope="plane", region="whole"),
            coarse=False, window=window,
        )  # fmt: skip
        now = {role: np.array(x.data).reshape(window.shape) for role, x in layers.items()}
        before = {role: np.reshape(tag_of(x).known, window.shape) for role, x in layers.items()}

        def show(frame: Frame) -> Iterator[str]:
            for role, layer in layers.items():
                if not np.array_equal(np.reshape(layer.data, window.shape), now[role]):
                    raise InputError("The labels changed while measuring; press Measure again.")
            for role, layer in layers.items():
                labels = frame.labels[role].reshape(window.layer_shape)
                retag(layer, painted=holds_edits(layer), known=labels)
                retag(layer, pixel_size=tag_of(outputs.image).pixel_size)
                if not np.array_equal(layer.data, labels):
                    layer.data = labels.copy()
            retag(layers["cells"], table=frame.table)
            layers["cells"].features = styles.label_style(tag_of(layers["cells"])).get(
                "features", {}
            )
            yield from frame.notes

        self._start(outputs, Task("measure", jobs.measure(source, now, before), show))

    def set_pixel_size(self, size: float) -> None:
        """Overrule the image's scale for measuring and saving; 0 goes back to it."""
        if (outputs := self.outputs) is not None:
            for layer in (outputs.image, *outputs.all().values()):
                retag(layer, pixel_size=size or None)

    def go_to_cell(self, row: int) -> None:
        """Put a row's cell in the middle of the view, and mark it."""
        if not (layers := self.cell_layers()) or self.outputs is None:
            return
        cells, image, tag = layers["cells"], self.outputs.image, tag_of(layers["cells"])
        if tag.table is None or tag.window is None:
            return
        entry, plane = tag.table.iloc[row], plane_axes(self.viewer, image)
        planes = [1 if axis in plane else n for axis, n in enumerate(tag.window.shape)]
        point = tag.window.to_image(np.unravel_index(entry.get("plane", 0), planes))
        point[list(plane)] = entry["y_px"], entry["x_px"]
        dims, matrix = self.viewer.dims, to_world(transform_of(image), image.ndim)
        unit_sizes = np.array([micrometres(unit) or 1 for unit in dims.units[-image.ndim :]])
        world = [*dims.point[: -image.ndim], *apply(matrix, point) / unit_sizes]
        for axis in dims.not_displayed:
            dims.set_point(axis, world[axis])
        camera = self.viewer.scene.camera
        camera.center = tuple(world[axis] for axis in dims.displayed)
        size = tag.pixel_size or pixel_size_of(image, plane) or 1
        width = entry["diameter_px"] if "diameter_px" in entry else entry["diameter_um"] / size
        width *= np.linalg.norm(matrix[:-1, plane[1]] / unit_sizes)
        camera.zoom = _CELL_SHARE * min(self.viewer.canvas.size) / width
        cells.selected_label = int(entry["cell"])


def _has_stale_seeds(outputs: Outputs, request: Request) -> bool:
    seeds = outputs.get("seeds")
    if seeds is None or request.source.is_stack or holds_edits(seeds):
        return False
    tag = tag_of(seeds)
    is_in_place = (tag.window, tag.mode) == (request.source.window, request.mode)
    return not is_in_place or moves_seeds(tag.settings or request.settings, request.settings)
