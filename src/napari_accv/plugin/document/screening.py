"""Going through red cells from the most to the least suspect, and taking a person's answers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.plugin.document.document import Document
from napari_accv.result.modes import Smear
from napari_accv.result.parasitaemia import Parasitaemia, is_nucleated
from napari_accv.result.sets import CHECKED, UNCHECKED

if TYPE_CHECKING:
    import pandas as pd

#: After so many healthy cells in a row, a parasite further down is unlikely.
DRY_RUN = 20
# What a cell's picture spans, in red-cell diameters.
_SPAN = 2.0
_IMAGES_AT_HAND = 4


@dataclass(frozen=True)
class ScreenedImage:
    name: str
    #: Its table of cells, with places in the pixels that `pixels` gives for a plane's number.
    cells: pd.DataFrame
    cell_diameter: float
    pixels: Callable[[int], Array]
    #: Applies a step to its document, and saves that if it is a folder's.
    edit: Callable[[Callable[[Document], None]], None]


class Suspect(NamedTuple):
    image: int
    plane: int
    cell: int
    y_px: float
    x_px: float
    infection_score: float
    is_checked: bool
    is_infected: bool


class Screening:
    def __init__(self, images: Sequence[ScreenedImage], figure: Parasitaemia) -> None:
        import pandas as pd

        if not figure.red_cells:
            raise InputError(f"There is nothing to check, because {figure.reason}.")
        if not images:
            raise InputError(
                "Stacks and slides in a folder cannot be checked; open each by itself."
            )
        rows = pd.concat(
            [_searched(x.cells).assign(image=at) for at, x in enumerate(images)], ignore_index=True
        )
        order = ["is_infected", "infection_score"]
        rows = rows.sort_values(order, ascending=False, kind="stable", ignore_index=True)
        self._rows, self.images, self.figure = rows[list(Suspect._fields)], images, figure
        self._pixels = lru_cache(_IMAGES_AT_HAND)(lambda at, plane: images[at].pixels(plane))
        #: Of the cell that is asked about; past the end when none is left.
        self.place = self._unchecked_from(0)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, place: int) -> Suspect:
        return Suspect(*next(self._rows.iloc[[place]].itertuples(index=False)))

    def picture(self, place: int) -> Array:
        """The square around a cell, with the image's brightest value beyond its border."""
        suspect = self[place]
        pixels = self._pixels(suspect.image, suspect.plane)
        reach = round(_SPAN * self.images[suspect.image].cell_diameter / 2)
        rows, columns = (
            round(at) + np.arange(-reach, reach + 1) for at in (suspect.y_px, suspect.x_px)
        )
        within = rows.clip(0, len(pixels) - 1), columns.clip(0, pixels.shape[1] - 1)
        square = pixels[np.ix_(*within)]
        square[(rows != within[0])[:, None] | (columns != within[1])] = square.max(axis=(0, 1))
        return np.asarray(square)

    def answer(self, is_infected: bool, stage: str | None = None) -> None:
        """For the cell that is asked about. It is an edit, and the next unchecked cell follows."""
        from napari_accv.smear.mend.tools import Tools

        if self.place >= len(self):
            return
        suspect, figure = self[self.place], self.figure

        def step(document: Document) -> None:
            nonlocal figure
            before = document.finished_result()
            after, said = Tools(before, suspect.plane).judge(
                suspect.cell, is_infected=is_infected, stage=stage
            )
            assert isinstance(before, Smear) and isinstance(after, Smear)
            figure += after.parasitaemia - before.parasitaemia
            document.edit(after, said)

        self.images[suspect.image].edit(step)
        self.figure = figure
        self._rows.loc[self.place, ["is_checked", "is_infected"]] = True, is_infected
        self.place = self._unchecked_from(self.place + 1)

    def move(self, step: int) -> None:
        """Back to an earlier answer, or on without one."""
        self.place = min(max(self.place + step, 0), len(self))

    @property
    def healthy_run(self) -> int:
        """How many of the answers just before this cell were no."""
        earlier = self._rows[: self.place]
        answers = earlier.loc[earlier["is_checked"], "is_infected"].to_numpy()
        return int(np.append(answers[::-1], True).argmax())

    @property
    def has_dried_up(self) -> bool:
        is_open = (self._rows["is_infected"] & ~self._rows["is_checked"]).any()
        return not is_open and (self.healthy_run >= DRY_RUN or self._rows["is_checked"].all())

    def _unchecked_from(self, first: int) -> int:
        return first + int(np.append(self._rows["is_checked"].to_numpy()[first:], False).argmin())


def screened_document(name: str, document: Document) -> ScreenedImage:
    import pandas as pd

    result = document.finished_result()
    images = {number: plane.image for number, plane in result.planes.items() if plane.image}
    if not images:
        raise InputError("This result was saved without its image, so it cannot be checked.")
    rows = [result.planes[x].rows("cells", result.pixel_size).assign(plane=x) for x in images]
    return ScreenedImage(
        name, pd.concat(rows), result.cell_diameter or 0, lambda number: images[number].pixels,
        lambda step: step(document),
    )  # fmt: skip


def _searched(cells: pd.DataFrame) -> pd.DataFrame:
    is_searched = (cells["type"] == "red") & cells["infection_check"].isin([UNCHECKED, CHECKED])
    cells = cells[is_searched & ~is_nucleated(cells)]
    return cells.assign(
        plane=cells.get("plane", 0),
        is_checked=cells["infection_check"] == CHECKED,
        is_infected=cells["parasites"] > 0,
    )
