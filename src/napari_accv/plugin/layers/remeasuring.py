"""A result after its layers were painted on, or after the pixel size changed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from napari_accv.arrays import Array
from napari_accv.plugin.layers.outcome import Outcome
from napari_accv.plugin.layers.selection import Source

if TYPE_CHECKING:
    from napari_accv.smear.snapshot import Smear


def smear_of(outcome: Outcome, number: int, source: Source) -> Smear:
    """One plane with its pixels, at the source's pixel size."""
    from napari_accv.smear.snapshot import Smear

    if (smear := outcome.smears.get(number)) is not None:
        is_same = smear.pixel_size == source.pixel_sides
        return smear if is_same else replace(smear, pixel_size=source.pixel_sides)
    index = outcome.planes.index(number)
    smear = Smear.from_labelling(
        outcome.labellings[number],
        source.read(index),
        pixel_size=source.pixel_sides,
        cell_diameter=outcome.cell_diameter,
        warnings=outcome.warnings,
    )
    return smear if outcome.usable is None else replace(smear, usable=outcome.usable[index])


def first_measured(source: Source, classes: Array, cells: Array) -> Outcome:
    """Of labels that were saved without a table."""
    from napari_accv.result.mend.painting import update_cells
    from napari_accv.smear.labelling import Labelling
    from napari_accv.smear.snapshot import Smear

    smears = {}
    for number in range(source.planes.count):
        index = source.planes.index(number)
        own, ids = (np.array(x).reshape(source.window.shape)[index] for x in (classes, cells))
        labelling = Labelling.from_labels(own, update_cells(own, ids))
        smears[number] = Smear.from_labelling(
            labelling, source.read(index), pixel_size=source.pixel_sides
        )
    return replace(Outcome.of(source.planes, smears), platelet_table=None)


def remeasured(outcome: Outcome, source: Source, painted: Mapping[str, Array]) -> Outcome:
    """`painted` holds the label images that were edited, by role, in the shape of the window."""
    from napari_accv.result.mend.painting import follow_edit

    for number, before in outcome.labellings.items():
        index = outcome.planes.index(number)
        edits = {
            role: labels[index]
            for role, labels in painted.items()
            if not np.array_equal(labels[index], getattr(before, role))
        }
        smear = smear_of(outcome, number, source)
        if edits:
            smear = smear.with_labelling(follow_edit(before, **edits))
        if smear is not outcome.smears.get(number):
            outcome = outcome.with_plane(number, smear, is_edited=outcome.is_edited or bool(edits))
    return outcome
