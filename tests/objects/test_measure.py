"""`accv.measure`: its table against scikit-image's, its arguments, and saving."""

import pickle

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import ndimage
from skimage.measure import label, regionprops

import napari_accv as accv

RANDOM = np.random.default_rng(0)


def blobs(shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 2)
    return label(noise > noise.std())


def awkward():
    """A ring with a core, a pixel, a line, and one id in two pieces."""
    labels = np.zeros((40, 50), np.int32)
    labels[5:20, 5:20], labels[9:16, 9:16], labels[11:14, 11:14] = 4, 0, 9
    labels[30, 3], labels[35, 10:30], labels[0:4, 30:36], labels[20:23, 40:42] = 10, 50, 77, 77
    return labels


def assert_close(column, expected):
    np.testing.assert_allclose(column, expected, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("labels", [blobs((70, 90)), awkward()], ids=["blobs", "awkward"])
@pytest.mark.parametrize("size", [None, 0.25, (0.5, 2)])
def test_a_plane_is_measured_as_by_scikit_image(labels, size):
    image = RANDOM.integers(0, 65536, (*labels.shape, 2), np.uint16)
    table = accv.measure(image, labels, pixel_size=size, channel_axis=-1).table
    steps, unit = np.broadcast_to(size or 1.0, 2), "um" if size else "px"
    regions = regionprops(labels, image, spacing=steps)
    for column, name in {
        "object": "label", f"area_{unit}2": "area", f"diameter_{unit}": "equivalent_diameter_area",
        f"long_axis_{unit}": "axis_major_length", f"short_axis_{unit}": "axis_minor_length",
        "eccentricity": "eccentricity",
    }.items():  # fmt: skip
        assert_close(table[column], [region[name] for region in regions])
    assert_close(table[["y_px", "x_px"]] * steps, [region.centroid for region in regions])
    assert_close(table.filter(like="mean_channel"), [region.intensity_mean for region in regions])
    totals = [image[labels == region.label].sum(axis=0) for region in regions]
    assert np.array_equal(table.filter(like="total_channel"), totals)
    on_border = {*labels[[0, -1]].flat, *labels[:, [0, -1]].flat}
    assert table["cut_by_border"].equals(table["object"].isin(on_border))
    assert np.isfinite(table.astype(float)).all(axis=None)


@pytest.mark.parametrize("size", [None, 0.5])
def test_a_volume_is_measured_as_by_scikit_image(size):
    labels = np.pad(blobs((16, 30, 30)), 1)
    labels *= (np.bincount(labels.ravel()) > 40)[labels]
    labels[0, 0, 0], labels[0, 5:9, 5:7] = 900, 901
    image = RANDOM.random(labels.shape)
    table = accv.measure(image, labels, spacing=(6, 2, 2), pixel_size=size).table
    steps, unit = np.array([3, 1, 1]) * (size or 1), "um" if size else "px"
    regions = regionprops(labels, image, spacing=steps)
    assert_close(table[f"volume_{unit}3"], [x.area if size else x.num_pixels for x in regions])
    assert_close(table[f"diameter_{unit}"], [x.equivalent_diameter_area for x in regions])
    assert_close(table[["z_px", "y_px", "x_px"]] * steps, [x.centroid for x in regions])
    assert_close(table[f"long_axis_{unit}"], [x.axis_major_length for x in regions])
    assert_close(table[f"short_axis_{unit}"], [x.axis_minor_length for x in regions[:-2]] + [0, 0])
    assert_close(table["mean"], [x.intensity_mean for x in regions])


def test_the_outline_of_a_disc_is_round():
    disc = np.hypot(*np.indices((60, 60)) - 29.7) < 20
    row = accv.measure(disc, disc, pixel_size=2).table.iloc[0]
    assert row["perimeter_um"] == pytest.approx(2 * np.pi * 40, rel=0.01)
    assert min(row["circularity"], row["solidity"]) > 0.98


def test_huge_ids_change_nothing_else():
    labels, image = awkward(), RANDOM.random((40, 50))
    huge = np.where(labels, labels + 2_000_000_000, 0).astype(np.uint64)
    found, expected = accv.measure(image, huge), accv.measure(image, labels).table
    assert np.array_equal(found.labels, huge)
    assert_frame_equal(found.table, expected.assign(object=expected["object"] + 2_000_000_000))
    renumbered = found.planes[0].renumbered({"objects": {2_000_000_004: 1}}).labels["objects"]
    assert np.array_equal(renumbered, np.where(labels == 4, 1, huge))


@pytest.mark.parametrize("shape", [(9, 9), (5, 9, 9)])
def test_no_masks_give_an_empty_table_with_all_columns(shape):
    empty, full = (accv.measure(np.ones(shape), np.full(shape, x)) for x in (0, 1))
    assert empty.table.empty and empty.table.dtypes.equals(full.table.dtypes)
    assert "No objects" in empty.warnings[0] and not full.warnings


def test_only_usable_pixels_count():
    labels, image, mask = awkward(), np.ones((40, 50)), np.ones((40, 50))
    image[35, 10], mask[30] = np.nan, 0
    table = accv.measure(image, labels, mask=mask).table.set_index("object")
    assert table.index.tolist() == [4, 9, 50, 77]
    assert table.loc[50, ["area_px2", "total", "cut_by_border"]].tolist() == [19, 19, True]


def test_masks_that_mean_something_else_are_doubted():
    labels = blobs((70, 90))
    assert accv.measure(labels, labels).warnings == accv.measure(labels, labels > 0).warnings == ()
    classes = (labels > 0) * (1 + labels % 2)
    assert "2 ids in" in accv.measure(labels, classes).warnings[0]
    assert "invert" in accv.measure(labels, 255 * (labels == 0)).warnings[0]


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (np.ones((5, 4)), r"\(5, 4\).*\(4, 5\)"),
        (None, "shape"),
        *((np.full((4, 5), x), "whole number") for x in (0.5, -1, np.nan, np.inf, 2**40, "a")),
    ],
)
def test_what_is_no_mask_is_refused(labels, said):
    with pytest.raises(accv.InputError, match=said):
        accv.measure(np.ones((4, 5)), labels)


