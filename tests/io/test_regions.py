import json

import numpy as np
import pytest
import roifile
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal
from skimage.draw import polygon2mask

from napari_accv.errors import InputError
from napari_accv.io import (
    LabelImage,
    Region,
    fill_regions,
    read_regions,
    trace_regions,
    write_regions,
)
from napari_accv.io.regions import shape_vertices

small_labels = hnp.arrays(
    np.uint8,
    hnp.array_shapes(min_dims=2, max_dims=2, max_side=9),
    elements=st.sampled_from([0, 1, 1, 2]),
    fill=st.nothing(),
).filter(np.any)


def masks_as_imagej_fills(path, shape):
    for roi in roifile.roiread(path):
        rings = [polygon2mask(shape, ring[:, ::-1] - 0.5) for ring in roi.coordinates(multi=True)]
        yield np.logical_xor.reduce(rings)


def masks_as_qupath_fills(path, shape):
    y, x = np.indices(shape) + 0.5
    for feature in json.loads(path.read_text())["features"]:
        area = shapely.geometry.shape(feature["geometry"])
        assert area.is_valid
        mask = shapely.contains_xy(area, x, y)
        assert area.area == mask.sum()
        yield mask


@pytest.mark.parametrize(
    ("name", "masks"), [("RoiSet.zip", masks_as_imagej_fills), ("a.geojson", masks_as_qupath_fills)]
)
@settings(deadline=None, max_examples=60)
@given(ids=small_labels)
def test_outlines_fill_to_exactly_the_labels(tmp_path_factory, name, masks, ids):
    path = tmp_path_factory.mktemp("outlines") / name
    write_regions(path, trace_regions(LabelImage(ids)))
    expected = [ids == label for label in np.unique(ids[ids > 0])]
    assert_array_equal(list(masks(path, ids.shape)), expected)
    assert_array_equal([fill_regions([r], ids.shape) for r in read_regions(path)], expected)


@pytest.fixture
def exact_triangulation():
    """bermuda 0.1.8, napari's default, overlaps the triangles of many concave shapes."""
    from napari.utils.triangulation_backend import TriangulationBackend, set_backend

    previous = set_backend(TriangulationBackend.pure_python)
    yield
    set_backend(previous)


@pytest.mark.usefixtures("exact_triangulation")
@pytest.mark.parametrize("seed", range(8))
def test_napari_draws_and_masks_holes(seed):
    from napari.layers import Shapes

    mask = np.random.default_rng(seed).random((16, 16)) < 0.6 + 0.04 * seed
    (region,) = trace_regions(LabelImage(mask))
    layer = Shapes([shape_vertices(rings) for rings in region.polygons], shape_type="polygon")
    assert_array_equal(layer.to_labels(mask.shape) > 0, mask)
    faces = [shape._face_vertices[shape._face_triangles] for shape in layer._data_view.shapes]
    triangles = shapely.polygons(np.concatenate(faces))
    rows, columns = np.indices(mask.shape)[..., None]
    # Off centre, to miss the triangles' diagonals.
    covers = shapely.contains_xy(triangles, rows + 0.1234, columns + 0.2789).sum(axis=-1)
    assert_array_equal(covers, mask)


@pytest.mark.parametrize("name", ["RoiSet.zip", "a.geojson"])
def test_names_planes_and_pieces(tmp_path, name):
    ids = np.zeros((2, 2, 1, 5), int)
    ids[0, 1, 0] = [1, 0, 1, 0, 9]
    ids[1, 0, 0] = [2, 0, 3, 0, 0]
    labels = LabelImage(ids, names={1: "../核", 2: "red cell", 3: "red cell"})
    write_regions(tmp_path / name, trace_regions(labels, split=True))
    assert [(r.name, r.class_name, r.t, r.z) for r in read_regions(tmp_path / name)] == [
        ("../核-1", "../核", 0, 1),
        ("../核-2", "../核", 0, 1),
        ("label 9", None, 0, 1),
        ("red cell 2", "red cell", 1, 0),
        ("red cell 3", "red cell", 1, 0),
    ]


