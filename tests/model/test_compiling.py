import numba

from napari_accv.model.jit import kernel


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
