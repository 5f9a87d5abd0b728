import numpy as np
import pytest

import napari_accv as accv
from napari_accv import synthetic

GREY, TRUE = synthetic.four_phases(0.004, size=90)
COLOUR, _ = synthetic.six_colours(0.004, size=90)


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (np.zeros((0, 5)), {}, "empty"),
        (np.full((5, 5), np.nan), {}, "NaN"),
        (GREY * 1j, {}, "complex"),
        ([["a"]], {}, "array of numbers"),
        (np.zeros(5), {}, "ambiguous"),
        (np.zeros((5, 6, 7)), {}, "ambiguous.*channel_axis"),
        (COLOUR, {"channel_axis": 3}, "not an axis"),
        (COLOUR, {"axes": "YX"}, "does not fit"),
        (GREY, {"phases": 17}, "phases is 17.*2 to 16"),
        (GREY, {"phases": 2.5}, "whole number"),
        (GREY, {"spacing": (1, 0)}, "positive"),
        (GREY, {"mask": np.ones((3, 3))}, "shape of the mask"),
        (GREY, {"mask": TRUE < 0}, "covers no"),
        (GREY, {"seeds": np.ones((3, 3))}, "shape of the seeds"),
        (GREY, {"seeds": TRUE * 0}, "seeds are empty"),
        (GREY, {"seeds": TRUE / 3}, "whole numbers"),
        (GREY, {"seeds": TRUE, "phases": 2}, "4 labels"),
        (GREY, {"corrections": TRUE + 1}, "label 5; paint with 1 to 4"),
    ],
)
def test_bad_input_names_its_cause(image, arguments, message):
    with pytest.raises(accv.InputError, match=message):
        accv.segment(image, **arguments)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"smoothness": float("nan")}, "smoothness is nan"),
        ({"lam": None}, "lam is None"),
        ({"cleanup": True}, "whole number"),
        ({"scheme": "euler"}, "'etd1' or 'etdrk2'"),
        ({"smoothnes": 1}, "did you mean 'smoothness'"),
    ],
)
def test_bad_settings(values, message):
    with pytest.raises(accv.InputError, match=message):
        accv.Settings.from_dict(values)


@pytest.mark.parametrize("image", [np.array([[7]]), np.full((20, 30), 7.0), np.full((9, 9, 3), 7)])
def test_one_value_gives_one_phase(image):
    result = accv.segment(image)
    assert (result.labels == 1).all() and (result.means == 7).all() and result.converged


def test_fewer_values_than_phases():
    result = accv.segment(TRUE * 10, phases=8)
    np.testing.assert_array_equal(result.labels, TRUE)
    assert result.means.tolist() == [[10], [20], [30], [40]]


def test_mask_and_missing_pixels_are_left_out():
    image, mask = GREY.copy(), np.ones(GREY.shape, bool)
    image[:10], mask[:10] = 1e6, False
    image[50, 50], image[60, 20] = np.nan, np.inf
    labels = accv.segment(image, mask=mask).labels
    counted = mask & np.isfinite(image)
    np.testing.assert_array_equal(labels > 0, counted)
    assert (labels == TRUE)[counted].mean() > 0.995


def test_hot_pixels_do_not_take_a_phase():
    image, true = synthetic.four_phases(0.002)
    image[[5, 200, 290], [9, 280, 30]] = 500
    assert (accv.segment(image).labels == true).mean() > 0.995


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.uint16) * 257,
        lambda x: (x.astype(np.int16) - 300).astype(">i2"),
        lambda x: x * 1e-30,
        lambda x: x + 1e9,
        lambda x: np.stack([x] * 3, axis=-1),
        lambda x: np.stack([x, x, x, x[::-1]], axis=-1),
        np.asfortranarray,
    ],
)
def test_storage_does_not_change_the_labels(convert):
    image = (GREY * 255).astype(np.uint8)
    assert (accv.segment(convert(image)).labels == accv.segment(image).labels).mean() >= 0.999


def test_any_number_of_channels_on_any_axis():
    image = np.moveaxis(synthetic.paint(TRUE, np.arange(1, 5)[:, None] * np.eye(4, 7) / 4), -1, 0)
    result = accv.segment(image, channel_axis=0)
    np.testing.assert_array_equal(result.labels, TRUE)
    assert result.means.shape == (4, 7)
