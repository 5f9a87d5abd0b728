"""The small pictures that a report shows: a field with its outlines, and cells of each kind."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from napari_accv.io.overlay import displayed
from napari_accv.sorting.shares import types_in

#: About how wide a field is on the page. An outline needs one of these pixels to be seen.
SHOWN_SIDE = 300
#: The longer side of a field's picture, in a short report and in a long one.
SIDES = {"large": 2 * SHOWN_SIDE, "small": SHOWN_SIDE}
#: A thousand of the small ones, as base64, leave room in a report of 25 MB.
MOST_BYTES = {"large": 120_000, "small": 14_000}
STRIP_CELLS, _CELL_SIDE = 12, 72
# What a cell's picture spans, in the diameters of the usual red cell or object.
_SPAN = {"red": 1.8, "white": 3.0, "object": 2.2}
_QUALITY, _LOWEST_QUALITY = 80, 40


def preview_path(kept: Path, size: str) -> Path:
    return kept / f"{size}.jpg"


def as_jpeg(picture: Image.Image, most_bytes: float = np.inf) -> bytes:
    """Coarser, and then smaller, until it fits."""
    quality = _QUALITY
    while True:
        encoded = BytesIO()
        # Halving the colour's resolution would wash out thin outlines.
        picture.save(encoded, "JPEG", quality=quality, subsampling=0)
        if encoded.tell() <= most_bytes:
            return encoded.getvalue()
        if quality > _LOWEST_QUALITY:
            quality -= 20
        else:
            picture = picture.resize([max(side * 4 // 5, 1) for side in picture.size])


def save_strips(kept: Path, pixels: Any, table: pd.DataFrame, diameter: float) -> None:
    """For each kind, cells from the most to the least certain, so that unsure ones show too."""
    sorted_cells = table.assign(type=types_in(table))[table["kind"].fillna("") != ""]
    for (name, kind), rows in sorted_cells.groupby(["type", "kind"], observed=True):
        whole = rows[~rows["cut_by_border"]]
        rows = (whole if len(whole) else rows).sort_values("confidence", ascending=False)
        chosen = np.linspace(0, len(rows) - 1, min(len(rows), STRIP_CELLS)).round().astype(int)
        strip = Image.new("RGB", (_CELL_SIDE * len(chosen), _CELL_SIDE))
        for place, cell in enumerate(rows.iloc[chosen].itertuples()):
            plane = pixels[np.unravel_index(getattr(cell, "plane", 0), pixels.shape[:-3])]
            picture = _around(plane, cell.y_px, cell.x_px, _SPAN[name] * diameter / 2)
            strip.paste(picture, (place * _CELL_SIDE, 0))
        _strip_path(kept, name, kind).write_bytes(as_jpeg(strip))


def read_strip(kept: Path, name: str, kind: str) -> Iterator[Image.Image]:
    """The cells that `save_strips` kept of one type and kind."""
    if (path := _strip_path(kept, name, kind)).exists():
        with Image.open(BytesIO(path.read_bytes())) as strip:
            for left in range(0, strip.width, _CELL_SIDE):
                yield strip.crop((left, 0, left + _CELL_SIDE, _CELL_SIDE))


def _strip_path(kept: Path, name: str, kind: str) -> Path:
    # A kind's name may be one that no file can have.
    return kept / f"{name}-{hashlib.sha256(ascii(kind).encode()).hexdigest()[:16]}.jpg"


def _around(plane: Any, y: float, x: float, reach: float) -> Image.Image:
    top, left, side = round(y - reach), round(x - reach), max(round(2 * reach), 1)
    part = displayed(np.asarray(plane[max(top, 0) : top + side, max(left, 0) : left + side]))
    square = Image.new("RGB", (side, side), "white")
    square.paste(Image.fromarray(part), (max(-left, 0), max(-top, 0)))
    return square.resize((_CELL_SIDE, _CELL_SIDE), Image.Resampling.LANCZOS)
