"""Bright discs on a dark ground, whose number is known."""

import numpy as np


def discs(shape=(96, 128), seed=0, radius=8):
    """An 8-bit picture, and its true labels."""
    random, (y, x) = np.random.default_rng(seed), np.indices(shape)
    ids, step = np.zeros(shape, np.uint16), 4 * radius
    for number, cell in enumerate(np.ndindex(shape[0] // step, shape[1] // step), 1):
        row, column = (np.array(cell) + 0.5) * step + random.uniform(-0.6, 0.6, 2) * radius
        ids[np.hypot(y - row, x - column) < radius * random.uniform(0.8, 1.1)] = number
    return (40 + 150 * (ids > 0) + random.normal(0, 4, shape)).astype(np.uint8), ids
