"""The layered solve: neighbouring red cells get different phase fields, so they can overlap."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from napari_accv.arrays import Array, Floats
from napari_accv.geometry.masks import grown
from napari_accv.palette import PAINTED_BACKGROUND, RED_CELL
from napari_accv.settings import Settings
from napari_accv.smear.grid import Grid, resize_labels
from napari_accv.smear.outline.colouring import colour_graph
from napari_accv.smear.outline.fitting import fit_to_edges
from napari_accv.smear.outline.layer_costs import fit_layers
from napari_accv.smear.outline.patches import Patches
from napari_accv.smear.outline.stepping import Iteration, evolve_costs
from napari_accv.smear.outline.view import InitialOutlines, View

# Each further phase field would double the codes, so the few cells that need one come after.
_JOINT_FIELDS = 3
# How far an outline may move from the rough one, in red-cell diameters.
_REACH, _PLATELET_REACH = 0.14, 0.07
# The least gap between the reaches of two cells in one phase field, in points.
_APART = 1.5
# The diffusion rate, as a multiple of lambda.
_SMOOTHING = 2.0
# Of red, green and blue. Every stain takes green most.
_DARKNESS = np.array([0.2, 0.6, 0.2], np.float32)
# Within this many points of a white cell or of padding, darkness says nothing of red cells.
_BLIND = 1.5
# In red-cell diameters.
_STRAY_WHITE = 0.4
# What a seed adds to the evidence from which the phase fields start.
_SEED_WEIGHT = 0.2
# Points between the patches of a strip, so that they do not feel each other.
_GUTTER = 3


@dataclass(frozen=True)
class Layers:
    """The phase fields of the red cells and platelets, which are numbered in that order."""

    grid: Grid
    #: For each phase field and point, the cell that can reach it; -1 if none can.
    owners: Array
    fields: tuple[Floats, ...]


def evolve_layers(
    view: View,
    initial: InitialOutlines,
    settings: Settings,
    seeds: Array | None,
    hint: Floats | None,
) -> Iterator[tuple[Layers, Iteration]]:
    """Yield the layers after each iteration. `hint` is evidence for red cell, on the grid."""
    grid, counts = view.grid, (len(initial.reds), len(initial.platelets))
    darkness, trust = np.einsum("c,cyx->yx", _DARKNESS, view.density), _trust(view, initial)
    reaches = np.repeat([_REACH, _PLATELET_REACH], counts) * view.diameter
    rims = [*fit_to_edges(initial.reds, grid, darkness, trust), *initial.platelets]
    patches = Patches.of(rims, grid, reaches + _APART / 2)
    layer_of = colour_graph(len(rims), patches.neighbours())
    model = fit_layers(patches, reaches, layer_of, darkness, trust, hint)
    boxes = patches.boxes
    del patches, darkness, trust  # what is held during the solve sets a slide's peak memory
    layers = Layers(grid, model.owners, tuple((model.priors > 0).astype(np.float32)))

    joint = min(len(layers.fields), _JOINT_FIELDS)
    points = np.arange(math.prod(grid.shape)).reshape(grid.shape)
    costs = model.costs(joint, np.empty((0, *grid.shape), bool), points)
    for step in evolve_costs(costs, _start(costs, seeds), _SMOOTHING, settings):
        layers = replace(layers, fields=(*step.fields, *layers.fields[joint:]))
        yield layers, step

    # Any further layer holds few cells, which are solved side by side with their neighbours held.
    for layer in range(joint, len(layers.fields)):
        points, cells = _side_by_side(boxes, np.flatnonzero(layer_of == layer), grid.shape)
        costs = model.costs(1, np.array(layers.fields[:layer]) > 0.5, points)
        is_own = model.owners[layer].take(points) == cells
        for step in evolve_costs(costs, _start(costs, None), _SMOOTHING, settings):
            field = np.zeros(grid.shape, np.float32)
            field.put(points[is_own], step.fields[0][is_own])
            fields = (*layers.fields[:layer], field, *layers.fields[layer + 1 :])
            layers = replace(layers, fields=fields)
            yield layers, step


def _side_by_side(boxes: Array, cells: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """A strip of the cells' boxes: for each place in it, a flat index of the grid and its cell."""
    top, left, bottom, right = boxes[cells].T[..., None]
    rows = (top + np.arange((bottom - top).max())).clip(top, bottom - 1)
    columns = (left + np.arange(-_GUTTER, (right - left).max() + _GUTTER)).clip(left, right - 1)
    points = np.hstack(list(rows[:, :, None] * shape[1] + columns[:, None]))
    return points, np.repeat(cells, columns.shape[1])


def _trust(view: View, initial: InitialOutlines) -> Floats:
    """1 where darkness is evidence of red cells, and 0 where only the prior counts."""
    in_white, _ = Patches.of(initial.whites, view.grid, _STRAY_WHITE * view.diameter).deepest()
    trust = (0.5 - _BLIND - in_white).clip(0, 1)
    if view.prediction is not None and initial.whites:
        # A white cell's rough outline may leave out a part of it.
        white = view.prediction.probabilities.cytoplasm + view.prediction.probabilities.nucleus
        is_white = resize_labels(white > 0.5, view.grid.shape)
        trust[is_white & (in_white > -_STRAY_WHITE * view.diameter)] = 0
    if view.prediction is not None and view.prediction.detections.is_nucleated.any():
        is_nucleus = resize_labels(view.prediction.probabilities.nucleus > 0.3, view.grid.shape)
        trust[grown(is_nucleus, _BLIND)] = 0
    if view.usable is not None:
        trust[grown(view.grid.take(view.usable) < 0.9, _BLIND)] = 0
    return np.asarray(trust, np.float32)


def _start(costs: Floats, seeds: Array | None) -> Floats:
    """Each phase field starts nearer its bit of the cheapest code, the cheaper that code is."""
    lead = np.empty((len(costs).bit_length() - 1, *costs.shape[1:]), np.float32)
    for bit, field in enumerate(lead):
        off, on = (
            reduce(np.minimum, (cost for code, cost in enumerate(costs) if code >> bit & 1 == side))
            for side in (0, 1)
        )
        np.subtract(off, on, out=field)
    if seeds is not None:
        for_red = np.where(np.arange(PAINTED_BACKGROUND + 1) == RED_CELL, 1, -1) * _SEED_WEIGHT
        lead += np.append(0, for_red[1:]).astype(np.float32)[seeds]
    lead /= 4
    lead += 0.5
    return lead
