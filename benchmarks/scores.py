"""The public smears, and how a result is scored against known labels."""

from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from napari_accv.arrays import Array

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "smears"


def load_set(name: str, folder: Path = DATA) -> list[tuple[str, Array, Array]]:
    """The stem, RGB image and true classes of each smear in one set."""
    smears = []
    for mask in sorted((folder / name).glob("*.mask.png")):
        stem = mask.name.removesuffix(".mask.png")
        paths = (mask.with_name(stem + suffix) for suffix in (".bmp", ".jpg", ".png"))
        image = np.array(Image.open(next(filter(Path.exists, paths))).convert("RGB"))
        smears.append((stem, image, np.array(Image.open(mask).convert("L")) // 85))
    if not smears:
        raise SystemExit(f"No smears in {folder / name}; see docs/benchmarks.md for the sources.")
    return smears


def dice(found: Array, true: Array) -> float:
    total = found.sum() + true.sum()
    return float(2 * (found & true).sum() / total) if total else 1.0


def pixel_accuracy(labels: Array, true: Array) -> float:
    """The share of pixels right under the best one-to-one naming of the labels."""
    table = np.zeros((int(labels.max()) + 1, int(true.max()) + 1))
    np.add.at(table, (labels, true), 1)
    return float(table[linear_sum_assignment(-table)].sum() / true.size)


def name_by_majority(labels: Array, true: Array) -> Array:
    """Give each phase the class that most of its pixels have."""
    phases = range(int(labels.max()) + 1)
    return np.array([np.bincount(true[labels == k], minlength=1).argmax() for k in phases])[labels]


def without_unmarked_border_cells(classes: Array, true: Array) -> Array:
    """Drop white cells that the border cuts and the mask skips, as the masks often do."""
    white, _ = ndimage.label(classes >= 2)
    rim = np.concatenate([white[0], white[-1], white[:, 0], white[:, -1]])
    unmarked = np.setdiff1d(rim[rim > 0], white[true >= 2])
    return np.where(np.isin(white, unmarked), 0, classes)


def smear_scores(classes: Array, true: Array) -> dict[str, float]:
    """Dice for the nucleus, the white cell and any cell."""
    marked = without_unmarked_border_cells(classes, true)
    return {
        "nucleus": dice(marked == 3, true == 3),
        "white cell": dice(marked >= 2, true >= 2),
        "any cell": dice(classes >= 1, true >= 1),
    }


def load_boxes(stem: str, kind: str, folder: Path = DATA) -> Array:
    """The boxes of one kind (WBC or RBC) in a `bccd` image, as top, left, bottom, right."""
    table = pd.read_csv(folder / "bccd" / f"{stem}.boxes.csv")
    return np.asarray(table[table["class"] == kind][["ymin", "xmin", "ymax", "xmax"]], float)


def boxes_found(cells: Array, boxes: Array) -> int:
    """How many boxes overlap the bounds of a cell of their own with an IoU of 0.5 or more."""
    bounds = [
        (y.start, x.start, y.stop, x.stop) for y, x in filter(None, ndimage.find_objects(cells))
    ]
    found, true = np.reshape(bounds, (-1, 1, 4)), boxes[None]
    sides = np.minimum(found[..., 2:], true[..., 2:]) - np.maximum(found[..., :2], true[..., :2])
    shared = sides.clip(0).prod(axis=-1)
    areas = sum((box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (found, true))
    matches = shared / (areas - shared) >= 0.5
    return int(matches[linear_sum_assignment(matches, maximize=True)].sum())
