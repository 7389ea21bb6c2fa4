"""A new `Program` of the same function stands for a new process."""

import gc
import os
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jaxcens.core.numerics import linear
from jaxcens.core.tunings import compiling, program_cache


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Run in a new process, and count how often the function has been traced so far."""
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))
    count = []

    def double(x):
        count.append(1)
        return {"twice": 2 * x}

    double.__module__ = "jaxcens.example"

    def run(size=3):
        assert compiling.Program(double)(np.ones(size, "float32"))["twice"].sum() == 2 * size
        return len(count)

    return run


def test_a_second_process_traces_nothing(traces, tmp_path):
    before = dict(jax.config.values)
    assert [traces(), traces(), traces(4)] == [1, 1, 2]
    assert (tmp_path / "programs").stat().st_mode & 0o077 == 0
    assert dict(jax.config.values) == before


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"x" * 9, lambda b: b""]
)
def test_a_damaged_entry_is_rebuilt(traces, tmp_path, damage):
    traces()
    (entry,) = (tmp_path / "programs").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [traces(), traces()] == [2, 2]


def test_an_entry_of_other_source_or_libraries_is_not_used(traces, monkeypatch):
    traces()
    monkeypatch.setattr(program_cache, "build", lambda: b"another release")
    assert traces() == 2


@pytest.mark.parametrize("fault", ["switched off", "cannot be made", "open to others"])
def test_without_a_safe_folder_nothing_is_kept(traces, tmp_path, monkeypatch, fault):
    traces()
    if fault == "open to others":
        (tmp_path / "programs").chmod(0o777)
    else:
        (tmp_path / "file").touch()
        monkeypatch.setenv("JAXCENS_CACHE", "off" if "off" in fault else str(tmp_path / "file"))
    assert [traces(), traces()] == [2, 3]


def test_the_entries_used_least_lately_go_first(traces, tmp_path, monkeypatch):
    traces(3), traces(4)
    entries = list((tmp_path / "programs").iterdir())
    for entry in entries:
        os.utime(entry, (0, 0))
    monkeypatch.setenv("JAXCENS_CACHE_MIB", str(2.5 * entries[0].stat().st_size / 2**20))
    assert [traces(3), traces(5), traces(3), traces(4)] == [2, 3, 3, 4]


def test_writers_at_once_leave_one_whole_entry(traces, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        most = max(pool.map(traces, [3] * 4))
    assert traces() == most and len(list((tmp_path / "programs").iterdir())) == 1


def test_a_fresh_process_can_run_a_loaded_factorisation(python):
    code = """if True:
        import numpy as np
        from jaxcens.core.numerics import linear
        from jaxcens.core.tunings import compiling
        one = np.ones(8, "float32")
        print(compiling.Program(linear.gaussian)(one, np.diag(4 * one), 0 * one).sum())"""
    assert [float(python("-c", code)) for _ in range(2)] == [4, 4]


def test_an_option_that_jax_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setitem(compiling.OPTIONS, "xla_cpu_dropped_long_ago", True)
    monkeypatch.setenv("JAXCENS_CACHE", "off")
    assert compiling.Program(linear.times)(np.eye(2), np.ones(2)).tolist() == [1, 1]


def test_a_loaded_programs_output_can_start_a_loop_in_a_new_program(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))

    def begin(x):
        return 2 * x

    def advance(x):
        return jax.lax.while_loop(lambda y: y[0] < 5, lambda y: jax.numpy.full(3, 7, y.dtype), x)

    begin.__module__ = advance.__module__ = "jaxcens.example"
    for _ in range(2):
        start = compiling.Program(begin)(np.ones(3, "float32"))
    for _ in range(2):
        assert compiling.Program(advance)(start).tolist() == [7, 7, 7]


def test_programs_that_are_no_longer_used_are_let_go():
    """Or a long session would run out of memory maps, and crash."""
    program = compiling.Program(lambda x: x + 1)
    program(np.zeros(1)), program(np.zeros(2))
    used, idle = map(weakref.ref, program._ready.values())
    for size in range(3, 20):
        assert program(np.zeros(size)).sum() == size * program(np.zeros(1))[0] == size
    gc.collect()
    assert used() is not None and idle() is None
