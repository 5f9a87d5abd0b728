"""Finding the mistakes, and adding a cell by a click: python -m benchmarks.mending [PART...]"""

import sys

import numpy as np
from scipy.spatial.distance import cdist

import napari_accv as accv
from benchmarks import scores
from benchmarks.accuracy import TXL, share
from benchmarks.fields import Field, load_fields
from benchmarks.naming import ORDINARY, PLACE, Rows, print_rows
from napari_accv.geometry.distance import depth
from napari_accv.result.mend.objects import likeness
from napari_accv.smear.mend.doubtful import ExpectedCells, doubtful_places
from napari_accv.smear.mend.tools import Tools

LEAST_SURE = 0.05
CLICKS_A_FIELD = 3


def errors_and_places(field: Field) -> tuple[list[float], list[float]]:
    """The least certainty near each error against the boxes, and that of each place.

    A missed cell is near a place whose middle lies within 0.75 red-cell diameters.
    """
    smear = accv.segment_smear(field.image)
    plane = smear.planes[0]
    places = doubtful_places(plane, ExpectedCells.of(plane, smear.cell_diameter))
    middles = np.reshape([place.outline.mean(axis=0) for place in places], (-1, 2))
    certainty, errors = np.array([place.certainty for place in places]), []

    def is_inner(points: np.ndarray) -> np.ndarray:
        return scores.from_border(points, field.image.shape) >= field.diameter / 2

    for cell_type in ("red", "white"):
        rows, boxes = smear.table[smear.table["type"] == cell_type], field.boxes_of(cell_type)
        centres = rows[PLACE].to_numpy() + 0.5
        found, marks = scores.pair(scores.box_costs(centres, boxes, cell_type))
        is_hit = np.isin(np.arange(len(rows)), found)
        errors += list(rows["certainty"][~is_hit & is_inner(centres)])
        missed = np.delete(scores.middles(boxes), marks, axis=0)
        is_near = cdist(missed[is_inner(missed)], middles) < 0.75 * field.diameter
        errors += [certainty[own].min(initial=1) for own in is_near]
    return errors, list(certainty[is_inner(middles)])


def doubt() -> Rows:
    for names in (TXL[:2], TXL[2:]):
        parts = (errors_and_places(field) for name in names for field in load_fields(name))
        errors, places = map(np.concatenate, zip(*parts, strict=True))
        held = errors <= np.quantile(places, LEAST_SURE)
        figure = f"{held.mean():.0%} ({held.sum()} of {len(held)})"
        yield f"Errors at the least sure 5% of places, {' and '.join(names)}", (figure, "")


def clicks() -> Rows:
    """A whole cell, drawn at random, is deleted and then clicked where it is bare."""
    rng, good = np.random.default_rng(0), {}
    for field in (field for name in ORDINARY for field in load_fields(name, 10)):
        smear = accv.segment_smear(field.image)
        whole = smear.table.loc[~smear.table["cut_by_border"], "cell"]
        for cell in rng.choice(whole, min(CLICKS_A_FIELD, len(whole)), replace=False):
            own = (smear.cells == cell) & (smear.parasites == 0)
            without = Tools(smear).delete(np.unravel_index(depth(own).argmax(), own.shape)).result
            bare = depth((smear.cells == cell) & (without.cells == 0))
            click = rng.choice(np.argwhere(bare >= bare.max() / 2))
            try:
                after = Tools(without).add(click).result
                new = [after.outlines[x] for x in after.outlines.keys() - without.outlines]
            except accv.InputError:
                new = []
            overlap = max((likeness(x, smear.outlines[cell], own.shape) for x in new), default=0)
            good[f"{field.name} {cell} {overlap:.2f}"] = overlap >= 0.85
    yield "Cells that are clicked back with an IoU of 0.85", share(good)


PARTS = {x.__name__: x for x in (doubt, clicks)}

if __name__ == "__main__":
    print_rows(PARTS, sys.argv[1:])
