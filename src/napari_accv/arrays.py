"""Names for array types, and a helper for slicing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]


def widened(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    """The slices with a margin on each side, as far as an array has room."""
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
