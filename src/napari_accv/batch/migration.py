"""Records of formats 1 and 2, completed from the files that they list."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from napari_accv import io
from napari_accv.batch.entry import Entry
from napari_accv.batch.plan import EXTRAS, Recipe
from napari_accv.batch.tally import tally_tables
from napari_accv.errors import InputError


def migrated(entry: Entry, output: Path, rows: Path) -> Entry:
    """All but the image's digest, which `following` adds once it has recognised the image."""
    options, tally, pixel_size = dict(entry.options), entry.tally, None
    if not entry.outputs and entry.recipe == Recipe.of(entry.mode, {}, output).fingerprint():
        return replace(entry, options={})  # a field that was only marked; no one chose these
    if entry.outputs:
        endings = [name.removeprefix(entry.stem) for name in entry.outputs]
        options["extras"] = [k for k in EXTRAS if any(e.endswith(EXTRAS[k]) for e in endings)]
    if entry.mode == "phases" and rows.exists():
        options["volume"] = any(name.startswith("volume_") for name in pd.read_csv(rows, nrows=0))
    if not entry.options:  # format 1 recorded neither options nor counts
        with suppress(InputError, StopIteration):
            name = next(n for n in entry.outputs if n.endswith((".labels.tif", ".labels.zarr")))
            labels = io.read_labels(output / name)
            pixel_size = labels.pixel_size
            options["settings"] = labels.settings and labels.settings.to_dict()
        is_the_files_own = Recipe.of(entry.mode, options, output).fingerprint() == entry.recipe
        options["pixel_size"] = None if is_the_files_own else pixel_size
        if entry.mode == "smear" and rows.exists():
            tally = tally_tables({"cells": pd.read_csv(rows)}, pixel_size=pixel_size)
    return replace(entry, options=options, tally=tally, hashed_size=options.get("pixel_size"))
