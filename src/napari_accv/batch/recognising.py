"""Telling whether a file holds a result's picture where no digest of the file can say so."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from napari_accv import io
from napari_accv.batch.content import signature
from napari_accv.batch.entry import Entry
from napari_accv.batch.finding import Scan
from napari_accv.batch.ledger import Ledger
from napari_accv.batch.saved_result import reopen, saved_labels
from napari_accv.errors import InputError

# Each costs a reading of the image, and uncompressed images are all of one size.
_MOST_COMPARED = 8


def refreshed(ledger: Ledger, entry: Entry) -> Entry:
    """A file that was only touched, or saved again with the same pixels, keeps its result."""
    path = ledger.scan(entry).path
    with suppress(OSError):
        now, content = signature(path), ledger.content(path, entry)
        if content and content == entry.content:
            return replace(entry, signature=now)
        if content and _has_its_pixels(ledger, entry, path):
            return replace(entry, signature=now, content=content, is_resaved=True)
    return entry


def recognised(
    home: Ledger, entry: Entry, files: Mapping[Path, list[int]], *, by_date: bool
) -> Entry:
    """Formats 1 and 2 have no digest. The image is known by its size and date, or its pixels.

    `files` has the signature of each candidate.
    """
    name, (size, date) = Path(entry.source).name, entry.signature[:2]
    alike = [path for path, found in files.items() if found[0] == size]
    alike.sort(key=lambda path: path.name != name)
    for path in alike if by_date else ():
        if files[path][1] == date:
            return replace(entry, content=home.content(path))
    for path in alike[:_MOST_COMPARED]:
        if _has_its_pixels(home, entry, path):
            return replace(entry, content=home.content(path))
    return entry


def saved_outlines(home: Ledger, entry: Entry) -> Path | None:
    """The file against which an image's pixels can be checked, if the result has one."""
    if not entry.has_sets:
        return None
    edits = home.edits(entry.stem, entry.mode)
    return saved_labels(home, entry) or (edits if edits.exists() else None)


def _has_its_pixels(home: Ledger, entry: Entry, path: Path) -> bool:
    if (saved := saved_outlines(home, entry)) is None:
        return False
    scan, axes = Scan(path, entry.series), entry.options.get("axes")
    return _fits(saved, home.rows(entry), scan, axes, (*signature(saved), *signature(path)))


@lru_cache(2**16)
def _fits(saved: Path, rows: Path, scan: Scan, axes: str | None, _signatures: object) -> bool:
    with suppress(InputError, ValueError, KeyError, IndexError, OSError):
        smear = reopen(saved, io.read_image(scan.path, axes=axes, series=scan.series)).result
        if saved.suffix == ".accv":  # it would have refused other pixels
            return True
        colours = pd.read_csv(rows).filter(regex="^mean")  # all that format 1 knows of them
        return (
            smear is not None
            and colours.size > 0
            and np.allclose(smear.table_of("cells")[colours.columns], colours)
        )
    return False
