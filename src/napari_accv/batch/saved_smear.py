"""A smear's labels and outlines as a results folder keeps them: as found, or as edited."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_accv import io, palette
from napari_accv.arrays import Array
from napari_accv.batch.entry import FIRST_RELEASE, Entry
from napari_accv.batch.ledger import Ledger
from napari_accv.batch.result_files import channels_of
from napari_accv.errors import InputError
from napari_accv.io.smears import labelling_parts
from napari_accv.model.image import check_image
from napari_accv.result.measure.columns import PixelSize
from napari_accv.settings import Settings
from napari_accv.smear.labelling import Labelling
from napari_accv.smear.snapshot import Smear

KEPT_LABELS = "labels.accv"
_RESULT_LAYERS = ("classes", "cells", "platelets")
_CELLS_ENDING = ".cells.labels.tif"


class Reopened(NamedTuple):
    smear: Smear
    #: As in `Entry`.
    version: str
    settings: Settings | None
    #: Seeds and corrections, by role.
    paintings: dict[str, Array]


def pixel_size_of(picture: io.Picture) -> PixelSize | None:
    if picture.pixel_size is None:
        return None
    height, width = picture.spacing["Y"], picture.spacing["X"]
    return height if height == width else (height, width)


def saved_labels(ledger: Ledger, entry: Entry) -> Path | None:
    """The file from which a result can be opened again; None for a stack or a slide."""
    path = ledger.kept(entry) / KEPT_LABELS
    if not entry.version and not path.exists() and ledger.rows(entry).exists():
        with ledger.rows(entry).open(encoding="utf-8-sig") as rows:
            is_one_plane = rows.readline().startswith("cell,")
        path = ledger.output / f"{entry.stem}{_CELLS_ENDING}" if is_one_plane else path
    return path if path.exists() and (ledger.has_result(entry) or not entry.outputs) else None


def write_saved(
    path: Path,
    smear: Smear,
    picture: io.Picture,
    settings: Settings,
    version: str,
    paintings: Mapping[str, Array] | None = None,
) -> None:
    """Without the image and the tables. `paintings` are given, even if empty, with edits."""
    layers = {
        role: io.LabelImage(
            ids, spacing=picture.spacing, transform=picture.transform, mode="smear",
            names=palette.PAINT_NAMES, colours=palette.PAINT_COLOURS,
        )
        for role, ids in (paintings or {}).items()
    }  # fmt: skip
    bundle = io.smear_bundle(
        smear, settings=settings, spacing=picture.spacing, transform=picture.transform,
        layers=layers, table=None, platelet_table=None, edited=paintings is not None,
        made_with=version or FIRST_RELEASE,
        extras={"pixels": _pixels_hash(picture), "has_platelets": bool(version)},
    )  # fmt: skip
    io.write_bundle(path, bundle)


def read_origin(path: Path) -> tuple[str, Settings | None]:
    """The version and the settings that drew a saved smear."""
    bundle = _read(path)
    return _version(bundle), bundle.settings


def reopen_smear(path: Path, picture: io.Picture) -> Reopened:
    """The saved labels on their image, to be measured with its pixel size."""
    bundle, own = _read(path), _pixels_hash(picture)
    if bundle.extras.get("pixels", own) != own:
        raise InputError(
            "The image has changed since it was segmented; run the folder again."
            if path.name == KEPT_LABELS
            else f"The edits in {path.name} were made on other pixels; bring back that image, or "
            "move that file away to segment this one afresh."
        )
    smear = Smear.from_labelling(
        Labelling.from_labels(**labelling_parts(bundle)),
        check_image(channels_of(picture), mask=bundle.usable, axes="YXC"),
        pixel_size=pixel_size_of(picture),
        cell_diameter=bundle.cell_diameter,
        warnings=bundle.warnings,
    )
    paintings = {r: layer.data for r, layer in bundle.layers.items() if r not in _RESULT_LAYERS}
    return Reopened(
        replace(smear, usable=bundle.usable), _version(bundle), bundle.settings, paintings
    )


def _read(path: Path) -> io.Bundle:
    if not path.name.endswith(_CELLS_ENDING):
        return io.read_bundle(path)
    cells = io.read_labels(path)  # all that the first release saved
    classes = path.with_name(path.name.removesuffix(_CELLS_ENDING) + ".classes.labels.tif")
    return io.Bundle(
        layers={"classes": io.read_labels(classes), "cells": cells}, settings=cells.settings
    )


def _version(bundle: io.Bundle) -> str:
    has_platelets = bundle.extras.get("has_platelets", "platelets" in bundle.layers)
    return (bundle.made_with or "") if has_platelets else ""


def _pixels_hash(picture: io.Picture) -> str:
    """Unlike a file's date, it stays when the study is copied."""
    return hashlib.sha256(np.ascontiguousarray(picture.data).data).hexdigest()
