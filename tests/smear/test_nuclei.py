"""Which purple patches count as nuclei."""

import numpy as np
import pytest

from napari_accv.smear.nuclei import group_lobes

DIAMETER = 36
Y, X = np.indices((120, 200))


def disc(x, area):
    """The area is in red cells."""
    return np.hypot(Y - 60, X - x) < DIAMETER / 2 * np.sqrt(area)


def nuclei_in(stain, forced=None, **keywords):
    density = np.float32([0.7, 1, 0.2])[:, None, None] * stain.astype(np.float32)
    forced = np.zeros(stain.shape, bool) if forced is None else forced
    return group_lobes(stain > 0, density, DIAMETER, forced, **keywords)


def test_thin_scraps_do_not_make_a_nucleus_of_a_platelet():
    scraps = (abs(X - 100) < 15) & (abs(abs(Y - 60) - 16) < 2.5)
    assert not nuclei_in(disc(100, 0.15) | scraps).any()


@pytest.mark.parametrize(("stain", "count"), [(0.1, 1), (0.5, 2)])
def test_debris_far_paler_than_a_nucleus_is_none(stain, count):
    assert nuclei_in(disc(40, 1) + stain * disc(150, 1)).max() == count


def test_a_painted_nucleus_is_kept_however_pale():
    assert nuclei_in(disc(40, 1) + 0.1 * disc(150, 1), forced=disc(150, 0.1)).max() == 2


def test_a_guessed_scale_keeps_a_nucleus_that_seems_small():
    assert not nuclei_in(disc(100, 0.25)).any()
    assert nuclei_in(disc(100, 0.25), is_scale_sure=False).max() == 1
