"""Why a run could not do a field."""

from __future__ import annotations

from typing import Any

from napari_accv.batch.entry import read_json, write_json
from napari_accv.batch.finding import Scan
from napari_accv.batch.ledger import Ledger


def read_failures(ledger: Ledger, mode: str) -> dict[str, dict[str, Any]]:
    """By stem, the source, series and message of each image that failed and is still the same."""
    return {
        stem: own
        for stem, own in read_json(ledger.folder / f"{mode}.failures").items()
        if (path := ledger.located(own["source"])).exists()
        and ("content" not in own or own["content"] == ledger.content(path))
    }


def write_failures(ledger: Ledger, mode: str, tried: dict[str, tuple[Scan, str]]) -> None:
    """By stem, each image that was tried, and why it failed; empty if it did not."""
    failures = {stem: own for stem, own in read_failures(ledger, mode).items() if stem not in tried}
    failures |= {
        stem: {
            "source": ledger.relative(scan.path), "series": scan.series, "message": message,
            "content": ledger.content(scan.path),
        }
        for stem, (scan, message) in tried.items()
        if message
    }  # fmt: skip
    if failures != read_json(path := ledger.folder / f"{mode}.failures"):
        write_json(path, failures)
