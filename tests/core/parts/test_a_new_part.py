"""Parts that the package does not have, written with its public names alone."""

import dataclasses
import inspect
import json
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
from jaxcens.core.model import kalman
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import State
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import sweep
from jaxcens.core.tunings import compiling
from tests import oracles
from tests.problems import EVERY_MOVE, make_problem, padded


@dataclasses.dataclass(frozen=True)
class Cycle(jc.Process):
    period: float

    name, lags = "wave", 2
    parameters = (jc.sd_parameter("cycle_sd", log_sd=0.5),)

    @property
    def rho(self):
        return 1.6 * np.cos(2 * np.pi / self.period), -0.64

    def block(self, series, state):
        coefficients, variance = self.autoregression(series, self.rho)
        return coefficients, variance * state.cycle_sd**2

    def variance(self, states):
        a, b = self.rho
        return states.cycle_sd**2 * (1 - b) / (1 + b) / ((1 - b) ** 2 - a**2)


@dataclasses.dataclass(frozen=True)
class Walk(jc.Process):
    name = "walk"
    parameters = (jc.sd_parameter("walk_sd", median=0.2),)

    def block(self, series, state):
        return 1.0 * (series.age > 0)[:, None], series.elapsed * state.walk_sd**2


@dataclasses.dataclass(frozen=True)
class Seasonal(jc.Process):
    lags: int

    name = "seasonal"
    parameters = jc.sd_parameter("seasonal_sd"), jc.bounded_parameter("phi", -1, 1)

    def block(self, series, state):
        rho = jnp.zeros(self.lags).at[-1].set(state.phi)
        coefficients, variance = self.autoregression(series, rho)
        return coefficients, variance * state.seasonal_sd**2


RHO, CYCLE = np.array([0.8, -0.64]), {"parts": [Cycle(period=6)]}
SAW = np.arange(30.0) % 7


@pytest.mark.parametrize("part", [Cycle, Walk])
def test_the_manual_gives_these_recipes(part):
    page = (Path(__file__).parents[3] / "docs/parts.md").read_text("utf-8")
    assert textwrap.dedent(inspect.getsource(part)) in page


def blocks(state, n):
    """The covariances of u, of the slow process and of the cycle, on n steps."""
    each = (
        (state["sigma2"], oracles.covariance(n, state["rho"])),
        (state["slow_sd"] ** 2, oracles.covariance(n, (), state["slow_tau"], np.arange(n))),
        (state["cycle_sd"] ** 2, oracles.covariance(n, RHO)),
    )
    return [np.asarray(size)[..., None, None] * shape for size, shape in each]


COUNT, NAMES = 20_000, ("signal", "slow", "wave")


def steps(state):
    """With noise, some rows are replicates."""
    return np.array([0, 0, 1, 2, 3, 3, 4, 5, 6, 7, 8, 9]) if "noise_sd" in state else np.arange(10)


def draw_prior(random, noisy):
    sigma2, rho = 2 / random.gamma(3, size=COUNT), random.uniform(-1, 1, (COUNT, 1))
    noise, slow = (share / (1 - share) for share in random.beta(1, [[1], [3]], (2, COUNT)))
    variance, noise = sigma2 / (1 - rho[:, 0] ** 2), noise * noisy
    sds = {"noise_sd": (variance * noise) ** 0.5, "slow_sd": (variance * (1 + noise) * slow) ** 0.5}
    slow_tau, cycle_sd = random.lognormal(np.log([np.full(COUNT, 6), sigma2**0.5]), 0.5)
    beta = random.normal(0.2, 0.7, (COUNT, 1))
    return State(beta, sigma2, rho, slow_tau=slow_tau, cycle_sd=cycle_sd, **sds)._replace(
        **{} if noisy else {"noise_sd": None}
    )


def draw_data(random, state):
    roots, step = map(np.linalg.cholesky, blocks(state, 10)), steps(state)
    each = [(root @ random.normal(size=(COUNT, 10, 1)))[:, step, 0] for root in roots]
    w = state.beta + sum(each)
    if "noise_sd" in state:
        w += state.noise_sd[:, None] * random.normal(size=w.shape)
    return state._replace(latent=padded(w), **dict(zip(NAMES, map(padded, each), strict=True)))


