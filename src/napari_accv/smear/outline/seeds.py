"""A smear's seeds: Multi-IGLIM's edge pixels, with classes from the detector, not K-means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import Packed
from napari_accv.geometry.stamping import stamp_outlines
from napari_accv.model.iglim import edge_strength, find_edges, keep_connected
from napari_accv.model.image import Image
from napari_accv.palette import CYTOPLASM, NUCLEUS, PAINTED_BACKGROUND, RED_CELL
from napari_accv.settings import Settings
from napari_accv.smear.detect.prediction import PLATELET, RED, WHITE, Prediction
from napari_accv.smear.grid import resize_labels
from napari_accv.smear.outline.view import InitialOutlines

# A cell with less than this share of its seeds left was erased.
_LEAST_LEFT = 0.15


@dataclass(frozen=True)
class SmearSeeds:
    """On the detector's grid, with the ids used for painting."""

    #: Every point's class.
    guess: Array
    #: The same at the seeds, and 0 elsewhere.
    labels: Array
    #: The detection that a point of a red cell or nucleus belongs to; -1 elsewhere.
    owners: Array


def find_smear_seeds(prediction: Prediction, settings: Settings) -> SmearSeeds:
    """Mark the edges with the graph Laplacian, give them classes, and drop the strays."""
    guess, owners = _classify_points(prediction)
    # Brightness alone, at half its range: the edges of every stain show in green.
    features = np.exp(-prediction.density[1:2].clip(0)) / 2
    view = Image(np.moveaxis(features, 0, -1), None, (1.0, 1.0))
    edges = find_edges(edge_strength(features, settings.kappa), view, settings)
    labels = keep_connected(guess * edges, settings.cleanup)
    # A cell with too soft an edge must not be lost for want of a seed.
    is_seeded = np.zeros(len(prediction.detections.types) + 1, bool)
    is_seeded[owners[labels > 0]] = is_seeded[-1] = True
    return SmearSeeds(guess, np.where(is_seeded[owners], labels, guess), owners)


def read_seeds(
    prediction: Prediction, found: SmearSeeds, edited: Array | None
) -> tuple[InitialOutlines, Array | None]:
    """The cells that still have seeds, and the seeds that were painted against the detector."""
    detections = prediction.detections
    if edited is None:
        return InitialOutlines.of(detections), None
    guess, labels, owners = (
        resize_labels(plane, edited.shape) for plane in (found.guess, found.labels, found.owners)
    )
    if prediction.usable is not None:
        labels = labels * prediction.usable
    had, has = (
        np.bincount(owners[(seeds == guess) & (owners >= 0)], minlength=len(detections.types))
        for seeds in (labels, edited)
    )
    kept, is_red = has >= _LEAST_LEFT * had, detections.types == RED
    # Seeds that leave most red cells bare were painted from nothing, not erased.
    if 2 * np.count_nonzero(kept & is_red) < np.count_nonzero(is_red):
        kept |= is_red
    # The solver may part nucleus and cytoplasm otherwise than the detector, so any new one counts.
    is_painted = (edited != guess) | (edited != labels) & np.isin(edited, (CYTOPLASM, NUCLEUS))
    return InitialOutlines.of(detections, kept), edited * is_painted


def _classify_points(prediction: Prediction) -> tuple[Array, Array]:
    """The likeliest class of each point, among those that its detection can have."""
    detections, probabilities = prediction.detections, prediction.probabilities
    rims, starts = Packed.of(detections.rims)
    rims, types = prediction.grid.points_of(rims), detections.types
    ranks = np.select([types == WHITE, types == PLATELET], [2, 1], 0)
    owners = stamp_outlines(Packed(rims, starts), ranks, prediction.grid.shape) - 1
    labels = np.select([types == RED, types == WHITE], [RED_CELL, CYTOPLASM], PAINTED_BACKGROUND)
    guess = np.append(labels, PAINTED_BACKGROUND).astype(np.uint8)[owners]
    guess[(guess == CYTOPLASM) & (probabilities.nucleus > probabilities.cytoplasm)] = NUCLEUS
    owners[(guess != RED_CELL) & (guess != NUCLEUS)] = -1
    return guess, owners
