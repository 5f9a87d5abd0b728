"""The tables after an edit: only the rows near it are measured again."""

from __future__ import annotations

import numpy as np
import pandas as pd

from napari_accv.result.measure.columns import cell_table, platelet_table
from napari_accv.result.mend.pieces import Box, box_around, corner, outlines_of, reaching
from napari_accv.smear.labelling import Labelling
from napari_accv.smear.snapshot import Smear

# A row depends on what lies this near its outline: a share of the widest cell, and some pixels.
_NEAR, _NEAR_PIXELS = 0.25, 4


def with_edit(smear: Smear, edited: Labelling) -> Smear:
    """`smear.with_labelling(edited)`, with its tables made already."""
    before, after, shape = smear.labelling, smear.with_labelling(edited), smear.image.shape
    changed = [
        outline
        for one, other in ((before, edited), (edited, before))
        for is_platelet in (False, True)
        for name, outline in outlines_of(one, is_platelet).items()
        if outline is not outlines_of(other, is_platelet).get(name)
    ]
    if not changed:
        return after
    widest = np.nanmax([*np.ptp(np.vstack(changed), axis=0), 4 * smear.cell_diameter])
    margin = _NEAR * widest + _NEAR_PIXELS
    near = box_around(changed, shape, margin)
    stale = [reaching(outlines_of(edited, is_platelet), near) for is_platelet in (False, True)]
    outlines = [edited.outlines[x] for x in stale[0]] + [
        edited.platelet_outlines[x] for x in stale[1]
    ]
    box = box_around([*changed, *outlines], shape, margin)
    if _has_pixels_beyond(edited, stale, box):
        return after
    part = (
        _cropped(edited, box), smear.image.pixels[box], smear.pixel_size,
        None if smear.usable is None else smear.usable[box],
    )  # fmt: skip
    tables = {}
    for is_platelet, (attribute, key, measure) in enumerate(
        (("table", "cell", cell_table), ("platelet_table", "platelet", platelet_table))
    ):
        old, new = getattr(smear, attribute), measure(*part)
        new[["y_px", "x_px"]] += corner(box)
        kept = outlines_of(edited, bool(is_platelet)).keys() - stale[is_platelet]
        rows = [old[old[key].isin(kept)], new[new[key].isin(stale[is_platelet])]]
        table = pd.concat([each for each in rows if len(each)] or rows[1:])
        tables[attribute] = table.sort_values(key, ignore_index=True)
    vars(after).update(tables)  # where a cached property keeps its value
    return after


def _has_pixels_beyond(labelling: Labelling, names: list[list[int]], box: Box) -> bool:
    """Painting can give a cell or a platelet loose pieces anywhere, which count in its area."""
    return any(
        np.count_nonzero(ids == name) > np.count_nonzero(ids[box] == name)
        for is_platelet, ids in ((False, labelling.cells), (True, labelling.platelets))
        for name in names[is_platelet]
        if labelling.edits.has_drawn(outlines_of(labelling, is_platelet)[name])
    )


def _cropped(labelling: Labelling, box: Box) -> Labelling:
    cells, platelets = (
        {name: outlines[name] - corner(box) for name in reaching(outlines, box)}
        for outlines in (labelling.outlines, labelling.platelet_outlines)
    )
    images = labelling.classes[box], labelling.cells[box], labelling.platelets[box]
    return Labelling(*images, cells, platelets)
