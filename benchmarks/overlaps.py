"""Whole outlines: python -m benchmarks.overlaps [pairs|lone|time]..."""

import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from unittest import mock

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from skimage import draw, measure
from skimage.segmentation import clear_border

import napari_accv as accv
from benchmarks import first_release
from benchmarks.scores import load_set
from napari_accv.arrays import Array
from napari_accv.synthetic_smear import smear

#: The distance between the centres of a pair, in diameters.
APART = 0.55, 0.85
PAIRS_A_SIDE = 3
DIAMETERS = 30, 45, 60, 90
# Pixels around a lone cell's mask in which its blurred edge fades out.
FRINGE = 6
#: The pixels and area of each red cell that was found.
Cells = list[tuple[tuple[Array, Array], float]]


def filled(outline: Array, shape: tuple[int, ...]) -> tuple[tuple[Array, Array], float]:
    (y, x), (next_y, next_x) = outline.T, np.roll(outline, 1, axis=0).T
    return draw.polygon(y, x, shape[:2]), abs(y @ next_x - x @ next_y) / 2


def segmented(image: Array) -> Cells:
    """With whichever release is imported; the first has no outlines."""
    found = accv.segment_smear(image)
    reds = found.table[found.table["type"] == "red"]
    if hasattr(found, "outlines"):
        pixels = [filled(found.outlines[cell], image.shape)[0] for cell in reds["cell"]]
    else:
        pixels = [np.nonzero(found.cells == cell) for cell in reds["cell"]]
    return list(zip(pixels, reds["area_px2"], strict=True))


def first(image: Array) -> Cells:
    from benchmarks import overlaps  # the other process cannot import this as __main__

    return first_release.call(overlaps.segmented, image)


def detected(image: Array) -> Cells:
    # Not at the top, because the first release imports this module too.
    from napari_accv.model.image import check_image
    from napari_accv.smear.detect import detection, prediction

    found = detection.detect(check_image(image), accv.Settings()).detections
    return [filled(rim, image.shape) for rim in found.rims[found.types == prediction.RED]]


COLUMNS = {first_release.COMMIT: first, "Detector alone": detected, "Full pipeline": segmented}


def lone_cells(image: Array, mask: Array, with_fringe: bool) -> Iterator[tuple[Array, Array]]:
    """The transmittance and mask of each cell of the usual size that has only glass near it."""
    pieces = measure.label(mask)
    regions = measure.regionprops(pieces)
    usual, room = np.median([region.area for region in regions]), 2 * FRINGE
    for region in regions:
        top, left, bottom, right = np.add(region.bbox, [-room, -room, room, room])
        is_whole = min(top, left, mask.shape[0] - bottom, mask.shape[1] - right) >= 0
        if is_whole and 0.7 < region.area / usual < 1.3 and region.solidity > 0.96:
            ids, pixels = pieces[top:bottom, left:right], image[top:bottom, left:right]
            away = ndimage.distance_transform_edt(ids != region.label)
            if not ids[(away > 0) & (away < room)].any():
                glass = np.median(pixels[(away > FRINGE) & (away < room)], axis=0)
                share = ((2 - 2 * away / FRINGE).clip(0, 1) if with_fringe else away == 0)[
                    ..., None
                ]
                yield 1 + share * (pixels / glass - 1), ids == region.label


@cache
def paired_fields(with_fringe: bool) -> list[tuple[Array, Cells]]:
    """For each `malaria` picture, its lone cells laid in pairs, and the pixels of each."""
    rng, fields = np.random.default_rng(0), []
    for _, image, true in load_set("malaria"):
        cells = list(lone_cells(image, true > 0, with_fringe))
        if len(cells) < 2:
            continue
        room = 2 * max(max(mask.shape) for _, mask in cells)
        picture = np.ones((PAIRS_A_SIDE * room, PAIRS_A_SIDE * room, 3))
        picture *= np.median(image[true == 0], axis=0)
        wholes = []
        for place in np.ndindex(PAIRS_A_SIDE, PAIRS_A_SIDE):
            pair = [cells[index] for index in rng.choice(len(cells), 2, replace=False)]
            diameter = np.mean([np.sqrt(4 * mask.sum() / np.pi) for _, mask in pair])
            way = diameter * rng.uniform(*APART) / 2 * np.exp(2j * np.pi * rng.random())
            for side, (transmittance, mask) in zip((way, -way), pair, strict=True):
                centre = np.add(place, 0.5) * room + (side.imag, side.real)
                top, left = np.round(centre - ndimage.center_of_mass(mask)).astype(int)
                picture[top : top + len(mask), left : left + mask.shape[1]] *= transmittance
                rows, columns = np.nonzero(mask)
                wholes.append(((rows + top, columns + left), len(rows)))
        picture += rng.normal(0, 1, picture.shape)
        fields.append((picture.round().clip(0, 255).astype(np.uint8), wholes))
    return fields


