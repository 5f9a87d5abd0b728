"""How large the red cells are: the detector tries a few magnifications, and its cells vote."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.result.result import NO_CELLS
from napari_accv.smear.detect.decoding import read_detections
from napari_accv.smear.detect.light import Light
from napari_accv.smear.detect.network import run_network
from napari_accv.smear.detect.network_input import usual_stain
from napari_accv.smear.detect.prediction import RED, WHITE, WORKING_DIAMETER, SmearCalibration
from napari_accv.smear.grid import Grid

# Red-cell diameters to try, in pixels. Each sees cells from about 0.6 to 1.7 times its own.
_TRIALS = (620, 290, 135, 63, 29, 13.5)
_WELL_SEEN = 1.3
# Points across the part of the picture that a trial looks at, and across the overview.
_WINDOW, _OVERVIEW = 144, 256
# A white cell is about this many red cells across.
_WHITE_TO_RED = 1.65
# Fainter peaks have no vote.
_LEAST_SCORES = np.full(3, 0.44)
# A cell's vote is its score to the fourth: about a half for a plain cell, a fiftieth for a guess.
_CONVINCING_VOTES, _SURE_VOTES, _LEAST_VOTES = 4.0, 1.0, 0.2
# A share of the window. Fewer red cells than this leave the white ones a say.
_CONVINCING_COVER = 0.06
# Many plain red cells outweigh one large thing that covers a little more.
_PLAIN_WEIGHT = 1.8
_DISAGREEMENT = 1.4
_REMEDY = "Compare it with a red cell, and set the red cell size if it is wrong."


@dataclass(frozen=True)
class _Vote:
    diameter: float
    #: Votes of the red cells alone.
    reds: float
    #: The share of the window that sure cells cover, marked down where they are few.
    cover: float


def find_scale(light: Light, given: float | None) -> SmearCalibration:
    """The scale and the usual stain. A given size is used, but checked against the picture."""
    shape = light.grid.pixel_shape
    overview = Grid.whole(shape, max(1, np.sqrt(np.prod(shape)) / _OVERVIEW))
    density, usable = light.view(overview)
    stain = usual_stain(density[:, ::2, ::2][:, usable[::2, ::2]])
    stained = density.mean(axis=0) > stain.mean() / 2
    ground = np.array([stained, usable & ~stained], np.float32)

    def look(diameter: float) -> _Vote:
        return _vote(light, _busiest_window(overview, ground, diameter), stain)

    votes = []
    for trial in _TRIALS:
        if trial < 1.3 * min(shape):
            votes.append((vote := look(trial), trial))
            is_plain = vote.reds >= _CONVINCING_VOTES and vote.cover >= _CONVINCING_COVER
            if is_plain and _ratio(vote.diameter, trial) < _DISAGREEMENT * 1.15:
                votes[-1] = replace(vote, cover=_PLAIN_WEIGHT * vote.cover), trial
                break
    best, trial = max(votes, key=lambda pair: pair[0].cover, default=(_Vote(0, 0, 0), 0))
    if best.cover and _ratio(best.diameter, trial) > _WELL_SEEN:
        closer = look(best.diameter)
        best = closer if closer.cover > best.cover / 2 else best
    measured = best.diameter if best.cover else None
    red = stain if best.reds >= _LEAST_VOTES else None
    return SmearCalibration(given or measured, red, _warnings(best, given), stain)


def _vote(light: Light, window: Grid, stain: Floats) -> _Vote:
    density, usable = light.view(window)
    found = read_detections(run_network(density, usable, stain), window, _LEAST_SCORES)
    votes, diameters = found.scores**4, found.diameters
    area = max(int(usable.sum()), 1) * window.step**2
    covers = votes * np.pi / 4 * diameters**2 / area
    reds, whites = found.types == RED, found.types == WHITE
    # One or two large things are easily imagined: the holes in a sheet of small cells, say.
    crowd = float(votes[reds | whites].sum())
    cover = float(covers[reds].sum() + covers[whites].sum() / 2) * crowd / (crowd + 1)
    if votes[reds].sum() >= _LEAST_VOTES:
        return _Vote(_median(diameters[reds], votes[reds]), float(votes[reds].sum()), cover)
    if whites.any():
        return _Vote(_median(diameters[whites], covers[whites]) / _WHITE_TO_RED, 0, cover)
    return _Vote(0, 0, 0)


def _busiest_window(overview: Grid, ground: Array, diameter: float) -> Grid:
    """Where `ground` has most of both stain and glass, seen as if red cells had that size."""
    step = diameter / WORKING_DIAMETER
    side = round(_WINDOW * step)
    if side >= max(overview.pixel_shape):
        return Grid.over(overview.box, step)
    reach = max(side / overview.step, 1)
    stained, glass = ndimage.uniform_filter(ground, (1, reach, reach), mode="constant")
    # Where nearly all is stained there is a white cell or a heap, and few red cells to measure.
    centre = np.unravel_index((stained * glass).argmax(), glass.shape)
    box = []
    for middle, length in zip(centre, overview.pixel_shape, strict=True):
        start = max(min(round(middle * overview.step) - side // 2, length - side), 0)
        box.append(slice(start, min(start + side, length)))
    return Grid.over((box[0], box[1]), step)


def _disagrees(vote: _Vote, given: float) -> bool:
    return vote.reds >= _SURE_VOTES and _ratio(vote.diameter, given) > _DISAGREEMENT


def _warnings(vote: _Vote, given: float | None) -> tuple[str, ...]:
    if given is not None:
        if _disagrees(vote, given):
            return (
                f"The red cell size is set to {given:.0f} pixels, but the cells in the picture "
                f"measure about {vote.diameter:.0f}. Correct it, or leave it automatic.",
            )
        return ()
    if not vote.cover:
        return (NO_CELLS,)
    if vote.reds < _SURE_VOTES:
        return (
            f"The scale of {vote.diameter:.0f} pixels a red cell is unsure, because hardly any "
            f"red cell is plain to see. {_REMEDY}",
        )
    return ()


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _ratio(first: float, second: float) -> float:
    return max(first / second, second / first)
