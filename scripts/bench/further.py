"""The models beyond the paper's: against NUTS, by their coverage, and as they grow."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import scipy.signal
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxcens as jc
from bench import cases, nuts
from jaxcens.analysis.results.arviz_io import fitted, one_or_many
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.core.tunings.compiling import double_precision
from jaxcens.run.machine import core_count

MODELS: dict[str, dict[str, Any]] = {
    "ma": {"formula": "y ~ x", "ma": 1},
    "sigma": {"formula": "y ~ x", "sigma": "~ trend(date) + x"},
    "slopes": {"formula": "y ~ trend(date) + (1 + trend(date) || well)"},
    "slopes, correlated": {"formula": "y ~ trend(date) + (1 + trend(date) | well)"},
    "walk": {"formula": "y ~ x", "random_walk": True},
    "seasonal": {"formula": "y ~ x", "seasonal": 12},
    "own lag": {"formula": "y ~ lag(y, 1) + x"},
    "censored x": {"formula": "y ~ x + known"},
    "gp": {"formula": "y ~ gp(x)"},
    "gp of two": {"formula": "y ~ gp(x, date) - trend(date)"},
    "lag, offset": {"formula": "y ~ x + lag(x, 2) + offset(known)"},
}
_SCALE = 1.0  # of the half-Cauchy priors


def simulated(name: str, rows: int, wells: int = 1, seed: int = 0) -> tuple[pd.DataFrame, dict]:
    """Monthly rows, with 30% censored at one limit; and the values that intervals should hold."""
    random, shape = np.random.default_rng(seed), (wells, rows)
    date = pd.date_range("2000-01-01", periods=rows, freq="MS", unit="us")
    years, (x, known) = np.arange(rows) / 12, random.normal(size=(2, *shape))
    shocks = random.normal(size=(wells, rows + 100))
    u = scipy.signal.lfilter([1, 0.4 * (name == "ma")], [1, -0.5], shocks)[:, 100:]
    mean, truth = 1 + 0.5 * x, {"beta[x]": 0.5}
    if name == "ma":
        truth |= {"theta[1]": 0.4}
    elif name == "sigma":
        u *= np.exp(-(years - years.mean()) / years[-1] + 0.2 * (x - x.mean()))
        truth |= {"sigma_beta[trend(date)]": -1 / years[-1], "sigma_beta[x]": 0.2}
    elif name == "walk":
        mean, truth = mean + 0.3 * random.normal(size=shape).cumsum(1), truth | {"walk_sd": 0.3}
    elif name == "seasonal":
        shocks = random.normal(size=(wells, rows + 600))
        u = scipy.signal.lfilter([1], np.convolve([1, -0.5], [1, *[0] * 11, -0.6]), shocks)[:, 600:]
        truth |= {"seasonal_rho": 0.6}
    elif name == "own lag":
        x = random.normal(size=(wells, rows + 100))
        mean = scipy.signal.lfilter([1], [1, -0.6], 1 + x)[:, 100:]
        u = scipy.signal.lfilter([1], np.convolve([1, -0.5], [1, -0.6]), shocks)[:, 100:]
        x, truth = x[:, 100:], {"beta[x]": 1, "phi[1]": 0.6, "long_run[x]": 2.5}
    elif name == "censored x":
        own = scipy.signal.lfilter([1], [1, -0.6], random.normal(size=shocks.shape))
        x = 0.5 * known + own[:, 100:]
        mean, truth = 1 + x - known, {"beta[x]": 1, "beta[known]": -1, "predictor_rho": 0.6}
    elif name.startswith("slopes"):
        (a, b), r = random.normal(size=(2, wells, 1)), 0.7 * (name != "slopes")
        mean = 1 + a + (0.1 + 0.3 * (r * a + (1 - r**2) ** 0.5 * b)) * years
        truth = {"beta[trend(date)]": 0.1, "group_sd": 1, "group_slope_sd[trend(date)]": 0.3}
        truth |= {"group_corr[Intercept, trend(date)]": r} if r else {}
    elif name.startswith("gp"):
        mean, truth = 1 + np.sin(1.5 * x + (name != "gp") * 3 * years / years[-1]), {}
    else:
        mean += 0.3 * np.roll(x, 2, 1) + known
        truth |= {"beta[lag(x, 2)]": 0.3}
    w = (mean + u).ravel()
    columns = {"well": np.repeat(np.arange(wells), rows), "date": np.tile(date, wells)}
    columns |= {"x": x.ravel(), "known": known.ravel(), "y": w, "limit": np.quantile(w, 0.3)}
    columns |= {"mean": mean.ravel()}
    if name == "censored x":
        limit = np.quantile(x, 0.3)
        columns |= {"x": np.maximum(x.ravel(), limit), "x_censored": x.ravel() < limit}
    return pd.DataFrame(columns), truth | {"sigma2": 1, "rho[1]": 0.5}


def fit(name: str, table: pd.DataFrame, **options: Any) -> Any:
    prior = {"group_sd_scale": _SCALE} if name.startswith(("slopes", "gp")) else None
    usual = {"time": "date", "limit": "limit", "prior": prior, "store": (), "progress": False}
    return jc.fit_table(table=table, order=1, **MODELS[name], **usual | options)


def _latent(lower: np.ndarray, upper: np.ndarray, of: str = "") -> jax.Array:
    w, constraints = jnp.where(lower == upper, lower, 0.0), dist.constraints
    for name, rows in (
        ("left", np.isinf(lower) & np.isfinite(upper)),
        ("missing", np.isinf(upper)),
    ):
        support = constraints.less_than(upper[rows]) if name == "left" else constraints.real
        if rows.any():
            values = numpyro.sample(name + of, dist.ImproperUniform(support, (), (rows.sum(),)))
            w = w.at[np.flatnonzero(rows)].set(values)
    return w


def _block(name: str, scale: Any, count: int, centred: bool) -> tuple[jax.Array, jax.Array]:
    sd = numpyro.sample(f"{name}_sd", dist.HalfCauchy(scale))
    values = numpyro.sample(name, dist.Normal(jnp.zeros(count), sd if centred else 1))
    return sd, values if centred else sd * values


def _arma_innovations(u: jax.Array, rho: Any, theta: Any) -> tuple[jax.Array, jax.Array]:
    """The innovations algorithm for ARMA(1, 1) (Brockwell and Davis 1991, section 5.3)."""

    def step(before: tuple, value: jax.Array) -> tuple[tuple, tuple]:
        mean, variance = before
        after = rho * value + theta / variance * (value - mean), 1 + theta**2 * (1 - 1 / variance)
        return after, (value - mean, variance)

    return jax.lax.scan(step, (0.0, (1 + 2 * rho * theta + theta**2) / (1 - rho**2)), u)[1]


def _walk_innovations(u: jax.Array, rho: Any, share: Any) -> tuple[jax.Array, jax.Array]:
    """With the walk integrated out. Given its steps, NUTS never reaches a small σ."""

    def step(level: tuple, pair: tuple) -> tuple[tuple, tuple]:
        (mean, doubt), (before, value) = level, pair
        surprise, cross = value - rho * before - (1 - rho) * mean, (1 - rho) * doubt + share
        variance = (1 - rho) ** 2 * doubt + share + 1
        after = mean + cross / variance * surprise, doubt + share - cross**2 / variance
        return after, (surprise, variance)

    later, variances = jax.lax.scan(step, (0.0, 0.0), (u[:-1], u[1:]))[1]
    return jnp.append(u[0], later), jnp.append(1 / (1 - rho**2), variances)


def _seasonal_density(u: jax.Array, sd: Any, rho: Any, phi: Any, period: int) -> jax.Array:
    """The first season's covariance is in closed form, and each later row is a regression."""
    lag = np.abs(np.subtract.outer(*[np.arange(period + 1)] * 2))
    first = (rho**lag + phi * rho ** (period - lag)) / (1 - phi * rho**period)
    first = dist.MultivariateNormal(0, sd**2 * first / (1 - rho**2) / (1 - phi**2))
    v = u[1:] - rho * u[:-1]
    later = dist.Normal(0, sd).log_prob(v[period:] - phi * v[:-period])
    return first.log_prob(u[: period + 1]) + later.sum()


