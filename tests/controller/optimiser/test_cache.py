"""The cache of compiled code saves time, and nothing depends on it."""

import errno

import numba
from numba.core.caching import IndexDataCacheFile

from lambdaplane.controller.optimiser.kernel.compiling import entry_point


def doubling():
    @entry_point
    def double(number):
        return 2 * number

    return double


def test_a_full_cache_folder_only_costs_a_compilation(monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with monkeypatch.context() as disk:
        disk.setattr(IndexDataCacheFile, "_save_data", full)
        assert doubling()(4) == 8
    compiled, loaded = doubling(), doubling()
    assert (compiled(4), loaded(4)) == (8, 8)
    assert not compiled.stats.cache_hits and loaded.stats.cache_hits
