"""Laying the user's edits on a new run of the same picture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_accv.arrays import Array
from napari_accv.geometry.polygons import polygon_mask
from napari_accv.result.mend.draft import Draft
from napari_accv.result.mend.objects import (
    Object,
    box_around,
    extents,
    likeness,
    object_in,
    objects_in,
    shared_areas,
)
from napari_accv.result.plane import Edits, Outlines, Plane

# Two runs have drawn the same cell where the intersection over union is above this.
_SAME = 0.5
# An outline with this share of itself in others lies within them.
_MOSTLY = 0.6
# Something this much smaller than a cell lies on it, and is not held by its outline.
_SPECK = 0.25


def carry_edits(earlier: Plane, fresh: Plane, strokes: Array | None = None) -> Plane:
    """`fresh`, but with what the user drew in `earlier` and without what the user removed.

    Cells that both have keep their earlier ids. `strokes` is True where the user has painted
    since; the edits there give way. So do cells drawn where the new run is not usable.
    """
    if not earlier.edits:
        return fresh
    edits = earlier.edits if strokes is None else _released(earlier.edits, strokes)
    if (usable := fresh.usable) is not None:
        drawn = tuple(x for x in edits.drawn if _share_in(x, usable) > 1 - _MOSTLY)
        edits = replace(edits, drawn=drawn)
    shape, names = fresh.shape, fresh.outlines.keys() & earlier.outlines
    fresh = fresh.renumbered({n: _matched(fresh.outlines[n], earlier.outlines[n]) for n in names})
    claimed = [*edits.drawn, *edits.removed]
    kept = [
        object_in(earlier, name, number)
        for name, outlines in earlier.outlines.items()
        for number, outline in outlines.items()
        if edits.has_drawn(outline)
    ]
    keys = {item.key for item in kept}
    near = {
        x.key: x for outline in claimed for x in objects_in(fresh, box_around([outline], shape))
    }
    overruled = [x for x in near.values() if x.key in keys or _is_overruled(x, earlier, edits)]
    # A new outline may have run an edited cell together with one that was right.
    gone = {item.key for item in overruled}
    for item in overruled:
        for other in objects_in(earlier, box_around([item.outline], shape), item.set):
            is_missing = other.key in gone or other.id not in fresh.outlines[other.set]
            if (
                is_missing
                and other.key not in keys
                and _lies_in(other.outline, [item.outline], shape)
            ):
                kept.append(other)
                keys.add(other.key)

    draft = Draft(fresh)
    for item in overruled:
        if item.id in draft.plane.outlines[item.set]:
            draft.exchange([item], [])
    for item in kept:
        draft.exchange([], [item])
    for item in kept:
        draft.copy_pixels(item, earlier)
    return draft.finished(edits)


def _released(edits: Edits, strokes: Array) -> Edits:
    """Without the outlines under the strokes, nor those that took their place or gave way."""
    lifted = [x for x in (*edits.drawn, *edits.removed) if _share_in(x, strokes) > 0]
    if not lifted:
        return edits
    drawn, removed = (
        tuple(x for x in outlines if not _lies_in(x, lifted, strokes.shape))
        for outlines in (edits.drawn, edits.removed)
    )
    return Edits(drawn, removed)


def _share_in(outline: Array, mask: Array) -> float:
    box = box_around([outline], mask.shape)
    own = polygon_mask(outline, box)
    return float((own & mask[box]).sum() / max(own.sum(), 1))


def _is_overruled(item: Object, earlier: Plane, edits: Edits) -> bool:
    """Whether a newly found object stands where the user has decided otherwise."""
    shape, outline = earlier.shape, item.outline
    low, high = extents(everywhere := [*edits.drawn, *edits.removed])
    meets = ((high >= outline.min(axis=0)) & (low <= outline.max(axis=0))).all(axis=1)
    claimed = [everywhere[at] for at in np.flatnonzero(meets)]
    untouched = [
        other.outline
        for other in objects_in(earlier, box_around([outline], shape), item.set)
        if not edits.has_drawn(other.outline)
    ]
    as_claimed, as_untouched = (
        max((likeness(outline, other, shape) for other in others), default=0)
        for others in (claimed, untouched)
    )
    if as_untouched > max(as_claimed, _SAME):
        return False
    areas = (shared_areas(outline, other, shape) for other in claimed)
    holds_one = any(both > _MOSTLY * theirs > _MOSTLY * _SPECK * own for both, own, theirs in areas)
    return as_claimed > _SAME or holds_one or _lies_in(outline, claimed, shape)


def _lies_in(outline: Array, others: Sequence[Array], shape: tuple[int, ...]) -> bool:
    box = box_around([outline], shape)
    own = polygon_mask(outline, box)
    covered = np.any([polygon_mask(other, box) for other in others], axis=0)
    return bool((own & covered).sum() > _MOSTLY * own.sum())


def _matched(outlines: Outlines, earlier: Outlines) -> dict[int, int]:
    """Each takes the id of the earlier outline with much the same extent, or else a new one."""
    names, old_names, taken = list(outlines), list(earlier), dict[int, int]()
    if names and old_names:
        (low, high), (old_low, old_high) = (extents(list(x.values())) for x in (outlines, earlier))
        _, nearest = KDTree(np.hstack([old_low, old_high])).query(np.hstack([low, high]))
        old_low, old_high = old_low[nearest], old_high[nearest]
        both = (np.minimum(high, old_high) - np.maximum(low, old_low)).clip(0).prod(axis=1)
        either = (high - low).prod(axis=1) + (old_high - old_low).prod(axis=1) - both
        shares = both / either.clip(1e-9)
        for at in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > _SAME)]:
            taken.setdefault(old_names[nearest[at]], names[at])
    new_ids = {name: old for old, name in taken.items()}
    unmatched = [name for name in names if name not in new_ids]
    return new_ids | {x: new for new, x in enumerate(unmatched, max(old_names, default=0) + 1)}
