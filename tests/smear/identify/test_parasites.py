import numpy as np
import pandas as pd
import pytest
from bloods import scene, segmented, with_truth
from PIL import Image
from scipy import ndimage

import napari_accv as accv
from napari_accv.smear.identify.identities import STAGES, Identity
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.tiled_smear import segment_smear_tiles


def test_infected_cells_are_red_and_hold_a_parasite_and_healthy_ones_do_not():
    rows = with_truth("malaria")
    infected, healthy = (
        rows[rows["identity"].isin(STAGES)],
        rows[rows["identity"] == Identity.HEALTHY],
    )
    assert len(infected) > 15
    assert (infected["type"] == "red").all()
    assert (infected["parasites"] > 0).mean() > 0.8
    assert (healthy["parasites"] == 0).mean() > 0.97
    assert rows["infection_score"].between(0, 1).all()


def test_each_parasite_lies_in_its_host_and_on_a_true_one():
    smear, truth = segmented("malaria"), scene("malaria").inclusions
    table, ids = smear.parasite_table, smear.parasites
    assert list(table["parasite"]) == list(np.unique(ids)[1:]) == list(smear.parasite_outlines)
    for row in table.itertuples():
        assert set(smear.cells[ids == row.parasite]) == {row.cell}
    assert set(table["stage"]) <= {stage.name.lower() for stage in STAGES}
    assert table["cell"].value_counts().to_dict() == dict(
        smear.table.query("parasites > 0")[["cell", "parasites"]].to_numpy()
    )
    assert (smear.classes[ids > 0] == 1).all() and not smear.platelets[ids > 0].any()
    assert 2 * (truth & (ids > 0)).sum() / (truth.sum() + (ids > 0).sum()) > 0.7


def test_healthy_blood_reads_none_confirmed():
    figure = segmented("healthy").parasitaemia
    assert (figure.status, figure.percent, figure.interval) == ("none confirmed", None, None)
    assert figure.red_cells == (segmented("healthy").table["type"] == "red").sum() > 20


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda pixels: np.array(Image.fromarray(pixels).reduce(3)), "too small"),
        (lambda pixels: ndimage.gaussian_filter(pixels, (4, 4, 0)), "too blurred"),
        (lambda pixels: pixels[..., 1], "grey or unstained"),
    ],
)
def test_a_picture_that_cannot_show_a_ring_gives_no_figure_and_says_why(spoil, reason):
    smear = accv.segment_smear(spoil(scene("malaria").pixels))
    assert (smear.table["type"] == "red").sum() > 15
    assert smear.parasitaemia.percent is None and reason in str(smear.parasitaemia)
    assert smear.parasite_table.empty


def test_they_are_saved_and_exported(tmp_path):
    smear = segmented("malaria")
    smear.save(tmp_path / "a.accv")
    loaded = accv.load(tmp_path / "a.accv").with_pixel_size(0.2).with_pixel_size(None)
    pd.testing.assert_frame_equal(loaded.table, smear.table)
    pd.testing.assert_frame_equal(loaded.parasite_table, smear.parasite_table)
    regions = [x for x in accv.io.smear_regions(loaded) if x.class_name == "parasite"]
    assert [x.measurements["cell"] for x in regions] == list(smear.parasite_table["cell"])
    assert [x.name.split()[-1] for x in regions] == list(smear.parasite_table["stage"])


def test_tiles_find_what_the_whole_picture_does():
    pixels = scene("malaria", 1, (400, 900)).pixels
    whole, tiled = (
        accv.segment_smear(pixels),
        segment_smear_tiles(Scene.of(pixels), accv.Settings(), side=256),
    )
    assert len(tiled.tiles) > 2 and whole.parasitaemia.infected > 10
    assert tiled.parasitaemia.infected == pytest.approx(whole.parasitaemia.infected, abs=2)
    cells, ids = np.asarray(tiled.cells), np.asarray(tiled.parasites)
    hosts = [np.bincount(cells[ids == x]).argmax() for x in tiled.parasite_table["parasite"]]
    assert hosts == list(tiled.parasite_table["cell"])
