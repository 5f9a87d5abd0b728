"""Other programs' masks, written as those programs write them, and our own exports."""

import json
import pickle
import struct
import zipfile

import numpy as np
import pytest
import tifffile
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi, roiwrite

import napari_accv as accv
from napari_accv.io.masks import read_masks

SHAPE = (40, 60)
IMAGE = np.random.default_rng(0).random(SHAPE)


@pytest.fixture
def ids():
    """Two that touch, one with a hole, one in two pieces, and a pixel in the corner."""
    ids = np.zeros(SHAPE, np.int32)
    ids[2:10, 2:10], ids[2:10, 10:20], ids[20:32, 5:17], ids[-1, -1] = 3, 7, 20, 200
    ids[24:28, 9:13] = 0
    ids[5:9, 30:34] = ids[15:17, 40:43] = 41
    return ids


def box(left, top, right, bottom, **others):
    edges = {"left": left, "top": top, "right": right, "bottom": bottom}
    return ImagejRoi(roitype=ROI_TYPE.RECT, **edges, **others)


def rois(tmp_path, *each):
    roiwrite(tmp_path / "RoiSet.zip", each, name=[f"roi-{n}" for n in range(len(each))], mode="w")
    return tmp_path / "RoiSet.zip"


def square(x, y, side):
    ring = [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]
    return {"type": "Polygon", "coordinates": [ring]}


def feature(geometry, role, key="objectType", **others):
    if key == "id":
        return {"type": "Feature", "id": f"Path{role.title()}Object", "geometry": geometry} | others
    return {"type": "Feature", "geometry": geometry, "properties": {key: role}} | others


def areas(path, image=IMAGE):
    return accv.measure(image, path).table["area_px2"].tolist()


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.TIF", "a.npy"])
def test_ids_of_any_type_are_kept(tmp_path, ids, name, dtype):
    (np.save if name == "a.npy" else tifffile.imwrite)(tmp_path / name, ids.astype(dtype))
    assert np.array_equal(accv.measure(IMAGE, tmp_path / name).labels, ids)


def test_pngs_of_sixteen_bits_and_with_a_palette(tmp_path, ids):
    Image.fromarray((ids * 300).astype(np.uint16)).save(tmp_path / "a_cp_masks.png")
    assert np.array_equal(read_masks(tmp_path / "a_cp_masks.png", SHAPE), ids * 300)
    indexed = Image.fromarray(ids.astype(np.uint8))
    indexed.putpalette(np.random.default_rng(0).bytes(768))
    for name in ("b.png", "b.tif"):
        indexed.save(tmp_path / name)
        assert np.array_equal(read_masks(tmp_path / name, SHAPE), ids)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "red", "transparent"])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_binary_mask_has_an_object_for_each_piece(tmp_path, ids, name, mode):
    grey = (ids > 0) * np.uint8(255)
    if channels := {"red": [1, 0, 0], "transparent": [0, 0, 0, 1]}.get(mode):
        Image.fromarray(grey[..., None] * np.uint8(channels)).save(tmp_path / name)
    else:
        Image.fromarray(grey).convert(mode).save(tmp_path / name)
    assert areas(tmp_path / name) == [144, 16, 6, 128, 1]


@pytest.mark.parametrize("depth", [1, 3, 4, 6])
def test_volumes_of_any_depth(tmp_path, ids, depth):
    volume = np.stack([np.roll(ids, z, 1) for z in range(depth)]).astype(np.uint16)
    # Cellpose leaves the choice to tifffile, which takes three or four planes for colours.
    layout = {"photometric": "rgb", "planarconfig": "separate"} if depth in (3, 4) else {}
    tifffile.imwrite(tmp_path / "a.tif", volume, **layout)
    assert np.array_equal(read_masks(tmp_path / "a.tif", volume.shape), volume)


def test_what_is_no_mask_is_refused_by_name(tmp_path, ids):
    tifffile.imwrite(tmp_path / "turned.tif", ids.T)
    tifffile.imwrite(tmp_path / "chances.tif", IMAGE)
    np.save(tmp_path / "negative.npy", -ids)
    Image.fromarray(np.uint8(np.dstack([ids, 0 * ids, ids]))).save(tmp_path / "colours.png")
    Image.fromarray(np.uint8(ids)).save(tmp_path / "lossy.jpg")
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(ids))
    phases = accv.io.smear_bundle(accv.segment(IMAGE, phases=2)).layers["labels"]
    accv.io.write_labels(tmp_path / "phases.tif", phases)
    for name, said in {
        "turned.tif": "40 × 60 pixels, but the image is 60 × 40", "chances.tif": "fractions",
        "negative.npy": "no ids", "colours.png": "several colours", "lossy.jpg": "PNG or TIFF",
        "pickle.npy": "not a label image", "phases.tif": "phases", "absent.zip": "does not exist",
    }.items():  # fmt: skip
        with pytest.raises(accv.InputError, match=f"{name}.*{said}"):
            read_masks(tmp_path / name, SHAPE)


def test_a_pickle_of_cellpose_is_not_opened(tmp_path, ids, monkeypatch):
    np.save(tmp_path / "a_seg.npy", {"masks": ids})
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("it was unpickled"))
    with pytest.raises(accv.InputError, match=r"a_seg.npy.*Save masks as PNG.*--save_png"):
        read_masks(tmp_path / "a_seg.npy", SHAPE)