def statistics(state):
    positive, step = ("sigma2", "noise_sd", "slow_sd", "slow_tau", "cycle_sd"), steps(state)
    columns = [state.beta, state.rho, *(np.log(state[name]) for name in positive if name in state)]
    first = np.unique(step, return_index=True)[1]
    white = [
        np.linalg.solve(np.linalg.cholesky(cov), state[name][:, first, None])[..., 0]
        for name, cov in zip(NAMES, blocks(state, 10), strict=True)
    ]
    noise = (state.latent - state.beta - sum(map(state.get, NAMES)))[:, : len(step)]
    if "noise_sd" in state:
        white.append(noise / state.noise_sd[:, None])
    else:
        np.testing.assert_allclose(noise, 0, atol=1e-6)
    for z in white:
        columns += [z[:, [0, 3, -1]], np.log((z**2).mean(1))]
    values = np.tanh(np.column_stack(columns))
    return np.hstack([values, values**2])


def largest_z(noisy=True):
    """Geweke's test, as in `test_joint_distribution`."""
    prior = jc.Prior(beta_mean=0.2, beta_sd=0.7, sigma2_shape=3, sigma2_scale=2, slow_tau_median=6)
    random = np.random.default_rng(0)
    state = draw_data(random, draw_prior(random, noisy))
    step, rows = steps(state), {"noise": noisy, "repeats": "keep", "freq": 1}
    model = {"prior": prior, "slow": True, "tuning": EVERY_MOVE, **CYCLE}
    base = make_problem(np.full(len(step), np.nan), time=step, rows=rows, **model)

    def three_sweeps(key, state, lower, upper):
        problem = jax.tree.map(jnp.asarray, base)
        problem = problem._replace(series=problem.series._replace(lower=lower, upper=upper))
        keys, plan = jax.random.split(key, 3), Plan(rescale=True)
        return jax.lax.scan(lambda state, key: sweep(plan, problem, key, state), state, keys)[0]

    run, before = compiling.Program(jax.vmap(three_sweeps)), statistics(state)
    for key in jax.random.split(jax.random.key(0), 6):
        w = (state := draw_data(random, state)).latent[:, : len(step)]
        lower, upper = np.where(w < -0.3, -np.inf, w), np.maximum(w, -0.3)
        lower[:, 3], upper[:, 3] = -np.inf, np.inf
        state = jax.device_get(
            run(jax.random.split(key, COUNT), state, *map(padded, (lower, upper)))
        )
    return np.abs(oracles.z_score(statistics(state) - before)).max()


@pytest.mark.slow
@pytest.mark.parametrize(("relative", "noisy"), [(True, True), (False, True), (True, False)])
def test_the_sweep_keeps_the_joint_distribution(relative, noisy, x64, monkeypatch):
    monkeypatch.setitem(vars(Cycle.parameters[0]), "relative", relative)
    assert largest_z(noisy) < 4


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
        jc.fit(SAW, **CYCLE)


TRUTH = {"beta": 1, "sigma2": 0.3, "rho": [0.5], "noise_sd": 0.4, "slow_sd": 0.6, "slow_tau": 20}
TRUTH |= {"cycle_sd": 0.8, **CYCLE}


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
    return jc.fit(y, noise=True, slow=True, draws=2000, **CYCLE)


@pytest.mark.slow
def test_it_is_summarised_and_saved(fit, tmp_path):
    row = jc.summary(fit).loc["cycle_sd"]
    assert abs(row["mean"] - 0.8) < 3 * row["sd"] < 0.8 and row["r_hat"] < 1.01
    jc.save(fit, tmp_path / "fit.nc")
    with pytest.raises(jc.InputError, match=r"load\(path, parts=\[Cycle\(period=6\)\]\)"):
        jc.summary(jc.load(tmp_path / "fit.nc"))
    with pytest.raises(jc.InputError, match="give the same"):
        jc.load(tmp_path / "fit.nc", parts=[Cycle(period=7)])
    opened = jc.load(tmp_path / "fit.nc", **CYCLE)
    pd.testing.assert_frame_equal(jc.summary(opened), jc.summary(fit))
    np.testing.assert_array_equal(jc.forecast(opened, 2).latent, jc.forecast(fit, 2).latent)
    jc.write_report(opened, tmp_path / "page.html")
    assert "The sd cycle_sd is" in (tmp_path / "page.html").read_text()
    opened.to_netcdf(tmp_path / "again.nc")
    assert "cycle_sd" in jc.summary(jc.load(tmp_path / "again.nc", **CYCLE).sel(chain=[0])).index