@pytest.mark.parametrize("refine", [False, True])
def test_no_memory_is_shared_with_the_caller(refine):
    labels = awkward()
    image = (labels > 0) * 1.0
    found = accv.measure(image, labels, refine=refine)
    assert np.array_equal(labels, awkward()) and type(found.labels) is np.ndarray
    assert not np.shares_memory(found.labels, labels)
    image[:] = 5
    assert (found.table["mean"] <= 1).all()


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((40, 50), {}),
        ((40, 50, 3), {"pixel_size": (0.5, 2), "mask": 1 - np.tri(40, 50, -20)}),
        ((4, 40, 50), {"channel_axis": 0}),
        ((3, 40, 50), {"axes": "ZYX", "spacing": (4, 1, 1), "pixel_size": 0.5}),
        ((3, 40, 50, 2), {"axes": "ZYXC", "spacing": (1, 2, 2)}),
    ],
)
@pytest.mark.parametrize("is_empty", [False, True])
def test_a_saved_result_comes_back(tmp_path, shape, options, is_empty):
    labels = np.broadcast_to(awkward(), shape[:3] if "axes" in options else (40, 50))
    found = accv.measure(RANDOM.random(shape), labels * (not is_empty), **options)
    found.save(tmp_path / "a.accv")
    for again in (accv.load(tmp_path / "a.accv"), pickle.loads(pickle.dumps(found))):
        assert type(again) is accv.Objects and again.is_from_masks and not again.is_edited
        assert np.array_equal(again.labels, found.labels) and again.warnings == found.warnings
        assert_frame_equal(again.table, found.table)
        assert_frame_equal(again.with_pixel_size(3).table, found.with_pixel_size(3).table)
        assert again.provenance.pixels == found.provenance.pixels


def test_the_labels_of_a_volume_are_exported_with_its_depth():
    found = accv.measure(np.ones((5, 6, 7)), np.ones((5, 6, 7)), spacing=(4, 1, 1), pixel_size=0.5)
    assert accv.io.smear_bundle(found).layers["objects"].spacing == {"Z": 2, "Y": 0.5, "X": 0.5}


def test_refining_keeps_ids_and_finds_the_edges():
    rows, columns = np.indices((50, 120))
    away = {x: np.hypot(rows - 25, columns - at) for x, at in ((7, 20), (300, 60), (12, 100))}
    true = 7 * (away[7] < 12) + 300 * (away[300] < 12)
    rough = 7 * (away[7] < 9) + 300 * (away[300] < 15) + 12 * (away[12] < 9)
    image = (true > 0) + np.random.default_rng(0).normal(0, 0.05, true.shape)
    found = accv.measure(image, rough, refine=True)
    assert found.table["object"].tolist() == [7, 12, 300]
    assert np.count_nonzero((found.labels != true)[:, :80]) < 20


def test_thousands_of_objects():
    disc = np.hypot(*np.indices((16, 16)) - 7.5) < 6
    labels = np.kron(np.arange(1, 5001).reshape(50, 100), disc)
    assert accv.measure(labels, labels).table["total"].tolist() == [
        x * disc.sum() for x in range(1, 5001)
    ]
