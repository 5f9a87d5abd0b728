"""Loads the engine, its kernels and the detector while the user is still picking an image."""

from __future__ import annotations

import atexit
import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any

import numpy as np
from napari.layers import Shapes
from pint import get_application_registry

from napari_accv.plugin.work.runner import Step
from napari_accv.settings import Settings

_stop = threading.Event()
#: They outlast the rehearsal, since a task that takes over still needs their kernels.
_helpers = ExitStack()
#: "layers", and the modes that have been rehearsed or asked for.
_ready: set[str] = set()


def start() -> None:
    """Once in a process. The work ends early when a real task takes over."""
    if _thread.ident is None and not _stop.is_set():
        # pint loads its units at their first use, and fails any other thread that asks meanwhile.
        get_application_registry().parse_units("pixel")
        _thread.start()


def is_busy() -> bool:
    return _thread.is_alive()


def take_over(mode: str) -> Iterator[Step]:
    """The first steps of a task: it does whatever is still to be loaded itself."""
    _stop.set()
    if mode in _ready:
        yield Step("Finding the seeds…", 0.0)
    else:
        yield Step("Preparing… After installing, the first run compiles for up to a minute.")
    wait()
    _prepare_layers()
    _ready.add(mode)


def wait() -> None:
    """Before another thread uses the engine: two that import the same modules can deadlock."""
    if is_busy():
        _stop.set()
        _thread.join()


def _prepare_layers() -> None:
    """napari would import and compile these on the GUI thread, at the first such layer."""
    if "layers" not in _ready:
        import_module("pandas")
        Shapes(ndim=2).add_paths([np.eye(2)])
        # vispy works these patterns out for the first labels layer, and then keeps them.
        with suppress(ImportError, AttributeError):
            import_module("vispy.visuals.line.dash_atlas").DashAtlas()
        _ready.add("layers")


def _rehearse() -> Iterator[Any]:
    """Segment a small picture in each mode, pausing wherever it may be left off."""
    from napari_accv.smear.compiling import compiling_ahead

    _helpers.enter_context(compiling_ahead())
    _prepare_layers()
    yield
    from napari_accv.model.image import check_image
    from napari_accv.model.segmentation import evolve_phases
    from napari_accv.smear.pipeline import evolve_smear
    from napari_accv.synthetic_smear import smear

    image = check_image(smear(shape=(160, 200), white_cells=1, cell_diameter=28)[0])
    for found in evolve_smear(image, Settings()):
        yield found
    yield found.result().table
    _ready.add("smear")
    yield import_module("napari_accv.smear.mend.tools")
    for result in evolve_phases(image, Settings()):
        yield result
    yield result.labels
    _ready.add("phases")
    yield import_module("scipy.stats")


def _work() -> None:
    try:
        for _ in _rehearse():
            if _stop.is_set():
                return
    except Exception:  # a real run meets the same error, and reports it
        logging.getLogger("napari_accv").debug("Warming up failed", exc_info=True)


_thread = threading.Thread(target=_work, name="napari-accv warm-up", daemon=True)


@atexit.register
def _end() -> None:
    wait()  # Python must not shut down under a compiler
    _helpers.close()
