"""Files of the first format version must open for ever. Never regenerate the fixtures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from napari_accv import io

FIXTURES = Path(__file__).parent / "fixtures"
IDS = np.pad(np.pad([[3]], 2, constant_values=2), ((1, 2), (3, 1)))
SPACING = {"Y": 0.5, "X": 0.25}
TRANSFORM = {
    "scale": [0.5, 0.25],
    "translate": [10.0, -3.0],
    "rotate": [[0.0, -1.0], [1.0, 0.0]],
    "shear": [0.1],
    "affine": [[1.0, 0.0, 2.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
    "units": ["µm", "µm"],
}
NAMES = {2: "cytoplasm", 3: "核"}
COLOURS = {2: "#56b4e9", 3: "#f0e442"}
IMAGE = np.dstack([IDS, 2 * IDS, 3 * IDS]).astype(np.uint16)
OUTLINES = [[[0.5, 2.5], [0.5, 7.5], [5.5, 7.5]], [[2.5, 4.5], [3.5, 5.5]]]
TABLE = pd.DataFrame({"type": pd.Categorical(["white"]), "area_um2": [3.125], "cut": [False]})


def check_labels(labels, ids):
    assert_array_equal(labels.data, ids)
    assert (labels.axes, labels.spacing, labels.transform) == ("YX", SPACING, TRANSFORM)
    assert (labels.names, labels.colours) == (NAMES, COLOURS)
    assert (labels.mode, labels.settings.phases, labels.version) == ("smear", 5, "0.1.0")


@pytest.mark.parametrize("suffix", ["tif", "png", "zarr"])
def test_labels(suffix):
    check_labels(io.read_labels(FIXTURES / f"v1.labels.{suffix}"), IDS)


def test_bundle():
    bundle = io.read_bundle(FIXTURES / "v1.accv")
    assert list(bundle.layers) == ["labels", "cells"]
    check_labels(bundle.layers["labels"], IDS)
    check_labels(bundle.layers["cells"], (IDS > 0) * 70000)
    assert [path.tolist() for path in bundle.outlines] == OUTLINES
    assert bundle.outline_fields == [0, 1]
    pd.testing.assert_frame_equal(bundle.table, TABLE)
    assert_array_equal(bundle.image.data, IMAGE, strict=True)
    assert (bundle.image.axes, bundle.image.spacing, bundle.image.rgb) == ("YXC", SPACING, True)
    assert (bundle.transform, bundle.extras) == (TRANSFORM, {"source": "synthetic"})
    assert (bundle.mode, bundle.settings.phases, bundle.version) == ("smear", 5, "0.1.0")


@pytest.mark.parametrize("name", ["v1.RoiSet.zip", "v1.geojson"])
def test_outlines(name):
    for region, label in zip(io.read_regions(FIXTURES / name), NAMES, strict=True):
        assert (region.class_name, region.colour) == (NAMES[label], COLOURS[label])
        assert_array_equal(io.fill_regions([region], IDS.shape), np.equal(IDS, label))


def test_settings():
    settings, mode = io.read_settings(FIXTURES / "v1.toml")
    assert (settings.phases, settings.smoothness, settings.sigma, mode) == (5, 1.5, None, "smear")
