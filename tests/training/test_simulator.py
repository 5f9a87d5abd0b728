import numpy as np
import pytest
from skimage.draw import polygon2mask

from napari_accv.smear.detect.prediction import PLATELET, RAY_DIRECTIONS, RED, WHITE
from napari_accv.smear.identify.identities import STAGES, Identity
from training.detector.examples import CROP_SIDE, make_example, random_crop
from training.identifier import examples as close_examples
from training.simulator import simulate
from training.simulator.contour import blob
from training.simulator.scene import FOREIGN


@pytest.fixture(scope="module")
def scenes():
    return [simulate(seed, is_plain=True) for seed in range(12)]


def test_a_seed_gives_one_picture():
    assert np.array_equal(simulate(3).pixels, simulate(3).pixels)
    assert not np.array_equal(simulate(3).pixels, simulate(4).pixels)


def test_classes_and_overlaps_are_those_of_the_contours(scenes):
    for scene in scenes:
        layers = sum(polygon2mask(scene.classes.shape, cell.rim) * 1 for _, cell in scene.cells)
        assert ((layers > 0) == (scene.classes > 0)).mean() > 0.995
        assert ((layers > 1) == scene.overlap).mean() > 0.995
    assert {cell_type for scene in scenes for cell_type, _ in scene.cells} == {RED, WHITE, PLATELET}
    assert any(scene.overlap.any() for scene in scenes)


def test_the_picture_is_dark_where_the_truth_says(scenes):
    green = np.concatenate([scene.pixels[..., 1].ravel() / scene.glass[1] for scene in scenes])
    classes = np.concatenate([scene.classes.ravel() for scene in scenes])
    glass, red, nucleus = (np.median(green[classes == label]) / 255 for label in (0, 1, 3))
    assert glass == pytest.approx(1, abs=0.02)
    assert nucleus < 0.4 < red < 0.85


def test_a_blob_has_the_area_of_its_disc():
    assert blob(np.random.default_rng(0), 20, 3, 0).area == pytest.approx(100 * np.pi, rel=1e-3)


@pytest.mark.parametrize("subject", FOREIGN)
def test_what_is_no_smear_has_no_cells(subject):
    scene = simulate(0, subject=subject)
    assert scene.pixels.std() > 1
    assert not scene.cells and not scene.classes.any()


def test_targets_follow_the_flips_of_a_crop():
    rng, beneath, beyond = np.random.default_rng(0), [], []
    for index in range(60):
        _, _, classes, _, places, shapes = random_crop(rng, make_example(0, index))
        if (classes > 0).mean() > 0.6:
            continue  # beyond one cell there would be the next
        centres = 2 * np.array(np.divmod(places, CROP_SIDE // 2)).T + 0.5 + 8 * shapes[:, :2]
        rays = 12 * np.exp(shapes[:, 2:])
        is_long = rays.max(axis=1) > 1.5 * rays.min(axis=1)
        for found, reach in ((beneath, 0.85), (beyond, 1.2)):
            points = centres[:, None] + reach * rays[..., None] * RAY_DIRECTIONS
            points = points[is_long].round().astype(int).reshape(-1, 2)
            points = points[((points > 35) & (points < CROP_SIDE - 35)).all(axis=1)]
            found.extend(classes[*points.T] > 0)
    assert len(beneath) > 200
    assert np.mean(beneath) > 0.93
    assert np.mean(beyond) < 0.6


def test_the_identifiers_crops_have_inclusions_only_in_the_cells_that_hold_one():
    examples = [close_examples.make_example(0, index) for index in range(40)]
    batch = close_examples.make_batch(np.random.default_rng(0), examples)
    marked = (batch["inclusions"][:, 0] * (batch["planes"][:, 3] > 0.9)).sum(axis=(1, 2)) > 10
    identities = batch["identities"]
    assert len(set(identities)) >= 8
    assert marked[np.isin(identities, [*STAGES, Identity.NUCLEATED])].mean() > 0.9
    assert marked[identities == Identity.HEALTHY].mean() < 0.3
