"""A part that the package does not have, as a third block beside the AR and the slow process."""

import inspect
import textwrap
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.base.options import option, switch
from jaxcens.base.settings import ADDED
from jaxcens.core.model import kalman, part, process
from jaxcens.core.model.description import LOG, SPREAD, Parameter, RowValues
from jaxcens.core.model.priors import log_normal
from jaxcens.core.model.variables import State
from jaxcens.core.parts.process import Process
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import sweep
from jaxcens.core.tunings import compiling, program_cache
from tests import oracles
from tests.problems import EVERY_MOVE, make_problem, padded

RHO = np.array([0.8, -0.64])  # a damped wave, six steps long


class Cycle(Process):
    title, chosen_by, lags = "a cycle", ("cycle", True), 2
    options = {"cycle": option(False, "Add a cycle of about six steps.", switch)}
    rows = (RowValues("wave"),)
    parameters = (
        Parameter(
            "cycle_sd",
            start=lambda first: 0.5,
            log_prior=lambda prior, state: log_normal(state.cycle_sd, state.sigma2**0.5, 0.5),
            draw=lambda rng, prior, like: rng.lognormal(np.log(like.sigma2) / 2, 0.5),
            unconstrained=LOG,
            units=SPREAD,
            above=0,
            relative=True,
            sentence="The sd of the cycle's disturbances is {value}.",
        ),
    )

    def block(self, series, state):
        coefficients, variance = process.autoregression(series, jnp.array(RHO, series.gap.dtype))
        return coefficients, variance * state.cycle_sd**2

    def variance(self, states):
        return process.error_variance(State(sigma2=states.cycle_sd**2, rho=RHO))


@pytest.fixture(scope="module", autouse=True)
def registered():
    """For these tests alone."""
    tables = part.PARTS, part.BY_NAME, part.UNITS, State.declared, ADDED, program_cache.FOREIGN
    before = [table.copy() for table in tables]
    part.register(Cycle)
    yield
    for table, old in zip(tables, before, strict=True):
        table.clear()
        (table.extend if isinstance(table, list) else table.update)(old)


def test_the_architecture_page_gives_this_recipe():
    page = (Path(__file__).parents[3] / "docs/architecture.md").read_text("utf-8")
    assert textwrap.dedent(inspect.getsource(Cycle)) in page


def blocks(state, n):
    """The covariances of u, of the slow process and of the cycle, on n steps."""
    each = (
        (state["sigma2"], oracles.covariance(n, state["rho"])),
        (state["slow_sd"] ** 2, oracles.covariance(n, (), state["slow_tau"], np.arange(n))),
        (state["cycle_sd"] ** 2, oracles.covariance(n, RHO)),
    )
    return [np.asarray(size)[..., None, None] * shape for size, shape in each]


STEP, COUNT = np.array([0, 0, 1, 2, 3, 3, 4, 5, 6, 7, 8, 9]), 20_000
FIRST, NAMES = np.unique(STEP, return_index=True)[1], ("signal", "slow", "wave")


def draw_prior(random):
    sigma2, rho = 2 / random.gamma(3, size=COUNT), random.uniform(-1, 1, (COUNT, 1))
    noise, slow = (share / (1 - share) for share in random.beta(1, [[1], [3]], (2, COUNT)))
    variance = sigma2 / (1 - rho[:, 0] ** 2)
    sds = {"noise_sd": (variance * noise) ** 0.5, "slow_sd": (variance * (1 + noise) * slow) ** 0.5}
    slow_tau, cycle_sd = random.lognormal(np.log([np.full(COUNT, 6), sigma2**0.5]), 0.5)
    beta = random.normal(0.2, 0.7, (COUNT, 1))
    return State(beta, sigma2, rho, slow_tau=slow_tau, cycle_sd=cycle_sd, **sds)


def draw_data(random, state):
    roots = map(np.linalg.cholesky, blocks(state, 10))
    each = [(root @ random.normal(size=(COUNT, 10, 1)))[:, STEP, 0] for root in roots]
    w = state.beta + sum(each) + state.noise_sd[:, None] * random.normal(size=(COUNT, len(STEP)))
    return state._replace(latent=padded(w), **dict(zip(NAMES, map(padded, each), strict=True)))


