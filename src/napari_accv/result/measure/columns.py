"""The tables: one row for each cell or platelet, measured on its whole outline."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_accv.arrays import Array
from napari_accv.errors import InputError
from napari_accv.geometry.masks import filled, grown
from napari_accv.geometry.polygons import Packed, bounding_box, polygon_mask
from napari_accv.palette import NUCLEUS
from napari_accv.result.measure.contents import Contents, outline_contents
from napari_accv.result.measure.lobes import count_lobes
from napari_accv.result.measure.sizes import Sizes, polygon_sizes
from napari_accv.smear.labelling import Labelling, boxes_by_id

if TYPE_CHECKING:
    import pandas as pd

#: In micrometres: one number, or a pixel's height and width.
PixelSize = float | tuple[float, float]
# A cell this few pixels from an unusable place is cut by it: outlines stop a little short.
_CUT_WITHIN = 2


def check_pixel_size(pixel_size: PixelSize | None) -> tuple[float, float]:
    """A pixel's height and width; 1 if there is no size."""
    given: Any = 1 if pixel_size is None else pixel_size
    given = given.tolist() if isinstance(given, np.ndarray) else given
    sides = given if isinstance(given, tuple | list) else (given, given)
    are_numbers = len(sides) == 2 and all(isinstance(side, numbers.Real) for side in sides)
    if not (are_numbers and all(0 < side < np.inf for side in sides)):
        raise InputError(
            f"The pixel size is {pixel_size!r}; give one positive number, in micrometres, "
            "or two for a pixel's height and width."
        )
    return float(sides[0]), float(sides[1])


def cell_table(
    labelling: Labelling,
    pixels: Array,
    pixel_size: PixelSize | None = None,
    usable: Array | None = None,
) -> pd.DataFrame:
    """One row for each outline of a cell; lengths are in micrometres if `pixel_size` is given.

    `pixels` has its channels last. The edge of `usable` cuts cells as the image's own does.
    """
    import pandas as pd

    sides, unit = check_pixel_size(pixel_size), "px" if pixel_size is None else "um"
    cells, outlines = labelling.cells, labelling.outlines
    names, sizes, contents = _measure(outlines, cells, labelling, pixels, sides, usable)
    is_white = 2 * contents.white > contents.own
    nucleus = contents.nucleus * is_white
    cytoplasm = np.where(is_white & (contents.own > nucleus), contents.own - nucleus, np.nan)
    lobes = np.zeros(len(names), np.int64)
    for row in np.flatnonzero(nucleus):
        box = bounding_box(outlines[names[row]], cells.shape)
        lobes[row] = count_lobes((cells[box] == names[row]) & (labelling.classes[box] == NUCLEUS))
    flatness = sizes.short_axis / np.where(sizes.long_axis > 0, sizes.long_axis, np.inf)
    return pd.DataFrame(
        {
            "cell": names,
            "type": pd.Series(np.where(is_white, "white", "red"), dtype="str"),
            **_size_columns(sizes, unit),
            f"nucleus_area_{unit}2": nucleus * sides[0] * sides[1],
            "nucleus_to_cytoplasm": nucleus / cytoplasm,
            "lobes": lobes,
            **_content_columns(contents),
            "overlap": contents.overlap,
            f"long_axis_{unit}": sizes.long_axis,
            f"short_axis_{unit}": sizes.short_axis,
            "eccentricity": np.sqrt(1 - flatness**2),
            "solidity": sizes.solidity,
            "central_pallor": np.where(is_white, np.nan, contents.pallor),
        }
    )


def platelet_table(
    labelling: Labelling,
    pixels: Array,
    pixel_size: PixelSize | None = None,
    usable: Array | None = None,
) -> pd.DataFrame:
    """One row for each outline of a platelet, with the arguments of `cell_table`."""
    import pandas as pd

    sides, unit = check_pixel_size(pixel_size), "px" if pixel_size is None else "um"
    names, sizes, contents = _measure(
        labelling.platelet_outlines, labelling.platelets, labelling, pixels, sides, usable
    )
    return pd.DataFrame(
        {"platelet": names, **_size_columns(sizes, unit), **_content_columns(contents)}
    )


def _measure(
    outlines: Mapping[int, Array],
    ids: Array,
    labelling: Labelling,
    pixels: Array,
    sides: tuple[float, float],
    usable: Array | None,
) -> tuple[Array, Sizes, Contents]:
    names = np.array(sorted(outlines), np.int64)
    polygons = Packed.of(outlines[name] for name in names.tolist())
    sizes = polygon_sizes(polygons, sides)
    rim = None if usable is None else grown(usable == 0, _CUT_WITHIN)
    contents = outline_contents(names, polygons, sizes.centres, ids, labelling.classes, pixels, rim)
    # Painting can give an id holes and loose pieces, which one outline cannot show.
    extra = np.zeros(len(names))
    for row in np.flatnonzero(contents.bare):
        box = bounding_box(outlines[names[row]], ids.shape)
        is_bare = (labelling.cells[box] == 0) & (labelling.platelets[box] == 0)
        extra[row] -= np.count_nonzero(filled(ids[box] == names[row]) & is_bare)
    if contents.own.sum() < np.count_nonzero(ids):
        for name, around in boxes_by_id(ids):
            if name in outlines:
                loose = (ids[around] == name) & ~grown(polygon_mask(outlines[name], around), 1)
                extra[names.searchsorted(name)] += np.count_nonzero(loose)
    return names, replace(sizes, area=sizes.area + extra * sides[0] * sides[1]), contents


def _size_columns(sizes: Sizes, unit: str) -> dict[str, Array]:
    return {
        "y_px": sizes.centres[:, 0],
        "x_px": sizes.centres[:, 1],
        f"area_{unit}2": sizes.area,
        f"perimeter_{unit}": sizes.perimeter,
        f"diameter_{unit}": np.sqrt(4 / np.pi * sizes.area.clip(0)),
        "circularity": np.minimum(4 * np.pi * sizes.area / sizes.perimeter.clip(1e-30) ** 2, 1),
    }


def _content_columns(contents: Contents) -> dict[str, Array]:
    red, green, blue = contents.colour.T
    return {
        "mean_red": red,
        "mean_green": green,
        "mean_blue": blue,
        "cut_by_border": contents.is_cut,
    }
