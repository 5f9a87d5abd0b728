"""Segmenting a smear: one solve for everything stained, then two for each white cell."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.model.codes import TWO_PHASES
from napari_accv.model.data_term import DataTerm
from napari_accv.model.image import Image, check_painting
from napari_accv.model.result import Seeds
from napari_accv.model.solver import Problem, solve
from napari_accv.palette import CYTOPLASM, NUCLEUS, PAINTED_BACKGROUND
from napari_accv.settings import Settings
from napari_accv.smear.grid import resize_labels
from napari_accv.smear.hints import HINT_WEIGHT, Hints, hinted_nuclei, read_hints
from napari_accv.smear.light import estimate_light
from napari_accv.smear.measure import check_pixel_size
from napari_accv.smear.nucleus import nucleus_evidence
from napari_accv.smear.red_cells import fill_pale_centres
from napari_accv.smear.result import Smear, WhiteCell
from napari_accv.smear.scene import Scene, check_colour, look_at
from napari_accv.smear.shapes import filled, grown, pieces, touching
from napari_accv.smear.survey import SmearCalibration, survey
from napari_accv.smear.white_cells import close_ups

# The diffusion rate of each solve, as a multiple of lambda.
_STAIN_SMOOTHING, _CELL_SMOOTHING, _NUCLEUS_SMOOTHING = 2.0, 2.0, 1.0


def calibrate_smear(image: Image, settings: Settings) -> SmearCalibration:
    """The size and colour of the red cells, to share between the tiles of one slide."""
    check_colour(image)
    return survey(estimate_light(image.pixels), settings.cell_diameter)


def initialize_smear(image: Image, settings: Settings) -> Seeds:
    """Seeds with the ids used for painting, and fields of any cell, white cell and nucleus."""
    scene = look_at(image, settings, None)
    seeds = resize_labels(scene.seeds(settings), image.shape)
    guess = scene.guess()
    parts = (guess != PAINTED_BACKGROUND, np.isin(guess, (CYTOPLASM, NUCLEUS)), guess == NUCLEUS)
    fields = np.array([scene.grid.to_pixels(part) for part in parts])
    return Seeds(seeds if image.valid is None else seeds * image.valid, fields)


def evolve_smear(
    image: Image,
    settings: Settings,
    *,
    seeds: ArrayLike | None = None,
    corrections: ArrayLike | None = None,
    pixel_size: float | None = None,
    calibration: SmearCalibration | None = None,
) -> Iterator[Smear]:
    """Yield a snapshot after every iteration of every solve; the last is the result."""
    check_pixel_size(pixel_size)
    seeds, corrections = (
        None if painting is None else check_painting(painting, image, name, PAINTED_BACKGROUND)
        for painting, name in ((seeds, "seeds"), (corrections, "corrections"))
    )
    scene = look_at(image, settings, calibration)
    hints = read_hints(scene, seeds, corrections)
    seeds = scene.seeds(settings) if seeds is None else resize_labels(seeds, scene.grid.shape)
    nuclei = hinted_nuclei(scene, seeds, hints)
    solves = 1 + 2 * int(nuclei.max())

    smear = Smear(image, scene, corrections, pixel_size, scene.cover, stage="Outlining all cells")
    evidence = _stain_evidence(scene, hints)
    start = np.where(seeds > 0, (seeds != PAINTED_BACKGROUND) | (evidence > 2), evidence > 0)
    for field, energy, converged in _evolve(evidence, start, _STAIN_SMOOTHING, settings):
        smear = replace(smear, _stained=field, energy=energy)
        yield smear
    all_converged = converged

    for close_up in close_ups(scene, nuclei, hints):
        window, density, core, evidence = close_up.window, close_up.density, close_up.core, close_up.evidence
        done = smear._white_cells
        stage, progress = f"Outlining white cell {len(done) + 1}", (1 + 2 * len(done)) / solves
        smear = replace(smear, stage=stage, progress=min(progress, 0.99))
        for cell, energy, converged in _evolve(evidence, evidence > 0, _CELL_SMOOTHING, settings):
            white = WhiteCell(window, cell, np.zeros_like(cell))
            yield replace(smear, _white_cells=(*done, white), energy=energy)
        all_converged &= converged
        body = touching(cell > 0.5, core)
        hint = window.take_from(hints.nucleus, scene.grid)
        cell = np.where(filled(body) == (cell > 0.5), cell, filled(body).astype(np.float32))
        evidence = nucleus_evidence(density, filled(body), core) + HINT_WEIGHT * hint
        smear = replace(smear, stage=f"Outlining nucleus {len(done) + 1}")
        for nucleus, energy, converged in _evolve(evidence, evidence > 0, _NUCLEUS_SMOOTHING, settings):
            white = WhiteCell(window, cell, nucleus)
            smear = replace(smear, _white_cells=(*done, white), energy=energy)
            yield smear
        all_converged &= converged
    yield replace(smear, stage="Done", progress=1.0, converged=all_converged)


def _stain_evidence(scene: Scene, hints: Hints) -> Floats:
    """Positive on anything dark enough to be a cell, and on the pale centres of red cells."""
    # A pale cell's edge lies at half of its own darkness, not at half of the usual one.
    nearby = grown(ndimage.uniform_filter(scene.cover, 3), 0.12 * scene.diameter)
    evidence = (6 * (scene.cover / nearby.clip(0.5, 1) - 0.44)).clip(-3, 3)
    stained = ndimage.uniform_filter(evidence, 3) > 0
    platelets = _free_purple(scene, stained)
    evidence[platelets], stained[platelets] = -3, False
    centres = fill_pale_centres(stained, scene.diameter) & ~stained
    evidence[ndimage.binary_dilation(centres)] = 3
    return np.asarray(evidence + HINT_WEIGHT * hints.cell)


def _free_purple(scene: Scene, stained: Array) -> Array:
    """Platelets and stain: purple with glass around it. Within a red cell it may be a parasite."""
    patches, areas = pieces(grown(scene.chromatin & (scene.nuclei == 0), 3))
    rim = patches * ~grown(scene.chromatin, 2)
    on_glass, around = (np.bincount(ids.ravel(), minlength=len(areas)) for ids in (rim * ~stained, rim))
    return np.asarray((on_glass > 0.5 * around)[patches] & (patches > 0) & (rim == 0))


def _evolve(
    evidence: Floats, start: Array, smoothing: float, settings: Settings
) -> Generator[tuple[Floats, Array, bool]]:
    """Drive the one solver with a cost of `evidence` for being outside rather than inside."""
    chosen = Settings(scheme=settings.scheme, max_iterations=settings.max_iterations, tolerance=3e-3)
    term = DataTerm.from_costs(np.array([evidence, -evidence]).clip(0, 4))
    problem = Problem(TWO_PHASES, (chosen.lam * smoothing * settings.smoothness,) * 2, chosen)
    energy = []
    for state in solve(TWO_PHASES.encode(start.view(np.uint8)), term, problem):
        energy.append(state.energy)
        yield state.fields[0], np.array(energy), state.converged
