"""Sorting by example on the public fields: python -m benchmarks.sorting [SET...] [--help]"""

import argparse
import pickle
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.metrics import balanced_accuracy_score

import napari_accv as accv
from benchmarks import scores
from benchmarks.fields import Field, load_fields
from benchmarks.first_release import OUTPUT
from napari_accv.arrays import Array
from napari_accv.sorting.crops import CellCrop
from napari_accv.sorting.feature_table import FeatureTable
from napari_accv.sorting.fields import crop_cells

TYPES = {"pbc": "white", "iml": "red", "chula": "red"}
UNSCORED = {"macrocyte", "microcyte", "hypochromia", "uncategorised", "difficult"}
EXAMPLES, DRAWS = (5, 10, 30), 3
#: The white cell that a file of `pbc` is named for lies within this many pixels of its middle.
CENTRAL = 70
TIMED_CELLS = 5000


@dataclass(frozen=True)
class Marked:
    """The marked cells that were found, with their kinds, and the kinds of those that were not."""

    crops: list[CellCrop]
    kinds: Array
    missed: Array


def marks_of(name: str, field: Field, centres: Array) -> tuple[Array, Array]:
    """Each mark's kind, and the cost of pairing it with each centre."""
    if name == "iml":
        kinds = np.where(field.labels == "RBC", "healthy", "infected")
        return kinds, scores.box_costs(centres, field.boxes, "red")
    reach = CENTRAL if name == "pbc" else scores.POINT_REACH
    return field.labels, cdist(centres, scores.middles(field.boxes)) / reach


def find_marked(name: str) -> Marked:
    crops, found, missed = [], [], []
    for field in load_fields(name):
        smear = accv.segment_smear(field.image)
        table = smear.table[smear.table["type"] == TYPES[name]]
        kinds, costs = marks_of(name, field, table[["y_px", "x_px"]].to_numpy() + 0.5)
        is_scored = ~np.isin(field.labels, list(UNSCORED))
        rows, marks = scores.pair(costs)
        paired = zip(table["cell"].iloc[rows], marks, strict=True)
        wanted = {cell: kinds[mark] for cell, mark in paired if is_scored[mark]}
        for part in crop_cells(smear, wanted):
            crops += part.values()
            found += map(wanted.get, part)
        missed += list(np.delete(kinds, marks)[np.delete(is_scored, marks)])
    return Marked(crops, np.array(found), np.array(missed, str))


def kept_marked(name: str, reuse: bool) -> Marked:
    path = OUTPUT / f"sorting-{name}.pickle"
    if not (reuse and path.exists()):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(vars(find_marked(name))))
    return Marked(**pickle.loads(path.read_bytes()))


def draw_examples(marked: Marked, count: int, draw: int) -> tuple[accv.Kinds, Array]:
    """Random examples of each kind, and the other cells' rows. A rare kind keeps five back."""
    random, kinds, chosen = np.random.default_rng(draw), accv.Kinds(), []
    for kind in np.unique(marked.kinds):
        rows = random.permutation(np.flatnonzero(marked.kinds == kind))
        chosen += list(rows[: max(min(count, len(rows) - 5), 1)])
    for row in chosen:
        kinds.assign(marked.crops[row], marked.kinds[row])
    return kinds, np.delete(np.arange(len(marked.kinds)), chosen)


def report(name: str, marked: Marked) -> None:
    described = FeatureTable.of(TYPES[name], dict(enumerate(marked.crops)))
    missed = ", ".join(f"{n} {kind}" for kind, n in pd.Series(marked.missed).value_counts().items())
    total = len(marked.kinds) + len(marked.missed)
    print(f"## {name}\n\n{len(marked.missed)} of {total} marked cells were not found: {missed}\n")
    print("| Examples of each kind | Balanced accuracy | Each draw |\n| --- | --- | --- |")
    pairs = {}
    for count in EXAMPLES:
        draws = (draw_examples(marked, count, draw) for draw in range(DRAWS))
        pairs[count] = [
            (marked.kinds[rest], kinds.sort(described)[0][rest]) for kinds, rest in draws
        ]
        each = [balanced_accuracy_score(*pair) for pair in pairs[count]]
        print(f"| {count} | {np.mean(each):.3f} | {', '.join(f'{x:.3f}' for x in each)} |")
    confusion = pd.crosstab(*map(np.concatenate, zip(*pairs[10], strict=True)))
    print("\n| Marked, and sorted from ten as |", " | ".join(confusion.columns), "|")
    print("| --- " * (len(confusion.columns) + 1) + "|")
    for kind, row in confusion.iterrows():
        print(f"| {kind} |", " | ".join(map(str, row)), "|")
    many = FeatureTable.joined([described] * -(-TIMED_CELLS // len(described.cells)))
    kinds, began = draw_examples(marked, 10, DRAWS)[0], time.perf_counter()
    kinds.sort(many)
    seconds = time.perf_counter() - began
    print(
        f"\nLearning new examples and sorting {len(many.cells):,} cells: {seconds:.2f} s\n",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(TYPES))
    parser.add_argument(
        "--reuse", action="store_true", help="take the cells that the last run cut out"
    )
    chosen = parser.parse_args()
    if unknown := set(chosen.sets) - set(TYPES):
        parser.error(f"there is no set {unknown.pop()}; choose from {', '.join(TYPES)}")
    for name in chosen.sets or TYPES:
        report(name, kept_marked(name, chosen.reuse))


if __name__ == "__main__":
    main()
