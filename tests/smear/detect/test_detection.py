"""The shipped weights, on simulated pictures whose seeds training never draws."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from napari_accv import InputError, Settings
from napari_accv.model.image import check_image
from napari_accv.smear import weights
from napari_accv.smear.detect import network
from napari_accv.smear.detect.detection import detect
from napari_accv.smear.detect.prediction import PLATELET, RED, WHITE
from napari_accv.smear.detect.quality import find_warnings
from training.simulator import simulate

SCENE, SPARSE = (simulate(seed, (240, 320), 30, is_plain=True) for seed in (1, 3))


def look(picture, **settings):
    return detect(check_image(picture), Settings(**settings))


def f1(found, wanted, shape, reach):
    """Of the centres that are clear of the border."""
    counts = []
    for these, those in ((found, wanted), (wanted, found)):
        inner = these[((these > 1.5 * reach) & (these < np.subtract(shape, 1.5 * reach))).all(1)]
        near = KDTree(those.reshape(-1, 2)).query(inner)[0] < reach
        counts.append((near.sum(), len(inner)))
    hits, total = np.sum(counts, axis=0)
    return hits / total


def found_centres(prediction, cell_type):
    return prediction.detections.centres[prediction.detections.types == cell_type]


def true_centres(scene, cell_type):
    return np.reshape([cell.centre for kind, cell in scene.cells if kind == cell_type], (-1, 2))


def test_the_weights_are_small():
    assert len(weights.read_weights("detector.onnx")) < 3e6
    assert sum(len(weights.read_weights(file)) for file in weights.FILES) < 5e6


def test_cells_and_platelets_are_found_and_named():
    scenes = [simulate(seed, (200, 200), is_plain=True) for seed in range(10)]
    mosaic = [(scene, look(scene.pixels)) for scene in scenes]
    for cell_type, least in ((RED, 0.95), (WHITE, 0.95), (PLATELET, 0.85)):
        scores = [
            f1(found_centres(prediction, cell_type), true_centres(scene, cell_type), (200, 200), 7)
            for scene, prediction in mosaic
            if (np.abs(true_centres(scene, cell_type) - 100) < 85).all(axis=1).any()
        ]
        assert len(scores) >= 3
        assert np.mean(scores) > least


@pytest.mark.parametrize("diameter", [10, 18, 45, 100, 300])
def test_the_scale_is_found(diameter):
    size = (round(240 * diameter / 30), round(180 * diameter / 30))
    picture = np.array(Image.fromarray(SCENE.pixels[:180, :240]).resize(size, Image.BICUBIC))
    assert look(picture).cell_diameter == pytest.approx(diameter, rel=0.12)


def hot_pixel(picture):
    picture = picture.astype(np.uint16) * 16
    picture[5, 5] = 65535
    return picture


def vignette(picture):
    y, x = np.ogrid[-1:1:240j, -1:1:320j]
    return picture * (1 - 0.28 * (y * y + x * x))[..., None]


@pytest.mark.parametrize(
    "spoil",
    [hot_pixel, vignette, lambda p: p[..., ::-1], lambda p: p.mean(axis=-1), lambda p: p * 1e-6],
    ids=["hot pixel", "vignette", "swapped", "grey", "tiny values"],
)
def test_a_mishap_changes_no_red_cell(spoil):
    found = found_centres(look(spoil(SCENE.pixels)), RED)
    assert f1(found, found_centres(look(SCENE.pixels), RED), (240, 320), 9) > 0.96


def test_blocks_give_the_same_maps_as_one_piece(monkeypatch):
    whole = look(SCENE.pixels)
    monkeypatch.setattr(network, "_BLOCK", 96)
    blocks = look(SCENE.pixels)
    assert np.abs(blocks.probabilities.red - whole.probabilities.red).mean() < 1e-3
    assert len(blocks.detections.types) == len(whole.detections.types)


def test_many_channels_are_refused():
    with pytest.raises(InputError, match="RGB or grey"):
        detect(check_image(np.ones((5, 40, 40)), channel_axis=0), Settings())


def test_an_ordinary_field_raises_no_doubt():
    assert find_warnings(look(SCENE.pixels)) == ()


@pytest.mark.parametrize("subject", ["thick film", "tissue", "photograph"])
def test_what_is_no_thin_smear_is_doubted(subject):
    pictures = [simulate(seed, (200, 200), subject=subject).pixels for seed in range(4)]
    warnings = [" ".join(find_warnings(look(picture))) for picture in pictures]
    assert all(warnings)
    assert sum("not look like a thin blood smear" in warning for warning in warnings) >= 3


@pytest.mark.parametrize(
    ("picture", "settings", "words"),
    [
        (255 - SCENE.pixels, {}, "a negative"),
        (SCENE.pixels, {"cell_diameter": 60}, "is set to 60 pixels"),
        (SCENE.pixels[::4, ::4], {}, "too small"),
        (ndimage.gaussian_filter(SPARSE.pixels, (4, 4, 0)), {}, "blurred"),
        (np.full((100, 100, 3), 200, np.uint8), {}, "No cells were found"),
    ],
    ids=["negative", "wrong size", "small", "blurred", "blank"],
)
def test_each_doubt_is_worded(picture, settings, words):
    assert words in " ".join(find_warnings(look(picture, **settings)))
