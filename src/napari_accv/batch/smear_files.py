"""Saving a smear: labels, tables, overlay, and what the report and the review need of it."""

from __future__ import annotations

import shutil
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_accv import palette
from napari_accv.batch import previews
from napari_accv.batch.content import digest_if_there
from napari_accv.batch.ledger import KEPT
from napari_accv.batch.result_files import ResultFiles
from napari_accv.batch.saved_smear import KEPT_LABELS, write_saved
from napari_accv.batch.tally import Tally, tally_tables
from napari_accv.io.files import atomic_write
from napari_accv.io.overlay import MAX_OVERLAY_SIDE, draw_overlay, write_overlay
from napari_accv.io.result_regions import result_regions
from napari_accv.sorting.kinds import Kinds
from napari_accv.sorting.shares import count_kinds
from napari_accv.tiles.tiled_smear import TiledSmear


def save_smear(files: ResultFiles, smear: Any) -> Tally:
    """Stage all the files of a smear, and count its cells."""
    job, kept = files.job, files.folder / KEPT
    kept.mkdir()
    tables = {name: own.table for name, own in smear.sets.items()}
    counts: dict[str, dict[str, int]] = {}
    if job.kinds is not None:
        kinds = load_kinds(job.kinds)
        table = tables["cells"] = kinds.apply(smear)
        counts = count_kinds(table, kinds.sorted_names)
        if smear.cell_diameter:
            previews.save_strips(kept, files.pixels, table, smear.cell_diameter)
    classes = files.save_labels(
        "classes", smear.classes, palette.CLASS_NAMES, palette.CLASS_COLOURS
    )
    _save_pictures(files, kept, smear, classes.data, tables)
    for name, table_name in job.tables.items():
        files.save_labels(name, smear.labels_of(name), {}, {})
        tables[name] = files.save_table(table_name, tables[name])
        if name != "cells":
            shutil.copyfile(files.folder / table_name, kept / f"{name}.csv")
    if not isinstance(smear, TiledSmear):
        write_saved(kept / KEPT_LABELS, smear, files.picture)
    files.save_extras(classes, smear.with_tables(tables), lambda: result_regions(smear, tables))
    return tally_tables(
        tables["cells"],
        tables["platelets"] if "platelets" in job.sets else None,
        cell_diameter=smear.cell_diameter and float(smear.cell_diameter),
        pixel_size=files.picture.pixel_size,
        warnings=list(smear.warnings),
        kinds=counts,
    )


def load_kinds(path: Path) -> Kinds:
    """Each field of a folder asks, and the same examples need be learnt only once."""
    return _kinds_of_content(path, digest_if_there(path))


@lru_cache(1)
def _kinds_of_content(path: Path, _digest: str) -> Kinds:
    return Kinds.load(path)


def _save_pictures(
    files: ResultFiles, kept: Path, smear: Any, classes: Any, tables: dict[str, pd.DataFrame]
) -> None:
    """The overlay and the report's previews. Of a stack, they show the middle plane."""
    pixels, labels, regions = files.pixels[files.middle], classes[files.middle], []
    # Beyond this a cell is a dot in the overlay, and drawing each outline would take minutes.
    if max(labels.shape) <= 2 * MAX_OVERLAY_SIDE:
        plane = np.ravel_multi_index(files.middle, files.job.shape[:-2]) if files.middle else None
        rows = {n: x if plane is None else x[x["plane"] == plane] for n, x in tables.items()}
        # By type, not by kind, so that one legend serves all pictures.
        rows["cells"] = rows["cells"].drop(columns="kind", errors="ignore")
        regions = result_regions(smear, rows)
        labels = (labels == palette.NUCLEUS) * np.uint8(palette.NUCLEUS)
    else:
        step = -(-max(labels.shape) // MAX_OVERLAY_SIDE)
        pixels, labels = pixels[::step, ::step], labels[::step, ::step]
    drawn = np.asarray(pixels), np.asarray(labels), palette.CLASS_COLOURS
    write_overlay(files.folder / files.job.overlay, *drawn, regions=regions)
    for size, side in previews.SIDES.items():
        picture = draw_overlay(
            *drawn, regions=regions, side=side, least_width=side // previews.SHOWN_SIDE
        )
        with atomic_write(previews.preview_path(kept, size)) as temporary:
            temporary.write_bytes(previews.as_jpeg(picture, previews.MOST_BYTES[size]))
