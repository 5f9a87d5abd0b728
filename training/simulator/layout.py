"""Where cells lie: apart, in clusters, in rouleaux, or packed edge to edge."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from napari_accv.arrays import Array
from napari_accv.smear.identify.identities import Identity
from training.simulator import contour as contours
from training.simulator.blood import Blood
from training.simulator.chance import happens, log_uniform
from training.simulator.contour import Contour

_TRIES = 6


def white_cell_places(
    rng: Generator, shape: tuple[int, int], diameter: float, count: int, *, is_thick: bool
) -> list[Contour]:
    """White cells from under one to two and a half red cells across, often touching."""
    # They spread out less where the smear is thick.
    usual, placed = log_uniform(rng, 1.05, 1.8 if is_thick else 2.35) * diameter, list[Contour]()
    for _ in range(count):
        size = np.clip(usual * np.exp(rng.normal(0, 0.13)), 0.85 * diameter, 2.7 * diameter)
        aspect, wobble = 1 + abs(rng.normal(0, 0.16)), log_uniform(rng, 0.01, 0.07)
        if size > 1.4 * diameter and happens(rng, 0.15):  # Dragged out of shape by the spreader.
            aspect, wobble = rng.uniform(1.1, 2), rng.uniform(0.06, 0.15)
        cell = replace(contours.blob(rng, size, aspect, wobble), identity=Identity.WHITE)
        for _ in range(_TRIES):
            centre = rng.uniform(0.02, 0.98, 2) * shape
            if placed and happens(rng, 0.7):
                other = placed[rng.integers(len(placed))]
                way = _direction(rng.uniform(0, 2 * np.pi))
                centre = other.centre + way * (other.radii.mean() + size / 2) * rng.uniform(0.8, 1)
            if _closeness(cell.moved(centre), placed) > 0.78:
                placed.append(cell.moved(centre))
                break
    return _press_together(placed, 0.0, 0.0)


def red_cell_places(
    rng: Generator,
    shape: tuple[int, int],
    blood: Blood,
    whites: list[Contour],
    *,
    is_thick: bool = False,
    is_thin: bool = False,
) -> list[Contour]:
    """The red cells of one field, around its white cells."""
    diameter = blood.diameter

    def new_cell() -> Contour:
        return blood.red_cell(rng)

    shares = [0.15, 0.22, 0.05, 0.5, 0.08] if is_thick else [0.26, 0.45, 0.16, 0.095, 0.035]
    if is_thin:  # Parasites are looked for where the cells lie singly.
        shares = [0.45, 0.39, 0.06, 0.09, 0.01]
    if blood.oval:
        shares = [0.5, 0.4, 0, 0.1, 0]
    manner = rng.choice(["apart", "overlapping", "rouleaux", "packed", "confluent"], p=shares)
    if manner == "confluent":  # Hardly any glass shows.
        places = _lattice(rng, shape, diameter * rng.uniform(0.75, 0.88), 0.08)
        cells = [new_cell().moved(place) for place in places]
        cells = [cell for cell in cells if _closeness(cell, whites) > 0.7]
    elif manner == "packed":
        cells = [new_cell().moved(place) for place in _lattice(rng, shape, diameter, 0.3)]
        cells = [cell for cell in cells if _closeness(cell, whites) > 0.8]
        cells = _press_together(cells, 0.0, rng.uniform(-0.02, 0.04) * diameter)
    else:
        cover = rng.uniform(0.25, 0.8) if happens(rng, 0.85) else log_uniform(rng, 0.03, 0.25)
        count = round(cover * np.prod(np.add(shape, diameter)) / (np.pi / 4 * diameter**2))
        cells = _scatter(rng, shape, diameter, count, str(manner), new_cell, whites)
        if happens(rng, 0.4):
            cells = _press_together(cells, 0.8, rng.uniform(-0.03, 0.03) * diameter)
    return cells


def with_stacked_cells(rng: Generator, reds: list[Contour]) -> list[Contour]:
    """Some get a second cell almost on top of them, and the pair passes for one odd cell."""
    healthy = (cell for cell in reds if cell.identity == Identity.HEALTHY and happens(rng, 0.05))
    return reds + [
        cell.moved(cell.centre + rng.normal(0, 0.35 * cell.radii.mean(), 2)) for cell in healthy
    ]


def press_against(white: Contour, reds: list[Contour]) -> Contour:
    """Soft cytoplasm gives way to the red cells around it."""
    for red in reds:
        room = float(np.hypot(*(red.centre - white.centre))) - red.reach(white.centre)
        if 0.6 * white.radii.mean() < room < white.reach(red.centre):
            white = white.pressed(red.centre, room + 0.5)
    return white.centred()


def _scatter(
    rng: Generator,
    shape: tuple[int, int],
    diameter: float,
    count: int,
    manner: str,
    new_cell: Callable[[], Contour],
    whites: list[Contour],
) -> list[Contour]:
    nearest, clinging = {
        "apart": (0.93, rng.uniform(0, 0.4)),
        "overlapping": (rng.uniform(0.42, 0.8), rng.uniform(0.15, 0.6)),
        "rouleaux": (rng.uniform(0.36, 0.6), rng.uniform(0.55, 0.8)),
    }[manner]
    cells: list[Contour] = []
    centres, heading = np.full((count, 2), np.inf), 0.0
    for _ in range(count):
        cell, clings = new_cell(), bool(cells) and happens(rng, clinging)
        for _ in range(_TRIES):
            centre = rng.random(2) * np.add(shape, diameter) - diameter / 2
            least = max(nearest, 0.9)
            if clings:
                heading += rng.normal(0, 0.5 if manner == "rouleaux" else 2)
                last, way = cells[-1], _direction(heading)
                touching = last.reach(last.centre + way) + cell.reach(cell.centre - way)
                farthest = nearest + 0.3 if manner == "rouleaux" else 1.02
                centre = last.centre + way * touching * rng.uniform(nearest, farthest)
                least = nearest
            cell = cell.moved(centre)
            distances = np.hypot(*(centres - centre).T)
            if distances.min() < 0.75 * least * diameter:
                continue
            near = np.flatnonzero(distances < 1.5 * diameter)
            is_free = _closeness(cell, [cells[index] for index in near]) >= least - 0.01
            if is_free and _closeness(cell, whites) > max(nearest, 0.72):
                centres[len(cells)] = centre
                cells.append(cell)
                break
    return cells


def _lattice(rng: Generator, shape: tuple[int, int], diameter: float, gaps: float) -> Array:
    """A shaken honeycomb, in which at most that share of the places are gaps."""
    pitch = diameter * rng.uniform(0.86, 1.2)
    reach = int(max(shape) / pitch) + 2
    a, b = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    points = (a + b * np.exp(1j * np.pi / 3)) * pitch * np.exp(1j * rng.uniform(0, np.pi))
    places = np.stack([points.imag, points.real], axis=1) + np.divide(shape, 2)
    places += rng.normal(0, rng.uniform(0.05, 0.13) * pitch, places.shape)
    is_near = ((places > -diameter / 2) & (places < np.add(shape, diameter / 2))).all(axis=1)
    return np.asarray(places[is_near & (rng.random(len(places)) > rng.uniform(0.02, gaps))])


def _closeness(cell: Contour, others: list[Contour]) -> float:
    """The distance to the nearest other cell, as a share of that at which they would touch."""
    return min(
        (
            math.dist(cell.centre.tolist(), other.centre.tolist())
            / (cell.reach(other.centre) + other.reach(cell.centre))
            for other in others
        ),
        default=np.inf,
    )


def _press_together(cells: list[Contour], least: float, gap: float) -> list[Contour]:
    """Flatten the cells where they meet; those closer than `least` lie on each other instead."""
    centres = np.array([cell.centre for cell in cells]).reshape(-1, 2)
    pressed = []
    for cell in cells:
        distances = np.hypot(*(centres - cell.centre).T)
        flat = cell
        for index in np.flatnonzero((distances > 0) & (distances < 2.4 * cell.radii.mean())):
            other = cells[index]
            own = cell.reach(other.centre)
            closeness = distances[index] / (own + other.reach(cell.centre))
            if least < closeness < 1.03:
                flat = flat.pressed(other.centre, max(own * closeness - gap / 2, 0.4 * own))
        pressed.append(flat.centred())
    return pressed


def _direction(angle: float) -> Array:
    return np.array([np.sin(angle), np.cos(angle)])
