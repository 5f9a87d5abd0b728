"""Segmenting into phases, from seeds to result."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.model.calibration import Calibration, choose_smoothing, closest_gap
from napari_accv.model.clusters import complete, group_means, nearest, nearest_with_distance
from napari_accv.model.codes import choose_codes, look_up, perimeter_codes
from napari_accv.model.data_term import DataTerm
from napari_accv.model.features import FeatureMap, blur_for, choose_features, denoise
from napari_accv.model.histogram import Histogram
from napari_accv.model.iglim import mark_edges, printed_centres, sort_edges
from napari_accv.model.image import Image, check_painting
from napari_accv.model.pyramid import enlarge, solve_coarse
from napari_accv.model.snapshot import Run, Seeds, Snapshot, mean_colours
from napari_accv.model.solver import Problem, solve
from napari_accv.model.starts import RELAXING_ROUNDS, choose_centres
from napari_accv.model.strokes import stroke_influence
from napari_accv.settings import MAX_PHASES, Settings

_STROKE_REACH = 24.0


class _Beginning(NamedTuple):
    calibration: Calibration
    features: Floats
    #: The features without their noise.
    smooth: Floats
    #: Each pixel's first phase. Regions only grow from their borders, so this decides much.
    start: Array
    seeds: Array
    other_seeds: Array | None


def initialize_phases(image: Image, settings: Settings) -> Seeds:
    """Multi-IGLIM's seeds, numbered from dark to bright, and the fields that they start."""
    beginning = _calibrate(image, settings, None)
    return Seeds(beginning.seeds, beginning.calibration.codes.encode(beginning.start))


def evolve_phases(
    image: Image,
    settings: Settings,
    *,
    seeds: ArrayLike | None = None,
    corrections: ArrayLike | None = None,
    calibration: Calibration | None = None,
) -> Iterator[Snapshot]:
    """Yield a snapshot after every iteration. Those of coarse grids have no energy yet.

    With `seeds` there are `settings.phases` phases, or one for each label if there are more.
    With a `calibration` the phases are those of the image that it came from.
    """
    if seeds is not None:
        seeds = check_painting(seeds, image, "seeds", MAX_PHASES)
    if corrections is not None and np.any(corrections):
        if calibration is None:
            # Strokes name the labels of the uncorrected result, so find out what those are.
            for result in evolve_phases(image, settings, seeds=seeds):
                yield Snapshot(result.run, result.state, halvings=result.halvings)
            calibration = result.calibration
        corrections = check_painting(corrections, image, "corrections", len(calibration.means))
    else:
        corrections = None

    calibrated, other_seeds = calibration is not None, None
    if calibration is None:
        calibration, features, smooth, start, _, other_seeds = _calibrate(image, settings, seeds)
    else:
        features = calibration.feature_map(image.pixels)
        smooth = denoise(features, calibration.blur, image.spacing)
        start = nearest(smooth, calibration.start_means)
    counts = None if image.valid is None else image.valid.astype(np.float32)
    term = DataTerm(features, calibration.means, features[:0], counts, fixed_means=calibrated)
    if corrections is not None:
        term = _follow_corrections(term, smooth, corrections, start)
    rates = tuple(calibration.rate / step**2 for step in image.spacing)
    problem = Problem(calibration.codes, rates, settings)
    border_cost = max(rates) / (2 * settings.lam)
    run = Run(image, calibration, start, corrections, calibrated, border_cost, other_seeds)

    fields = calibration.codes.encode(start)
    state = None
    for state, halvings in solve_coarse(fields, term, problem, calibration.coarse_levels):
        yield Snapshot(run, state, halvings=halvings)
    if state is not None:
        fields = enlarge(state.fields, halvings, image.shape)
        term = replace(term, means=state.term.means)
        _restore_detail(fields, smooth, term.means, problem, run)
    states = solve(fields, term, problem)
    del fields, smooth
    energy: list[float] = []
    for state in states:
        energy.append(state.energy)
        yield Snapshot(run, state, np.array(energy))


def calibrate_phases(image: Image, settings: Settings) -> Calibration:
    """Segment a sample, and keep what is needed to label other tiles or planes the same way."""
    return deque(evolve_phases(image, settings), maxlen=1)[0].calibration