def test_outlines_far_out_on_a_slide_do_not_wrap(tmp_path):
    ring = np.array([[0, 0], [0, 4], [4, 4], [4, 0], [0, 0]]) + 99_999.5
    write_regions(tmp_path / "a.zip", [Region([[ring]], "🩸")] * 2)
    corners = [r.polygons[0][0].min(axis=0).tolist() for r in read_regions(tmp_path / "a.zip")]
    assert corners == [[99_999.5, 99_999.5]] * 2


def test_blank_labels_have_no_regions(tmp_path):
    write_regions(tmp_path / "a.geojson", trace_regions(LabelImage(np.zeros((3, 3), int))))
    with pytest.raises(InputError, match="no closed outline"):
        read_regions(tmp_path / "a.geojson")


@settings(deadline=None)
@given(st.integers(0, 10**6))
def test_filling_agrees_with_scikit_image_past_the_borders(seed):
    ring = np.random.default_rng(seed).uniform(-15, 30, (6, 2))
    assert_array_equal(fill_regions([Region([[ring]])], (12, 17)), polygon2mask((12, 17), ring))


def area_of(path):
    (region,) = read_regions(path)
    return sum(shapely.Polygon(outer, holes).area for outer, *holes in region.polygons)


BOX = {"roitype": roifile.ROI_TYPE.RECT, "right": 40, "bottom": 20}
ARCH = np.array([0, 0, 0, 2, 15, 30, 30, 0, 4], np.float32)


@pytest.mark.parametrize(
    ("fields", "area"),
    [
        (BOX, 800),
        (BOX | {"rounded_rect_arc_size": 20}, 400 + 100 * np.pi),
        (BOX | {"roitype": roifile.ROI_TYPE.OVAL}, 200 * np.pi),
        (BOX | {"multi_coordinates": ARCH, "shape_roi_size": ARCH.size}, 300),
    ],
)
def test_imagej_shapes(tmp_path, fields, area):
    roifile.ImagejRoi(**fields).tofile(tmp_path / "a.roi")
    assert area_of(tmp_path / "a.roi") == pytest.approx(area, rel=0.002)


def test_a_fitted_spline_is_rounder_than_its_knots(tmp_path):
    angles = np.arange(6) * np.pi / 3
    roi = roifile.ImagejRoi.frompoints(50 + 20 * np.c_[np.cos(angles), np.sin(angles)])
    roi.options |= roifile.ROI_OPTIONS.SPLINE_FIT
    roi.tofile(tmp_path / "a.roi")
    assert area_of(tmp_path / "a.roi") == pytest.approx(400 * np.pi, rel=0.01)


def test_an_old_qupath_export_with_a_crossed_outline(tmp_path):
    bow_tie = {"type": "Polygon", "coordinates": [[[0, 0], [4, 4], [4, 0], [0, 4], [0, 0]]]}
    properties = {"classification": {"name": "Tumor", "colorRGB": -3670016}}
    features = [{"type": "Feature", "geometry": bow_tie, "properties": properties}]
    (tmp_path / "a.json").write_text(json.dumps(features), encoding="utf-16")
    (region,) = read_regions(tmp_path / "a.json")
    assert (region.name, region.colour, area_of(tmp_path / "a.json")) == ("Tumor", "#c80000", 8)


def test_public_rois(public_data):
    paths = list((public_data / "formats" / "read-roi").glob("*.roi"))
    assert len(paths) > 20
    for path in paths:
        if "line" in path.name or "point" in path.name:
            with pytest.raises(InputError, match="no closed outline"):
                read_regions(path)
            continue
        (region,) = read_regions(path)
        roi = roifile.roiread(path)
        corners = np.concatenate([rings[0] for rings in region.polygons]) + 0.5
        box = [*corners.min(axis=0), *corners.max(axis=0)]
        assert box == pytest.approx([roi.top, roi.left, roi.bottom, roi.right], abs=1), path.name
    assert area_of(path.with_name("composite-rect-in-rect.roi")) == 61 * 42 - 31 * 18


def test_public_geojson(public_data):
    regions = read_regions(public_data / "formats/py-lmd/annotated_regions_Qupath.geojson")
    assert [region.name for region in regions] == ["region2", "Region1"]
    assert [1523.5, 506.5] in regions[0].polygons[0][0].tolist()
