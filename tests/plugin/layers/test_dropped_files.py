import numpy as np
import pytest
import tifffile
from napari.settings import get_settings
from PIL import Image

from napari_accv import io
from napari_accv.cli import main


@pytest.fixture
def calibrated(tmp_path, shapes):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, shapes[0], imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    return path


def test_a_dropped_tiff_keeps_its_pixel_size_and_its_labels_lie_on_it(user, viewer, calibrated):
    (image,) = viewer.open(calibrated, plugin="napari")
    assert (tuple(image.scale), str(image.units[0])) == ((0.25, 0.25), "micrometer")
    user.press("Run")
    user.save(calibrated.with_name("new.labels.tif"))
    assert user.dialog_start == str(calibrated.with_suffix(""))
    io.write_labels(calibrated.with_name("bare.labels.tif"), user.layer("phases").data)
    for name in ("new", "bare"):
        (labels,) = viewer.open(calibrated.with_name(f"{name}.labels.tif"), plugin="napari-accv")
        assert labels.data_to_world((9, 70)) == image.data_to_world((9, 70))


def test_an_image_is_not_moved_from_under_the_users_shapes(user, viewer, calibrated):
    viewer.add_points([[5, 5]])
    (image,) = viewer.open(calibrated, plugin="napari")
    assert (tuple(image.scale), user.panel.session.pixel_size) == ((1, 1), 0.25)


def test_a_remembered_choice_is_kept_to_the_plugins_own_files(user, viewer, calibrated, recwarn):
    plugins = get_settings().plugins
    try:
        plugins.extension2reader = {"*.tif": "napari-accv"}
        user.wait(lambda: plugins.extension2reader == {"*.labels.tif": "napari-accv"})
        viewer.open(calibrated, plugin=None)
    finally:
        plugins.extension2reader = {}
    assert not [x for x in recwarn if "Can't find" in str(x.message)]


def save_awkwardly(pixels, folder, kind):
    picture = Image.fromarray(pixels)
    path = folder / {"turned": "a.jpg", "palette": "a.tif", "planar": "a.tif"}.get(kind, "a.png")
    if kind == "turned":
        exif = Image.Exif()
        exif[0x0112] = 6
        picture.save(path, exif=exif, quality=95)
    elif kind == "palette":
        picture.quantize().save(path)
    elif kind == "planar":
        tifffile.imwrite(
            path, np.moveaxis(pixels, -1, 0), photometric="rgb", planarconfig="separate"
        )
    else:
        alpha = np.where(np.indices(pixels.shape[:2])[1] < 160, 255, 0).astype(np.uint8)
        Image.fromarray(np.dstack([pixels, alpha])).save(path)
    return path


@pytest.mark.parametrize("kind", ["turned", "palette", "planar", "transparent"])
def test_a_dropped_picture_gives_what_the_command_does(user, viewer, smear, tmp_path, kind):
    path = save_awkwardly(smear[0], tmp_path, kind)
    assert main(["smear", str(path), "-o", str(tmp_path / "out")]) == 0
    viewer.open(path, plugin="napari")
    user.press("Run")
    expected = io.read_labels(tmp_path / "out" / "a.cells.labels.tif").data
    assert expected.any() and np.array_equal(user.layer("cells").data, expected)
    assert viewer.layers[0].name == "a"