def statistics(state):
    positive = "sigma2", "noise_sd", "slow_sd", "slow_tau", "cycle_sd"
    columns = [state.beta, state.rho, *(np.log(state[name]) for name in positive)]
    noise = (state.latent - state.beta - sum(map(state.get, NAMES))) / state.noise_sd[:, None]
    white = [
        np.linalg.solve(np.linalg.cholesky(cov), state[name][:, FIRST, None])[..., 0]
        for name, cov in zip(NAMES, blocks(state, 10), strict=True)
    ]
    for z in (*white, noise[:, : len(STEP)]):
        columns += [z[:, [0, 3, -1]], np.log((z**2).mean(1))]
    values = np.tanh(np.column_stack(columns))
    return np.hstack([values, values**2])


def largest_z():
    """Geweke's test, as in `test_joint_distribution`."""
    prior = jc.Prior(beta_mean=0.2, beta_sd=0.7, sigma2_shape=3, sigma2_scale=2, slow_tau_median=6)
    rows = {"noise": True, "repeats": "keep", "freq": 1}
    model = {"prior": prior, "slow": True, "cycle": True, "tuning": EVERY_MOVE}
    base = make_problem(np.full(len(STEP), np.nan), time=STEP, rows=rows, **model)

    def three_sweeps(key, state, lower, upper):
        problem = jax.tree.map(jnp.asarray, base)
        problem = problem._replace(series=problem.series._replace(lower=lower, upper=upper))
        keys, plan = jax.random.split(key, 3), Plan(rescale=True)
        return jax.lax.scan(lambda state, key: sweep(plan, problem, key, state), state, keys)[0]

    random, run = np.random.default_rng(0), compiling.Program(jax.vmap(three_sweeps))
    before = statistics(state := draw_data(random, draw_prior(random)))
    for key in jax.random.split(jax.random.key(0), 6):
        w = (state := draw_data(random, state)).latent[:, : len(STEP)]
        lower, upper = np.where(w < -0.3, -np.inf, w), np.maximum(w, -0.3)
        lower[:, 3], upper[:, 3] = -np.inf, np.inf
        state = jax.device_get(
            run(jax.random.split(key, COUNT), state, *map(padded, (lower, upper)))
        )
    return np.abs(oracles.z_score(statistics(state) - before)).max()


@pytest.mark.slow
@pytest.mark.parametrize("relative", [True, False])
def test_the_sweep_keeps_the_joint_distribution(relative, x64, monkeypatch):
    monkeypatch.setitem(vars(Cycle.parameters[0]), "relative", relative)
    assert largest_z() < 4


@pytest.mark.slow
def test_a_smoother_that_knows_two_blocks_does_not(x64, monkeypatch):
    def lumped(*given, right=kalman.Filter.draw_blocks):
        u, slow, wave = right(*given)
        return [u + wave, slow, 0 * wave + 1e-3]

    monkeypatch.setattr(kalman.Filter, "draw_blocks", lumped)
    assert largest_z() > 8


def test_a_prior_that_does_not_scale_with_sigma_needs_a_proper_one_on_that(monkeypatch):
    monkeypatch.setitem(vars(Cycle.parameters[0]), "relative", False)
    with pytest.raises(jc.InputError, match="sigma2_shape"):
        jc.fit(np.arange(30.0) % 7, noise=True, cycle=True)


TRUTH = {"beta": 1, "sigma2": 0.3, "rho": [0.5], "noise_sd": 0.4, "slow_sd": 0.6, "slow_tau": 20}
TRUTH |= {"cycle_sd": 0.8}


def covariance(state, n):
    return sum(blocks(state, n)) + state["noise_sd"] ** 2 * np.eye(n)


@pytest.mark.parametrize(("limit", "error"), [(None, 1e-9), (0.2, 0.01)])
def test_the_likelihood_is_the_dense_one(limit, error):
    y = jc.censor([1.2, -0.4, np.nan, 2.5, 3.1, 0.1, -1.0, 0.7, 1.9], limit=limit)
    expected = oracles.log_likelihood(y.lower, y.upper, np.ones(9), covariance(TRUTH, 9))
    assert jc.log_likelihood(y, **TRUTH).sum() == pytest.approx(expected, abs=error)


