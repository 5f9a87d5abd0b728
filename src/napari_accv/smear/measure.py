"""The table: one row of measurements for each cell."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage
from skimage.measure import perimeter_crofton

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.palette import CYTOPLASM, NUCLEUS
from napari_accv.smear.distance import depth
from napari_accv.smear.shapes import bulges, disc_diameter, grown, on_border, without_specks

if TYPE_CHECKING:
    import pandas as pd

# A lobe holds this share of its nucleus, and is this much thicker than the neck that joins it.
_SMALLEST_LOBE = 0.04
_LOBE_PROMINENCE = 0.3


def check_pixel_size(pixel_size: float | None) -> None:
    if pixel_size is not None and not (
        isinstance(pixel_size, numbers.Real) and 0 < pixel_size < np.inf
    ):
        raise InputError(
            f"The pixel size is {pixel_size!r}; give one positive number, in micrometres."
        )


def measure_cells(
    pixels: Array,
    classes: Array,
    cells: Array,
    pixel_size: float | None = None,
    inside: Array | None = None,
) -> pd.DataFrame:
    """Measure each id of `cells`; lengths are in micrometres if `pixel_size` is given.

    The edge of `inside`, where the image was segmented, cuts cells as the image's own does.
    """
    import pandas as pd

    check_pixel_size(pixel_size)
    unit, size = ("px", 1.0) if pixel_size is None else ("um", float(pixel_size))
    columns = {
        "cell": "int64", "type": "str", "y_px": "float64", "x_px": "float64",
        f"area_{unit}2": "float64", f"perimeter_{unit}": "float64", f"diameter_{unit}": "float64",
        "circularity": "float64", f"nucleus_area_{unit}2": "float64",
        "nucleus_to_cytoplasm": "float64", "lobes": "int64",
        "mean_red": "float64", "mean_green": "float64", "mean_blue": "float64",
        "cut_by_border": "bool",
    }  # fmt: skip
    is_cut = on_border(cells)
    if inside is not None:
        is_cut[cells[grown(inside == 0, 1)]] = True
    rows = [
        (index, *_measure(cells[box] == index, box, pixels, classes, size), is_cut[index])
        for index, box in enumerate(ndimage.find_objects(cells), start=1)
        if box is not None
    ]
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _measure(
    cell: Array, box: tuple[slice, ...], pixels: Array, classes: Array, size: float
) -> tuple[Any, ...]:
    area = int(np.count_nonzero(cell))
    own_classes = classes[box][cell]
    is_white = 2 * np.count_nonzero(own_classes >= CYTOPLASM) > area
    nucleus = np.count_nonzero(own_classes == NUCLEUS) if is_white else 0
    perimeter = perimeter_crofton(cell)
    centre = (
        side.start + cell.sum(axis=1 - axis) @ np.arange(cell.shape[axis]) / area
        for axis, side in enumerate(box)
    )
    return (
        "white" if is_white else "red",
        *centre,
        area * size**2,
        perimeter * size,
        disc_diameter(area) * size,
        min(4 * np.pi * area / perimeter**2, 1.0),
        nucleus * size**2,
        nucleus / (area - nucleus) if is_white and area > nucleus else np.nan,
        count_lobes(cell & (classes[box] == NUCLEUS)) if nucleus else 0,
        *(pixels[box][..., channel][cell].mean(dtype=float) for channel in range(3)),
    )


def count_lobes(nucleus: Array) -> int:
    """The parts of a nucleus that lie apart or are joined only by a neck."""
    nucleus = nucleus[ndimage.find_objects(nucleus.view(np.uint8))[0]]
    solid = without_specks(nucleus, _SMALLEST_LOBE * nucleus.sum())
    solid = ~without_specks(~np.pad(solid, 1), _SMALLEST_LOBE * nucleus.sum())
    if not solid.any():
        return 1
    return max(int(bulges(solid, max(_LOBE_PROMINENCE * depth(solid).max(), 1)).max()), 1)
