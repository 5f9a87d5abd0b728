"""A count that is probably wrong says so."""

import numpy as np
import pytest

import napari_accv as accv


def discs(*circles):
    y, x = np.indices((160, 240))
    return np.any([np.hypot(y - row, x - column) < r for row, column, r in circles], axis=0) * 1.0


SMALL = [(20, column, 7) for column in (20, 50, 80, 110)]


@pytest.mark.parametrize(
    ("circles", "is_warned"),
    [
        (SMALL, False),
        ([*SMALL, (100, 150, 40)], True),
        ([(80, 120, 66)], True),
        ([(80, 120, 30)], False),
    ],
    ids=["alike", "one oversized", "a field of view", "one cell"],
)
def test_an_object_far_larger_than_usual_is_warned_of(circles, is_warned):
    found = accv.find_objects(accv.segment(discs(*circles), phases=2), 2)
    assert len(found.table) == len(circles)
    assert ["far larger" in text for text in found.warnings] == [True] * is_warned
