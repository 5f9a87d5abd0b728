"""Tables as CSV that Excel and pandas both open rightly."""

from __future__ import annotations

import csv
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_accv.errors import InputError
from napari_accv.io.files import PathLike, atomic_write

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")  # noqa: RUF001
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    """Save the columns of a table; the index is left out."""
    if Path(path).suffix.lower() in (".xls", ".xlsx", ".ods", ".tsv"):
        raise InputError(f"{Path(path).name} would hold CSV; end it in .csv, which Excel opens.")
    write_tables(path, [table])


def write_tables(path: PathLike, tables: Iterable[pd.DataFrame]) -> None:
    """Save tables one under another, holding one at a time. A column a table lacks is blank."""
    columns: dict[Any, None] = {}
    text: dict[str, Any] = {"newline": "", "errors": "backslashreplace"}
    with (
        atomic_write(path) as temporary,
        # The header is known only at the end, so the rows wait on disk.
        tempfile.TemporaryFile("w+", encoding="utf-8", dir=temporary.parent, **text) as rows,
    ):
        for table in tables:
            columns |= dict.fromkeys(table.columns)
            cells = table.reindex(columns=list(columns))
            for name in columns:
                if cells[name].dtype.kind not in "buif":
                    cells[name] = cells[name].astype(object).map(_as_text)
            cells.to_csv(rows, header=False, index=False, lineterminator="\r\n")
        rows.seek(0)
        # Without the byte-order mark, Excel assumes the local code page.
        with temporary.open("w", encoding="utf-8-sig", **text) as file:
            writer = csv.writer(file)
            writer.writerow(map(_as_text, columns))
            writer.writerows(row + [""] * (len(columns) - len(row)) for row in csv.reader(rows))


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
