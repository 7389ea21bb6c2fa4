"""Ctrl-C, a read-only home and too little memory."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app
from jaxcens.io.files import reading
from jaxcens.io.files.datasets import EXAMPLE
from jaxcens.run import runner

FIT = ["fit", str(EXAMPLE), "log(conc) ~ 1", "--out", "fit.nc", "--time", "date", "--order", "1"]
START = """
import gc, os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # the tests may run in the background
{}
from jaxcens.cli.app import main
main()
"""
MOMENTS = {
    "in a callback of the collector": """
def interrupt(*_):
    if "numpy" in sys.modules:
        gc.callbacks.clear()
        signal.raise_signal(signal.SIGINT)
gc.callbacks.append(interrupt)
gc.set_threshold = lambda _: None""",
    "at the first slow import": """
sys.addaudithook(
    lambda event, what: event == "import"
    and what[0] in ("typer", "lazy_loader")
    and signal.raise_signal(signal.SIGINT)
)""",
    "while writing": "os.fsync = lambda _: signal.raise_signal(signal.SIGINT)",
}


@pytest.mark.slow
@pytest.mark.parametrize("moment", MOMENTS)
def test_ctrl_c_stops_the_command_and_leaves_nothing(moment, tmp_path):
    line = [sys.executable, "-c", START.format(MOMENTS[moment]), "example"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Stopped.\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
@pytest.mark.parametrize("delay", [0.1, 0.4, 0.8, 1.3, 2])
def test_ctrl_c_from_outside(delay, tmp_path):
    code = START.format("import jaxcens.cli.app; print(flush=True)")
    line = [sys.executable, "-c", code, *FIT, "--draws", "100000"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=-1, stderr=-1, text=True) as child:
        child.stdout.readline()
        time.sleep(delay)
        child.send_signal(signal.SIGINT)
        said = child.communicate()[1]
    assert child.returncode == 130 and said.endswith("Stopped.\n") and "Traceback" not in said
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_result_is_handed_over_with_a_read_only_home(python, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        monkeypatch.delenv(name, raising=False)
    saved = next((Path(__file__).parents[1] / "fixtures" / "format_1").glob("*.nc"))
    code = """if True:
        import sys, platformdirs, jaxcens as jc
        usual = platformdirs.user_cache_dir
        print("beta" in jc.load(sys.argv[1])["posterior"], platformdirs.user_cache_dir is usual)"""
    assert python("-c", code, saved, HOME=str(tmp_path / "file" / "home")).split() == ["True"] * 2


@pytest.mark.parametrize("error", [MemoryError(), MemoryError("Unable to allocate 9 GiB")])
@pytest.mark.parametrize(
    ("step", "doing"), [((reading, "read_rows"), "reading"), ((runner, "Variant"), "sampling")]
)
def test_fewer_draws_are_advised_only_for_sampling(step, doing, error, monkeypatch, tmp_path):
    def fail(*_, **__):
        raise error.with_traceback(None)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(*step, fail)
    done = CliRunner().invoke(app, FIT)
    assert done.exit_code == 1 and f"Error: Out of memory while {doing}" in done.stderr
    assert ("draws" in done.stderr.splitlines()[-1]) == (doing == "sampling")


def test_jax_s_cache_only_warns_where_it_cannot_write(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.warns(RuntimeWarning, match="compiles anew"):
        jc.enable_cache()
    assert not jax.config.values["jax_compilation_cache_dir"]


def test_two_standards_are_refused():
    words = ["trend", str(EXAMPLE), "conc", "--time", "date", "--standard", "1", "--standard", "2"]
    assert "one standard" in CliRunner().invoke(app, words).stderr
