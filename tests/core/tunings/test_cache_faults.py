"""The cache harms neither the user's files nor a later process."""

import errno
import os
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxcens.core.tunings import compiling, program_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))
    (tmp_path / "programs").mkdir(0o700)
    return tmp_path / "programs"


def run(size=3):
    """As a new process would. Returns whether the function was traced."""
    traced = []

    def double(x):
        traced.append(True)
        return 2 * x

    double.__module__ = "jaxcens.example"
    assert compiling.Program(double)(np.ones(size, "float32")).tolist() == [2] * size
    return any(traced)


def test_a_full_cache_deletes_only_its_own_entries(folder, monkeypatch):
    run()
    (entry,) = folder.iterdir()
    names = ["thesis.docx", "tmpab12cd34", f"{entry.name}.bak", f"double_{'0' * 32}"]
    for name in names:
        (folder / name).write_bytes(entry.read_bytes())
    (folder / f"folder_{'1' * 32}").mkdir()
    (folder / f"link_{'2' * 32}").symlink_to("absent")
    theirs = set(folder.iterdir()) - {entry}
    monkeypatch.setenv("JAXCENS_CACHE_MIB", "0")
    run(4)
    assert set(folder.iterdir()) == theirs


@pytest.mark.parametrize("step", [(Path, "write_bytes"), (os, "fsync"), (Path, "replace")])
def test_a_failed_write_leaves_nothing(folder, monkeypatch, step):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(*step, fail)
    assert run() and not list(folder.iterdir())


def test_an_entry_that_fails_when_called_is_rebuilt(folder):
    run()
    (entry,) = folder.iterdir()
    other = jax.jit(lambda x: x + 1).lower(np.ones(5, "float32")).compile()
    program_cache.store(entry.name, other, jax.devices()[0], [np.ones(5, "float32")])
    assert [run(), run()] == [True, False]


@pytest.mark.slow
def test_what_comes_from_jaxs_own_cache_leaves_no_broken_entry(python, tmp_path):
    code = """if True:
        import shutil, jax, numpy as np, jaxcens as jc
        from jaxcens.core.numerics import linear
        from jaxcens.core.tunings import program_cache
        from jaxcens.core.tunings import compiling
        jc.enable_cache()
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        folder, given = program_cache.home() / "programs", (np.eye(2), np.ones(2))
        compiling.Program(linear.times)(*given)
        (entry,) = folder.glob("times_*")
        shutil.rmtree(folder)
        compiling.Program(linear.times)(*given)
        stored = program_cache.load(entry.name, jax.devices()[0])
        print((stored or compiling.Program(linear.times))(*given).sum())"""
    assert float(python("-c", code, XDG_CACHE_HOME=str(tmp_path))) == 2