@pytest.mark.slow
def test_a_result_of_a_registered_part_opens_with_that_part(fit, tmp_path):
    old = fit.copy()
    attributes = old["constant_data"].attrs
    settings = json.loads(attributes["settings"]) | {"cycle": True}
    attributes.update(jaxcens_format=3, settings=json.dumps(settings))
    del attributes["parts"]
    jc.save(old, tmp_path / "old.nc")
    assert jc.summary(jc.load(tmp_path / "old.nc", **CYCLE)).equals(jc.summary(fit))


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
def test_maximum_likelihood_finds_it_too(fit):
    row = jc.maximum_likelihood(fit, slow=False).table.loc["cycle_sd"]
    assert abs(row["estimate"] - 0.8) < 3 * row["se"] < 0.5


@pytest.mark.slow
def test_a_study_fits_it_or_leaves_it_out_and_opens_without_it(tmp_path):
    scenario = {"n": 60, "beta": 1, "sigma2": 0.3, "rho": 0.5, "cycle_sd": 0.8, **CYCLE}
    options = {"replicates": 4, "fit": {"draws": 50}, "out": tmp_path}
    options["models"] = {"true": {}, "without": {"parts": []}}
    table = jc.study(scenario, **options)
    rows = table[table["parameter"] == "cycle_sd"]
    assert rows[["model", "truth", "parts"]].values.tolist() == [["true", 0.8, "Cycle(period=6)"]]
    assert jc.load_study(tmp_path).equals(table) and jc.study(scenario, **options).equals(table)
    with pytest.raises(jc.InputError, match="another design"):
        jc.study(scenario | {"parts": [Cycle(period=7)]}, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_a_batch_and_its_series_keep_it():
    batch = jc.fit_many([SAW, SAW[::-1]], draws=50, parts=[Seasonal(4)])
    assert np.abs(batch["posterior"]["phi"]).max() < 1
    assert "phi" in jc.summary(jc.one_series(batch, 1)).index


def test_its_priors_can_be_drawn_from():
    prior = jc.Prior(beta_sd=1, sigma2_shape=3, sigma2_scale=2)
    drawn = jc.prior_predictive(SAW, prior=prior, parts=[Seasonal(2)])["prior"].isel(chain=0)
    assert scipy.stats.kstest(drawn["phi"], "uniform", (-1, 2)).pvalue > 1e-3
    ratio = np.log(drawn["seasonal_sd"] / np.sqrt(drawn["sigma2"]))
    assert scipy.stats.kstest(ratio, "norm").pvalue > 1e-3


def test_a_bounded_parameters_jacobian_is_its_slope():
    forward, inverse, log_jacobian = jc.bounded_parameter("damping", 0.2, 3).unconstrained
    assert inverse(forward(0.7)) == pytest.approx(0.7)
    slope = float(jax.grad(inverse)(-1.3))
    assert np.exp(log_jacobian(jnp.array(-1.3))) == pytest.approx(slope, rel=1e-5)


def test_each_period_has_its_own_program():
    y = np.array([1.2, -0.4, 2.5, 3.1, 0.1, -1.0, 0.7, 1.9, 0.3])
    for lags in (2, 4):
        rho = [0] * (lags - 1) + [0.6]
        expected = scipy.stats.multivariate_normal(cov=np.eye(9) + oracles.covariance(9, rho))
        given = {"beta": 0, "sigma2": 1, "seasonal_sd": 1, "parts": [Seasonal(lags)]}
        assert jc.log_likelihood(y, phi=0.6, **given).sum() == pytest.approx(expected.logpdf(y))
    with pytest.raises(jc.InputError, match="between -1 and 1"):
        jc.log_likelihood(y, phi=1.5, **given)
    with pytest.raises(jc.InputError, match=r"Seasonal\(lags=4\) needs phi"):
        jc.log_likelihood(y, **given)


DAYS = np.cumsum(np.random.default_rng(0).integers(5, 60, 100))
DATES = np.datetime64("2010-01-01") + DAYS - DAYS[0]
WALK = {"beta": 1, "sigma2": 0.04, "tau": 20, "walk_sd": 0.03, "parts": [Walk()]}


def walk_covariance(state, days):
    since = days - DAYS[0]
    u = state["sigma2"] * np.exp(-np.abs(since[:, None] - since) / state["tau"])
    return u + state["walk_sd"] ** 2 * np.minimum(since[:, None], since)


@pytest.mark.parametrize(("limit", "error"), [(None, 1e-9), (0.9, 0.01)])
def test_a_walk_without_noise_has_the_dense_likelihood(limit, error):
    y = jc.censor([1.2, 0.8, np.nan, 1.5, 1.1, 0.7, 0.6, 1.0, 1.3], limit=limit)
    expected = oracles.log_likelihood(y.lower, y.upper, np.ones(9), walk_covariance(WALK, DAYS[:9]))
    assert jc.log_likelihood(y, time=DATES[:9], **WALK).sum() == pytest.approx(expected, abs=error)


@pytest.fixture(scope="module")
def walk():
    y = jc.simulate(100, time=DATES, **WALK, censoring=0.2, replicates=None).y
    table = pd.DataFrame({"date": DATES, "y": y.recorded, "below": y.left})
    return jc.fit_table("y ~ 1", table, flag="below", time="date", order=1, parts=[Walk()])


@pytest.mark.slow
def test_a_walks_sd_is_for_a_day_and_its_forecasts_spread(walk):
    row = jc.summary(walk).loc["walk_sd"]
    assert abs(row["mean"] - 0.03) < 3 * row["sd"] < 0.03 and row["r_hat"] < 1.01
    one, ahead = fitted(walk), np.array([10, 400, 3000])
    found, scores = jc.forecast(walk, time=DATES[-1] + ahead), []
    for sample, (chain, draw) in list(enumerate(zip(*one.spread(4000), strict=True)))[::8]:
        state = {name: values[chain, draw] for name, values in one.draws.items()}
        cov = walk_covariance(state, np.append(DAYS, DAYS[-1] + ahead))
        given = 100 + np.arange(3), np.arange(100), one.latent([chain], [draw])[0]
        mean, cov = oracles.conditional(np.full(103, state["beta"][0]), cov, *given)
        scores.append(np.linalg.solve(np.linalg.cholesky(cov), found.latent[sample] - mean))
    assert min(scipy.stats.kstest(scores, "norm").pvalue) > 1e-3


@pytest.mark.slow
def test_a_walks_years_are_realised_or_refused(walk):
    with pytest.raises(jc.InputError, match="realised=True"):
        jc.annual(walk)
    with pytest.raises(jc.InputError, match="before its first row"):
        jc.predict(walk, time=DATES[:1] - 30)
    one, found = fitted(walk), jc.annual(walk, realised=True).loc[2013]
    days = np.arange(np.datetime64("2013-01-01"), np.datetime64("2014-01-01"))
    days = (days - DATES[0]).astype(int) + DAYS[0] + 0.5
    means, variances = [], []
    for chain, draw in zip(*one.spread(200), strict=True):
        state = {name: values[chain, draw] for name, values in one.draws.items()}
        cov = walk_covariance(state, np.append(DAYS, days))
        given = 100 + np.arange(365), np.arange(100), one.latent([chain], [draw])[0]
        mean, cov = oracles.conditional(np.full(465, state["beta"][0]), cov, *given)
        means.append(mean.mean())
        variances.append(cov.mean())
    sd = np.sqrt(np.var(means) + np.mean(variances))
    assert found["mean"] == pytest.approx(np.mean(means), abs=0.2 * sd)
    assert found["upper"] - found["lower"] == pytest.approx(3.92 * sd, rel=0.15)


def test_its_programs_are_not_kept_on_disk(tmp_path, monkeypatch):
    """An entry's name would not change when its source does."""
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))
    jc.simulate(8, **TRUTH, replicates=3)
    assert not list(tmp_path.rglob("draw_each*"))


