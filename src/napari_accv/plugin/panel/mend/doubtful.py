"""Walking through the plane on view, from its least sure place."""

from __future__ import annotations

from typing import TYPE_CHECKING

from napari_accv.errors import InputError
from napari_accv.plugin.layers import viewpoint
from napari_accv.plugin.panel.mend import mender
from napari_accv.plugin.panel.session import Session

if TYPE_CHECKING:
    from napari_accv.smear.mend.doubtful import ExpectedCells


class DoubtfulWalk:
    def __init__(self, session: Session) -> None:
        self._session = session
        #: The run and the plane that the walk is on. Edits keep both.
        self._walked: tuple[object, int] = None, 0
        self._expected: ExpectedCells | None = None
        self._seen: set[bytes] = set()

    def go_on(self) -> None:
        session, tools = self._session, mender.tools_for(self._session)
        from napari_accv.smear.mend.doubtful import ExpectedCells, doubtful_places

        result, view = tools.result, session.current_view()
        if result.mode != "smear":
            return
        run, number = self._walked
        if self._expected is None or run is not result.provenance or number != view.plane:
            self._expected = ExpectedCells.of(tools.plane, tools.diameter)
            self._walked, self._seen = (result.provenance, view.plane), set()
        places = doubtful_places(tools.plane, self._expected)
        if not (left := [place for place in places if place.outline.tobytes() not in self._seen]):
            self._seen.clear()
            raise InputError("No doubtful cell is left. Press again to start from the first.")
        certainty, outline, cell = left[0]
        self._seen.add(outline.tobytes())
        session.pick(cell, go=True)
        if cell is None:
            viewpoint.go_to_place(session.viewer, view.image, result, view.plane, outline.mean(0))
            session.say("A cell may be missing in the middle of the view. If so, use Add or Split.")
        else:
            said = f"Cell {cell} is {min(certainty, 0.99):.0%} certain."
            session.say(said + " All the rest are surer." * (certainty > 0.9))
