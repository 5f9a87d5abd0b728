"""The table of plain objects, measured on their pixels as other programs measure masks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from napari_accv.geometry.masks import grown
from napari_accv.geometry.polygons import Packed
from napari_accv.result.measure.sizes import polygon_sizes
from napari_accv.result.place import PixelSize, check_pixel_size
from napari_accv.result.plane import Plane
from napari_accv.result.sets import SETS


def region_table(plane: Plane, name: str, pixel_size: PixelSize | None) -> pd.DataFrame:
    """Of a plane or a volume. Without an image, the channels' columns are NaN."""
    labels, unit = plane.labels[name], "px" if pixel_size is None else "um"
    steps = np.array(check_pixel_size(pixel_size))
    if labels.ndim == 3:
        relative = plane.image.spacing if plane.image else (1.0,) * 3
        steps = np.append(steps[1] * relative[0] / relative[2], steps)
    inside = np.nonzero(labels)
    ids, rows, counts = np.unique(labels[inside], return_inverse=True, return_counts=True)

    def totals(values: Any) -> Any:
        return np.bincount(rows, values, len(ids)).astype(float)

    places = zip("zyx"[-labels.ndim :], inside, strict=True)
    columns: dict[str, Any] = {SETS[name].key: ids.astype(np.int64)}
    columns |= {f"{axis}_px": totals(at) / counts for axis, at in places}
    size = counts * (1.0 if pixel_size is None else steps.prod())
    # The axes of the ellipse or ellipsoid with the same second moments.
    away = [(at - (totals(at) / counts)[rows]) * x for at, x in zip(inside, steps, strict=True)]
    moments = np.array([[totals(one * other) / counts for one in away] for other in away])
    variances = np.linalg.eigvalsh(moments.T).clip(0)
    axes = 2 * np.sqrt((labels.ndim + 2) * variances[:, [-1, 0]])
    if labels.ndim == 3:
        columns[f"volume_{unit}3"] = size
        columns[f"diameter_{unit}"] = np.cbrt(6 / np.pi * counts * steps.prod())
    else:
        outlines = Packed.of(plane.outlines[name][number] for number in ids.tolist())
        traced = polygon_sizes(outlines, (steps[0], steps[1]))
        columns |= {
            f"area_{unit}2": size,
            f"perimeter_{unit}": traced.perimeter.astype(float),
            f"diameter_{unit}": np.sqrt(4 / np.pi * size),
            "circularity": np.minimum(4 * np.pi * traced.area / traced.perimeter**2, 1),
            "solidity": traced.solidity,
        }
    columns |= {f"long_axis_{unit}": axes[:, 0], f"short_axis_{unit}": axes[:, 1]}
    columns["eccentricity"] = np.sqrt(1 - (axes[:, 1] / axes[:, 0].clip(1e-30)) ** 2) * (counts > 1)
    pixels = plane.image.pixels[inside] if plane.image else np.full((len(rows), 1), np.nan)
    for channel, values in enumerate(pixels.T, start=1):
        ending, total = f"_channel_{channel}" * (pixels.shape[1] > 1), totals(values)
        columns |= {f"mean{ending}": total / counts, f"total{ending}": total}
    is_cut = np.any(
        [(at == 0) | (at == n - 1) for at, n in zip(inside, labels.shape, strict=True)], axis=0
    )
    if plane.usable is not None:
        is_cut |= grown(~plane.usable, 1)[inside]
    return pd.DataFrame(columns | {"cut_by_border": totals(is_cut) > 0})
