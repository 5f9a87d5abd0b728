"""Counting the lobes of a nucleus."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.morphology import local_maxima, reconstruction

from napari_accv.arrays import Array
from napari_accv.geometry.distance import depth
from napari_accv.geometry.masks import without_specks
from napari_accv.geometry.resampling import resize

# A lobe holds this share of its nucleus, and is this much thicker than the neck that joins it.
_SMALLEST_LOBE = 0.04
_LOBE_PROMINENCE = 0.3
# A nucleus that is more pixels across is shrunk: its lobes are still plain, and found sooner.
_WIDEST = 48


def count_lobes(nucleus: Array) -> int:
    """The parts of a nucleus that lie apart or are joined only by a neck."""
    nucleus = nucleus[ndimage.find_objects(nucleus.view(np.uint8))[0]]
    if (shrink := max(nucleus.shape) / _WIDEST) > 1:
        nucleus = resize(nucleus, tuple(round(side / shrink) or 1 for side in nucleus.shape)) > 0.5
    solid = without_specks(nucleus, _SMALLEST_LOBE * nucleus.sum())
    solid = ~without_specks(~np.pad(solid, 1), _SMALLEST_LOBE * nucleus.sum())
    inside = depth(solid)
    prominence = max(_LOBE_PROMINENCE * inside.max(), 1)
    # Not h_maxima, which keeps two equal peaks however shallow the dip between them.
    tops = local_maxima(reconstruction(inside - prominence, inside))
    return max(int(ndimage.label(tops & solid, np.ones((3, 3)))[1]), 1)
