"""The summary and the report."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import napari_accv as accv
from napari_accv import io
from napari_accv.batch import previews, report_content
from napari_accv.batch.ledger import Ledger
from napari_accv.batch.listing import list_fields

pytestmark = pytest.mark.usefixtures("in_this_process")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text.strip())


def test_the_summary_and_the_report_say_what_was_found(run, save_smear, tmp_path, out):
    odd = "=1+1 &amp; {{7}} 'ä'.png"
    found = accv.segment_smear(io.read_image(save_smear(f"in/{odd}")).data, pixel_size=0.3)
    Image.new("RGB", (160, 128), "white").save(tmp_path / "in/z blank.png")
    (tmp_path / "in/broken.png").write_text("no image")
    outcomes = run("in", mode="smear", pixel_size=0.3)
    table = pd.read_csv(out / "summary.csv", index_col="source")
    assert list(table.index) == [f"'{odd}", "broken.png", "z blank.png"]
    row, red = table.iloc[0], found.table.query("type == 'red'")
    assert row["red_cells"] == len(red) > 5
    assert row["white_cells"] == len(found.table) - len(red)
    assert (
        row["platelets"] == len(found.platelet_table) == len(pd.read_csv(out / "all-platelets.csv"))
    )
    assert row["platelets_per_1000_red_cells"] == pytest.approx(1000 * row["platelets"] / len(red))
    whole = red[~red["cut_by_border"]]
    assert row["median_red_diameter_um"] == pytest.approx(whole["diameter_um"].median())
    assert row["cell_diameter_px"] == pytest.approx(found.cell_diameter)
    assert np.isnan(table.loc["broken.png", "red_cells"])
    assert table.loc["broken.png", "warnings"].startswith("broken.png is not a")
    warning = outcomes["in/z blank.png"].warnings[0].partition("z blank.png: ")[2]
    assert table.loc["z blank.png", "warnings"].startswith(warning)

    page = Page(out / "report.html")
    assert page.texts.index("z blank.png") < page.texts.index(odd)
    assert {warning, str(len(red)), "Red cells: diameter (µm)", "Smoothness"} <= set(page.texts)
    assert "Qiao" in "".join(page.texts)
    links = [values.get("src") or values.get("href") for _, values in page.tags]
    assert [link[:15] for link in links if link] == ["data:image/jpeg"] * 2

    times = {path: path.stat().st_mtime_ns for path in out.glob("[!.]*")}
    assert run("in", mode="smear", pixel_size=0.3)["in/z blank.png"].warnings
    assert times == {path: path.stat().st_mtime_ns for path in out.glob("[!.]*")}


def test_someone_elses_summary_is_kept(run, save_smear, out):
    out.mkdir()
    (out / "summary.csv").write_text("from my script")
    notes = []
    run(save_smear("a.png"), mode="smear", notify=notes.append)
    assert (out / "summary.csv").read_text() == "from my script"
    assert list(pd.read_csv(out / "accv-summary.csv")["source"]) == ["a.png"]
    assert "accv-summary.csv" in notes[0]


def test_a_thousand_busy_fields_fit_25_megabytes_and_names_stay_text(
    run, save_smear, out, monkeypatch
):
    run(save_smear("a.png"), mode="smear")
    ledger = Ledger(out)
    (field,) = list_fields(ledger)
    noise = np.random.default_rng(0).integers(0, 256, (300, 300, 3), np.uint8)
    jpeg = previews.as_jpeg(Image.fromarray(noise), previews.MOST_BYTES["small"])
    previews.preview_path(ledger.kept(field.entry), "small").write_bytes(
        jpeg.ljust(previews.MOST_BYTES["small"])
    )
    monkeypatch.setattr(report_content, "_histograms", lambda *_: [])  # their size is fixed
    name = '<script>alert("x")</script><img src=x>'
    fields = [replace(field, name=name, warnings=(name * 8,))] * 1000
    report_content.save_report(out / "long.html", ledger, fields)
    assert (out / "long.html").stat().st_size < 25e6
    page = Page(out / "long.html")
    assert [tag for tag, _ in page.tags if tag in ("img", "script")] == ["img"] * 1000
    assert page.texts.count(name) == 1000


def test_transparent_padding_is_not_measured_as_picture(run, save_smear, tmp_path, out):
    pixels = np.array(Image.open(save_smear("a.png")).convert("RGBA"))
    pixels[:, 100:, 3] = 0
    Image.fromarray(pixels).save(tmp_path / "a.png")
    run("a.png", mode="smear")
    cells = io.read_labels(out / "a.cells.labels.tif").data
    assert cells[:, :100].any()
    assert not cells[:, 100:].any()
