import numpy as np
import pytest

import napari_accv as accv
from napari_accv import synthetic
from napari_accv.model.iglim import edge_strength, keep_connected


@pytest.mark.parametrize("kappa", [0, 50, 1000])
@pytest.mark.parametrize("signed", [True, False])
def test_graph_laplacian_follows_its_formula(kappa, signed):
    image = np.random.default_rng(0).random((3, 9, 11), np.float32) * 0.8
    padded = np.pad(image.astype(float), ((0, 0), (1, 1), (1, 1)), mode="edge")
    offsets = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    neighbours = np.array([padded[:, y : y + 9, x : x + 11] for y, x in offsets])
    weights = np.exp(kappa * (neighbours - image) ** 2).sum(axis=1, keepdims=True)
    channels = (weights / weights.sum(axis=0) * neighbours).sum(axis=0) - image
    expected = abs(channels.sum(axis=0)) if signed else abs(channels).sum(axis=0)
    np.testing.assert_allclose(edge_strength(image, kappa, signed=signed), expected, atol=2e-4)


def test_cleanup_keeps_a_closed_outline_and_shortens_an_open_one():
    seeds = np.zeros((12, 12), np.uint8)
    seeds[1:6, 1:6] = 1
    seeds[2:5, 2:5] = 0
    expected = seeds.copy()
    seeds[9, 1:10] = 2
    seeds[3, 9] = 1
    expected[9, 3:8] = 2
    np.testing.assert_array_equal(keep_connected(seeds, 2), expected)


def test_seeds_lie_on_the_edges_of_their_own_phase():
    image, true = synthetic.four_phases()
    seeds = accv.initialize(image, phases=4).labels
    assert set(np.unique(seeds)) == {0, 1, 2, 3, 4}
    assert (seeds > 0).mean() < 0.05
    np.testing.assert_array_equal(seeds[seeds > 0], true[seeds > 0])


def test_edge_sensitivity_and_cleanup_change_the_number_of_seeds():
    image, _ = synthetic.six_colours(0.002)

    def count(**settings):
        return np.count_nonzero(accv.initialize(image, settings=accv.Settings(**settings)).labels)

    assert count(edge_sensitivity=3) > count() > count(edge_sensitivity=0.3)
    assert count(cleanup=0) > count() > count(cleanup=5)


def test_no_edges_at_this_sigma():
    with pytest.raises(accv.InputError, match=r"No edges.*sigma = 5; lower it"):
        accv.initialize(synthetic.four_phases()[0], settings=accv.Settings(sigma=5))
