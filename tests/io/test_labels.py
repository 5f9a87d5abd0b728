import dataclasses
import json

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal
from PIL import Image

from napari_accv import io
from napari_accv.errors import InputError
from napari_accv.io import (
    Bundle,
    LabelImage,
    read_bundle,
    read_image,
    read_labels,
    write_bundle,
    write_labels,
)
from napari_accv.settings import Settings
from napari_accv.version import __version__


@st.composite
def label_images(draw, lowest, highest, most_axes):
    shape = draw(hnp.array_shapes(min_dims=2, max_dims=most_axes, max_side=5))
    top = min(highest, draw(st.sampled_from([1, 255, 256, 65535, 65536, highest])))
    ids, step = st.integers(lowest, top), st.floats(1e-3, 1e3)
    return LabelImage(
        draw(hnp.arrays(np.int64, shape, elements=ids)),
        spacing=draw(st.just({}) | st.fixed_dictionaries({"Y": step, "X": step})),
        transform={"scale": draw(st.lists(step, min_size=2, max_size=2)), "units": ["µm", "µm"]},
        names=draw(st.dictionaries(ids, st.text(), max_size=3)),
        colours=draw(
            st.dictionaries(ids, st.binary(min_size=3, max_size=4).map(hex_colour), max_size=3)
        ),
        mode=draw(st.sampled_from([None, "phases", "smear"])),
        settings=draw(st.none() | st.builds(Settings, phases=st.integers(2, 16))),
    )


def hex_colour(channels):
    return f"#{channels.hex()}"


@pytest.mark.parametrize(
    ("suffix", "limits"),
    [("tif", (0, 2**32 - 1, 5)), ("png", (0, 255, 2)), ("zarr", (-9, 2**63 - 1, 3)),
     ("accv", (-(2**63), 2**63 - 1, 5))],
)  # fmt: skip
@settings(deadline=None, max_examples=40)
@given(data=st.data())
def test_round_trip(tmp_path_factory, suffix, limits, data):
    saved = data.draw(label_images(*limits))
    path = tmp_path_factory.mktemp("labels") / f"細胞 1.labels.{suffix}"
    if suffix == "accv":
        write_bundle(path, Bundle(layers={"../cells": saved}))
        read = read_bundle(path).layers["../cells"]
    else:
        write_labels(path, saved)
        read = read_labels(path)
    assert np.asarray(read.data).tolist() == saved.data.tolist()
    assert vars(read) | {"data": 0} == vars(saved) | {"data": 0, "version": __version__}


@pytest.mark.parametrize(("name", "label"), [("a.png", 256), ("a.tif", 2**32), ("a.tif", -1)])
def test_an_id_that_does_not_fit_is_refused(tmp_path, name, label):
    with pytest.raises(InputError, match=f"not {label}; save as"):
        write_labels(tmp_path / name, LabelImage(np.array([[0, label]])))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("top", "stored"), [(255, "u1"), (65535, "u2"), (65536, "u4")])
def test_tiff_is_compact_calibrated_and_leaves_room_to_paint(tmp_path, top, stored):
    ids = np.full((3, 200, 200), top)
    spacing = {"Z": 2.0, "Y": 0.5, "X": 0.25}
    write_labels(tmp_path / "a.tif", LabelImage(ids, spacing=spacing))
    assert (tmp_path / "a.tif").stat().st_size < 5000
    assert_array_equal(tifffile.imread(tmp_path / "a.tif"), ids.astype(stored), strict=True)
    picture = read_image(tmp_path / "a.tif")
    assert (picture.axes, picture.spacing) == ("ZYX", spacing)
    assert np.iinfo(read_labels(tmp_path / "a.tif").data.dtype).max >= 2 * top


def test_png_is_indexed_in_the_labels_colours(tmp_path):
    write_labels(tmp_path / "a.png", LabelImage(np.array([[0, 200]]), colours={200: "#102030"}))
    with Image.open(tmp_path / "a.png") as image:
        assert np.array(image).tolist() == [[0, 200]]
        assert np.array(image.convert("RGB")).tolist() == [[[0, 0, 0], [16, 32, 48]]]


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_other_programs_tiffs_open(tmp_path, dtype):
    ids = np.arange(24).reshape(2, 3, 4)
    metadata = {"unit": "um", "axes": "TYX"}
    path = tmp_path / "a.labels.tif"
    tifffile.imwrite(path, ids.astype(dtype), imagej=True, resolution=(2, 2), metadata=metadata)
    labels = read_labels(path)
    assert_array_equal(labels.data, ids.astype(np.uint16), strict=True)
    assert (labels.axes, labels.spacing, labels.version) == ("TYX", {"Y": 0.5, "X": 0.5}, None)


@pytest.mark.parametrize(
    "data", [np.full((5, 5), 0.5), np.full((5, 5), np.nan), np.zeros((5, 5, 3), np.uint8)]
)
def test_a_picture_is_not_labels(tmp_path, data):
    tifffile.imwrite(tmp_path / "a.labels.tif", data)
    with pytest.raises(InputError, match="not label ids"):
        read_labels(tmp_path / "a.labels.tif")


@pytest.mark.parametrize(
    "change", [{"data": np.ones((2, 2))}, {"axes": "ZYX"}, {"colours": {1: "red"}}]
)
def test_senseless_labels_are_refused(change):
    with pytest.raises(InputError):
        dataclasses.replace(LabelImage(np.ones((2, 2), int)), **change)


def test_files_of_other_versions(tmp_path):
    path = tmp_path / "a.labels.tif"
    write_labels(path, LabelImage(np.ones((2, 2), int)))

    def read_with(**changes):
        with tifffile.TiffFile(path, mode="r+") as file:
            tag = file.pages[0].tags[65000]
            tag.overwrite(json.dumps(json.loads(tag.value) | changes))
        return read_labels(path)

    assert read_with(settings={"phases": 7, "later": 1}).settings == Settings(phases=7)
    with pytest.raises(InputError, match=r"newer napari-accv .* update the plugin"):
        read_with(format=2)


def test_a_bare_array_can_be_saved_and_traced(tmp_path):
    ids = np.eye(3, dtype=int) * 7
    io.write_labels(tmp_path / "a.labels.tif", ids)
    np.testing.assert_array_equal(io.read_labels(tmp_path / "a.labels.tif").data, ids)
    np.testing.assert_array_equal(io.fill_regions(io.trace_regions(ids), ids.shape), ids > 0)


def test_a_bitmap_is_refused_by_its_format(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "mask.bmp")
    with pytest.raises(InputError, match="as PNG or TIFF"):
        io.read_labels(tmp_path / "mask.bmp")
