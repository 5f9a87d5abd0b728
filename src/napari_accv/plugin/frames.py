"""What the panel asks the worker for, and what the worker hands back to be shown."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from napari_accv.arrays import Array
from napari_accv.plugin.contours import Contours, trace_contours
from napari_accv.plugin.source import Source
from napari_accv.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

#: A Shapes layer takes time for each path, so it gets this many during a run and at its end.
LIVE_CONTOURS, MOST_CONTOURS = 80, 400


@dataclass(frozen=True)
class Request:
    source: Source
    #: "phases" or "smear".
    mode: str
    settings: Settings
    choices: dict[str, str]
    #: The user's painting, in the shape of the window.
    seeds: Array | None = None
    corrections: Array | None = None
    #: The seeds layer was made with other settings, and is to be brought up to date.
    refresh_seeds: bool = False


@dataclass(frozen=True)
class Frame:
    #: By role. The first is the one to look at.
    labels: dict[str, Array]
    phases: int = 0
    #: None leaves the contours, the fields and what is visible as they are.
    contours: Contours | None = None
    fields: Array | None = None
    table: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)


def with_contours(frame: Frame, source: Source, fields: Array | None, is_last: bool) -> Frame:
    """The frame with the contours of the plane on view, given the fields of the part on view."""
    if fields is None:
        return replace(frame, contours=Contours([], [], 0))
    on_view = [slice(None) if axis in source.plane else source.focus[axis] for axis in source.space]
    cells = frame.labels.get("cells")
    found = trace_contours(
        fields[:, *on_view],
        MOST_CONTOURS if is_last else LIVE_CONTOURS,
        None if cells is None else cells[source.index_at(source.focus, source.plane)],
    )
    paths = []
    for path in found.paths:
        vertices = np.tile(np.array(source.focus, np.float32), (len(path), 1))
        vertices[:, source.plane] = path
        paths.append(vertices[:, source.window.dropped :])
    notes = frame.notes
    if is_last and found.left_out:
        notes = [*notes, f"Only {MOST_CONTOURS} of the contours are drawn."]
    return replace(
        frame,
        contours=replace(found, paths=paths),
        fields=None if source.is_stack else fields,
        notes=notes,
    )


def count_cells(table: pd.DataFrame) -> str:
    """Such as "3 white cells and 112 red cells."."""
    counts = {kind: int((table["type"] == kind).sum()) for kind in ("white", "red")}
    return " and ".join(f"{n:,} {kind} cell{'s' * (n != 1)}" for kind, n in counts.items()) + "."
