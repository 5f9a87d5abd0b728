"""Tables as CSV that Excel and pandas both open rightly."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from napari_accv.errors import InputError
from napari_accv.io.files import PathLike, atomic_write

if TYPE_CHECKING:
    import pandas as pd

# Without the byte-order mark, Excel assumes the local code page.
_ENCODING = "utf-8-sig"
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")  # noqa: RUF001
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    """Save a table as CSV that is safe to open in a spreadsheet.

    Parameters
    ----------
    path : str or Path
    table : pandas.DataFrame
        Its index is left out.

    Examples
    --------
    >>> import pandas as pd
    >>> accv.io.write_table("a.csv", pd.DataFrame({"cell": [1, 2], "type": ["white", "red"]}))
    """
    if Path(path).suffix.lower() in (".xls", ".xlsx", ".ods", ".tsv"):
        raise InputError(f"{Path(path).name} would hold CSV; end it in .csv, which Excel opens.")
    cells = table.copy()
    for name, kind in table.dtypes.items():
        if kind.kind not in "buif":
            cells[name] = cells[name].astype(object).map(_as_text)
    with _new_csv(path) as file:
        csv.writer(file).writerow(map(_as_text, table.columns))
        cells.to_csv(file, header=False, index=False, lineterminator="\r\n")


def join_tables(path: PathLike, parts: Sequence[tuple[str, Path]]) -> None:
    """Save files from `write_table` one under another, with each one's name as `source`.

    A column that a file lacks is blank. The text is copied row by row, so any number will do.
    """
    columns = dict.fromkeys(name for _, part in parts for name in next(_rows(part), ()))
    with _new_csv(path) as file:
        writer = csv.writer(file)
        writer.writerow(["source", *columns])
        for name, part in parts:
            rows, source = _rows(part), _as_text(name)
            header = next(rows, [])
            places = [header.index(column) if column in header else None for column in columns]
            writer.writerows(
                [source, *("" if at is None else row[at] for at in places)] for row in rows
            )


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding=_ENCODING, newline="") as file:
        yield from csv.reader(file)


@contextmanager
def _new_csv(path: PathLike) -> Iterator[TextIO]:
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding=_ENCODING, newline="", errors="backslashreplace") as file,
    ):
        yield file


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NEGATIVE_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
