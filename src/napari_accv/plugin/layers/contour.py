"""One line of the contours layer, and how that layer is brought up to date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Shapes

from napari_accv.arrays import Array

# Each batch holds the GUI thread, and each pause between two costs a redraw.
_AT_ONCE = 100
_PICKED_COLOUR, _PICKED_WIDTHS = "#ffe600", 2.5


class Contour(NamedTuple):
    #: (vertices, axes). A closed one ends on its first vertex.
    path: Array
    #: The phase field that it follows.
    phase_field: int
    colour: str
    width: float
    #: The cell whose whole outline it is, or 0.
    cell: int = 0
    is_picked: bool = False


def simplified(contours: Sequence[Contour], tolerance: float) -> list[Contour]:
    """With as few vertices as keep each 2-D path within the tolerance."""
    import shapely

    if not contours:
        return []
    owners = np.repeat(np.arange(len(contours)), [len(contour.path) for contour in contours])
    lines = shapely.linestrings(np.concatenate([x.path for x in contours]), indices=owners)
    lines = shapely.simplify(lines, tolerance, preserve_topology=False)
    counts = shapely.get_num_coordinates(lines)
    paths = np.split(shapely.get_coordinates(lines), counts.cumsum())
    # A ring simplified to a spike or a point can crash napari's triangulation.
    kept = np.flatnonzero(counts > 1 + 2 * shapely.is_closed(lines))
    return [contours[at]._replace(path=paths[at]) for at in kept.tolist()]


def path_style(contours: Sequence[Contour]) -> dict[str, Any]:
    """Keywords for making or adding to a Shapes layer."""
    return {
        "shape_type": "path",
        "edge_color": [_PICKED_COLOUR if x.is_picked else x.colour for x in contours],
        "edge_width": [x.width * (_PICKED_WIDTHS if x.is_picked else 1) for x in contours],
    }


def redraw(
    layer: Shapes, drawn: Sequence[Contour], wanted: Sequence[Contour]
) -> Iterator[list[Contour]]:
    """Change the layer from one list to the other, yielding what it holds after each batch."""
    keys = [_key(contour) for contour in wanted]
    unchanged = set(keys)
    kept = {at: key for at, key in enumerate(map(_key, drawn)) if key in unchanged}
    # Removing many costs more than starting afresh.
    if 2 * len(kept) < len(drawn) or len(drawn) != layer.nshapes:
        kept = {}
    present = set(kept.values())
    added = [contour for contour, key in zip(wanted, keys, strict=True) if key not in present]
    # Adding tells the viewer, so once is enough.
    with layer.events.blocker_all() if added else nullcontext(), layer.block_thumbnail_update():
        if kept and len(kept) < len(drawn):
            layer.remove([at for at in range(len(drawn)) if at not in kept])
        elif not kept and layer.nshapes:
            layer.data = []
    held = [drawn[at] for at in kept]
    # The first batch goes in before any redraw, so that the contours do not flicker.
    for first in range(0, max(len(added), 1), _AT_ONCE):
        if batch := added[first : first + _AT_ONCE]:
            with layer.block_thumbnail_update():  # it takes a third of the time, and shows little
                layer.add([contour.path for contour in batch], **path_style(batch))
        held = held + batch
        yield held


def vertices_of(paths: Sequence[Array]) -> Array:
    """All in one array, to compare them."""
    return np.concatenate([[], *map(np.ravel, paths)], dtype=np.float32)


def _key(contour: Contour) -> tuple[Any, ...]:
    return (contour.path.tobytes(), *contour[1:])