def _hidden_predictor(ours: Fitted, found: dict[str, Any]) -> jax.Array:
    """What its hidden values add to the mean."""
    (limits, z), normal = ours.data.X.T[1:], dist.Normal
    x, size = _latent(*ours.data.predictor_bounds.T, " x"), limits.std()
    spread = 10 * size / np.array([1, z.std()])
    gamma = numpyro.sample("gamma", normal(np.array([limits.mean(), 0]), spread))
    sd = numpyro.sample("variance", dist.InverseGamma(1, (size / 10) ** 2)) ** 0.5
    v, r = x - gamma[0] - gamma[1] * (z - z.mean()), numpyro.sample("r", dist.Uniform(-1, 1))
    first = normal(0, sd / jnp.sqrt(1 - r**2)).log_prob(v[0])
    numpyro.factor("x", first + normal(r * v[:-1], sd).log_prob(v[1:]).sum())
    found |= {"predictor_beta": gamma, "predictor_sd": sd, "predictor_rho": r}
    return found["beta"][1] * (x - limits)


def _model(ours: Fitted, centred: bool) -> None:
    """It takes the predictors and the intervals from our fit, and nothing else."""
    data, found, real = ours.data.filled(), {}, dist.constraints.real
    X, curves = data.X[:, data.unpenalised], data.X[:, ~data.unpenalised]
    found["beta"] = numpyro.sample("beta", dist.ImproperUniform(real, (), (X.shape[1],)))
    sd = jnp.exp(numpyro.sample("log_sd", dist.ImproperUniform(real, (), ())))
    found |= {"sigma2": sd**2, "rho": (rho := numpyro.sample("rho", dist.Uniform(-1, 1)))}
    w = _latent(data.y.lower, data.y.upper)
    u = w - X @ found["beta"] - data.offset
    if data.censored_name:
        u -= _hidden_predictor(ours, found)
    if ours.settings.lagged:
        like = dist.StudentT(4, data.y.recorded.mean(), data.y.recorded.std())
        found["phi"] = numpyro.sample("phi", dist.Uniform(-1, 1))
        found["lag_start"] = numpyro.sample("start", like)
        u -= found["phi"] * jnp.append(found["lag_start"], w[:-1])
    if curves.size:
        found["smooth_sd"], values = _block("curves", _SCALE, curves.shape[1], centred)
        u -= curves @ values
    if "slopes" in data.sides:
        x, count = data.sides["slopes"].values[:, 0], len(data.starts)
        found["group_sd"], found["group_effect"] = _block("levels", _SCALE, count, centred)
        r = numpyro.sample("r", dist.Uniform(-1, 1)) if ours.settings.correlated else 0.0
        size, rest = _block("slopes", _SCALE / x.std(), count, centred)
        slopes = r * size * found["group_effect"] / found["group_sd"] + (1 - r**2) ** 0.5 * rest
        found |= {"group_slope_sd": size, "group_slope": slopes, "group_corr": r}
        u -= found["group_effect"][data.group] + slopes[data.group] * x
    if "sigma" in data.sides:
        z = data.sides["sigma"].values
        found["sigma_beta"] = numpyro.sample("gamma", dist.Normal(0, 1 / z.std(0)))
        u *= jnp.exp(-(z - z.mean(0)) @ found["sigma_beta"])  # whose Jacobian is 1
    if ours.settings.ma:
        found["theta"] = numpyro.sample("theta", dist.Uniform(-1, 1))
        innovation, variance = _arma_innovations(u, rho, found["theta"])
    elif ours.settings.random_walk:
        ratio = numpyro.sample("ratio", dist.LogNormal(np.log(2), 2))
        found["walk_sd"] = sd * ratio
        innovation, variance = _walk_innovations(u, rho, ratio**2)
    else:
        innovation = u - (data.age > 0) * rho * jnp.roll(u, 1)
        variance = jnp.where(data.age > 0, 1, 1 / (1 - rho**2))
    log_density = dist.Normal(0, sd * jnp.sqrt(variance)).log_prob(innovation).sum()
    if ours.settings.seasonal:
        found["seasonal_rho"] = phi = numpyro.sample("phi", dist.Uniform(-1, 1))
        log_density = _seasonal_density(u, sd, rho, phi, ours.settings.seasonal)
    numpyro.factor("errors", log_density)
    numpyro.deterministic("parameters", jnp.hstack([found[name] for name in ours.parameters()]))


