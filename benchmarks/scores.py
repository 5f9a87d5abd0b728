"""The public smears, and how a result is scored against known labels."""

from pathlib import Path

import numpy as np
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
