"""The paper's kinds of test picture, generated with their true labels (1 to m)."""

from __future__ import annotations

import numpy as np

from napari_accv.arrays import Array

_COLOURS = np.array([
    (0.95, 0.95, 0.95), (0.85, 0.15, 0.15), (0.15, 0.7, 0.2), (0.15, 0.25, 0.85),
    (0.95, 0.85, 0.1), (0.1, 0.1, 0.1), (0.8, 0.2, 0.8), (0.1, 0.8, 0.85),
])  # fmt: skip


def shape_labels(phases: int, size: int = 300) -> Array:
    """A ring of discs, squares, diamonds and hearts on a background, each touching the next."""
    y, x = (np.indices((size, size)) + 0.5) / size - 0.5
    labels = np.ones((size, size), np.uint8)
    count = phases - 1
    orbit = 0.0 if count == 1 else 0.19 if count < 5 else 0.28
    radius = 0.3 if count == 1 else min(0.19, 1.1 * orbit * np.sin(np.pi / count))
    for index in range(count):
        angle = 2 * np.pi * index / count + 0.4
        v, u = (y - orbit * np.sin(angle)) / radius, (x - orbit * np.cos(angle)) / radius
        inside = (
            u**2 + v**2 < 1,
            (1.3 * u**2 + 1.3 * v**2 - 1) ** 3 + 2.2 * u**2 * v**3 < 0,
            np.maximum(abs(u), abs(v)) < 0.85,
            abs(u) + abs(v) < 1.15,
        )[index % 4]
        labels[inside] = index + 2
    return labels


def paint(labels: Array, values: Array, variance: float = 0.0, seed: int = 0) -> Array:
    """Give label k the value `values[k - 1]`, add Gaussian noise, and clip as a camera would."""
    picture = np.asarray(values, float)[labels - 1]
    picture += np.random.default_rng(seed).normal(0, np.sqrt(variance), picture.shape)
    return np.asarray(picture.clip(0, 1), np.float32)


def four_phases(variance: float = 0.0, size: int = 300) -> tuple[Array, Array]:
    """Draw three grey shapes on black.

    Parameters
    ----------
    variance, size
        The variance of the Gaussian noise, and the picture's side in pixels.

    Returns
    -------
    image, labels : array
        The picture, from 0 to 1, and its true labels, from 1 to 4.

    Examples
    --------
    >>> from napari_accv.synthetic import four_phases
    >>> image, labels = four_phases(0.01, size=64)
    """
    labels = shape_labels(4, size)
    return paint(labels, np.linspace(0, 1, 4), variance), labels


def six_colours(variance: float = 0.0, size: int = 300) -> tuple[Array, Array]:
    """Draw five coloured shapes on white.

    Parameters
    ----------
    variance, size
        The variance of the Gaussian noise, and the picture's side in pixels.

    Returns
    -------
    image, labels : array
        The picture, from 0 to 1, and its true labels, from 1 to 6.

    Examples
    --------
    >>> from napari_accv.synthetic import six_colours
    >>> image, labels = six_colours(0.01, size=64)
    """
    labels = shape_labels(6, size)
    return paint(labels, _COLOURS, variance), labels


def noisy_blocks(variance: float = 0.05, size: int = 300) -> tuple[Array, Array]:
    """Draw four grey blocks that meet at a point.

    Parameters
    ----------
    variance, size
        The variance of the Gaussian noise, and the picture's side in pixels.

    Returns
    -------
    image, labels : array
        The picture, from 0 to 1, and its true labels, from 1 to 4.

    Examples
    --------
    >>> from napari_accv.synthetic import noisy_blocks
    >>> image, labels = noisy_blocks(0.01, size=64)
    """
    lower, right = np.indices((size, size)) >= size // 2
    labels = (1 + 2 * lower + right).astype(np.uint8)
    return paint(labels, np.linspace(0, 1, 4), variance), labels
