import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_accv.errors import InputError
from napari_accv.io import LabelImage, open_image, read_image, read_labels, write_labels

ROWS, COLUMNS = np.indices((1100, 2100), np.uint16)
SLIDE = np.dstack([ROWS // 5, COLUMNS // 9, (ROWS + COLUMNS) // 13]).astype(np.uint8)
IDS = ROWS // 7 * 100 + COLUMNS // 30


def write_ome_tiff(path):
    options = {"tile": (256, 256), "compression": "zlib"}
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(SLIDE, subifds=1, metadata={"PhysicalSizeX": 0.25}, **options)
        file.write(SLIDE[::2, ::2], subfiletype=1, **options)


def write_svs(path):
    options = {"description": "Aperio Image Library\n|MPP = 0.25", "metadata": None}
    with tifffile.TiffWriter(path) as file:
        file.write(SLIDE, tile=(240, 240), compression="zlib", **options)
        file.write(SLIDE[::16, ::16], **options)
        file.write(SLIDE[::2, ::2], tile=(240, 240), compression="zlib", **options)


def write_zarr(path, version):
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    datasets = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for n, scale in ((1, [1, 1, 1, 250, 250]), (2, [1, 1, 1, 500, 500]))
    ]
    attributes = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    if version == 3:
        attributes = {"ome": attributes | {"version": "0.5"}}
    group = zarr.create_group(path, zarr_format=version, attributes=attributes)
    for n in (1, 2):
        planes = np.moveaxis(SLIDE[::n, ::n], -1, 0)[None, :, None]
        group.create_array(f"s{n}", data=planes, chunks=(1, 1, 1, 600, 600))


WRITERS = {
    "a.ome.tif": write_ome_tiff,
    "a.svs": write_svs,
    "v04.zarr": lambda path: write_zarr(path, 2),
    "v05.zarr": lambda path: write_zarr(path, 3),
}


@pytest.fixture(scope="module")
def slides(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slides")
    for name, write in WRITERS.items():
        write(folder / name)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_pyramids(slides, name):
    pyramid = open_image(slides / name)
    assert (pyramid.axes, pyramid.pixel_size, pyramid.rgb) == ("YXC", 0.25, True)
    full, half = pyramid.levels
    assert full.npartitions > 1
    assert_array_equal(half, SLIDE[::2, ::2])
    assert_array_equal(full[1050:3:-7, 1500, [2, 0]], SLIDE[1050:3:-7, 1500, [2, 0]])
    assert_array_equal(pickle.loads(pickle.dumps(full)), SLIDE)
    assert_array_equal(read_image(slides / name).data, SLIDE)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "rowsperstrip": 7}], ids=str)
def test_strips_are_read_in_pieces_and_afresh_after_a_change(tmp_path, options):
    levels = []
    for data in (SLIDE, 255 - SLIDE):
        tifffile.imwrite(tmp_path / "a.tif", data, **options)
        levels += open_image(tmp_path / "a.tif").levels
        assert levels[-1].npartitions > 1
        assert_array_equal(levels[-1], data)
    assert levels[0].name != levels[1].name


def test_only_the_tiles_asked_for_are_decoded(tmp_path):
    path = tmp_path / "a.tif"
    write_ome_tiff(path)
    with tifffile.TiffFile(path) as file:
        last_tile = file.pages[0].dataoffsets[-1]
    with path.open("r+b") as file:
        file.seek(last_tile)
        file.write(bytes(20))
    level = open_image(path).levels[0]
    assert_array_equal(level[:50, :50], SLIDE[:50, :50])
    with pytest.raises(InputError, match=r"a\.tif is truncated, damaged"):
        level.compute()


@pytest.mark.parametrize("chunks", [600, ((100, 1000), (1500, 600))])
def test_zarr_labels_are_computed_once_and_read_lazily(tmp_path, chunks):
    computed = []

    def note(block):
        computed.append(block.size)
        return block

    lazy = da.from_array(IDS, chunks).map_blocks(note, meta=IDS[:0, :0])
    path = tmp_path / "a.labels.zarr"
    write_labels(path, LabelImage(lazy, spacing={"Y": 0.5, "X": 0.5}, names={1: "nucleus"}))
    assert sum(computed) == IDS.size
    labels = read_labels(path)
    assert isinstance(labels.data, da.Array)
    for level, step in zip((labels.data, *labels.coarser), (1, 2, 4), strict=True):
        assert_array_equal(level, IDS[::step, ::step])
    assert labels.names == {1: "nucleus"}
    group = zarr.open_group(path)
    del group.attrs["napari-accv"]
    assert read_labels(path).pixel_size == 0.5


def test_a_failed_zarr_write_keeps_the_old_folder(tmp_path):
    path = tmp_path / "a.labels.zarr"
    for value in (1, 2):
        write_labels(path, LabelImage(np.full((4, 4), value)))
    failing = da.from_delayed(dask.delayed(divmod)(1, 0), (4, 4), int)
    with pytest.raises(ZeroDivisionError):
        write_labels(path, LabelImage(failing))
    assert_array_equal(read_labels(path).data, 2)
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_of_other_things_is_not_replaced(tmp_path):
    (tmp_path / "a.zarr" / "notes").mkdir(parents=True)
    with pytest.raises(InputError, match="not a Zarr folder"):
        write_labels(tmp_path / "a.zarr", LabelImage(IDS))


def test_graphs_run_on_a_cluster(slides, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        tiff, folder = (open_image(slides / name).levels[0] for name in ("a.svs", "v05.zarr"))
        write_labels(tmp_path / "a.zarr", LabelImage(tiff[..., 0] ^ folder[..., 1]))
    assert_array_equal(read_labels(tmp_path / "a.zarr").data, SLIDE[..., 0] ^ SLIDE[..., 1])
