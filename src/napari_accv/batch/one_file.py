"""Segmenting one image, whole or in pieces, and staging its results."""

from __future__ import annotations

import secrets
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import dask

from napari_accv import io, palette
from napari_accv.batch.content import digest
from napari_accv.batch.mask_file import open_mask
from napari_accv.batch.phase_table import measure_phases
from napari_accv.batch.plan import Job, calibrated
from napari_accv.batch.result_files import ResultFiles, opaque_part
from napari_accv.batch.saved_smear import pixel_size_of, reopen_smear
from napari_accv.batch.smear_files import save_smear
from napari_accv.batch.tally import Tally
from napari_accv.io.overlay import write_overlay
from napari_accv.model.image import Image, check_image
from napari_accv.model.segmentation import evolve_phases
from napari_accv.result.modes import Phases
from napari_accv.smear.pipeline import solve_smear
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.limits import is_modest
from napari_accv.tiles.tiled_phases import segment_tiles
from napari_accv.tiles.tiled_smear import segment_smear_tiles


class Staged(NamedTuple):
    """One image's results, waiting to be moved into place."""

    folder: Path
    hashes: dict[str, str]
    tally: Tally | None


def run_job(staging: Path, job: Job) -> Staged:
    """Save an image's results in a new folder in `staging`."""
    folder = staging / secrets.token_hex(6)  # a cluster may run a job twice
    folder.mkdir()
    files, tally = ResultFiles(folder, job, _open(job)), None
    if job.recipe.mode == "phases":
        _save_phases(files)
    elif job.saved is not None:
        tally = save_smear(files, reopen_smear(job.saved, files.picture).smear)
    else:
        tally = save_smear(files, _solve_smear(files))
    return Staged(folder, {name: digest(folder / name) for name in job.names}, tally)


def _open(job: Job) -> io.Picture:
    """Its data is lazy if it is solved in pieces."""
    path, options = job.scan.path, {"axes": job.recipe.axes, "series": job.scan.series}
    reader: Any = io.open_image if job.in_pieces and job.saved is None else io.read_image
    image = calibrated(reader(path, **options), job.recipe.pixel_size)
    if isinstance(image, io.Picture):
        return image
    data = image.levels[0]
    if data.npartitions == 1:
        data = data.compute()  # it can only be decoded whole, so once will do
    return io.Picture(
        data, axes=image.axes, spacing=image.spacing, rgb=image.rgb, transform=image.transform
    )


def _scene(files: ResultFiles) -> Scene:
    recipe, steps = files.job.recipe, files.picture.spacing
    spacing = tuple(steps.get(axis, 1.0) for axis in "YX")
    if recipe.volume:
        spacing = (steps.get("Z", min(spacing)), *spacing)
    mask = open_mask(recipe.mask, files.job.shape[-2:]) if recipe.mask else None
    scene = Scene.of(files.pixels, mask, spacing)
    if recipe.mode == "smear" and (opaque := opaque_part(files.picture)) is not None:
        scene = Scene.of(files.pixels, opaque if mask is None else scene.mask & opaque, spacing)
    return replace(scene, is_from_file=True)


def _whole(files: ResultFiles, scene: Scene) -> Image | None:
    """The image for the solver if it is solved in one piece, else None."""
    job = files.job
    if job.in_pieces and (scene.planes or not is_modest(scene.shape)):
        return None
    pixels, mask = dask.compute(files.pixels, scene.mask, scheduler=dask.get)
    return check_image(pixels, mask=mask, axes=f"{job.axes}C", spacing=scene.spacing)


def _solve_smear(files: ResultFiles) -> Any:
    settings, pixel_size = files.job.recipe.settings, pixel_size_of(files.picture)
    scene = _scene(files)
    if (image := _whole(files, scene)) is None:
        return segment_smear_tiles(scene, settings, pixel_size)
    return solve_smear(image, settings, pixel_size=pixel_size)


def _save_phases(files: ResultFiles) -> None:
    job, scene, pixels = files.job, _scene(files), files.pixels
    if (image := _whole(files, scene)) is None:
        result = segment_tiles(scene, job.recipe.settings)
    else:
        last = deque(evolve_phases(image, job.recipe.settings), maxlen=1)[0]
        result = Phases.of(last, job.recipe.settings)
    count = len(result.means)
    labels = files.save_labels(
        "labels", result.labels, palette.phase_names(count), palette.phase_colours(count)
    )
    measured = scene.pixels if job.in_pieces else pixels
    table = measure_phases(measured, labels, count, len(scene.spacing), rgb=files.picture.rgb)
    files.save_table(job.table, table)
    write_overlay(
        files.folder / job.overlay, pixels[files.middle], labels.data[files.middle], labels.colours
    )
    result = replace(result, planes={0: replace(result.planes[0], classes=labels.data)})
    files.save_extras(labels, result, lambda: io.trace_regions(files.gathered(labels)))
