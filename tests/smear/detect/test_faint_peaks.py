import numpy as np

from napari_accv.smear.detect.faint_peaks import confirm_faint_peaks
from napari_accv.smear.detect.prediction import (
    RAY_DIRECTIONS,
    RED,
    WHITE,
    Detections,
    Probabilities,
)
from napari_accv.smear.grid import Grid


def test_a_faint_peak_counts_only_where_it_explains_a_cell_of_its_class():
    peaks = [
        (RED, 0.9, 20),  # clear
        (RED, 0.3, 27),  # on the clear one
        (RED, 0.3, 60),  # on a red cell of its own
        (RED, 0.2, 66),  # on that one again
        (WHITE, 0.2, 100),  # on a nucleus
        (RED, 0.2, 140),  # on glass
        (WHITE, 0.2, 180),  # on a red cell
    ]
    types, scores, columns = map(np.array, zip(*peaks, strict=True))
    centres = np.column_stack([np.full(len(peaks), 20.0), columns])
    found = Detections(np.eye(4)[types], scores, centres, centres[:, None] + 12 * RAY_DIRECTIONS)
    red, nucleus, none = np.zeros((3, 40, 200), np.float32)
    red[:, :80] = red[:, 160:] = nucleus[:, 85:115] = 1
    probabilities = Probabilities(1 - red - nucleus, red, none, nucleus, none, none)
    kept = confirm_faint_peaks(found, probabilities, Grid.whole((40, 200), 1))
    assert kept.centres[:, 1].tolist() == [20, 60, 100]
