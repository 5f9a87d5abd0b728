"""The replaceable part of the energy: what it costs to give a pixel to a phase."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model import two_fields
from napari_accv.model.codes import Codes
from napari_accv.model.energy import (
    ALL_COUNT,
    CHUNK,
    add_weighted_features,
    blending_plan,
    local_force,
)


@dataclass(frozen=True)
class DataTerm:
    """The cost of phase k at a pixel is |features - means[k]|^2 + costs[k], times lambda.

    Chan and Vese's term has features and no `costs`; the smear stages have only `costs`.
    """

    #: (features, *space)
    features: Floats
    #: (phases, features)
    means: Array
    #: (phases, *space), or no rows at all
    costs: Floats
    #: How much each pixel counts, from 0 to 1; None when all count fully.
    counts: Floats | None = None
    #: Tiles and planes share their means, so they must not refit them.
    fixed_means: bool = False

    @classmethod
    def from_costs(cls, costs: Floats) -> DataTerm:
        """A term with a given cost for each phase and pixel."""
        costs = np.ascontiguousarray(costs, np.float32)
        return cls(costs[:0], np.zeros((len(costs), 0)), costs, fixed_means=True)

    def refit(self, fields: Floats, codes: Codes, eps1: float) -> DataTerm:
        """The term with the means that fit these fields best."""
        if self.fixed_means:
            return self
        by_code = np.zeros((len(codes.phase_of), len(self.features) + 1))
        weights = np.empty((len(by_code) + 1, CHUNK), np.float32)
        add_weighted_features(
            _rows(fields), _rows(self.features), self._counts(), np.float32(eps1), weights, by_code
        )
        sums = np.zeros((len(self.means), by_code.shape[1]))
        np.add.at(sums, codes.phase_of, by_code)
        members = sums[:, -1:]
        means = np.where(members > 1e-3, sums[:, :-1] / np.maximum(members, 1e-3), self.means)
        return replace(self, means=means)

    def force(
        self,
        fields: Floats,
        codes: Codes,
        lam: float,
        eps: float,
        eps1: float,
        out: Floats | None = None,
    ) -> tuple[Floats, float, float]:
        """The force of the wells and the data, their energy, and the stabiliser they call for."""
        force = np.empty(fields.shape, np.float32) if out is None else out
        needed = np.zeros(CHUNK, np.float32)
        constants = np.float32(lam), np.float32(eps), np.float32(eps1)
        has_few_features = 0 < len(self.features) <= two_fields.MOST_FEATURES
        if len(fields) == 2 and has_few_features and not len(self.costs):
            energy = two_fields.local_force(
                _rows(fields), _rows(self.features),
                two_fields.cost_terms(self.means[codes.phase_of]), self._counts(),
                *constants, needed, _rows(force),
            )  # fmt: skip
            return force, energy, float(needed.max())
        table = np.empty((len(codes.phase_of), CHUNK), np.float32)
        steps, deltas = np.empty((2, len(fields), CHUNK), np.float32)
        energy = local_force(
            _rows(fields), _rows(self.features) if len(self.features) else None,
            self.means.astype(np.float32, order="C"), _rows(self.costs), self._counts(),
            codes.phase_of, blending_plan(len(fields)),
            *constants, table, steps, deltas, needed, _rows(force),
        )  # fmt: skip
        return force, energy, float(needed.max())

    def _counts(self) -> Floats:
        return ALL_COUNT if self.counts is None else self.counts.ravel()


def _rows(array: Floats) -> Floats:
    return array.reshape(len(array), math.prod(array.shape[1:]))
