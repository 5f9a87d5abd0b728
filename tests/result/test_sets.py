"""A further set is declared in one place, and everything follows: here, a speck in each cell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from drawn_cells import assert_same_objects, painted
from PIL import Image
from scipy import ndimage

import napari_accv as accv
from napari_accv import io
from napari_accv.batch import workers
from napari_accv.batch.finding import find_images
from napari_accv.batch.folder_run import run_folder
from napari_accv.result.mend.carrying import carry_edits
from napari_accv.result.mend.history import History
from napari_accv.result.plane import Plane
from napari_accv.result.sets import SETS, ObjectType, SetDefinition
from napari_accv.smear.mend.tools import Tools
from napari_accv.smear.outline.solution import Solution
from napari_accv.synthetic_smear import smear
from napari_accv.tiles.lazy_image import Scene
from napari_accv.tiles.tiled_smear import segment_smear_tiles

IMAGE = smear((160, 200), white_cells=1, cell_diameter=36)[0]
PLACE = ["y_px", "x_px"]


def declare_specks(monkeypatch):
    """Each is 3 pixels a side, and lies 6 to the left of its cell's middle."""
    without = Solution.plane

    def plane(self):
        found = without(self)
        cells = found.labels["cells"]
        specks, ids = np.zeros_like(cells), list(found.outlines["cells"])
        centres = np.reshape(ndimage.center_of_mass(cells > 0, cells, ids), (-1, 2))
        for cell, (y, x) in reversed(list(zip(ids, centres.round().astype(int), strict=True))):
            box = np.s_[y - 1 : y + 2, x - 7 : x - 4]
            if np.count_nonzero(cells[box] == cell) == 9:
                specks[box] = specks.max() + 1
        whole = Plane.from_labels(found.classes, {**found.labels, "specks": specks}, found.outlines)
        return replace(found, labels=whole.labels, outlines=whole.outlines)

    speck = ObjectType("speck", "#aa4499")
    monkeypatch.setitem(SETS, "specks", SetDefinition("speck", (speck,), parent="cells"))
    monkeypatch.setattr(Solution, "plane", plane)


@pytest.fixture
def found(monkeypatch):
    declare_specks(monkeypatch)
    return accv.segment_smear(IMAGE)


@pytest.fixture
def run(tmp_path, monkeypatch):
    def one_by_one(self, function, items, memory):
        yield from enumerate(workers.attempt(function, item) for item in items)

    def run(**options):
        outcomes = run_folder([tmp_path / "a.png"], tmp_path, "smear", accv.Settings(), **options)
        return [outcome.status for outcome in outcomes]

    monkeypatch.setattr(workers.Local, "map", one_by_one)
    Image.fromarray(IMAGE).save(tmp_path / "a.png")
    return run


def hosts(result):
    """By speck, its cell in the table, which must be the one that the labels show."""
    specks, cells = result.sets["specks"], np.asarray(result.cells)
    ids, table = np.asarray(specks.labels), specks.table
    assert list(table["speck"]) == list(specks.outlines) == list(np.unique(ids[ids > 0]))
    assert cells[ids > 0].all()
    assert list(table["cell"]) == [np.bincount(cells[ids == x]).argmax() for x in table["speck"]]
    return dict(zip(table["speck"], table["cell"], strict=True))


@pytest.fixture
def lone(found):
    """A red cell that overlaps none and its middle, then its speck and that one's middle."""
    cell = found.table.query("type == 'red' and not cut_by_border").nsmallest(1, "overlap").iloc[0]
    speck = found.sets["specks"].table.set_index("cell").loc[cell["cell"]]
    return cell["cell"], cell[PLACE].to_numpy(float), speck["speck"], speck[PLACE].to_numpy(float)


def test_its_table_names_the_host(found):
    specks = found.sets["specks"]
    assert list(specks.table)[:4] == ["speck", "cell", *PLACE]
    assert len(hosts(found)) == found.type_counts()["speck"] > 5
    assert specks.table["area_px2"].between(7, 9).all()
    assert specks.parent.table is found.table


def test_it_is_saved_and_exported(found, tmp_path):
    found.save(tmp_path / "a.accv")
    loaded = accv.load(tmp_path / "a.accv")
    assert_same_objects(loaded, found)
    pd.testing.assert_frame_equal(loaded.sets["specks"].table, found.sets["specks"].table)
    regions = [region for region in io.smear_regions(loaded) if region.class_name == "speck"]
    assert {r.name: r.measurements["cell"] for r in regions} == {
        f"speck {speck}": cell for speck, cell in hosts(found).items()
    }
    assert {region.colour for region in regions} == {"#aa4499"}