def matched(found: Cells, true: Cells, shape: tuple[int, ...]) -> Array:
    """The IoU and relative area error of each true cell; 0 and -1 for one that was missed."""
    ious = np.zeros((len(true), len(found)))
    for row, (pixels, _) in enumerate(true):
        mask = np.zeros(shape[:2], bool)
        mask[pixels] = True
        for column, (other, _) in enumerate(found):
            shared = np.count_nonzero(mask[other])
            ious[row, column] = shared / (len(pixels[0]) + len(other[0]) - shared)
    scores = np.tile([0.0, -1.0], (len(true), 1))
    for row, column in zip(*linear_sum_assignment(ious, maximize=True), strict=True):
        if ious[row, column] > 0:
            scores[row] = ious[row, column], found[column][1] / true[row][1] - 1
    return scores


@cache
def simulated_fields() -> list[tuple[Array, Cells]]:
    """Plain simulated smears, with their red cells that overlap nothing and are not cut."""
    from napari_accv.smear.detect.prediction import RED
    from training.simulator import simulate

    fields = []
    for seed, diameter in enumerate(DIAMETERS * 6):
        side = 6 * diameter
        scene, lone = simulate(seed, (side, side), diameter, is_plain=True), []
        for kind, contour in scene.cells:
            pixels = draw.polygon(*contour.rim.T, (side, side))
            is_whole = contour.rim.min() > 1 and contour.rim.max() < side - 2
            if kind == RED and is_whole and not scene.overlap[pixels].any():
                lone.append((pixels, contour.area))
        fields.append((scene.pixels, lone))
    return fields


@cache
def sample_fields() -> list[tuple[Array, Cells]]:
    """The package's sample smears, whose cells have sheer edges, with their uncut red cells."""
    fields = []
    for seed, diameter in enumerate(DIAMETERS):
        image, classes, cells = smear((7 * diameter, 7 * diameter), seed, 1, diameter)
        regions = measure.regionprops(clear_border(cells * (classes == 1)))
        fields.append((image, [(tuple(region.coords.T), region.area) for region in regions]))
    return fields


def scores_of(fields: list[tuple[Array, Cells]], column: Callable[[Array], Cells]) -> Array:
    return np.vstack([matched(column(image), true, image.shape) for image, true in fields])


def print_scores(what: str, fields: list[tuple[Array, Cells]]) -> None:
    scores = [scores_of(fields, column) for column in COLUMNS.values()]
    for name, figures in {
        "mean IoU with the whole cell": [f"{s[:, 0].mean():.3f}" for s in scores],
        "median area error": [f"{np.median(np.abs(s[:, 1])):.1%}" for s in scores],
        "median area bias": [f"{np.median(s[:, 1]):+.1%}" for s in scores],
    }.items():
        print(f"| {len(scores[0])} {what}: {name} |", " | ".join(figures), "|", flush=True)


def layer_time(repeats: int = 15) -> None:
    """The whole pipeline on the most overlapped of some fields, against all cells in one field."""
    from training.simulator import simulate

    scenes = [simulate(seed, (480, 640), 45, is_plain=True) for seed in range(8)]
    image = max(scenes, key=lambda scene: scene.overlap.sum()).pixels
    one_field = mock.patch(
        "napari_accv.smear.outline.layered.colour_graph", lambda count, _: np.zeros(count, np.intp)
    )

    def seconds() -> float:
        start = time.process_time()
        assert len(accv.segment_smear(image).table)
        return time.process_time() - start

    times = []
    for _ in range(repeats):
        with one_field:
            without = seconds()
        times.append((seconds(), without))
    layered, flat = np.median(times, axis=0)
    overlapping = (accv.segment_smear(image).table["overlap"] > 0.02).mean()
    print(
        f"| Time with layers over that without, where {overlapping:.0%} of the cells overlap | | | "
        f"{layered / flat:.2f} ({1000 * layered:.0f} and {1000 * flat:.0f} ms) |"
    )


def pairs() -> None:
    print_scores("real cells cut by their masks and laid in pairs", paired_fields(False))
    print_scores("the same with the blur beyond their masks", paired_fields(True))


def lone() -> None:
    print_scores("lone simulated cells", simulated_fields())
    print_scores("cells of the sample smear", sample_fields())


PARTS = {"pairs": pairs, "lone": lone, "time": layer_time}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(__doc__)
    print("| Measure |", " | ".join(COLUMNS), "|")
    print("| --- " * (1 + len(COLUMNS)) + "|")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
