"""The one table of settings. Controls, flags, saved files and the docs all follow from it."""

from __future__ import annotations

import dataclasses
import difflib
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from napari_accv.errors import InputError

MAX_PHASES = 16
#: In place of None, for a setting that is chosen from the image.
AUTO = "auto"


@dataclass(frozen=True)
class Option:
    """How one setting is shown and checked."""

    label: str
    help: str
    kind: type
    low: float = 0
    high: float = 0
    choices: tuple[str, ...] = ()
    #: Belongs with the paper's symbols rather than with the plain controls.
    advanced: bool = False
    #: The only mode that reads it; None for both.
    mode: Literal["phases", "smear"] | None = None
    #: Changing it changes the seeds.
    seeds: bool = False
    #: It is read in finding objects, and leaves the phases as they are.
    objects: bool = False


def _setting(default: Any, *args: Any, **kwargs: Any) -> Any:
    return dataclasses.field(default=default, metadata={"option": Option(*args, **kwargs)})


def _symbol(default: Any, *args: Any, mode: str | None = "phases", **kwargs: Any) -> Any:
    return _setting(default, *args, advanced=True, mode=mode, **kwargs)


def _for_objects(default: Any, *args: Any, **kwargs: Any) -> Any:
    return _setting(default, *args, objects=True, mode="phases", **kwargs)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that can change a result. `None` means "chosen from the image".

    `docs/settings.md` says what each setting does to the picture.
    """

    phases: int = _setting(
        4, "Phases", "How many kinds of region to tell apart, background included.",
        int, 2, MAX_PHASES, mode="phases", seeds=True,
    )  # fmt: skip
    smoothness: float = _setting(
        1.0, "Smoothness", "Higher gives rounder outlines and fewer specks; lower keeps detail.",
        float, 0.01, 100,
    )  # fmt: skip
    edge_sensitivity: float = _setting(
        1.0, "Edge sensitivity", "Higher also puts seeds on fainter edges.",
        float, 0.01, 100, seeds=True,
    )  # fmt: skip
    cleanup: int = _setting(
        1, "Clean-up", "Rounds of removing stray seed pixels (the paper's M).",
        int, 0, 50, seeds=True,
    )  # fmt: skip
    cell_diameter: float | None = _setting(
        None, "Red cell size", "The diameter of a typical red cell, in pixels.",
        float, 4, 5000, mode="smear", seeds=True,
    )  # fmt: skip
    object_phases: str | None = _for_objects(
        None, "Object phases",
        "The phases that objects are made of, such as 2,3; auto leaves out the background.",
        str,
    )  # fmt: skip
    min_size: int | None = _for_objects(
        None, "Smallest", "Objects with fewer pixels than this are left out.", int, 1, 10**9
    )
    max_size: int | None = _for_objects(
        None, "Largest", "Objects with more pixels than this are left out.", int, 1, 10**9
    )
    holes: str = _for_objects(
        "fill", "Holes", "Fill the holes in objects, or keep them.", str, choices=("fill", "keep")
    )

    sigma: float | None = _symbol(
        None, "sigma", "Edge threshold on the graph Laplacian; replaces edge sensitivity.",
        float, 0, 10, mode=None, seeds=True,
    )  # fmt: skip
    kappa: float = _symbol(
        50.0, "kappa", "How much the graph Laplacian favours the most different neighbour.",
        float, 0, 1000, mode=None, seeds=True,
    )  # fmt: skip
    lam: float = _symbol(40.0, "lambda", "Weight of the fit to the image.", float, 0.01, 10000)
    eps: float = _symbol(6.0, "epsilon", "Allen–Cahn diffusion parameter.", float, 0.01, 1000)
    h: float | None = _symbol(
        None, "h", "Grid step; smaller is smoother. Replaces smoothness.", float, 0.01, 100
    )
    eps1: float = _symbol(0.5, "epsilon 1", "Half-width of the smoothed step.", float, 0.05, 0.5)
    dt: float = _symbol(0.3, "dt", "Time step.", float, 0.0001, 100)
    stabilizer: float | None = _symbol(
        None, "S", "Least stabiliser; raised whenever a step needs more.", float, 0.01, 1e6
    )
    scheme: str = _symbol(
        "etd1", "Scheme", "First- or second-order exponential time stepping.",
        str, choices=("etd1", "etdrk2"), mode=None,
    )  # fmt: skip
    start: str = _symbol(
        "nearest", "Start", "Start each pixel in its nearest phase, or from the seeds alone.",
        str, choices=("nearest", "seeds"), seeds=True,
    )  # fmt: skip
    features: str = _symbol(
        "balanced", "Colours", "Boost faint colour differences, or use the channels as they are.",
        str, choices=("balanced", "raw"), seeds=True,
    )  # fmt: skip
    inner_steps: int = _symbol(
        1, "Inner steps", "Most time steps for each update of the means.", int, 1, 10000
    )
    coarse_levels: int | None = _symbol(
        None, "Coarse levels", "Halvings of the grid solved before the full image.", int, 0, 4
    )
    tolerance: float = _symbol(
        1e-3, "Tolerance", "Stop when labels and energy change by less than this share.",
        float, 0, 0.1,
    )  # fmt: skip
    max_iterations: int = _symbol(
        300, "Iteration limit", "Give up after this many iterations.", int, 1, 100000, mode=None
    )

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_auto = field.default is None and (value is None or str(value) == AUTO)
            object.__setattr__(self, field.name, None if is_auto else _checked(field.name, value))

    def replace(self, **changes: Any) -> Settings:
        """Make a copy with some settings changed.

        Parameters
        ----------
        **changes
            New values, by the settings' names.

        Returns
        -------
        Settings

        Examples
        --------
        >>> accv.Settings().replace(phases=3).phases
        3
        """
        return Settings.from_dict({**self.to_dict(), **changes})

    def to_dict(self) -> dict[str, Any]:
        """Give every setting as a plain value.

        Returns
        -------
        dict
            By name, with None for a setting that is chosen from the image.

        Examples
        --------
        >>> accv.Settings().to_dict()["phases"]
        4
        """
        return dataclasses.asdict(self)

    def for_objects(self) -> dict[str, Any]:
        """Give the settings that are read in finding objects.

        Returns
        -------
        dict
            By name, as from `to_dict`.

        Examples
        --------
        >>> accv.Settings().for_objects()["holes"]
        'fill'
        """
        return {name: getattr(self, name) for name, option in OPTIONS.items() if option.objects}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Settings:
        """Make settings from plain values.

        Parameters
        ----------
        values : mapping
            By name. Settings that are left out keep their defaults.

        Returns
        -------
        Settings

        Examples
        --------
        >>> accv.Settings.from_dict({"phases": 3}).phases
        3
        """
        for name in values:
            if name not in OPTIONS:
                nearest = difflib.get_close_matches(str(name).lower(), OPTIONS, n=1, cutoff=0)
                raise InputError(f"There is no setting {name!r}; did you mean {nearest[0]!r}?")
        return cls(**values)

    @classmethod
    def preset(cls, name: str) -> Settings:
        """Take one row of the paper's parameter table, with its start and its inner loop.

        Parameters
        ----------
        name : str
            One of the presets in `docs/method.md`.

        Returns
        -------
        Settings

        Examples
        --------
        >>> accv.Settings.preset("paper-six-phases").phases
        6
        """
        if name not in PRESETS:
            raise InputError(f"There is no preset {name!r}; choose from {', '.join(PRESETS)}.")
        return PRESETS[name]


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in dataclasses.fields(Settings)}


def _checked(name: str, value: Any) -> Any:
    """The value as a plain Python type, if the setting allows it."""
    option = OPTIONS[name]
    if option.choices:
        if isinstance(value, str) and value in option.choices:
            return str(value)
        wanted = " or ".join(map(repr, option.choices))
    elif option.kind is str:
        phases = re.split(r"[\s,;]+", str(value).strip())
        if all(re.fullmatch("[0-9]+", x) and 1 <= int(x) <= MAX_PHASES for x in phases):
            return ",".join(map(str, sorted(set(map(int, phases)))))
        wanted = f"phases from 1 to {MAX_PHASES}, such as 2,3"
    else:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        in_range = is_number and option.low <= value <= option.high
        if in_range and (option.kind is float or value == int(value)):
            return option.kind(value)
        number = "a whole number" if option.kind is int else "a number"
        wanted = f"{number} from {option.low:g} to {option.high:g}"
    raise InputError(f"The setting {name} is {value!r}, but it must be {wanted}.")


def _paper(phases: int, sigma: float, cleanup: int, eps: float, h: float, s: float) -> Settings:
    return Settings(
        phases=phases, sigma=sigma, cleanup=cleanup, eps=eps, h=h, stabilizer=s, scheme="etdrk2",
        start="seeds", features="raw", inner_steps=100, coarse_levels=0,
    )  # fmt: skip


PRESETS = {
    "paper-synthetic": _paper(4, 0.05, 5, 6, 0.3, 120),
    "paper-flowers": _paper(4, 0.05, 10, 6, 0.3, 120),
    "paper-white-cells": _paper(4, 0.01, 1, 8, 0.3, 70),
    "paper-six-phases": _paper(6, 0.05, 1, 8, 0.5, 80),
    "paper-noisy-blocks": _paper(4, 0.02, 1, 60, 1, 80),
}
