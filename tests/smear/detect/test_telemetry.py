"""onnxruntime keeps a device id and a queue of events in the home folder unless it is stopped."""

import os
import subprocess
import sys

SEGMENT = """
import napari_accv as accv
from napari_accv.synthetic_smear import smear

assert len(accv.segment_smear(smear((240, 320), white_cells=1, cell_diameter=36)[0]).table)
"""
HOME_VARIABLES = (
    "HOME", "USERPROFILE", "APPDATA", "LOCALAPPDATA",
    "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME",
)  # fmt: skip


def test_segmenting_writes_nothing_in_the_home_folder(tmp_path):
    # This process may have set the switch already, and onnxruntime keeps quiet on build servers.
    inherited = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "SYSTEMROOT", "NUMBA_CACHE_DIR")
    environment = {name: os.environ[name] for name in inherited if name in os.environ}
    environment |= dict.fromkeys(HOME_VARIABLES, str(tmp_path))
    subprocess.run([sys.executable, "-c", SEGMENT], env=environment, check=True)
    assert list(tmp_path.rglob("*")) == []
