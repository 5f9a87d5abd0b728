"""Split, merge, delete, add and retype. Each takes a stroke: (N, 2) rows and columns.

One point is a click. A stroke that cannot be used raises InputError, which says why.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.geometry.masks import filled
from napari_accv.geometry.polygons import polygon_mask, trace_mask
from napari_accv.result.mend.draft import Draft
from napari_accv.result.mend.pieces import (
    PLATELET,
    RED,
    TYPES,
    WHITE,
    Piece,
    box_around,
    corner,
    likeness,
    outlines_of,
    pieces_along,
    pieces_in,
)
from napari_accv.settings import Settings
from napari_accv.smear.labelling import Labelling
from napari_accv.smear.mend.lines import cut_in_two, lengths_along, pixels_of, prolonged, resampled
from napari_accv.smear.mend.missed_cell import SAME_CELL, find_outline, guess_type
from napari_accv.smear.mend.reshaping import cut_outlines, joined_outline, waist_of
from napari_accv.smear.mend.site import Site
from napari_accv.smear.snapshot import Smear

# In red-cell diameters: a stroke that stays this small is a click, and cells this near can merge.
_CLICK, _WIDEST_GAP = 0.08, 0.25
# A stroke that has less of a cell than this share of its width has only grazed it.
_GRAZING = 0.25
# A loop's ends are no further apart than this share of its length.
_OPEN_LOOP = 0.35
# In red-cell diameters. Nothing wider is one cell, and it would take long to solve.
_WIDEST_CELL = 8
_NOT_SOLVED = " The picture shows no clear edge there, so the outline is a rough one."


class Bench(NamedTuple):
    """What a tool works on."""

    smear: Smear
    settings: Settings = Settings()
    #: Other labellings whose ids a new cell must not take.
    others: tuple[Labelling, ...] = ()

    def free_name(self, kind: str) -> int:
        labellings = (self.smear.labelling, *self.others)
        return max(max(outlines_of(x, kind == PLATELET), default=0) for x in labellings) + 1


class Mended(NamedTuple):
    labelling: Labelling
    #: What was done, for the user.
    message: str


def split(bench: Bench, stroke: ArrayLike) -> Mended:
    """Cut a cell along a line across it, or with a click at its waist."""
    smear, settings = bench.smear, bench.settings
    line, shape = _checked(smear, stroke), smear.image.shape
    crossed = _under(smear, line, "draw a line across the cell that should be two")
    if len(line) == 1:
        piece = next(iter(crossed))
        if (waist := waist_of(piece.outline)) is None:
            raise InputError(f"{_list([piece])} has no waist to cut at; draw a line across it.")
        line = prolonged(waist, 2)
    else:
        piece, line = _cut_by(smear, crossed, line)
    box = box_around([piece.outline], shape)
    parts = cut_outlines(piece.outline, box, line, may_overlap=piece.type == RED)
    if not parts:
        raise InputError(f"That leaves too little of {piece}; draw a line through its middle.")
    names = piece.name, bench.free_name(piece.type)
    rough = [Piece(piece.type, name, part) for name, part in zip(names, parts, strict=True)]
    said = f"Split {piece} into {names[0]} and {names[1]}."
    return _redrawn(smear, Site(smear, parts, settings), [piece], rough, said)


def _cut_by(smear: Smear, crossed: dict[Piece, int], line: Array) -> tuple[Piece, Array]:
    """Which piece the line is meant for, and the line drawn on through it.

    A line often runs on into the neighbours, so the piece nearest to its middle comes first.
    """
    points = resampled(line, 1)
    middle = points[len(points) // 2]
    for piece in sorted(crossed, key=lambda x: float(np.hypot(*(x.outline.mean(axis=0) - middle)))):
        box = box_around([piece.outline], smear.image.shape)
        own = piece.pixels(smear.labelling, box)
        longer = prolonged(line, sum(own.shape))
        if not _is_grazed(piece, crossed[piece]) and cut_in_two(own, longer - corner(box)):
            return piece, longer
    around = pixels_of(line)[:, None] + np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    if len(beside := pieces_along(smear.labelling, around.reshape(-1, 2))) > 1:
        raise InputError(
            f"{_list(beside)} are separate already, and the line crosses none of them; draw it "
            "across the cell that should be two."
        )
    raise InputError(f"The line only grazes {next(iter(crossed))}; draw it right across the cell.")


def merge(bench: Bench, stroke: ArrayLike) -> Mended:
    """Join the cells along a stroke, or with a click the two that meet there."""
    smear, settings = bench.smear, bench.settings
    line, shape, gap = _checked(smear, stroke), smear.image.shape, _WIDEST_GAP * smear.cell_diameter
    advice = "drag from one part of the cell into the other"
    old = _nearest_two(smear, line[0], gap) if len(line) == 1 else _meant(smear, line, advice)
    if len(old) < 2:
        only = f"Only {old[0]} is there" if old else "There is no cell there"
        raise InputError(f"{only}; {advice}.")
    outlines = [piece.outline for piece in old]
    _check_width(smear, np.vstack(outlines))
    if (outline := joined_outline(outlines, shape, gap)) is None:
        raise InputError(f"{_list(old)} do not touch, so they cannot be one cell.")
    # A white cell's cytoplasm can pass for a red cell, and any fragment for a platelet.
    kind = min((piece.type for piece in old), key=(WHITE, RED, PLATELET).index)
    largest = max((x for x in old if x.type == kind), key=lambda x: np.ptp(x.outline, 0).prod())
    rough = replace(largest, outline=outline)
    said = f"Merged {_list(old).lower()} into {rough}."
    return _redrawn(smear, Site(smear, [outline], settings), old, [rough], said)


def _nearest_two(smear: Smear, point: Array, reach: float) -> list[Piece]:
    box = box_around([point[None]], smear.image.shape, reach)
    distances = {
        piece: np.hypot(*(places + corner(box) - point).T).min()
        for piece in pieces_in(smear.labelling, box)
        if len(places := np.argwhere(piece.pixels(smear.labelling, box)))
    }
    return sorted(distances, key=lambda piece: distances[piece])[:2]


def delete(bench: Bench, stroke: ArrayLike) -> Mended:
    """Take away the cell under a click, or all along a stroke. Nothing is found in their place."""
    smear = bench.smear
    old = _meant(smear, _checked(smear, stroke), "click inside the one to delete")
    return _exchanged(smear, old, [], f"Deleted {_list(old).lower()}.")


def add(bench: Bench, stroke: ArrayLike) -> Mended:
    """Outline a missed cell, from a click on it or a loop around it."""
    smear, settings = bench.smear, bench.settings
    line, shape = _checked(smear, stroke), smear.image.shape
    _check_width(smear, line)
    if len(line) == 1:
        if there := pieces_along(smear.labelling, pixels_of(line)):
            raise InputError(
                f"{_list(there)} is there already; click where the missed cell lies alone, or "
                "draw round it."
            )
        site = Site(smear, [line], settings)
        if (found := find_outline(site, line[0], shape)) is None:
            raise InputError("No cell's edge shows around that point; draw round the cell instead.")
        kind, outline = found
    else:
        box = box_around([line], shape)
        inside = filled(polygon_mask(line, box))
        is_open = np.hypot(*(line[0] - line[-1])) > _OPEN_LOOP * lengths_along(line)[-1]
        if is_open or inside.sum() < (_CLICK * smear.cell_diameter) ** 2:
            raise InputError("That line encloses nothing; click on the cell, or draw round it.")
        outline = trace_mask(inside) + corner(box)
        site = Site(smear, [outline], settings)
        kind = guess_type(site, outline)
    for other in site.neighbours([outline]):
        if likeness(outline, other.outline, shape) > SAME_CELL:
            raise InputError(f"That is {other}, which is outlined already.")
    rough = Piece(kind, bench.free_name(kind), outline)
    return _redrawn(smear, site, [], [rough], f"Added {rough}.")


def retype(bench: Bench, stroke: ArrayLike, to: str) -> Mended:
    """Make what lies under a click one of `TYPES`, and outline it as that."""
    smear, settings = bench.smear, bench.settings
    if to not in TYPES:
        raise InputError(f"There is no type {to!r}; choose one of {', '.join(TYPES)}.")
    piece, *others = _meant(smear, _checked(smear, stroke), "click inside the one to retype")
    if others:
        raise InputError("That stroke crosses several cells; click inside the one to retype.")
    if piece.type == to:
        raise InputError(f"That is a {to} already; choose another type beside Retype.")
    keeps_name = PLATELET not in (piece.type, to)
    rough = Piece(to, piece.name if keeps_name else bench.free_name(to), piece.outline)
    site = Site(smear, [piece.outline], settings)
    return _redrawn(smear, site, [piece], [rough], f"Retyped {piece} as {rough}.")


def _redrawn(
    smear: Smear, site: Site, old: Sequence[Piece], rough: Sequence[Piece], said: str
) -> Mended:
    new, is_solved = site.solve(rough, old)
    return _exchanged(smear, old, new, said if is_solved else said + _NOT_SOLVED)


def _exchanged(smear: Smear, old: Sequence[Piece], new: Sequence[Piece], said: str) -> Mended:
    draft = Draft(smear.labelling, smear.usable)
    hidden = draft.exchange(old, new)
    if unseen := [piece for piece in hidden if piece in new]:
        raise InputError(
            f"That {unseen[0].type} would be wholly hidden by other cells, so nothing was changed."
        )
    if hidden:
        said += f" That covers all of {_list(hidden).lower()}, now removed."
    edits = smear.labelling.edits.replacing(
        [piece.outline for piece in (*old, *hidden)], [piece.outline for piece in new]
    )
    return Mended(draft.finished(edits), said)


def _checked(smear: Smear, stroke: ArrayLike) -> Array:
    """The stroke's points; just one if it hardly moves."""
    line = np.atleast_2d(np.asarray(stroke, float))
    if line.ndim != 2 or line.shape[1] != 2 or not len(line) or not np.isfinite(line).all():
        raise InputError("A stroke is one or more points, each a row and a column.")
    if np.ptp(line, axis=0).max() < _CLICK * smear.cell_diameter:
        line = line[:1]
    path = pixels_of(line)
    path = path[((path >= 0) & (path < smear.image.shape)).all(axis=1)]
    if not len(path) or (smear.usable is not None and not smear.usable[*path.T].any()):
        raise InputError("That is outside the part of the picture that was segmented.")
    return line


