"""The separate images that one file holds: scans, stage positions, scenes or frames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from napari_accv.errors import InputError
from napari_accv.io.files import first_few

_Item = TypeVar("_Item")
_MOST_NAMED = 8


@dataclass(frozen=True)
class Series:
    """One of a file's images. A slide's label, thumbnail and overview do not count."""

    #: From 1, as `series=` and `--series` take it.
    number: int
    name: str
    #: Height and width in pixels.
    shape: tuple[int, int]

    def __str__(self) -> str:
        name = f"{self.name}, " if self.name else ""
        return f"{self.number} ({name}{self.shape[1]} × {self.shape[0]})"


def numbered(images: Iterable[tuple[str, int, int]]) -> tuple[Series, ...]:
    """From each image's name, height and width."""
    return tuple(
        Series(number, name, (height, width))
        for number, (name, height, width) in enumerate(images, 1)
    )


def chosen(path: Path, images: Sequence[_Item], number: int) -> _Item:
    """Series `number` of the file."""
    if not images:
        raise InputError(f"{path.name} holds no image; save it again with its pictures.")
    if number not in range(1, len(images) + 1):
        held = "one image" if len(images) == 1 else f"series 1 to {len(images)}"
        raise InputError(f"{path.name} has no series {number!r}; it holds {held}.")
    return images[number - 1]


def note_on_others(path: Path, series: Sequence[Series], number: int) -> str:
    """A sentence that names what was not read; empty for a file of one image."""
    others = [str(each) for each in series if each.number != number]
    if not others:
        return ""
    return (
        f"{path.name} holds {len(series)} images, and only series {series[number - 1]} was read, "
        f"not {first_few(others, _MOST_NAMED)}; choose another with --series, series= in "
        "Python, or Open in the panel."
    )
