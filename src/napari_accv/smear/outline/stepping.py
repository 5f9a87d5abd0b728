"""Driving the one solver with given costs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.codes import Codes
from napari_accv.model.data_term import DataTerm
from napari_accv.model.solver import Problem, solve
from napari_accv.settings import Settings

# A sharp start asks for almost no stabiliser, but its first step then overshoots and is redone.
_LEAST_STABILIZER = 100.0
# Evidence beyond this decides nothing more, and would slow every step.
_SUREST = 3.0
# Phase fields start this far inside [0, 1], where round-off cannot carry them out.
_MARGIN = 1e-3


class Iteration(NamedTuple):
    """One iteration of a solve."""

    fields: Floats
    #: After each iteration so far.
    energy: Array
    converged: bool


def evolve_costs(
    costs: Floats, start: Array, smoothing: float, settings: Settings
) -> Iterator[Iteration]:
    """Solve for phase fields, given each code's cost. `smoothing` is a multiple of lambda."""
    chosen = _solver_settings(settings.scheme, settings.max_iterations)
    codes = np.arange(len(costs))
    rate = chosen.lam * smoothing * settings.smoothness
    problem = Problem(Codes(codes, codes), (rate, rate), chosen)
    start = np.ascontiguousarray(start, np.float32).clip(_MARGIN, 1 - _MARGIN)
    states = solve(start, DataTerm.from_costs(costs), problem)
    del start
    energy = []
    for state in states:
        energy.append(state.energy)
        yield Iteration(state.fields, np.array(energy), state.converged)


def evolve_evidence(evidence: Floats, smoothing: float, settings: Settings) -> Iterator[Iteration]:
    """Solve for one phase field, where `evidence` is the cost of outside less that of inside."""
    costs = np.array([evidence, -evidence]).clip(0, _SUREST)
    return evolve_costs(costs, evidence[None] > 0, smoothing, settings)


@lru_cache(maxsize=4)
def _solver_settings(scheme: str, max_iterations: int) -> Settings:
    return Settings(scheme=scheme, max_iterations=max_iterations, stabilizer=_LEAST_STABILIZER)
