import importlib.util
import os
import time

import numba

from napari_accv.model.jit import awaits_compiling, kernel


def test_kernels_still_compile_where_no_folder_is_writable(monkeypatch):
    def refuse(self):
        raise PermissionError("read-only file system")

    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    compiled = kernel(double)
    assert compiled(21) == 42
    assert compiled.stats.cache_path is None


def test_kernels_are_cached_otherwise():
    from napari_accv.model.energy import local_force

    assert local_force.stats.cache_path


def test_a_kernel_awaits_compiling_at_first_and_after_an_upgrade(tmp_path):
    source = tmp_path / "doubling.py"
    source.write_text(f"from {kernel.__module__} import *\n@kernel\ndef double(x): return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", source)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert awaits_compiling(module.double)
    module.double(1)
    assert not awaits_compiling(module.double)
    os.utime(source, (time.time() + 60,) * 2)
    assert awaits_compiling(module.double)
