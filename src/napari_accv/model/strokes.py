"""How far a user's correction reaches beyond the pixels that were painted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.graph import MCP_Geometric

from napari_accv.arrays import Array, Floats, widened


def stroke_influence(
    painted: Array, features: Floats, reach: float, contrast: float, within: Array | None = None
) -> Floats:
    """1 on the strokes, falling to 0 within `reach` pixels, and at once at another colour.

    `contrast` is the distance in features that counts as another colour. Nothing spreads
    outside `within`.
    """
    influence = np.zeros(painted.shape, np.float32)
    strokes, _ = ndimage.label(painted, np.ones((3,) * painted.ndim))
    for index, box in enumerate(ndimage.find_objects(strokes), start=1):
        window = widened(box, int(reach) + 1)
        stroke = strokes[window] == index
        nearby = ndimage.median_filter(features[:, *window], (1,) + (3,) * painted.ndim)
        colours = nearby[:, stroke]
        usual = np.median(colours, axis=1).reshape(-1, *(1,) * painted.ndim)
        unlike = np.linalg.norm(nearby - usual, axis=0)
        excess = (unlike - min(np.quantile(unlike[stroke], 0.8), contrast)).clip(0) / contrast
        effort = 1 / reach + excess.astype(float) ** 2
        if within is not None:
            effort[~within[window]] = np.inf
        distance, _ = MCP_Geometric(effort).find_costs(np.argwhere(stroke))
        np.maximum(influence[window], (1 - distance**2).clip(0), out=influence[window])
    return influence
