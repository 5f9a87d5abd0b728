"""Finding and staging malaria parasites: python -m benchmarks.parasites [PART...]"""

import sys

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.metrics import average_precision_score, balanced_accuracy_score

import napari_accv as accv
from benchmarks import scores
from benchmarks.fields import Field, load_fields
from benchmarks.naming import PLACE, Rows, print_rows
from napari_accv.result.parasitaemia import Parasitaemia


def paired_marks(field: Field, smear: accv.Smear, reach: float) -> pd.DataFrame:
    """One row a mark, with its red cell's score and stage. A mark without a cell scores 0."""
    reds = smear.table.query("type == 'red'")
    stages = smear.parasite_table.drop_duplicates("cell").set_index("cell")["stage"]
    cells, marks = scores.pair(cdist(reds[PLACE] + 0.5, scores.middles(field.boxes)) / reach)
    rows = pd.DataFrame({"field": field.name, "mark": field.labels, "score": 0.0, "stage": "none"})
    rows.loc[marks, "score"] = reds["infection_score"].fillna(0).to_numpy()[cells]
    rows.loc[marks, "stage"] = [stages.get(cell, "none") for cell in reds["cell"].iloc[cells]]
    others = np.vstack([smear.table.query("type == 'white'")[PLACE], smear.platelet_table[PLACE]])
    rows["is_misnamed"] = (cdist(scores.middles(field.boxes), others) < reach).any(axis=1)
    rows.loc[marks, "is_misnamed"] = False
    return rows[rows["mark"] != "difficult"]


def vivax() -> Rows:
    tables, total = [], Parasitaemia()
    for field in (field for name in ("iml", "iml-more") for field in load_fields(name)):
        smear = accv.segment_smear(field.image)
        tables.append(paired_marks(field, smear, 30))
        total += smear.parasitaemia
    rows = pd.concat(tables, ignore_index=True)
    is_infected = rows["mark"] != "RBC"
    precision = average_precision_score(is_infected, rows["score"])
    yield "Average precision, `iml` and `iml-more`", (f"{precision:.3f}", "")
    highest = is_infected[rows["score"].nlargest(len(rows) // 20).index].sum()
    yield (
        "Infected cells among the highest 5% of scores",
        (f"{highest / is_infected.sum():.1%} ({highest} of {is_infected.sum()})", ""),
    )
    is_asexual = is_infected & (rows["mark"] != "gametocyte")
    for what, found, marked in (
        ("with any stage", total.infected + total.gametocytes, is_infected.mean()),
        ("without gametocytes", total.infected, is_asexual.mean()),
    ):
        low, high = sorted([found / total.red_cells, marked])
        figure = f"{found / total.red_cells:.2%} for {marked:.2%}, a ratio of {low / high:.2f}"
        yield f"Unchecked parasitaemia against the marks, {what}", (figure, str(total))
    misnamed = rows["is_misnamed"][is_infected].sum()
    yield "Infected cells called white or a platelet", (f"{misnamed} of {is_infected.sum()}", "")
    staged = rows[is_infected & (rows["stage"] != "none")]
    right = balanced_accuracy_score(staged["mark"], staged["stage"])
    confusion = pd.crosstab(rows["mark"], rows["stage"]).to_string()
    yield "Stage right among those found, balanced over the four", (f"{right:.2f}", confusion)


def falciparum() -> Rows:
    if not list(load_fields("falciparum")):  # its two sheets leave no third to hold out
        return
    rows = pd.concat(
        paired_marks(x, accv.segment_smear(x.image), 80) for x in load_fields("falciparum")
    )
    found = rows["stage"] != "none"
    yield (
        "`falciparum`: cells with a parasite",
        (f"{found.mean():.1%} ({found.sum()} of {len(rows)})", ""),
    )


def healthy() -> Rows:
    for names in (("txl-pbc", "txl-raabin"), ("txl-bccd", "chula")):
        smears = [accv.segment_smear(x.image) for name in names for x in load_fields(name)]
        counts = pd.concat(x.table.query("type == 'red'")["parasites"] for x in smears)
        total = sum((smear.parasitaemia for smear in smears), Parasitaemia())
        figure = f"{(counts == 0).mean():.2%} of {len(counts):,}; together {total.status}"
        yield f"Red cells of `{names[0]}` and `{names[1]}` called healthy", (figure, repr(total))


PARTS = {x.__name__: x for x in (vivax, falciparum, healthy)}

if __name__ == "__main__":
    print_rows(PARTS, sys.argv[1:])
