"""What the panel asks the worker for, and what the worker hands back to be shown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from napari_accv.arrays import Array
from napari_accv.plugin.layers.contour import Contour
from napari_accv.plugin.layers.selection import Source
from napari_accv.result.result import Result
from napari_accv.settings import Settings


@dataclass(frozen=True)
class Request:
    source: Source
    #: "phases" or "smear".
    mode: str
    settings: Settings
    choices: dict[str, str]
    #: The seeds and corrections that the user has painted, by role.
    paintings: Mapping[str, Array] = field(default_factory=dict)
    #: The seeds on view were found with other settings, and are to be brought up to date.
    refresh_seeds: bool = False
    #: The phase fields are on view, so that every frame needs them.
    with_fields: bool = False
    #: The phases are to be parted into objects.
    with_objects: bool = False


@dataclass(frozen=True)
class Frame:
    result: Result | None = None
    #: The result is the run's last word, and goes to the document.
    is_last: bool = False
    seeds: Array | None = None
    #: None leaves the contours, the phase fields and what is visible as they are.
    contours: list[Contour] | None = None
    phase_fields: Array | None = None
    notes: list[str] = field(default_factory=list)
