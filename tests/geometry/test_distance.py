import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_accv.geometry.distance import depth


@settings(deadline=None, derandomize=True)
@given(
    st.integers(1, 70), st.integers(1, 70), st.sampled_from([0, 0.003, 0.05, 0.6]), st.integers(0)
)
def test_depth_is_scipys_distance_transform(rows, columns, share, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((rows, columns)) >= share
    mask[rng.integers(rows), rng.integers(columns)] = False
    np.testing.assert_allclose(depth(mask), ndimage.distance_transform_edt(mask))