def _calibrate(image: Image, settings: Settings, seeds: Array | None) -> _Beginning:
    feature_map = choose_features(image, settings.features)
    features = feature_map(image.pixels)
    blur = blur_for(feature_map, settings.phases) if settings.start == "nearest" else 0.0
    smooth = denoise(features, blur, image.spacing)
    other_seeds = None
    if seeds is None:
        seeds, other_seeds, histogram = _find_seeds(smooth, image, feature_map, settings)
    else:
        histogram = Histogram.of(image.counted(smooth), feature_map.span)
    where = np.flatnonzero(seeds > 0)
    seeded = Image(image.values(where)[:, None], None, image.spacing[-2:])
    colours = mean_colours(seeded, seeds.take(where)[:, None], int(seeds.max())).mean(axis=1)
    used = colours.argsort(kind="stable")[: np.isfinite(colours).sum()] + 1
    if used.size == 0:
        raise InputError("The seeds are empty; paint some of each phase, or initialize again.")
    renumber = np.zeros(MAX_PHASES + 1, np.uint8)
    renumber[used] = np.arange(1, used.size + 1)
    seeds = look_up(renumber, seeds)

    flat, phases = smooth.reshape(len(smooth), -1), seeds.take(where) - np.uint8(1)
    means = group_means(flat.take(where, axis=1), phases, np.zeros((used.size, len(smooth))))
    means = complete(means, smooth, settings.phases)
    (relaxed,), (texture,) = histogram.relax(means[None], RELAXING_ROUNDS)
    if settings.start == "seeds":
        codes = perimeter_codes(seeds, len(means))
        start = np.full(image.shape, codes.phase_of[0], np.uint8)
    else:
        means, start = relaxed, nearest(smooth, relaxed)
        codes = choose_codes(start, means)
    start.ravel()[where] = phases
    rate, levels = choose_smoothing(means, feature_map.noise, texture, settings)
    calibration = Calibration(feature_map, blur, means, means, codes, rate, levels)
    return _Beginning(calibration, features, smooth, start, seeds, other_seeds)


def _find_seeds(
    smooth: Floats, image: Image, feature_map: FeatureMap, settings: Settings
) -> tuple[Array, Array | None, Histogram]:
    """Multi-IGLIM's seeds, those of a close rival, and the histogram that decided between them."""
    edges = mark_edges(smooth, image, settings)
    histogram = Histogram.of(image.counted(smooth), feature_map.span, image.counted(edges[None]))
    if not edges.any():  # a constant image
        seeds = np.ones(image.shape, bool) if image.valid is None else image.valid
        return seeds.view(np.uint8), None, histogram
    if settings.start == "seeds":
        best, other = printed_centres(smooth, edges, settings.phases), None
    else:
        best, other = choose_centres(smooth, histogram, image, feature_map.noise, settings)
    other_seeds = None if other is None else sort_edges(smooth, edges, other, image, settings)
    return sort_edges(smooth, edges, best, image, settings), other_seeds, histogram


def _restore_detail(
    fields: Floats, smooth: Floats, means: Array, problem: Problem, run: Run
) -> None:
    """Put back what was too thin for the coarse grid but is worth its outline on the fine one."""
    start, current = run.start.ravel(), problem.codes.decode(fields).ravel()
    where = np.flatnonzero(start != current)
    values = smooth.reshape(len(smooth), -1).take(where, axis=1)
    now, then = (means.T.take(phase.take(where), axis=1) for phase in (current, start))
    gain = ((then - now) * (2 * values - now - then)).sum(axis=0)
    where = where[problem.settings.lam * gain > 2 * max(problem.rates)]
    fields.reshape(len(fields), -1)[:, where] = problem.codes.encode(start[where])


def _follow_corrections(
    term: DataTerm, smooth: Floats, corrections: Array, start: Array
) -> DataTerm:
    """Favour each stroke's phase around it, in the costs and (in place) in the start."""
    gap = closest_gap(term.means)
    costs = np.zeros((len(term.means), *start.shape), np.float32)
    least = nearest_with_distance(smooth, term.means)[1]
    strongest = np.full(start.shape, 0.5, np.float32)
    for label in np.unique(corrections[corrections > 0]):
        influence = stroke_influence(corrections == label, smooth, _STROKE_REACH, np.sqrt(gap) / 2)
        shortfall = nearest_with_distance(smooth, term.means[label - 1 : label])[1] - least
        costs[np.arange(len(costs)) != label - 1] += (2 * shortfall + gap) * influence
        start[influence > strongest] = label - 1
        np.maximum(strongest, influence, out=strongest)
    return replace(term, costs=costs)