def peer(ours: Fitted, draws: int, centred: bool = False) -> Callable[[], np.ndarray]:
    """NUTS, compiled, with a chain on each core. Its draws are by parameter, chain and draw."""
    start = init_to_value(values={"log_sd": 0.0, "rho": 0.1, "theta": 0.0, "phi": 0.0})
    kernel = NUTS(functools.partial(_model, ours, centred), init_strategy=start)

    def chain(key: jax.Array) -> jax.Array:
        mcmc = MCMC(kernel, num_warmup=nuts.WARMUP, num_samples=draws, progress_bar=False)
        mcmc.run(key)
        return mcmc.get_samples()["parameters"]

    with double_precision():
        program = jax.jit(chain).lower(jax.random.key(0)).compile()

    def one(seed: int) -> np.ndarray:
        with double_precision():
            return np.asarray(program(jax.random.key(seed)))

    def run() -> np.ndarray:
        with ThreadPoolExecutor(core_count()) as pool:
            return np.moveaxis([*pool.map(one, range(max(core_count(), 2)))], 2, 0)

    return run


def _speed(call: Callable[[], np.ndarray]) -> tuple[cases.Estimate, float]:
    draws, seconds = cases.timed(call)
    return (found := cases.Estimate.of(draws)), found.ess / seconds


