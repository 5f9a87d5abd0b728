import os
import subprocess
import sys

import psutil
import pytest

from napari_accv.smear import compiling

NEWLY_COMPILED = """
import sys
from numba.core.dispatcher import Dispatcher
import napari_accv as accv
from napari_accv.smear.compiling import EXERCISES
from napari_accv.synthetic_smear import smear

def compiled():
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("napari_accv")]
    kernels = [k for m in modules for k in vars(m).values() if isinstance(k, Dispatcher)]
    return {(k.__name__, types) for k in kernels for types in k.signatures}

for exercise in EXERCISES:
    exercise()
ahead = compiled()
accv.segment_smear(smear((160, 200), white_cells=1, cell_diameter=28)[0]).table
print(*sorted({name for name, _ in compiled() - ahead}))
"""


def test_helpers_compile_the_very_types_that_a_run_needs():
    left = subprocess.check_output([sys.executable, "-c", NEWLY_COMPILED], text=True).split()
    assert left == ["_graph_laplacian", "_mix_rows", "_stamp"]


@pytest.mark.parametrize(
    ("is_new", "cores", "count"), [(True, 2, 1), (True, 16, 3), (True, 1, 0), (False, 4, 0)]
)
def test_helpers_start_only_when_of_use_and_end_with_the_run(monkeypatch, is_new, cores, count):
    monkeypatch.setattr(compiling, "awaits_compiling", lambda _: is_new)
    before = set(psutil.Process().children())
    with pytest.raises(KeyboardInterrupt), compiling.compiling_ahead(cores):
        helpers = set(psutil.Process().children()) - before
        raise KeyboardInterrupt
    assert len(helpers) == count
    assert not any(helper.is_running() for helper in helpers)


def test_a_helper_runs_beside_a_file_named_like_a_module(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "awaits_compiling", lambda _: True)
    (tmp_path / "numpy.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    before = set(psutil.Process().children())
    with compiling.compiling_ahead(2):
        (helper,) = set(psutil.Process().children()) - before
        assert helper.wait(120) == 0


def test_a_run_goes_on_if_no_helper_can_start(monkeypatch):
    monkeypatch.setattr(compiling, "awaits_compiling", lambda _: True)
    monkeypatch.setattr(sys, "executable", os.devnull)
    before = set(psutil.Process().children())
    with compiling.compiling_ahead(2):
        assert set(psutil.Process().children()) <= before