def test_a_folder_has_its_files(found, run, tmp_path):
    assert run(extras=["geojson"]) == ["done"]
    specks = found.sets["specks"]
    labels = io.read_labels(tmp_path / "a.specks.labels.tif")
    np.testing.assert_array_equal(labels.data, specks.labels)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.specks.csv"), specks.table)
    combined = pd.read_csv(tmp_path / "all-specks.csv")
    assert set(combined.pop("source")) == {"a.png"}
    pd.testing.assert_frame_equal(combined, specks.table)
    assert "speck 1" in [region.name for region in io.read_regions(tmp_path / "a.cells.geojson")]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Specks: diameter" in report and report.count("#aa4499") > 1
    assert find_images(tmp_path.glob("*specks*")).images == []
    assert run() == ["skipped"]
    assert run(pixel_size=0.5) == ["measured"]
    assert "area_um2" in pd.read_csv(tmp_path / "all-specks.csv")


def test_a_folder_from_before_it_was_declared_goes_on_without_it(run, tmp_path, monkeypatch):
    run()
    declare_specks(monkeypatch)
    assert (run(), run(pixel_size=0.5), run()) == (["skipped"], ["measured"], ["skipped"])
    assert not list(tmp_path.glob("a.specks.*"))


def test_in_tiles_a_child_goes_with_its_parent(monkeypatch):
    declare_specks(monkeypatch)
    image = smear((420, 900), white_cells=2, cell_diameter=36)[0]
    tiled = segment_smear_tiles(Scene.of(image), accv.Settings(), side=256)
    assert len(tiled.tiles) > 2 and any(len(tile.lost) for tile in tiled.tiles)
    by_speck = hosts(tiled)
    assert len(set(by_speck.values())) == len(by_speck)
    whole = accv.segment_smear(image).sets["specks"].table
    assert len(by_speck) == pytest.approx(len(whole), abs=2)
    pd.testing.assert_series_equal(tiled.sets["specks"].table.dtypes, whole.dtypes)


@pytest.mark.parametrize("edit", ["delete the cell", "erase the cell", "delete the speck"])
def test_a_child_goes_with_its_parent_or_alone_and_comes_back(found, lone, edit):
    cell, middle, speck, on_speck = lone
    if edit == "erase the cell":
        after = painted(found, cells=found.cells * (found.cells != cell))
    else:
        after = Tools(found).delete(middle if "cell" in edit else on_speck).result
    assert hosts(after) == {x: host for x, host in hosts(found).items() if x != speck}
    assert (cell in after.outlines) == (edit == "delete the speck")
    assert_same_objects(carry_edits(after.planes[0], found.planes[0]), after)
    history = History()
    history.record(found, after, edit)
    undone = history.undo(after)[0]
    assert_same_objects(undone, found)
    assert hosts(undone) == hosts(found)


@pytest.mark.parametrize("edit", ["split", "paint"])
def test_a_child_stays_with_its_part_of_the_parent(found, lone, edit):
    cell, (y, x), speck, on_speck = lone
    if edit == "split":
        after = Tools(found).split([(y - 25, x + 1), (y + 25, x + 1)]).result
    else:
        is_left = (found.cells == cell) & (np.indices(found.cells.shape)[1] < x)
        after = painted(found, cells=np.where(is_left, 99, found.cells))
    left, right = after.cells[*on_speck.astype(int)], after.cells[int(y), int(x) + 8]
    assert 0 != left != right != 0
    assert hosts(after) == hosts(found) | {speck: left}
    assert_same_objects(carry_edits(after.planes[0], found.planes[0]), after)


@pytest.mark.parametrize(("columns", "pixels"), [(1, 6), (2, 0)])
def test_no_sliver_of_a_child_is_left(found, lone, columns, pixels):
    cell, _, speck, (_, x) = lone
    is_erased = (found.cells == cell) & (np.indices(found.cells.shape)[1] < round(x) - 1 + columns)
    after = painted(found, cells=found.cells * ~is_erased)
    assert np.count_nonzero(after.sets["specks"].labels == speck) == pixels
    assert (speck in hosts(after)) == bool(pixels)