def test_rois_that_touch_overlap_or_nest_stay_apart(tmp_path):
    touching, crossing = [box(0, 0, 5, 5), box(5, 0, 10, 5)], [box(0, 9, 8, 14), box(4, 9, 12, 14)]
    nested, twice = [box(34, 14, 36, 16), box(30, 10, 40, 20)], [box(50, 0, 53, 3)] * 2
    path = rois(tmp_path, *touching, *crossing, *nested, *twice, box(55, 35, 65, 45))
    assert areas(path) == [25, 25, 30, 30, 4, 96, 9, 25]


def test_one_roi_is_one_object_even_in_pieces(tmp_path, ids):
    accv.io.write_regions(tmp_path / "a.zip", accv.io.trace_regions(np.uint8(ids == 41)))
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        single = archive.extract(archive.namelist()[0], tmp_path)
    assert areas(tmp_path / "a.zip") == areas(single) == [22]
    assert len(accv.measure(IMAGE, single, refine=True).table) == 1


def test_the_rois_of_cellpose_hold_their_outermost_pixels(tmp_path):
    rows, columns = np.indices(SHAPE)
    diamond = abs(rows - 10) + abs(columns - 20) <= 3
    turns = np.repeat([[-1, 1], [1, 1], [1, -1], [-1, -1]], 3, axis=0)
    roi = ImagejRoi.frompoints(turns.cumsum(axis=0) + np.array([20, 7]), name="12")
    assert np.array_equal(read_masks(rois(tmp_path, roi), SHAPE), 12 * diamond)


def test_the_rois_of_stardist(tmp_path):
    x, y = np.array([[-2.2, 6.2, 6.2, -2.2], [3.2, 3.2, 8.2, 8.2]])
    header = bytearray(64)
    struct.pack_into(">4s7h", header, 0, b"Iout", 227, 0, 3, -2, 8, 6, 4)
    struct.pack_into(">h4xi", header, 50, 128, 1)
    whole, fine = np.r_[x.round() + 2, y.round() - 3].astype(">i2"), np.r_[x, y].astype(">f4")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("001_001.roi", bytes(header) + whole.tobytes() + fine.tobytes())
    assert areas(tmp_path / "a.zip") == [30]


def test_rois_go_to_their_slices(tmp_path):
    path = rois(tmp_path, box(0, 0, 2, 2, position=1), box(0, 0, 3, 3, position=3))
    assert read_masks(path, (4, *SHAPE)).sum(axis=(1, 2)).tolist() == [4, 0, 18, 0]
    for shape, said in {SHAPE: "on 2 planes", (2, *SHAPE): "slice 3.*60 × 40 × 2"}.items():
        with pytest.raises(accv.InputError, match=f"RoiSet.zip.*{said}"):
            read_masks(path, shape)
    with pytest.raises(accv.InputError, match="name no slice"):
        read_masks(rois(tmp_path, box(0, 0, 2, 2)), (4, *SHAPE))


@pytest.mark.parametrize("roi", [box(70, 10, 80, 20), box(58, 38, 80, 70), box(60, 0, 80, 9)])
def test_outlines_of_a_larger_image_are_refused(tmp_path, roi):
    with pytest.raises(accv.InputError, match=r"RoiSet.zip.*80 × \d+ pixels.*60 × 40 pixels"):
        read_masks(rois(tmp_path, box(0, 0, 5, 5), roi), SHAPE)


@pytest.mark.parametrize("key", ["objectType", "object_type", "id"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_qupath_objects_are_the_detections_and_not_their_container(tmp_path, key, is_nested):
    inside = [
        feature(square(2, 2, 10), "cell", key, nucleusGeometry=square(4, 4, 4)),
        feature(square(9, 9, 2), "detection", key),
        feature(square(12, 2, 6), "detection", key),
    ]
    features = [feature(square(x, 0, n), "annotation", key) for x, n in ((40, 5), (0, 30))]
    if is_nested:
        features[1].setdefault("properties", {})["childObjects"] = inside
    (tmp_path / "a.geojson").write_text(json.dumps(features + inside * (not is_nested)))
    assert areas(tmp_path / "a.geojson") == [25, 100, 36]


def test_no_features_are_no_objects_but_points_are_refused(tmp_path):
    path = tmp_path / "a.geojson"
    path.write_text('{"type": "FeatureCollection", "features": []}')
    assert areas(path) == [] and not read_masks(path, (3, *SHAPE)).any()
    path.write_text('{"type": "Point", "coordinates": [3, 4]}')
    with pytest.raises(accv.InputError, match="no closed outline"):
        read_masks(path, SHAPE)


@pytest.mark.parametrize("name", ["a.zip", "a.geojson", "a.labels.tif", "a.labels.zarr"])
@pytest.mark.parametrize("only", [None, 41])
@pytest.mark.parametrize("depth", [(), (5,)])
def test_our_exports_come_back_as_the_same_objects(tmp_path, ids, name, only, depth):
    ids = np.broadcast_to(ids if only is None else ids * (ids == only), (*depth, *SHAPE))
    accv.io.write_regions(tmp_path / "given.zip", accv.io.trace_regions(ids))
    image, axes = np.broadcast_to(IMAGE, ids.shape), "ZYX"[-ids.ndim :]
    found = accv.measure(image, tmp_path / "given.zip", axes=axes)
    if "labels" in name:
        accv.io.write_labels(tmp_path / name, accv.io.smear_bundle(found).layers["objects"])
    else:
        accv.io.write_regions(tmp_path / name, accv.io.smear_regions(found))
    again = accv.measure(image, tmp_path / name, axes=axes)
    assert np.array_equal(again.labels, ids) and again.table.equals(found.table)
