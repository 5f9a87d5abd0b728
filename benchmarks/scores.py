"""The public smears, and how a result is scored against known labels."""

import os
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from napari_accv.arrays import Array

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "smears"
#: What each set's masks mark.
MARKED = {
    "cellavision": ("nucleus", "white cell"),
    "jtsc": ("nucleus", "white cell"),
    "bccd": ("nucleus", "white cell"),
    "bcisc": ("white cell",),
    "malaria": ("any cell",),
}
#: A hit lies within this share of the box's mean side from its middle.
REACH = {"red": 0.35, "white": 0.5, "platelet": 0.7}
OUTLINE_IOU = 0.7
POINT_REACH = 12
RIGHT_SCALE = 0.75, 1.33


def in_part(paths: list[Path]) -> list[Path]:
    """By name, every third picture is held out. ACCV_PART can be "seen" or "held-out"."""
    wanted = {"": (0, 1, 2), "seen": (0, 1), "held-out": (2,)}[os.environ.get("ACCV_PART", "")]
    return [path for index, path in enumerate(sorted(paths)) if index % 3 in wanted]


def load_set(name: str, folder: Path = DATA) -> list[tuple[str, Array, Array]]:
    """The stem, RGB image and true classes of each smear in one set."""
    smears = []
    for mask in in_part(list((folder / name).glob("*.mask.png"))):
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


@dataclass(frozen=True)
class Tally:
    """Hits, false cells and misses, which add up over a set."""

    hits: int = 0
    false: int = 0
    missed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def f1(self) -> float:
        total = 2 * self.hits + self.false + self.missed
        return 2 * self.hits / total if total else np.nan

    @property
    def recall(self) -> float:
        return self.hits / (self.hits + self.missed) if self.hits + self.missed else np.nan


def pair(costs: Array) -> tuple[Array, Array]:
    """Rows and columns paired one to one where the cost is at most 1: as many as can be."""
    rows, columns = linear_sum_assignment(np.where(costs <= 1, costs, 1 + min(costs.shape)))
    is_hit = costs[rows, columns] <= 1
    return rows[is_hit], columns[is_hit]


def tally(costs: Array, found_counts: Array, mark_counts: Array) -> Tally:
    """Pair first and leave out afterwards, so that a pair astride the limit is no error."""
    found, marks = pair(costs)
    false, missed = np.delete(found_counts, found), np.delete(mark_counts, marks)
    return Tally(int(mark_counts[marks].sum()), int(false.sum()), int(missed.sum()))


def middles(boxes: Array) -> Array:
    return (boxes[:, :2] + boxes[:, 2:]) / 2


def from_border(centres: Array, shape: tuple[int, ...]) -> Array:
    """How far inside the picture each centre is; negative outside it."""
    return np.minimum(centres, shape[:2] - centres).min(axis=1)


def box_costs(centres: Array, boxes: Array, cell_type: str) -> Array:
    sides = (boxes[:, 2:] - boxes[:, :2]).mean(axis=1)
    return cdist(centres, middles(boxes)) / (REACH[cell_type] * sides)


def count_tally(
    centres: Array, boxes: Array, cell_type: str, shape: tuple[int, ...], diameter: float
) -> Tally:
    """Centres against boxes, without those within half a red cell of the border."""
    inner = (from_border(places, shape) >= diameter / 2 for places in (centres, middles(boxes)))
    return tally(box_costs(centres, boxes, cell_type), *inner)


def outline_tally(
    centres: Array, bounds: Array, boxes: Array, shape: tuple[int, ...], diameter: float
) -> Tally:
    """As `count_tally`, where a hit needs bounds that overlap the box well."""
    found, true = bounds[:, None], boxes[None]
    sides = np.minimum(found[..., 2:], true[..., 2:]) - np.maximum(found[..., :2], true[..., :2])
    shared = sides.clip(0).prod(axis=-1)
    areas = sum((box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (found, true))
    iou = shared / (areas - shared)
    inner = (from_border(places, shape) >= diameter / 2 for places in (centres, middles(boxes)))
    return tally(np.where(iou > OUTLINE_IOU, 1 - iou, np.inf), *inner)


def point_tally(centres: Array, points: Array, shape: tuple[int, ...], diameter: float) -> Tally:
    """Marks with a centre near them. Not every cell is marked, so none is false."""
    inner = from_border(points, shape) >= diameter / 2
    return tally(cdist(centres, points) / POINT_REACH, np.zeros(len(centres), bool), inner)


def is_right_scale(diameter: float, true: float) -> bool:
    return bool(RIGHT_SCALE[0] <= diameter / true <= RIGHT_SCALE[1])


def spoiled_tally(
    centres: Array, clean: Array, cell_type: str, hidden: Array, diameter: float
) -> Tally:
    """A spoiled field's centres against the clean field's, where those can still be seen.

    What is left of a cell that is partly hidden may be found or not. Anything else is false,
    in the hidden part and beyond the clean field's border too.
    """
    seen = ndimage.distance_transform_edt(np.pad(~hidden, 1))[1:-1, 1:-1]
    places = clean.astype(int).clip(0, np.subtract(hidden.shape, 1))
    is_seen = seen[tuple(places.T)] >= diameter / 2
    is_remnant = (cdist(centres, clean[~is_seen]) < diameter / 2).any(axis=1)
    inside = from_border(centres, hidden.shape)
    counts = ((inside < 0) | (inside >= diameter / 2)) & ~is_remnant
    return tally(cdist(centres, clean) / (REACH[cell_type] * diameter), counts, is_seen)