def test_the_kernel_has_its_entries():
    kernel = jc.gibbs(SAW, **CYCLE)
    state = jax.eval_shape(lambda key: kernel.step(key, kernel.init(key))[0], jax.random.key(0))
    assert state.cycle_sd.shape == () and state.wave.shape == (30,)


def changed(**changes):
    return dataclasses.dataclass(frozen=True)(type("Other", (Cycle,), changes))(6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": Cycle(6)}, "give a list"),
        ({"parts": [Cycle]}, "give instances"),
        ({"parts": [Cycle(6), Cycle(12)]}, "rename it"),
        ({"parts": [changed(name="tau")]}, "tau of Other already names"),
        ({"parts": [changed(role=Role.NOISE)]}, "make it a Process"),
        ({"parts": [changed(parameters=())]}, "an sd_parameter"),
        ({"parts": [changed(lags=1)]}, "lags=1 coefficients"),
        ({"parts": [type("Plain", (Cycle,), {})(6)]}, "above the class Plain"),
        ({"parts": [Cycle([6])]}, "give a tuple"),
        ({"ma": 1, **CYCLE}, "beside another process"),
        ({"method": "gda-msm", **CYCLE}, "use method='exact'"),
        ({"time": np.arange(30) // 2, "repeats": "keep", "order": 0, **CYCLE}, "noise=True"),
        ({"prats": []}, "did you mean 'parts'"),
    ],
)
def test_a_part_that_would_be_misread_is_refused(options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit(SAW, **options)
