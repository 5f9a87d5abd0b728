import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from napari_accv.errors import InputError
from napari_accv.io.overlay import write_overlay

IDS = np.pad(np.full((3, 3), 70000), 2)
BORDER = np.pad(np.pad([[False]], 1, constant_values=True), 2)


@pytest.mark.parametrize("channels", [None, 1, 2, 3, 4, 7])
@pytest.mark.parametrize(("dark", "light"), [(False, True), (-9, 4000), (np.nan, 1e-9)])
def test_outlines_are_drawn_on_any_image(tmp_path, channels, dark, light):
    image = np.where(IDS, light, dark)
    image[0, 0] = np.nan_to_num(dark)
    write_overlay(
        tmp_path / "a.png", np.dstack([image] * channels) if channels else image, IDS,
        {70000: "#ff8000"},
    )  # fmt: skip
    picture = np.array(Image.open(tmp_path / "a.png"))
    assert_array_equal((picture == (255, 128, 0)).all(axis=-1), BORDER)
    assert (picture[3, 3].tolist(), picture[0, 1].tolist()) == ([255] * 3, [0] * 3)


def test_large_images_are_thinned(tmp_path):
    ids = np.zeros((30, 9000), np.uint8)
    write_overlay(tmp_path / "a.JPG", ids, ids)
    with Image.open(tmp_path / "a.JPG") as image:
        assert (image.format, image.size) == ("JPEG", (3000, 10))


def test_shapes_must_agree(tmp_path):
    with pytest.raises(InputError, match="same size"):
        write_overlay(tmp_path / "a.png", IDS[1:], IDS)
