"""A smear at working scale, with a first guess at every pixel's class and its seeds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_accv.arrays import Array, Floats
from napari_accv.errors import InputError
from napari_accv.model.iglim import find_seeds
from napari_accv.model.image import Image
from napari_accv.model.pyramid import ALIGNMENT
from napari_accv.palette import CYTOPLASM, NUCLEUS, PAINTED_BACKGROUND, RED_CELL
from napari_accv.settings import Settings
from napari_accv.smear.grid import Grid, resize_labels
from napari_accv.smear.light import Light, estimate_light
from napari_accv.smear.nuclei import find_chromatin, group_lobes
from napari_accv.smear.shapes import grown, touching
from napari_accv.smear.stain import FAINTEST, half_way, looks_nuclear, purple
from napari_accv.smear.survey import SmearCalibration, survey

# Red cells are brought to about this many points across, whatever the magnification.
_WORKING_DIAMETER = 36
# Without red cells to compare with, this density counts as a cell.
_USUAL_RED = 0.8


@dataclass(frozen=True)
class Scene:
    """Everything is on `grid`, and `diameter` is a red cell's there."""

    light: Light
    grid: Grid
    density: Floats
    diameter: float
    calibration: SmearCalibration
    #: Darkness: 0 on glass, 1/2 at the edge of a red cell, 1 inside it.
    cover: Floats
    chromatin: Array
    #: One id for each nucleus.
    nuclei: Array

    def guess(self) -> Array:
        """Each point's class by its stain alone, with the ids used for painting."""
        guess = np.where(self.cover > 0.5, RED_CELL, PAINTED_BACKGROUND).astype(np.uint8)
        nucleus = self.nuclei > 0
        red = self.calibration.red
        hue = 0.0 if red is None else float(purple(red) / red[1]) + 0.1
        tinted = purple(self.density) > hue * self.density[1] + 0.02
        near = grown(nucleus, 0.5 * self.diameter)
        guess[touching(near & tinted & (self.density[1] > FAINTEST), nucleus)] = CYTOPLASM
        guess[looks_nuclear(self.density, red) & ~near] = PAINTED_BACKGROUND
        guess[nucleus] = NUCLEUS
        return guess

    def seeds(self, settings: Settings) -> Array:
        """Multi-IGLIM's seed pixels, each named by its stain."""
        features = np.array([self.cover.clip(0, 1.5) / 3, purple(self.density).clip(0, 1) / 2])
        view = Image(np.moveaxis(features, 0, -1), None, (1.0, 1.0))
        plain = settings.replace(phases=4, start="nearest")
        seeded = find_seeds(features, view, plain, blur=0) > 0
        # A nucleus with too soft an edge must not be lost for want of a seed.
        unseeded = ~np.isin(self.nuclei, self.nuclei[seeded])
        return np.asarray(self.guess() * (seeded | unseeded))


def check_colour(image: Image) -> None:
    """Refuse what cannot be a picture of a stained smear."""
    if image.pixels.ndim != 3 or image.pixels.shape[-1] != 3:
        raise InputError(
            f"Blood smear mode needs one RGB picture, but this image has shape {image.shape} with "
            f"{image.pixels.shape[-1]} channel(s); segment it into phases instead."
        )


def check_stained(image: Image) -> None:
    """Refuse a grey picture that was saved as RGB. A blank field may be grey."""
    sample = image.values(image.sample(1000))
    if (sample == sample[:, :1]).all() and np.ptp(sample.astype(float)) > 0.3 * abs(
        float(sample.max())
    ):
        raise InputError(
            "Blood smear mode tells cells apart by their stain, but this picture is grey; "
            "segment it into phases instead."
        )


def _working_step(diameter: float) -> float:
    """Pixels a point; rounded, where that changes little, so that tiles have the same points."""
    step = max(diameter / _WORKING_DIAMETER, 0.5)
    points = round(ALIGNMENT / step)
    return ALIGNMENT / points if points >= 4 else step


def look_at(image: Image, settings: Settings, calibration: SmearCalibration | None) -> Scene:
    """Even out the light, find the scale, and find the nuclei."""
    check_colour(image)
    if calibration is None:
        check_stained(image)
    light = estimate_light(image.pixels)
    calibration = calibration or survey(light, settings.cell_diameter)
    diameter = calibration.cell_diameter or max(*image.shape, _WORKING_DIAMETER) / 4
    grid = Grid.whole(image.shape, _working_step(diameter))
    diameter /= grid.step
    density = light.density(grid)
    stained = np.abs(ndimage.uniform_filter(density, (1, 3, 3))).max(axis=0) > FAINTEST
    light, density = light.refined(grid, density, ~grown(stained, 2), 1.5 * diameter)

    red = _USUAL_RED if calibration.red is None else float(calibration.red[1])
    edge = max(half_way(red), FAINTEST)
    cover = np.expm1(-density[1]) / np.float32(2 * np.expm1(-edge))
    chromatin = find_chromatin(density, calibration.red, diameter)
    if calibration.cell_diameter is None:
        cover[:], chromatin[:] = 0, False
    if image.valid is not None:
        chromatin &= resize_labels(image.valid, grid.shape)
    is_scale_sure = calibration.red is not None or settings.cell_diameter is not None
    nuclei = group_lobes(chromatin, density, diameter, np.zeros_like(chromatin), is_scale_sure)
    return Scene(light, grid, density, diameter, calibration, cover, chromatin, nuclei)
