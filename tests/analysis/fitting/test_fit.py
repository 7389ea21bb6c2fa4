import signal
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.analysis.fitting import sampling
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.base.progress import Progress
from jaxcens.core.sampler import driver
from jaxcens.core.tunings import compiling
from jaxcens.run import runner
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")


def draws(result):
    return fitted(result).scalars()[1]


def test_imputed_values_respect_their_bounds(result, series):
    imputed = result["imputed"]["y"]
    assert list(imputed["row"]) == list(np.flatnonzero(~series["y"].measured))
    assert (imputed.values <= series["y"].upper[imputed["row"]]).all()
    assert imputed.std(("chain", "draw")).min() > 0.1


def test_units_and_offsets_change_nothing(result, series):
    y = series["y"]
    moved = draws(jc.fit(jc.Censored(y.lower * 1e-9, y.upper * 1e-9), 2000 + series["X"]))
    back = [(moved[0] + 2000 * moved[1]) * 1e9, moved[1] * 1e9, moved[2] * 1e18, moved[3]]
    np.testing.assert_allclose(np.array(back)[..., :50], draws(result)[..., :50], atol=1e-5)


def test_mirrored_data_give_the_mirrored_posterior(result, series):
    one, other = jc.summary(result), jc.summary(jc.fit(-series["y"], series["X"], seed=1))
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (one, other)))
    assert (np.abs(one["mean"] - other["mean"] * [-1, -1, 1, 1]) < 4 * error).all()


def test_a_chain_depends_on_the_seed_and_its_index_alone(result, series, monkeypatch):
    monkeypatch.setattr(runner, "_CALL_SECONDS", 1e-4)
    more = draws(jc.fit(**series, chains=7, draws=40, store=()))
    np.testing.assert_allclose(more[:, :4], draws(result)[..., :40], atol=1e-7)
    assert len(np.unique(more[0, :, 0])) == 7
    assert not np.isin(draws(jc.fit(**series, draws=40, seed=1)), more).any()


def test_thinning_keeps_every_nth_sweep(result, series):
    np.testing.assert_array_equal(
        draws(jc.fit(**series, draws=200, thin=5)), draws(result)[..., 4::5]
    )


def test_a_similar_series_compiles_nothing(result):
    before = set(driver.advance._ready)
    y = jc.censor(oracles.ar_series(5, 110, [0.3]), limit=-0.3)
    jc.fit(y, np.arange(110.0), draws=77, warmup=13, thin=2, seed=9)
    assert set(driver.advance._ready) == before


@pytest.mark.slow
def test_every_kind_of_row_may_come_first_and_last():
    w = oracles.ar_series(0, 60, [0.5, 0.2])
    lower, upper = w.copy(), w.copy()
    ends = [0, 1, 2, 3, -4, -3, -2, -1]
    lower[ends], upper[ends] = [-np.inf, -np.inf, 0, -1] * 2, [np.inf, 0, np.inf, 1] * 2
    imputed = jc.fit(jc.Censored(lower, upper), order=3, draws=200)["imputed"]["y"].values
    assert ((lower[ends] < imputed) & (imputed < upper[ends])).all()


def test_a_proper_prior_fits_what_the_flat_one_cannot():
    prior = jc.Prior(beta_sd=2, sigma2_shape=3, sigma2_scale=2)
    y = jc.censor(np.zeros(20), limit=0)
    assert -4 < jc.summary(jc.fit(y, prior=prior))["mean"]["beta[Intercept]"] < -1.5


def test_warnings_name_the_remedy(series):
    with pytest.warns(jc.ConvergenceWarning, match="Raise draws"):
        jc.fit(**series, draws=20)
    walk = np.cumsum(np.random.default_rng(0).normal(size=120))
    with pytest.warns(jc.ConvergenceWarning, match="unit root"):
        jc.fit(jc.censor(walk, limit=np.quantile(walk, 0.3)), series["X"])


def test_output_that_cannot_fit_in_memory_is_refused(series):
    with pytest.raises(ValueError, match=r"GiB.*store=\(\)"):
        jc.fit(**series, draws=10**9, chains=64)


def test_draws_that_are_not_finite_are_not_returned(series, monkeypatch):
    def spoiled(*arguments):
        found = runner.run_chains(*arguments)
        found[0].parameters.sigma2[0, 1, 3] = np.inf
        return found

    monkeypatch.setattr(sampling, "run_chains", spoiled)
    with pytest.raises(ValueError, match="not finite"):
        jc.fit(**series, draws=10)


def test_kernel_runs_under_the_callers_32_bit_transforms(result, series):
    kernel = jc.gibbs(**series)

    def chain(key):
        first, *rest = jax.random.split(key, 2)
        keys = jax.random.split(rest[0], 60)
        return jax.lax.scan(lambda s, k: kernel.step(k, s), kernel.init(first), keys)[0]

    last = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 400))
    assert last.latent.shape == (400, 120)
    assert last.sigma2.dtype == np.float32
    found = np.column_stack([last.beta, last.sigma2, last.rho])
    assert np.abs(oracles.z_score(found, draws(result).mean((1, 2)))).max() < 4


def test_importing_and_fitting_change_no_setting(python):
    code = """if True:
        import os, jax, numpy as np
        before = dict(jax.config.values), dict(os.environ)
        import jaxcens as jc
        jc.fit(np.random.default_rng(0).normal(size=30), order=0)
        print(before == (dict(jax.config.values), dict(os.environ)))"""
    assert python("-c", code).strip() == "True"


@pytest.mark.parametrize(
    "call",
    [
        "jc.fit(y, order=0, thin=thin)",
        "jc.study({'n': 30, 'beta': 0, 'sigma2': 1}, replicates=2, fit={'thin': thin})",
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_a_run_of_hours(call):
    code = """if True:
        import signal, numpy as np, jaxcens as jc
        signal.signal(signal.SIGINT, signal.default_int_handler)
        y = np.random.default_rng(0).normal(size=30)
        for thin in (1, 10**6):
            CALL
            print(flush=True)""".replace("CALL", call)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_progress_shows_at_a_terminal_only(series, capsys, monkeypatch):
    drawn, share, leave = threading.Event(), Progress.share, Progress.__exit__

    def leave_once_drawn(task, *rest):  # or a quick machine ends the task before the first tick
        if task._ticker.is_alive():
            drawn.clear()
            assert drawn.wait(60)
        leave(task, *rest)

    monkeypatch.setattr(Progress, "share", lambda *given: drawn.set() or share(*given))
    monkeypatch.setattr(Progress, "__exit__", leave_once_drawn)
    monkeypatch.setattr("jaxcens.base.progress._DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    jc.fit(**series)
    assert "Sampling" not in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    jc.fit(**series, thin=5)
    assert "Sampling" in capsys.readouterr().err
    jc.fit(**series, thin=5, progress=False)
    assert not capsys.readouterr().err
    compiling.Program(lambda x: x)(1.0)
    assert "Compiling" in capsys.readouterr().err
