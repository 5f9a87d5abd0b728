"""Split, merge, delete, add and retype. Each takes a stroke: (N, 2) rows and columns.

One point is a click. A stroke that cannot be used raises InputError, which says why.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.geometry.masks import filled
from napari_accv.geometry.polygons import polygon_mask, trace_mask
from napari_accv.result.mend.draft import Draft
from napari_accv.result.mend.lines import cut_in_two, lengths_along, pixels_of, prolonged, resampled
from napari_accv.result.mend.objects import (
    SAME_CELL,
    Object,
    box_around,
    corner,
    likeness,
    object_in,
    objects_along,
    objects_in,
)
from napari_accv.result.mend.reshaping import cut_outlines, joined_outline, waist_of
from napari_accv.result.result import Result
from napari_accv.result.sets import RED, SETS, ObjectType, counted_types, object_types, set_of

# In red-cell diameters: a stroke that stays this small is a click, and cells this near can merge.
_CLICK, _WIDEST_GAP = 0.08, 0.25
# A stroke that has less of a cell than this share of its width has only grazed it.
_GRAZING = 0.25
# A loop's ends are no further apart than this share of its length.
_OPEN_LOOP = 0.35

_NOT_SOLVED = " The picture shows no clear edge there, so the outline is a rough one."


class Mended(NamedTuple):
    result: Result
    #: What was done, for the user.
    message: str


class Site(Protocol):
    """What a mode knows of the picture around an edit."""

    def solve(self, rough: Sequence[Object], old: Sequence[Object]) -> tuple[list[Object], bool]:
        """The outlines to use in place of the rough ones, and False if one could not be solved."""

    def find_outline(self, point: Array) -> tuple[ObjectType, Array] | None:
        """The type and rough outline of what lies at a point and has none yet, if anything."""

    def guess_type(self, outline: Array) -> ObjectType: ...


class MendingTools(ABC):
    """For one plane of a result. Outlines are solved with the settings that made it."""

    #: In usual diameters. Nothing wider is one cell, and it would take long to solve.
    widest: float = 8

    def __init__(self, result: Result, number: int = 0) -> None:
        self.result, self._number, self.plane = result, number, result.planes[number]
        self._shape, self._set = self.plane.shape, next(iter(self.plane.labels))
        self._noun = result.counted.key
        if len(self._shape) > 2:
            raise InputError("The objects of a volume are mended by painting on their layer.")
        self.diameter = result.cell_diameter or float(max(self._shape))

    def split(self, stroke: ArrayLike) -> Mended:
        """Cut a cell along a line across it, or with a click at its waist."""
        line = self._checked(stroke)
        crossed = self._under(line, f"draw a line across the {self._noun} that should be two")
        if len(line) == 1:
            item = next(iter(crossed))
            if (waist := waist_of(item.outline)) is None:
                raise InputError(f"{_list([item])} has no waist to cut at; draw a line across it.")
            line = prolonged(waist, 2)
        else:
            item, line = self._cut_by(crossed, line)
        box = box_around([item.outline], self._shape)
        parts = cut_outlines(item.outline, box, line, may_overlap=item.type == RED)
        if not parts:
            raise InputError(f"That leaves too little of {item}; draw a line through its middle.")
        ids = item.id, self._free_id(item.type)
        rough = [replace(item, id=n, outline=x) for n, x in zip(ids, parts, strict=True)]
        said = f"Split {item} into {ids[0]} and {ids[1]}."
        return self._redrawn(self.site(parts), [item], rough, said)

    def _cut_by(self, crossed: dict[Object, int], line: Array) -> tuple[Object, Array]:
        """Which object the line is meant for, and the line drawn on through it.

        A line often runs on into the neighbours, so the object nearest to its middle comes first.
        """
        points = resampled(line, 1)
        middle = points[len(points) // 2]
        for item in sorted(crossed, key=lambda x: float(np.hypot(*(x.outline.mean(0) - middle)))):
            box = box_around([item.outline], self._shape)
            own = item.pixels(self.plane, box)
            longer = prolonged(line, sum(own.shape))
            if not _is_grazed(item, crossed[item]) and cut_in_two(own, longer - corner(box)):
                return item, longer
        around = pixels_of(line)[:, None] + np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        if len(beside := objects_along(self.plane, around.reshape(-1, 2))) > 1:
            raise InputError(
                f"{_list(beside)} are separate already, and the line crosses none of them; draw "
                f"it across the {self._noun} that should be two."
            )
        grazed = next(iter(crossed))
        raise InputError(f"The line only grazes {grazed}; draw it right across the {self._noun}.")

    def merge(self, stroke: ArrayLike) -> Mended:
        """Join the cells along a stroke, or with a click the two that meet there."""
        line, gap = self._checked(stroke), _WIDEST_GAP * self.diameter
        advice = f"drag from one part of the {self._noun} into the other"
        old = self._nearest_two(line[0], gap) if len(line) == 1 else self._meant(line, advice)
        if len(old) < 2:
            only = f"Only {old[0]} is there" if old else f"There is no {self._noun} there"
            raise InputError(f"{only}; {advice}.")
        outlines = [item.outline for item in old]
        self._check_width(np.vstack(outlines))
        if (outline := joined_outline(outlines, self._shape, gap)) is None:
            raise InputError(f"{_list(old)} do not touch, so they cannot be one {self._noun}.")
        # A white cell's cytoplasm can pass for a red cell, and any fragment for a platelet.
        first = min((item.type for item in old), key=list(object_types().values()).index)
        largest = max(
            (x for x in old if x.type == first), key=lambda x: np.ptp(x.outline, 0).prod()
        )
        rough = replace(largest, outline=outline)
        said = f"Merged {_list(old).lower()} into {rough}."
        return self._redrawn(self.site([outline]), old, [rough], said)

    def _nearest_two(self, point: Array, reach: float) -> list[Object]:
        box = box_around([point[None]], self._shape, reach)
        distances = {
            item: np.hypot(*(places + corner(box) - point).T).min()
            for item in objects_in(self.plane, box, self._set)
            if len(places := np.argwhere(item.pixels(self.plane, box)))
        }
        return sorted(distances, key=lambda item: distances[item])[:2]

    def delete(self, stroke: ArrayLike) -> Mended:
        """Take away the cell under a click, or all along a stroke. Nothing takes their place."""
        old = self._meant(self._checked(stroke), "click inside the one to delete")
        return self._exchanged(old, [], f"Deleted {_list(old).lower()}.")

    def add(self, stroke: ArrayLike) -> Mended:
        """Outline a missed cell, from a click on it or a loop around it."""
        line = self._checked(stroke)
        self._check_width(line)
        if len(line) == 1:
            if there := objects_along(self.plane, pixels_of(line)):
                raise InputError(
                    f"{_list(there)} is there already; click where the missed {self._noun} lies "
                    "alone, or draw round it."
                )
            site = self.site([line])
            if (found := site.find_outline(line[0])) is None:
                raise InputError(
                    f"No {self._noun}'s edge shows around that point; draw round it instead."
                )
            object_type, outline = found
        else:
            box = box_around([line], self._shape)
            inside = filled(polygon_mask(line, box))
            is_open = np.hypot(*(line[0] - line[-1])) > _OPEN_LOOP * lengths_along(line)[-1]
            if is_open or inside.sum() < (_CLICK * self.diameter) ** 2:
                raise InputError(
                    f"That line encloses nothing; click on the {self._noun}, or draw round it."
                )
            outline = trace_mask(inside) + corner(box)
            site = self.site([outline])
            object_type = site.guess_type(outline)
        for other in objects_in(self.plane, box_around([outline], self._shape), self._set):
            if likeness(outline, other.outline, self._shape) > SAME_CELL:
                raise InputError(f"That is {other}, which is outlined already.")
        rough = Object(object_type, self._free_id(object_type), outline)
        return self._redrawn(site, [], [rough], f"Added {rough}.")

    def retype(self, stroke: ArrayLike, to: str) -> Mended:
        """Give what lies under a click another type, by its name, and outline it as that."""
        if (wanted := (types := counted_types(self.result.mode)).get(to)) is None:
            raise InputError(f"There is no type {to!r}; choose one of {', '.join(types)}.")
        return self._retyped(self._outermost(self._one_to_retype(stroke)), wanted)

    def _one_to_retype(self, stroke: ArrayLike) -> Object:
        item, *others = self._meant(self._checked(stroke), "click inside the one to retype")
        if others:
            raise InputError("That stroke crosses several cells; click inside the one to retype.")
        return item

    def _outermost(self, item: Object) -> Object:
        """The object itself, or the one that it lies in."""
        if (parent := SETS[item.set].parent) is None:
            return item
        return object_in(self.plane, parent, self.plane.parent_of(item.set, item.id))

    def _retyped(self, item: Object, wanted: ObjectType) -> Mended:
        if item.type == wanted:
            raise InputError(f"That is a {wanted.name} already; choose another type beside Retype.")
        number = item.id if item.set == set_of(wanted) else self._free_id(wanted)
        rough = Object(wanted, number, item.outline)
        said = f"Retyped {item} as {rough}."
        return self._redrawn(self.site([item.outline]), [item], [rough], said)

    def _free_id(self, object_type: ObjectType) -> int:
        own = self.result.sets.get(set_of(object_type))
        return max(own.outlines if own else (), default=0) + 1

    @abstractmethod
    def site(self, places: Sequence[Array]) -> Site: ...

    def _redrawn(
        self, site: Site, old: Sequence[Object], rough: Sequence[Object], said: str
    ) -> Mended:
        new, is_solved = site.solve(rough, old)
        return self._exchanged(old, new, said if is_solved else said + _NOT_SOLVED)

    def _exchanged(self, old: Sequence[Object], new: Sequence[Object], said: str) -> Mended:
        draft = Draft(self.plane)
        hidden = draft.exchange(old, new)
        if unseen := [item for item in hidden if item in new]:
            raise InputError(
                f"That {unseen[0].type.name} would be wholly hidden by other {self._noun}s, so "
                "nothing was changed."
            )
        if hidden:
            said += f" That covers all of {_list(hidden).lower()}, now removed."
        edits = self.plane.edits.replacing(
            [item.outline for item in (*old, *hidden)], [item.outline for item in new]
        )
        return Mended(self.result.with_plane(self._number, draft.finished(edits)), said)

    def _checked(self, stroke: ArrayLike) -> Array:
        """The stroke's points; just one if it hardly moves."""
        line, usable = np.atleast_2d(np.asarray(stroke, float)), self.plane.usable
        if line.ndim != 2 or line.shape[1] != 2 or not len(line) or not np.isfinite(line).all():
            raise InputError("A stroke is one or more points, each a row and a column.")
        if np.ptp(line, axis=0).max() < _CLICK * self.diameter:
            line = line[:1]
        path = pixels_of(line)
        path = path[((path >= 0) & (path < self._shape)).all(axis=1)]
        if not len(path) or (usable is not None and not usable[*path.T].any()):
            raise InputError("That is outside the part of the picture that was segmented.")
        return line

    def _check_width(self, points: Array) -> None:
        if np.ptp(points, axis=0).max() > self.widest * self.diameter:
            raise InputError(f"That is over {self.widest} red cells across, too wide for one cell.")

    def _under(self, line: Array, advice: str) -> dict[Object, int]:
        """A stroke that runs over a parent means the parent, and not what lies in it."""
        if not (crossed := objects_along(self.plane, pixels_of(line))):
            raise InputError(f"There is no {self._noun} there; {advice}.")
        level = self.plane.siblings(next(iter(crossed)).set)
        return {item: count for item, count in crossed.items() if item.set in level}

    def _meant(self, line: Array, advice: str) -> list[Object]:
        """Those at the ends of a stroke, and those between that it does more than graze."""
        crossed = self._under(line, advice)
        ends = {x.key for x in objects_along(self.plane, line[[0, -1]].round().astype(np.intp))}
        meant = [x for x, count in crossed.items() if x.key in ends or not _is_grazed(x, count)]
        return meant or [max(crossed, key=lambda item: crossed[item])]


def _is_grazed(item: Object, points: int) -> bool:
    # `pixels_of` takes two points a pixel.
    return bool(points / 2 < _GRAZING * np.ptp(item.outline, axis=0).min())


def _list(items: Iterable[Object]) -> str:
    *first, last = map(str, items)
    return (f"{', '.join(first)} and {last}" if first else last).capitalize()
