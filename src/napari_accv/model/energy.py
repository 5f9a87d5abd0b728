"""The energy and its gradient, as fused float32 kernels over flattened pixels."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel

# Pixels handled together: small enough for the scratch rows to stay in the first-level cache.
_CHUNK = 512
_ZERO, _HALF, _ONE, _TWO = (np.float32(x) for x in (0, 0.5, 1, 2))
# Taylor series of sin(pi t / 2) and cos(pi t / 2), exact to float32 for |t| <= 1.
_SINE = tuple(
    np.float32((-1) ** k * (np.pi / 2) ** (2 * k + 1) / np.prod(np.arange(1.0, 2 * k + 2)))
    for k in range(6)
)
_COSINE = tuple(
    np.float32((-1) ** k * (np.pi / 2) ** (2 * k) / np.prod(np.arange(1.0, 2 * k + 1)))
    for k in range(7)
)


@kernel
def _memberships(
    fields: Floats, start: int, size: int, eps1: np.float32, weights: Floats, deltas: Floats
) -> None:
    """Fill in each code's membership and each field's delta, for `size` pixels from `start`."""
    s, c = _SINE, _COSINE
    steps = np.empty(size, np.float32)
    for i in range(len(fields)):
        field, delta = fields[i, start:], deltas[i]
        for p in range(size):
            t = min(max((field[p] - _HALF) / eps1, -_ONE), _ONE)
            q = t * t
            sine = t * (s[0] + q * (s[1] + q * (s[2] + q * (s[3] + q * (s[4] + q * s[5])))))
            cosine = c[0] + q * (
                c[1] + q * (c[2] + q * (c[3] + q * (c[4] + q * (c[5] + q * c[6]))))
            )
            step = _HALF + _HALF * t + sine * cosine * np.float32(1 / np.pi)
            steps[p] = min(max(step, _ZERO), _ONE)
            delta[p] = cosine * cosine / eps1
        for code in range(1 << i):
            low, high = weights[code], weights[code + (1 << i)]
            for p in range(size):
                high[p] = low[p] * steps[p]
            for p in range(size):
                low[p] -= high[p]


@kernel
def _count_pixels(counts: Floats, start: int, size: int, first_weight: Floats) -> None:
    """Start the products of memberships from how much each pixel counts."""
    if len(counts):
        own = counts[start:]
        for p in range(size):
            first_weight[p] = own[p]
    else:
        first_weight[:] = 1


@kernel
def add_weighted_features(
    fields: Floats, features: Floats, counts: Floats, eps1: np.float32, sums: Array
) -> None:
    """For each code, add up its membership times each feature, and last the membership alone."""
    weights = np.empty((len(sums), _CHUNK), np.float32)
    deltas = np.empty((len(fields), _CHUNK), np.float32)
    for start in range(0, fields.shape[1], _CHUNK):
        size = min(_CHUNK, fields.shape[1] - start)
        _count_pixels(counts, start, size, weights[0])
        _memberships(fields, start, size, eps1, weights, deltas)
        for code in range(len(sums)):
            weight, total = weights[code], _ZERO
            for p in range(size):
                total += weight[p]
            sums[code, -1] += total
            for c in range(len(features)):
                values, total = features[c, start:], _ZERO
                for p in range(size):
                    total += weight[p] * values[p]
                sums[code, c] += total


@kernel
def local_force(
    fields: Floats,
    features: Floats,
    means: Floats,
    costs: Floats,
    counts: Floats,
    phase_of_code: Array,
    lam: np.float32,
    eps: np.float32,
    eps1: np.float32,
    force: Floats,
) -> tuple[float, float]:
    """Write -w(u)/eps - delta g into `force`.

    Returns the energy of the wells and the data, and the least stabiliser S for which
    S u + force lies in [0, S], which is what keeps an ETD1 step within [0, 1].
    """
    codes = len(phase_of_code)
    weights = np.empty((codes, _CHUNK), np.float32)
    deltas = np.empty((len(fields), _CHUNK), np.float32)
    phase_costs = np.empty((len(means), _CHUNK), np.float32)
    slope = np.empty(_CHUNK, np.float32)
    needed = np.zeros(_CHUNK, np.float32)
    energy = 0.0
    for start in range(0, fields.shape[1], _CHUNK):
        size = min(_CHUNK, fields.shape[1] - start)
        _count_pixels(counts, start, size, weights[0])
        _memberships(fields, start, size, eps1, weights, deltas)
        for phase in range(len(means)):
            cost = phase_costs[phase]
            cost[:] = 0
            if len(costs):
                given = costs[phase, start:]
                for p in range(size):
                    cost[p] = lam * given[p]
            for c in range(len(features)):
                values, mean = features[c, start:], means[phase, c]
                for p in range(size):
                    cost[p] += lam * (values[p] - mean) * (values[p] - mean)
        total = _ZERO
        for code in range(codes):
            weight, cost = weights[code], phase_costs[phase_of_code[code]]
            for p in range(size):
                total += weight[p] * cost[p]
        for i in range(len(fields)):
            slope[:] = 0
            for off in range(codes):
                on = off | (1 << i)
                if on != off:
                    weight_off, cost_off = weights[off], phase_costs[phase_of_code[off]]
                    weight_on, cost_on = weights[on], phase_costs[phase_of_code[on]]
                    for p in range(size):
                        slope[p] += (weight_off[p] + weight_on[p]) * (cost_on[p] - cost_off[p])
            field, delta, out = fields[i, start:], deltas[i], force[i, start:]
            for p in range(size):
                well = field[p] * (field[p] - _ONE)
                total += well * well / eps
                out[p] = -_TWO * well * (_TWO * field[p] - _ONE) / eps - delta[p] * slope[p]
            for p in range(size):
                room = field[p] if out[p] < 0 else _ONE - field[p]
                needed[p] = max(needed[p], abs(out[p]) / max(room, np.float32(1e-4)))
        energy += float(total)
    return energy, float(needed.max())


@kernel
def add_diffusion(fields: Floats, stride: int, rate: np.float32, force: Floats) -> float:
    """Add rate times the second difference along one axis; return that axis's gradient energy.

    Each row of `fields` spans the axis and all later ones, so neighbours lie `stride` apart.
    """
    energy = 0.0
    flux = np.empty(_CHUNK, np.float32)
    for row in range(len(fields)):
        for start in range(0, fields.shape[1] - stride, _CHUNK):
            size = min(_CHUNK, fields.shape[1] - stride - start)
            here, there, total = fields[row, start:], fields[row, start + stride :], _ZERO
            for p in range(size):
                difference = there[p] - here[p]
                total += difference * difference
                flux[p] = rate * difference
            gaining, losing = force[row, start:], force[row, start + stride :]
            for p in range(size):
                gaining[p] += flux[p]
            for p in range(size):
                losing[p] -= flux[p]
            energy += float(total)
    return energy * float(rate) / 2
