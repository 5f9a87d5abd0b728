"""Whatever the user does, in any order, the document equals a simple model of it."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from napari.components import ViewerModel
from PIL import Image

import napari_accv as accv
from napari_accv.batch.folder_run import run_folder
from napari_accv.plugin.panel.mend import mender
from napari_accv.plugin.widget import SegmentWidget
from napari_accv.synthetic_smear import smear

NAMES = ("a", "b")


class Model:
    """A field is its cells, less those deleted. Its history is a list and a place in it."""

    def __init__(self, centres):
        self.centres, self.states, self.at = centres, [frozenset()], 0

    @property
    def left(self):
        return [n for n in range(len(self.centres)) if n not in self.states[self.at]]

    def delete(self, number):
        self.states[self.at + 1 :] = [self.states[self.at] | {number}]
        self.at += 1

    def check(self, table):
        found = table[["y_px", "x_px"]].to_numpy()
        nearest = np.linalg.norm(found[:, None] - self.centres, axis=2).argmin(axis=1)
        assert sorted(nearest) == self.left


@pytest.fixture(scope="module")
def slide(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slide")
    for number, name in enumerate(NAMES, start=1):
        pixels = smear((120, 160), number, white_cells=1, cell_diameter=26)[0]
        Image.fromarray(pixels).save(folder / f"{name}.png")
        list(
            run_folder([folder / f"{name}.png"], folder / "accv-results", "smear", accv.Settings())
        )
    return folder


def test_the_document_equals_its_model(open_window, qtbot, slide, tmp_path):
    done = set()

    class Review(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.folder = Path(
                shutil.copytree(slide, tempfile.mkdtemp(dir=tmp_path), dirs_exist_ok=True)
            )
            tables = (pd.read_csv(slide / "accv-results" / f"{x}.cells.csv") for x in NAMES)
            self.models = [Model(table[["y_px", "x_px"]].to_numpy()) for table in tables]
            self.viewer = ViewerModel()
            self.panel = SegmentWidget(self.viewer)
            self.session = self.panel.session
            self.panel.folder.open(self.folder)
            self.wait()

        def wait(self):
            qtbot.waitUntil(lambda: self.panel.runner.is_idle, timeout=300_000)

        @property
        def model(self):
            return self.models[self.panel.folder.place]

        def cell(self, choice):
            """One of those left, and a pixel of it."""
            number = self.model.left[choice % len(self.model.left)]
            table, cells = self.session.found.table, self.session.found.cells
            away = np.linalg.norm(table[["y_px", "x_px"]] - self.model.centres[number], axis=1)
            self.model.delete(number)
            return np.argwhere(cells == table["cell"][away.argmin()])

        @precondition(lambda self: len(self.model.left) > 1)
        @rule(choice=st.integers(0, 99))
        def delete(self, choice):
            mender.apply(self.session, "delete", self.cell(choice)[:1].astype(float), "")
            done.add("delete")

        @precondition(lambda self: len(self.model.left) > 1 and "cells" in self.session.layers)
        @rule(choice=st.integers(0, 99))
        def erase(self, choice):
            self.session.layers["cells"].data_setitem(tuple(self.cell(choice).T), 0)
            self.session.workspace.catch_up()
            done.add("erase")

        @precondition(lambda self: self.model.at > 0)
        @rule()
        def undo(self):
            self.session.document.undo()
            self.model.at -= 1
            done.add("undo")

        @precondition(lambda self: self.model.at + 1 < len(self.model.states))
        @rule()
        def redo(self):
            self.session.document.redo()
            self.model.at += 1
            done.add("redo")

        @rule(smoothness=st.sampled_from([1.0, 1.3]))
        def run(self, smoothness):
            self.panel.controls.settings = accv.Settings(smoothness=smoothness)
            self.session.run()
            self.wait()
            assert self.session.found.provenance.settings.smoothness == smoothness
            done.add("run")

        @rule()
        def page(self):
            self.panel.folder.turn(-1 if self.panel.folder.place else 1)
            done.add("page")

        @rule(role=st.sampled_from(["classes", "cells", "platelets", "contours"]))
        def delete_a_layer(self, role):
            if role in self.session.layers:
                self.viewer.layers.remove(self.session.layers[role])
                done.add("layer")

        @rule()
        def save_and_load(self):
            ((path, write),) = self.panel.files._writes(tmp_path / "now.accv")
            write(str(path))
            loaded, now = accv.load(path), self.session.found
            np.testing.assert_equal(loaded.label_images(), now.label_images())
            pd.testing.assert_frame_equal(loaded.table, now.table)
            assert (loaded.edit_count, loaded.provenance) == (now.edit_count, now.provenance)
            done.add("save")

        @invariant()
        def equals_the_model(self):
            result, history, model = self.session.found, self.session.document.history, self.model
            model.check(result.table)
            assert (
                set(np.unique(result.cells)) == {0, *result.outlines} == {0, *result.table["cell"]}
            )
            assert (history.can_undo, history.can_redo) == (
                model.at > 0,
                model.at + 1 < len(model.states),
            )
            for role, labels in result.label_images().items():
                if role in self.session.layers:
                    assert np.array_equal(self.session.layers[role].data, labels)

        def teardown(self):
            self.panel._listen(False)
            self.viewer.layers.clear()
            cells = pd.read_csv(self.folder / "accv-results" / "all-cells.csv")
            for name, model in zip(NAMES, self.models, strict=True):
                model.check(cells[cells["source"] == f"{name}.png"])

    chosen = settings(
        max_examples=6, stateful_step_count=30, deadline=None, database=None,
        phases=[Phase.generate], suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    run_state_machine_as_test(seed(20)(Review), settings=chosen)
    assert done == {"delete", "erase", "undo", "redo", "run", "page", "layer", "save"}
