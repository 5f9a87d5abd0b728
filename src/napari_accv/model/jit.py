"""How kernels are compiled.

A user's first run waits for the compiler, so kernels are bare loops: making or slicing an array
inside one costs up to half a second of compiling. Their callers hand them scratch space.
"""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

#: For a computed index. A signed one might count from the end, which stops a loop vectorising.
unsigned = np.uintp

# No `parallel=True`: such kernels can abort the process when they run beside napari's own.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp", "nnan"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile at first use, and keep the result on disk if any folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def awaits_compiling(compiled: Any) -> bool:
    """Whether a kernel that could be kept on disk is not there yet, or older than its source."""
    if (folder := compiled.stats.cache_path) is None:
        return False
    source = Path(inspect.getfile(compiled.py_func))
    pattern = "{}.{}-*.py{}{}*.nbi".format(source.stem, compiled.__name__, *sys.version_info)
    changed = source.stat().st_mtime
    return all(index.stat().st_mtime < changed for index in Path(folder).glob(pattern))
