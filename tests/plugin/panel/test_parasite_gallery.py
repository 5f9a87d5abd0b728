import pandas as pd
import pytest
from bloods import scene, segmented
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

pytestmark = pytest.mark.usefixtures("in_this_process")


def open_gallery(user):
    user.press("Check parasites")
    return user.panel.parasite_gallery


def type_keys(gallery, keys):
    for key in keys:
        QTest.keyClick(gallery, Qt.Key.Key_Left if key == "<" else key)


def test_one_image_is_checked_with_a_key_a_cell_until_the_finds_dry_up(user):
    smear = segmented("malaria")
    user.show(smear)
    assert "parasites" in user.panel.session.layers
    assert user.panel.counts.parasitaemia.text() == str(smear.parasitaemia)
    gallery, found = open_gallery(user), smear.parasitaemia.unconfirmed
    scores = [gallery.screening[at].infection_score for at in range(found)]
    assert scores == sorted(scores, reverse=True)
    type_keys(gallery, "n<4" + "y" * (found - 2) + "n")
    assert "dried up" not in gallery.advice.text()
    type_keys(gallery, "n" * 19)
    assert "dried up" in gallery.advice.text()
    QTest.keyClick(gallery, Qt.Key.Key_Escape)
    user.wait()
    figure = user.panel.session.found.parasitaemia
    assert (figure.status, figure.confirmed, figure.checked) == ("checked", found - 1, found + 19)
    assert figure.gametocytes >= 1 and not gallery.isVisible()
    assert gallery.figure.text() == user.panel.counts.parasitaemia.text() == str(figure)
    user.panel.session.document.undo()
    assert user.panel.session.found.parasitaemia.checked == found + 18


def test_a_folders_answers_reach_every_field_the_summary_and_the_report(user, tmp_path):
    for seed in range(3):
        Image.fromarray(scene("malaria", seed).pixels).save(tmp_path / f"{seed}.png")
    user.answer(tmp_path)
    user.press("Open folder…")
    user.press("Run folder")
    gallery, output = open_gallery(user), tmp_path / "accv-results"
    found = gallery.screening.figure.unconfirmed
    assert {gallery.screening[at].image for at in range(found)} == {0, 1, 2}
    type_keys(gallery, "1" * (found - 2) + "nn")
    gallery.accept()
    user.panel.folder.folder.finish()
    summary = pd.read_csv(output / "summary.csv")
    assert set(summary["parasitaemia_status"]) == {"checked"}
    assert summary["infected_cells"].sum() == summary["ring_cells"].sum() == found - 2
    shares = 100 * summary["infected_cells"] / summary["searched_red_cells"]
    assert list(summary["parasitaemia_percent"]) == pytest.approx(list(shares))
    said = gallery.figure.text()
    assert said in (output / "report.html").read_text(encoding="utf-8")
    user.press("Run folder")
    again = open_gallery(user)
    assert again.screening.place >= found - 2 and again.figure.text() == said
    again.accept()


def test_where_there_is_no_figure_the_button_says_why(user):
    user.show(segmented("bird"))
    assert "nucleated)" in user.panel.counts.counts.text()
    assert open_gallery(user) is None and "nucleated red cells" in user.status


def test_next_doubtful_cell_walks_from_the_least_sure(user):
    smear = segmented("healthy")
    user.show(smear)
    assert "parasites" not in user.panel.session.layers
    picked = []
    while len(picked) < 3:
        user.press("Next doubtful cell")
        picked += filter(None, [user.panel.session.picked_cell])
    assert picked == list(smear.table.nsmallest(3, "certainty")["cell"])
    assert f"Cell {picked[-1]} is" in user.status