def against_nuts(chains: int, only: str = "", seed: int = 1) -> pd.DataFrame:
    """NUTS gets the better of a block's two parametrisations."""
    rows = {}
    for name in (name for name in MODELS if only in name):
        table = simulated(name, *((40, 20) if "slopes" in name else (500, 1)), seed)[0]
        run = functools.partial(fit, name, table, chains=chains, draws=4000)
        result, seconds, _ = cases.warm(run)
        mine = cases.Estimate.of((ours := fitted(result)).scalars()[1])
        forms = (False, True)[: 1 + bool(ours.data.smooths or ours.settings.pooled)]
        theirs, speed = max((_speed(peer(ours, 4000, c)) for c in forms), key=lambda one: one[1])
        rows[name] = {"jaxcens": mine.ess / seconds, "NUTS": speed}
        rows[name] |= {"ratio": mine.ess / seconds / speed, **theirs.against(mine)}
    return pd.DataFrame.from_dict(rows, orient="index")


def _held(one: Fitted, mean: pd.Series) -> float:
    low, high = np.quantile(one.draws.beta @ one.data.X.T, [0.025, 0.975], (0, 1))
    return ((low < mean) & (mean < high)).mean()


def coverage(replicates: int = 1000, only: str = "") -> pd.DataFrame:
    """The share of 95% intervals that hold the truth, with 200 rows or with 20 wells of 24."""
    rows = {}
    for name in (name for name in MODELS if only in name):
        shape = (24, 20) if "slopes" in name else (200, 1)
        each = {seed: simulated(name, *shape, seed) for seed in range(replicates)}
        table = pd.concat(table.assign(copy=seed) for seed, (table, _) in each.items())
        result = fit(name, table.reset_index(drop=True), by="copy", chains=2, draws=500)
        found = jc.summary(result, interval="equal")
        for parameter, value in each[0][1].items():
            own = found.xs(parameter, level="parameter")
            rows[name, parameter] = 100 * ((own["lower"] < value) & (value < own["upper"])).mean()
        if name.startswith("gp"):
            fits = zip(one_or_many(result).fitted.values(), each.values(), strict=True)
            rows[name, "the curve"] = 100 * np.mean(
                [_held(one, own[0]["mean"]) for one, own in fits]
            )
    return pd.Series(rows, name="held, %").to_frame()


def growth(only: str = "") -> pd.DataFrame:
    """Ten times the rows or the wells should take ten times as long."""
    sizes = {name: ((500, 1), (5000, 1)) for name in MODELS if only in name}
    sizes |= {name: ((40, 20), (40, 200)) for name in sizes if "slopes" in name}
    rows = {}
    for name, pair in sizes.items():
        tables = (simulated(name, *size)[0] for size in pair)
        small, large = (cases.warm(functools.partial(fit, name, table))[1] for table in tables)
        rows[name] = {"seconds": small, "ten times the data": large, "ratio": large / small}
    return pd.DataFrame.from_dict(rows, orient="index")
