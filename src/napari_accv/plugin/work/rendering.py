"""From the solver's states to frames for the viewer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from napari_accv.arrays import Array
from napari_accv.plugin.layers.frame import Frame, Request
from napari_accv.plugin.layers.whole_outlines import MOST_OUTLINES, outline_contours
from napari_accv.plugin.work.tracing import trace_contours

#: A Shapes layer takes time for each path, so it gets this many during a run and at its end.
_LIVE_CONTOURS, _MOST_CONTOURS = 100, 400
# Unlike any seed, as the starting contours lie on them. A smear is bright; other images may not be.
_STARTING_COLOURS = {"smear": "#101010", "phases": "#ff00c8"}


def seeds_frame(request: Request, seeds: Any) -> Frame:
    contours, notes = _contours(request, seeds.fields, _STARTING_COLOURS[request.mode], True)
    return Frame(seeds=seeds.labels, contours=contours, phase_fields=seeds.fields, notes=notes)


def result_frame(
    request: Request, parts: Mapping[int, Callable[[], Any]], is_finished: bool, is_last: bool
) -> Frame:
    """`parts` give the results of the planes so far. A smear that was stopped is not counted."""
    source, results = request.source, {number: part() for number, part in parts.items()}
    first, on_view = next(iter(results.values())), results.get(source.part_on_view)
    result = first.placed(source.parts, results).with_pixel_size(source.pixel_size)
    contours, notes, fields = list[Any](), list[str](), None
    if on_view is not None and not source.is_stack and (is_last or request.with_fields):
        fields = on_view.fields
    if request.mode == "phases":
        if on_view is not None:
            contours, notes = _contours(request, on_view.fields, on_view.labels, is_last)
        return Frame(result, is_last, None, contours, fields, notes)
    if not is_finished:
        middle = [source.focus[axis] for axis in source.plane]
        limit = MOST_OUTLINES if is_last else _LIVE_CONTOURS
        contours = outline_contours(result, source.part_on_view, middle=middle, limit=limit)
    elif max(sum(map(len, x.outlines.values())) for x in result.planes.values()) > MOST_OUTLINES:
        notes = ["Outlines are drawn round the middle of the view."]
    return Frame(result, is_finished, None, contours, fields, notes)


def _contours(
    request: Request, fields: Array, look: Array | str, is_last: bool
) -> tuple[list[Any], list[str]]:
    """Those of the plane on view, given the plane or volume on view; and a word if some lack."""
    source = request.source
    on_view = [slice(None) if axis in source.plane else source.focus[axis] for axis in source.space]
    contours, left_out = trace_contours(
        fields[:, *on_view],
        _MOST_CONTOURS if is_last else _LIVE_CONTOURS,
        look if isinstance(look, str) else look[*on_view],
    )
    number = source.planes.number_at(source.focus)
    contours = [x._replace(path=source.planes.vertices(number, x.path)) for x in contours]
    return contours, [f"Only {_MOST_CONTOURS} of the contours are drawn."] * (
        is_last and left_out > 0
    )
