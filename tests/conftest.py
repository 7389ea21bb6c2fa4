import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.analysis.fitting import sampling
from jaxcens.base.settings import STORABLE
from jaxcens.core.tunings import kernels
from jaxcens.core.tunings.compiling import double_precision
from jaxcens.run import padding
from tests import oracles

ROOT = Path(__file__).parents[1]
os.environ["MPLBACKEND"] = "agg"
# For pytest's workers, which have a core each. BLAS's own threads would wait on the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Most of the tests' time goes to compiling, which these halve. The notebooks, the installs and
# any run with XLA_FLAGS set, even to nothing, compile as a user's process does.
QUICK_COMPILING = [
    "--xla_backend_optimization_level=1",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
    *["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11)),
]
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILING))


@pytest.fixture(scope="session", autouse=True)
def compile_cache(tmp_path_factory):
    """One cache for the workers and their subprocesses, apart from the user's own."""
    base = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str(base.parent if "PYTEST_XDIST_WORKER" in os.environ else base)
    # Now, or a test with a cache of its own would find the trial's entry.
    assert kernels.can_fuse() == (jax.default_backend() == "cpu")


@pytest.fixture
def as_a_user_compiles(monkeypatch):
    """For processes that the test starts."""
    monkeypatch.delenv("XLA_FLAGS")


@pytest.fixture
def few_programs(monkeypatch):
    """Pad short series to the example's size and keep every output, so that they share programs."""
    padded_length, slot_count = padding.padded_length, padding.slot_count
    run_chains = sampling.run_chains
    monkeypatch.setattr(padding, "padded_length", lambda rows: max(padded_length(rows), 192))
    monkeypatch.setattr(
        padding,
        "slot_count",
        lambda needed, most, *fine: slot_count(most if most <= 192 else needed, most, *fine),
    )
    monkeypatch.setattr(
        sampling,
        "run_chains",
        lambda prepared, settings, *rest: run_chains(
            prepared, settings.changed(store=STORABLE), *rest
        ),
    )


@pytest.fixture
def x64():
    with double_precision():
        yield


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real series in ../shared cannot be distributed, and are absent")
    return folder


@pytest.fixture(scope="session")
def cloud(shared):
    table = jc.load_cloud_ceiling(shared / "data")
    return {"y": jc.censor(table.y, table.cc, side="right")}


@pytest.fixture(scope="session")
def phosphorus(shared):
    table = jc.load_phosphorus(shared / "data")
    return {"y": jc.censor(table.lP, table.cc), "X": table.lQ}


@pytest.fixture(scope="session")
def series():
    """120 rows with β = (1, 0.5), σ² = 1 and ρ = 0.6, about 30% of them left-censored."""
    x = np.random.default_rng(1).normal(size=120)
    latent = 1 + 0.5 * x + oracles.ar_series(2, 120, [0.6])
    latent[[40, 41]] = np.nan
    return {"y": jc.censor(latent, limit=0.3), "X": x}


@pytest.fixture(scope="session")
def result(series):
    return jc.fit(**series)


@pytest.fixture(scope="session")
def river():
    formula = "log(conc) ~ log(flow) + trend(date)"
    return jc.fit_table(formula, jc.load_example(), time="date", order=1)


@pytest.fixture
def python(tmp_path):
    """Run a fresh interpreter, and return what it printed."""

    def run(*arguments, **environment):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
