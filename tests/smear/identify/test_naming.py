import numpy as np
import pytest
from bloods import scene, segmented, with_truth
from PIL import Image

import napari_accv as accv
from napari_accv.result.result import NOT_A_SMEAR
from napari_accv.smear.identify.certainty import certainties_from
from napari_accv.smear.identify.identities import Identity
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.tiled_smear import segment_smear_tiles
from training.certainty import judged_detections
from training.simulator import simulate


def counts(smear):
    return smear.table["type"].value_counts().to_dict()


def test_a_birds_red_cells_are_red_and_have_their_nuclei_outlined():
    rows = with_truth("bird", [0])
    assert ((rows["type"] == "red") & (rows["nucleus_area_px2"] > 0)).mean() > 0.95
    smear, truth = segmented("bird"), scene("bird").inclusions
    found = smear.sets["red_nuclei"].labels > 0
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.85
    assert (smear.classes[found] == 1).all()
    assert "nucleated" in str(smear.parasitaemia) and smear.parasitaemia.percent is None


def test_a_birds_cells_need_not_be_large():
    smear = accv.segment_smear(np.array(Image.fromarray(scene("bird").pixels).resize((180, 135))))
    reds = smear.table.query("type == 'red' and not cut_by_border")
    assert smear.cell_diameter < 22 and len(reds) > 15
    assert (reds["nucleus_area_px2"] > 0).mean() > 0.9


def test_erythroblasts_are_the_only_red_cells_with_a_nucleus():
    rows = with_truth("erythroblasts")
    is_named = (rows["type"] == "red") & (rows["nucleus_area_px2"] > 0)
    is_one = rows["identity"] == Identity.NUCLEATED
    assert is_one.sum() > 7 and is_named[is_one].mean() > 0.7 and is_named[~is_one].mean() < 0.03


@pytest.mark.parametrize("black", [32768, 30000])
def test_a_black_level_changes_no_count(black):
    pixels = scene("healthy").pixels.astype(np.uint16) * 12 + black
    assert counts(accv.segment_smear(pixels)) == pytest.approx(counts(segmented("healthy")), abs=1)
    tiled = segment_smear_tiles(Scene.of(pixels), accv.Settings(), side=256)
    assert counts(tiled) == pytest.approx(counts(segmented("healthy")), abs=1)


def test_linear_light_gives_the_same_areas():
    linear = (65535 * (scene("healthy").pixels / 255) ** 2.2).astype(np.uint16)
    areas = (
        x.table["area_px2"].median() for x in (accv.segment_smear(linear), segmented("healthy"))
    )
    assert next(areas) == pytest.approx(next(areas), rel=0.03)


def test_cells_at_two_magnifications_are_warned_of():
    pixels = scene("healthy").pixels
    small = np.vstack([np.array(Image.fromarray(pixels).reduce(2))] * 2)
    assert not segmented("healthy").warnings
    assert "magnification" in " ".join(accv.segment_smear(np.hstack([pixels, small])).warnings)


def test_a_counting_chamber_is_pointed_to_phases_and_has_no_scale():
    smear = accv.segment_smear(simulate(1, (300, 400), 30, "chamber").pixels)
    assert smear.warnings == (NOT_A_SMEAR,) and "Phases" in NOT_A_SMEAR
    assert not smear.has_scale and segmented("healthy").has_scale


def test_cells_that_are_wrong_are_the_less_certain():
    signs, is_right = map(
        np.concatenate, zip(*(judged_detections(99, x) for x in range(25)), strict=True)
    )
    certainty = certainties_from(signs)
    assert 5 < (~is_right).sum() < len(is_right) / 4
    assert certainty.mean() == pytest.approx(is_right.mean(), abs=0.04)
    assert np.median(certainty[~is_right]) < np.quantile(certainty, 0.15)
