import numpy as np
import pytest

from napari_accv.model.statistics import quantiles

NOISE = np.random.default_rng(0).normal(size=40_000).astype(np.float32)


@pytest.mark.parametrize(
    "values",
    [NOISE, NOISE.round(), NOISE[:1], np.float32(np.arange(40_000) % 10 == 0)],
    ids=["noise", "ties", "one", "stripes that mislead the sample"],
)
def test_quantiles_are_exact(values):
    shares = 0, 0.001, 0.5, 0.7, 0.999, 1
    expected = [np.sort(values)[round(share * (len(values) - 1))] for share in shares]
    assert quantiles(values, *shares) == expected
