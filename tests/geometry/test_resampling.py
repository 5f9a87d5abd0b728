import numpy as np
import pytest
from PIL import Image

from napari_accv.arrays import arcsinh
from napari_accv.geometry.resampling import resize, resize_channels

PIXELS = np.random.default_rng(0).integers(0, 256, (48, 80, 3), np.uint8)
WHOLE, PART = ((0, 48), (0, 80)), ((3.5, 40), (17, 61.25))


def by_pillow(plane, shape, spans, block=1):
    (top, bottom), (left, right) = np.divide(spans, block)
    bitmap = Image.fromarray(plane.astype(np.float32)).reduce(block)
    return np.array(bitmap.resize(shape[::-1], Image.BILINEAR, (left, top, right, bottom)))


@pytest.mark.parametrize("spans", [WHOLE, PART])
@pytest.mark.parametrize("shape", [(1, 1), (7, 200), (48, 80), (131, 13), (100, 170)])
def test_planes_are_resized_as_pillow_does(shape, spans):
    planes = np.moveaxis(PIXELS, -1, 0)
    expected = [by_pillow(plane, shape, spans) for plane in planes]
    np.testing.assert_allclose(resize(planes, shape, spans), expected, atol=2e-3)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("spans", [WHOLE, PART])
@pytest.mark.parametrize("block", [1, 4])
def test_channels_are_cut_then_averaged_in_blocks_then_resized(block, spans, dtype):
    planes = np.moveaxis(PIXELS.clip(0, 200), -1, 0)
    expected = [by_pillow(plane, (5, 9), spans, block) for plane in planes]
    found = resize_channels(PIXELS.astype(dtype), (5, 9), spans, block, 200)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("size", [(1, 1), (3, 5), (17, 33)])
def test_a_part_block_at_the_border_stays_as_bright(size):
    flat = np.full((*size, 1), 90, np.uint8)
    found = resize_channels(flat, (2, 2), ((0, size[0]), (0, size[1])), 16, 255)
    np.testing.assert_allclose(found, 90, rtol=1e-5)


def test_arcsinh_agrees_with_numpy():
    values = np.linspace(-60, 60, 10_001, dtype=np.float32)
    np.testing.assert_allclose(arcsinh(values), np.arcsinh(values), atol=1e-6)
