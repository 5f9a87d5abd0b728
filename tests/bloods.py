"""Plain simulated smears of one kind of blood, with the truth about each red cell."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import napari_accv as accv
from napari_accv.smear.detect.prediction import RED
from training.simulator import simulate
from training.simulator.blood import Blood

PLACE = ["y_px", "x_px"]
HEALTHY = Blood(44, 0.05, 0.02, np.zeros(6))
BLOODS = {
    "healthy": HEALTHY,
    "malaria": replace(HEALTHY, infected=0.25, stages=(0.5, 0.2, 0.2, 0.1)),
    "bird": replace(HEALTHY, oval=1.7),
    "erythroblasts": replace(HEALTHY, erythroblasts=0.12),
}


@cache
def scene(blood, seed=0, shape=(330, 440)):
    return simulate(seed, shape, 44, is_plain=True, is_close=True, blood=BLOODS[blood])


@cache
def segmented(blood, seed=0):
    return accv.segment_smear(scene(blood, seed).pixels)


def with_truth(blood, seeds=range(4)):
    """The row of the nearest cell for each red cell that is well inside, with its `identity`."""
    import pandas as pd

    tables = []
    for seed in seeds:
        own, table = scene(blood, seed), segmented(blood, seed).table
        cells = [cell for kind, cell in own.cells if kind == RED]
        cells = [x for x in cells if x.rim.min() > 0 and (x.rim < own.classes.shape).all()]
        nearest = cdist([cell.centre for cell in cells], table[PLACE]).argmin(axis=1)
        tables.append(table.iloc[nearest].assign(identity=[x.identity for x in cells], seed=seed))
    return pd.concat(tables, ignore_index=True)


def lone(smear, query):
    """The row of a whole cell that overlaps least."""
    return smear.table.query(f"not cut_by_border and {query}").nsmallest(1, "overlap").iloc[0]


def place(row):
    return row[PLACE].to_numpy(float)
