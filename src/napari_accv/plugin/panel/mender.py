"""Applies the mending tools to the result on view, and keeps their history."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from napari_accv.errors import InputError
from napari_accv.plugin.panel import brush
from napari_accv.plugin.panel.session import Session
from napari_accv.plugin.work import warm_up

if TYPE_CHECKING:
    from napari_accv.result.mend.history import History
    from napari_accv.smear.labelling import Labelling
    from napari_accv.smear.snapshot import Smear


class Mender:
    """An edit is quick, so it runs on the GUI thread, and none can overtake another."""

    def __init__(self, session: Session) -> None:
        self._session, self._result = session, session.result
        #: The labellings last seen on view, and the histories of those edited since, by plane.
        self._seen: dict[int, Labelling] = {}
        self._histories: dict[int, History] = {}
        self._origin: object = None
        self._was_edited = False
        self._measured: Smear | None = None
        self._result.changed.connect(self._follow)

    @property
    def history(self) -> History | None:
        """Of the plane on view."""
        return self._histories.get(self._result.plane) if self._result.outcome else None

    def prepare(self) -> None:
        """Do beforehand what would make the first stroke slow, such as measuring a saved result."""
        smear = self._measured = self._smear()
        import_module("napari_accv.smear.mend.tools")
        _ = smear.table, smear.platelet_table
        list(self._result.draw_outlines())

    def _check_ready(self) -> None:
        session = self._session
        if (task := session.runner.task) is not None and task.draws and task.kind != "measure":
            raise InputError("Cells can be mended once the run has finished.")
        is_smear = session.inputs.mode.value == "smear" and brush.target(session) != "seeds"
        if self._result.outcome is None or not is_smear:
            raise InputError("There are no cells to mend yet; press Run in Blood smear mode.")
        if session.viewer.dims.ndisplay == 3:
            raise InputError("Cells are mended in the 2-D view; switch napari back to it.")

    def apply(self, tool: str, stroke: Sequence[Sequence[float]], new_type: str) -> None:
        """`stroke` holds places in the viewer's world."""
        smear = self._smear()
        from napari_accv.smear.mend import tools

        actions: dict[str, Callable[..., tools.Mended]] = {
            "split": tools.split,
            "merge": tools.merge,
            "delete": tools.delete,
            "add": tools.add,
            "retype": partial(tools.retype, to=new_type),
        }
        points = [self._result.pixel_at(place) for place in stroke]
        outcome = self._result.outcome
        # The planes of a stack share one series of ids.
        planes = outcome.labellings.values() if outcome else ()
        bench = tools.Bench(smear, self._session.controls.settings, tuple(planes))
        self._change(smear, *actions[tool](bench, points))

    def release(self) -> None:
        """Let the next run draw every cell afresh."""
        smear = self._smear()
        from napari_accv.smear.labelling import Edits

        said = "Released the edits: the next Run draws every cell afresh."
        self._change(smear, replace(smear.labelling, edits=Edits()), said)

    def undo(self) -> None:
        smear, history = self._smear(), self._history()
        self._show(smear, history, f"Undone: {history.undo()}")

    def redo(self) -> None:
        smear, history = self._smear(), self._history()
        self._show(smear, history, f"Redone: {history.redo()}")

    def _smear(self) -> Smear:
        self._check_ready()
        warm_up.wait()
        self._result.announce()
        self._follow()
        if self._result.is_on_other_plane or (smear := self._result.smear) is None:
            raise InputError("This plane was not segmented; go to one that was.")
        known = self._measured
        is_known = known and (known.labelling, known.pixel_size) == (
            smear.labelling,
            smear.pixel_size,
        )
        return known if known and is_known else smear

    def _history(self, plane: int | None = None) -> History:
        from napari_accv.result.mend.history import History

        plane = self._result.plane if plane is None else plane
        return self._histories.setdefault(plane, History(self._seen[plane]))

    def _change(self, smear: Smear, labelling: Labelling, said: str) -> None:
        history = self._history()
        history.record(labelling, said)
        self._show(smear, history, said)

    def _show(self, smear: Smear, history: History, said: str) -> None:
        from napari_accv.result.mend.rows import with_edit

        self._seen[self._result.plane] = history.labelling
        is_edited = self._was_edited or any(each.depth for each in self._histories.values())
        self._result.replace(with_edit(smear, history.labelling), is_edited=is_edited)
        self._session.say(said)

    def _follow(self) -> None:
        """Painting on the labels is a step too. A run, or another picture, starts afresh."""
        outcome = self._result.outcome
        if outcome is None or outcome.origin is not self._origin:
            self._origin = outcome and outcome.origin
            self._histories, self._measured = {}, None
            self._seen = dict(outcome.labellings) if outcome else {}
            self._was_edited = outcome is not None and outcome.is_edited
            return
        for plane, labelling in outcome.labellings.items():
            if labelling is not self._seen.get(plane):
                self._history(plane).record(labelling, "Painted on the labels.")
                self._seen[plane] = labelling
