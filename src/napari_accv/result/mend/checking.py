"""Recording that a person has judged cells, so that no later run overrules them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from napari_accv.result.mend.objects import children_of, object_in
from napari_accv.result.plane import Plane
from napari_accv.result.sets import CHECKED, UNCHECKED


def with_checked_cells(plane: Plane, numbers: Iterable[int]) -> Plane:
    """Their parasites, or their lack of any, are the user's own from now on.

    A cell that could not be searched stays so: by itself it would be the whole denominator.
    """
    properties, outlines = dict(plane.properties.get("cells", {})), []
    for cell in (object_in(plane, "cells", number) for number in numbers):
        if cell.properties["infection_check"] == UNCHECKED:
            properties[cell.id] = {**cell.properties, "infection_check": CHECKED}
        outlines += [x.outline for x in (cell, *children_of(plane, cell, "parasites"))]
    edits = plane.edits.keeping(outlines)
    return replace(plane, properties={**plane.properties, "cells": properties}, edits=edits)