def test_simulated_series_have_the_dense_covariance():
    errors = jc.simulate(8, **TRUTH, replicates=20_000).latent - 1
    products = (errors[:, :, None] * errors[:, None]).reshape(len(errors), -1)
    assert np.abs(oracles.z_score(products, covariance(TRUTH, 8).ravel())).max() < 4
    without = covariance(TRUTH | {"cycle_sd": 0}, 8).ravel()
    assert np.abs(oracles.z_score(products, without)).max() > 8


@pytest.fixture(scope="module")
def fit():
    y = jc.simulate(120, **TRUTH, censoring=0.2, replicates=None).y
    return jc.fit(y, noise=True, slow=True, cycle=True, draws=2000)


@pytest.mark.slow
def test_it_is_summarised_and_saved(fit, tmp_path):
    row = jc.summary(fit).loc["cycle_sd"]
    assert abs(row["mean"] - 0.8) < 3 * row["sd"] < 0.8 and row["r_hat"] < 1.01
    jc.save(fit, tmp_path / "fit.nc")
    opened = jc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(jc.summary(opened), jc.summary(fit))
    np.testing.assert_array_equal(jc.forecast(opened, 2).latent, jc.forecast(fit, 2).latent)
    jc.write_report(opened, tmp_path / "page.html")
    assert "disturbances is" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("ahead", [jc.forecast, jc.predict])
def test_its_forecasts_are_those_of_dense_conditioning(fit, ahead):
    one, n = fitted(fit), 120
    found = ahead(fit, 4) if ahead is jc.forecast else ahead(fit, time=n + np.arange(4))
    scores = []
    for sample, (chain, draw) in list(enumerate(zip(*one.spread(4000), strict=True)))[::8]:
        state = {name: values[chain, draw] for name, values in one.draws.items()}
        mean, cov = np.full(n + 4, state["beta"][0]), covariance(state, n + 4)
        w = one.latent([chain], [draw])[0]
        mean, cov = oracles.conditional(mean, cov, n + np.arange(4), np.arange(n), w)
        scores.append(np.linalg.solve(np.linalg.cholesky(cov), found.latent[sample] - mean))
    assert min(scipy.stats.kstest(scores, "norm").pvalue) > 1e-3


@pytest.mark.slow
def test_maximum_likelihood_and_studies_find_it_too(fit):
    row = jc.maximum_likelihood(fit, slow=False).table.loc["cycle_sd"]
    assert abs(row["estimate"] - 0.8) < 3 * row["se"] < 0.5
    table = jc.study({"n": 60, **TRUTH}, replicates=4, fit={"draws": 50})
    assert "cycle_sd" in table["parameter"].tolist()


def test_it_is_refused_without_noise_and_a_slip_in_its_name_is_caught():
    with pytest.raises(jc.InputError, match="cycle=True needs measurement noise"):
        jc.fit(np.arange(30.0) % 7, cycle=True)
    with pytest.raises(jc.InputError, match="did you mean 'cycle'"):
        jc.fit(np.arange(30.0) % 7, cylce=True)


def test_its_programs_are_not_kept_on_disk(tmp_path, monkeypatch):
    """An entry's name would not change when its source does."""
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))
    jc.simulate(8, **TRUTH, replicates=3)
    assert not list(tmp_path.rglob("draw_each*"))


def test_the_kernel_adds_its_entries_after_the_released_ones():
    kernel = jc.gibbs(np.arange(30.0) % 7, noise=True, cycle=True)
    state = jax.eval_shape(lambda key: kernel.step(key, kernel.init(key))[0], jax.random.key(0))
    assert state._fields[-3:] == ("power", "cycle_sd", "wave") and state.wave.shape == (30,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "rename it"),
        ({"parameters": (), "rows": (RowValues("thin"),)}, "thin already names"),
        ({"parameters": (), "rows": (), "role": part.Role.NOISE}, "make it a Process"),
    ],
)
def test_a_part_that_would_be_misread_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        part.register(type("Other", (Cycle,), changes))