def _check_width(smear: Smear, points: Array) -> None:
    if np.ptp(points, axis=0).max() > _WIDEST_CELL * smear.cell_diameter:
        raise InputError(f"That is over {_WIDEST_CELL} red cells across, too wide for one cell.")


def _under(smear: Smear, line: Array, advice: str) -> dict[Piece, int]:
    if not (crossed := pieces_along(smear.labelling, pixels_of(line))):
        raise InputError(f"There is no cell there; {advice}.")
    return crossed


def _meant(smear: Smear, line: Array, advice: str) -> list[Piece]:
    """Those at the ends of a stroke, and those between that it does more than graze."""
    crossed = _under(smear, line, advice)
    ends = {x.key for x in pieces_along(smear.labelling, line[[0, -1]].round().astype(np.intp))}
    meant = [x for x, count in crossed.items() if x.key in ends or not _is_grazed(x, count)]
    return meant or [max(crossed, key=lambda piece: crossed[piece])]


def _is_grazed(piece: Piece, points: int) -> bool:
    # `pixels_of` takes two points a pixel.
    return bool(points / 2 < _GRAZING * np.ptp(piece.outline, axis=0).min())


def _list(pieces: Iterable[Piece]) -> str:
    *first, last = map(str, pieces)
    return (f"{', '.join(first)} and {last}" if first else last).capitalize()
