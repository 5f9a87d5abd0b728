"""A function of the Laplacian applied in real space, as a Chebyshev series of neighbour means.

Where the operator reaches only a few pixels, this gives the DCT's result in under half its time.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from napari_accv.arrays import Array, Floats
from napari_accv.model.jit import kernel

# With more terms than this, the DCT is faster.
_MOST_TERMS = 24
_ROUND_OFF = 2e-7


def short_series(function: Callable[[Array], Array], rates: tuple[float, ...]) -> Floats | None:
    """Terms for a `function` of the eigenvalues of minus the Laplacian; None if it needs many."""
    terms = Chebyshev.interpolate(function, 2 * _MOST_TERMS, domain=(4 * sum(rates), 0)).coef
    error = np.abs(terms[::-1]).cumsum()
    count = np.count_nonzero(error > _ROUND_OFF * error[-1])
    return np.asarray(terms[:count], np.float32) if count <= _MOST_TERMS else None


def apply_series(terms: Floats, values: Floats, rates: tuple[float, ...]) -> Floats:
    """The series applied to each field of `values`, with reflecting borders."""
    weights = np.array((0, 0, *rates)[-3:], np.float32) / np.float32(sum(rates))
    shape = (1, 1, *values.shape[1:])[-3:]
    result, spare = np.empty(values.shape, np.float32), np.empty(shape, np.float32)
    for field, out in zip(np.ascontiguousarray(values), result, strict=True):
        _clenshaw(terms, field.reshape(shape), weights, out.reshape(shape), spare)
    return result


@kernel
def _clenshaw(terms: Floats, values: Floats, weights: Floats, even: Floats, odd: Floats) -> None:
    """Clenshaw's recurrence, which ends in `even`.

    Each term follows just behind the one before, so all are done while the rows are in the cache.
    """
    planes, rows, columns = values.shape
    lag, top, last = (rows if planes > 1 else 1), len(terms) - 1, columns - 1
    for front in range(planes * rows + top * lag):
        for k in range(top, -1, -1):
            place = front - (top - k) * lag
            if not 0 <= place < planes * rows:
                continue
            z, y = divmod(place, rows)
            new, old = (odd, even) if k % 2 else (even, odd)
            out, given, term = new[z, y], values[z, y], terms[k]
            if k == top:
                for x in range(columns):
                    out[x], old[z, y, x] = term * given[x], 0
                continue
            half = np.float32(1 if k else 0.5)
            w_z, w_y, w_x = weights[0] * half, weights[1] * half, weights[2] * half
            row, above, below = old[z, y], old[z, max(y - 1, 0)], old[z, min(y + 1, rows - 1)]
            for x in range(columns):
                out[x] = term * given[x] - out[x] + w_y * (above[x] + below[x])
            inner, right = out[1:], row[2:]
            for x in range(columns - 2):
                inner[x] += w_x * (row[x] + right[x])
            out[0] += w_x * (row[0] + row[min(1, last)])
            if last:
                out[last] += w_x * (row[last - 1] + row[last])
            if planes > 1:
                above, below = old[max(z - 1, 0), y], old[min(z + 1, planes - 1), y]
                for x in range(columns):
                    out[x] += w_z * (above[x] + below[x])
