"""Geweke's test: simulating data and sweeping, in turn, must leave the prior as it is.

The parameters and the data come from the dense oracle. Many independent replicates of a short
chain give exact standard errors.
"""

import dataclasses
import itertools

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.core.model import kalman, process
from jaxcens.core.model.variables import State
from jaxcens.core.numerics import metropolis
from jaxcens.core.parts import (
    censored_predictor,
    changing_sd,
    filtered,
    groups,
    heavy_tails,
    lagged_response,
    limit,
    moving_average,
    noise,
    power,
    random_walk,
    regression,
    seasonal,
    smooths,
)
from jaxcens.core.parts.lag_prior import LagPrior
from jaxcens.core.sampler import condensed, conditionals, missing, stretch
from jaxcens.core.sampler.chain import Chain
from jaxcens.core.sampler.condensed import condense
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.tunings import compiling
from jaxcens.core.tunings.chains_last import chains_last
from jaxcens.run.packing import pick
from tests import oracles
from tests.problems import EVERY_MOVE, PLAIN, make_problem, padded

pytestmark = pytest.mark.usefixtures("x64")
N, COUNT, BATCH, ROUNDS, SWEEPS, MOST_Z = 12, 20_000, 200, 6, 3, 4
X = np.column_stack([np.ones(N), np.sin(np.arange(N))])
TIME = np.cumsum(np.random.default_rng(0).exponential(size=N))
GROUP = np.repeat([0, 1, 2], [6, 1, 5])
ABSENT, STRANDS = [0, 1, 3, 4, 5, 9, 11], np.array([[0, 1, 3, 4, 5], [9, 11, *[N + 1] * 3]])
STEP, KNOWN_SD = np.array([0, 0, 1, 2, 3, 3, 4, 5, 5, 5, 6, 7]), np.linspace(0.2, 0.9, N)
CURVES = np.cos(np.outer(np.arange(N), [0.3, 0.6, 0.9, 2, 2.5]))
SMOOTHS = {"first": (2, 3, 4), "second": (5, 6)}
FLOOR = np.linspace(-0.6, 0.4, N)
CENTRE = 0.3
SIDE = np.column_stack([np.linspace(-1, 2, N), np.arange(N) % 3 == 1])
OFFSET = np.cos(np.arange(N))
OWN_PRIORS = {"lag_centre": 0.3, "lag_scale": 1.2, "predictor_scale": 0.7}
OWN_PRIORS |= {"predictor_centre": np.array([0.2]), "predictor_spread": np.array([0.6])}


@dataclasses.dataclass
class Model:
    order: int = 2
    method: str = "exact"
    tuning: tuple = EVERY_MOVE
    conjugate: bool = False
    uneven: bool = False
    student: bool = False
    grouped: bool = False
    pooled: bool = False
    unknown_limit: str = ""
    integrate_missing: bool = False
    condensed: bool = False
    noise: str = ""  # estimated or known
    replicates: bool = True  # where there is noise
    parallel: bool = False
    smooth: bool = False
    outliers: bool = False
    slow: bool = False
    power: bool = False
    ma: int = 0
    sigma: bool = False
    slopes: bool = False
    offset: bool = False
    correlated: bool = False
    walk: bool = False
    seasonal: int = 0
    lagged: int = 0
    predictor: bool = False  # the second column of X is censored
    stated: bool = False  # priors on ρ, θ and ν

    @property
    def X(self):
        return np.hstack([X, CURVES]) if self.smooth else X

    @property
    def step(self):
        return STEP if self.noise and self.replicates else np.arange(N)

    @property
    def group(self):
        """The condensed sweep needs 2p rows in each."""
        sizes = [4, 8] if self.condensed else [6, 6] if self.seasonal else [6, 1, 5]
        return np.repeat(range(len(sizes)), sizes) if self.grouped else None


def draw_lags(random, model, order, mean):
    if not (model.stated and order):
        return oracles.stationary_uniform(random, COUNT, order)
    companion = np.tile(np.eye(order, k=-1), (3 * COUNT, 1, 1))
    companion[:, 0] = random.normal(mean, 0.3, (3 * COUNT, order))
    return companion[np.abs(np.linalg.eigvals(companion)).max(1) < 1, 0][:COUNT]


def draw_nu(random, model):
    nu = random.gamma(*(6, 0.8) if model.stated else (2, 10), 2 * COUNT)
    return nu[nu > 2][:COUNT]


def draw_prior(random, model):
    sigma2 = 2 / random.gamma(3, size=COUNT)
    spread = 0.7 * (np.sqrt(sigma2)[:, None] if model.conjugate else 1)
    rho = draw_lags(random, model, 0 if model.uneven else model.order, 0.3)
    state = State(0.2 + spread * random.normal(size=(COUNT, 2)), sigma2, rho)
    if model.uneven:
        state = state._replace(tau=1.5 * random.lognormal(size=COUNT))
    if model.student:
        state = state._replace(nu=draw_nu(random, model))
    if model.noise == "estimated":
        share, variance = random.random(COUNT), sigma2 * oracles.autocovariance(rho, 1)[:, 0]
        state = state._replace(noise_sd=np.sqrt(variance * share / (1 - share)))
    if model.outliers:
        state = state._replace(noise_nu=draw_nu(random, model), outlying=np.zeros((COUNT, N + 2)))
    if model.slow:
        rest = sigma2 * oracles.autocovariance(rho, 1)[:, 0]
        share, rest = (
            random.beta(1, 3, COUNT),
            rest + (state.noise_sd**2 if model.noise == "estimated" else 0),
        )
        tau = 6 * random.lognormal(0, 0.5, COUNT)
        state = state._replace(slow_sd=np.sqrt(rest * share / (1 - share)), slow_tau=tau)
    if model.power:
        state = state._replace(power=random.normal(0.25, 0.5, COUNT))
    if model.smooth:
        sds = 0.5 * np.abs(random.standard_cauchy((COUNT, 2)))
        curves = sds[:, [0, 0, 0, 1, 1]] * random.normal(size=(COUNT, 5))
        state = state._replace(beta=np.hstack([state.beta, curves]), smooth_sd=sds)
    if model.pooled:
        sd = 0.5 * np.abs(random.standard_cauchy(COUNT))
        state = state._replace(
            group_sd=sd, group_effect=sd[:, None] * random.normal(size=(COUNT, 3))
        )
    if model.ma:
        state = state._replace(theta=-draw_lags(random, model, model.ma, -0.4))
    if model.sigma:
        state = state._replace(sigma_beta=random.normal(size=(COUNT, 2)) / SIDE.std(0))
    if model.slopes:
        sds = 0.5 / SIDE.std(0) * np.abs(random.standard_cauchy((COUNT, 2)))
        slopes = sds[:, None] * random.normal(size=(COUNT, 3, 2))
        state = state._replace(group_slope_sd=sds, group_slope=slopes)
    if model.correlated:  # by rejection from the cube
        cube = random.uniform(-1, 1, (2 * COUNT, 3))
        pairs = cube[1 + 2 * cube.prod(1) > (cube**2).sum(1)][:COUNT]
        matrix = np.c_[np.ones(COUNT), pairs][:, [[0, 1, 2], [1, 0, 3], [2, 3, 0]]]
        z = random.normal(size=(COUNT, 3, 3)) @ np.linalg.cholesky(matrix).mT
        effects = {
            "group_effect": sd[:, None] * z[..., 0],
            "group_slope": sds[:, None] * z[..., 1:],
        }
        state = state._replace(group_corr=pairs, **effects)
    if model.walk:
        state = state._replace(walk_sd=2 * np.sqrt(sigma2) * random.lognormal(0, 2, COUNT))
    if model.seasonal:
        state = state._replace(seasonal_rho=random.uniform(-1, 1, COUNT))
    if model.lagged:
        start = 0.3 + 1.2 * random.standard_t(4, (COUNT, 3 if model.grouped else 1, model.lagged))
        phi = oracles.stationary_uniform(random, COUNT, model.lagged)
        state = state._replace(phi=phi, lag_start=start)
    if model.predictor:
        own = random.normal(0.2, 0.6, (COUNT, 1)), 0.7 / np.sqrt(random.gamma(1, size=COUNT))
        state = state._replace(predictor_beta=own[0], predictor_sd=own[1])
        state = state._replace(predictor_rho=random.uniform(-1, 1, COUNT))
    return state._replace(limit=random.uniform(-1, 1, COUNT) if model.unknown_limit else None)


def mean_and_root(model, state):
    """The root is of the errors on the steps."""
    first = np.unique(model.step, return_index=True)[1]
    group = None if model.group is None else model.group[first]
    rho = state.rho
    if model.seasonal:
        short = np.pad(np.c_[np.ones(COUNT), -rho], ((0, 0), (0, model.seasonal)))
        rho = (state.seasonal_rho[:, None] * np.roll(short, model.seasonal, 1) - short)[:, 1:]
    cov = oracles.covariance(len(first), rho, state.tau, TIME[: len(first)], group, state.theta)
    mean = state.beta @ model.X.T + (state.group_effect[:, GROUP] if model.pooled else 0)
    mean += model.offset * OFFSET + (
        (state.group_slope[:, GROUP] * SIDE).sum(2) if model.slopes else 0
    )
    if model.predictor:
        mean += state.beta[:, 1:2] * (state.predictor[:, :N] - X[:, 1])
    root = np.linalg.cholesky(cov) * np.sqrt(state.sigma2)[:, None, None]
    labels = GROUP if model.grouped else np.zeros(N, int)
    for row, lag in itertools.product(range(N), range(model.lagged)):
        age, phi = (labels[:row] == labels[row]).sum(), state.phi[:, lag]
        if age > lag:
            mean[:, row] += phi * mean[:, row - lag - 1]
            root[:, row] += phi[:, None] * root[:, row - lag - 1]
        else:
            mean[:, row] += phi * state.lag_start[:, labels[row], lag - age]
    return mean, root


def predictor_root(model, state):
    cov = oracles.covariance(N, state.predictor_rho[:, None], None, TIME, model.group)
    return np.linalg.cholesky(cov) * state.predictor_sd[:, None, None]


def slow_root(model, state):
    steps = model.step.max() + 1
    group = None if model.group is None else model.group[np.unique(model.step, True)[1]]
    time = TIME[:steps] if model.uneven else np.arange(steps)
    cov = oracles.covariance(steps, state.rho[:, :0], state.slow_tau, time, group)
    return np.linalg.cholesky(cov) * state.slow_sd[:, None, None]


def scale(model, state):
    return np.exp(state.sigma_beta @ (SIDE - SIDE.mean(0)).T) if model.sigma else 1


def noise_sds(model, state):
    return KNOWN_SD if model.noise == "known" else state.noise_sd[:, None] * scale(model, state)


def draw_data(random, model, state):
    if model.predictor:
        v = (predictor_root(model, state) @ random.normal(size=(COUNT, N, 1)))[..., 0]
        state = state._replace(predictor=padded(state.predictor_beta + v))
    mean, root = mean_and_root(model, state)
    shocks = random.normal(size=root.shape[:2])
    if model.student:
        weight = random.gamma(state.nu[:, None] / 2, 2 / state.nu[:, None], shocks.shape)
        shocks /= np.sqrt(weight)
        state = state._replace(weight=padded(weight[:, model.step], 1))
    u = (root @ shocks[:, :, None])[:, model.step, 0] * scale(model, state)
    if not model.noise:
        return state._replace(latent=padded(mean + u))
    added = noise_sds(model, state) * random.normal(size=u.shape)
    if model.outliers:
        half = state.noise_nu[:, None] / 2
        weight = random.gamma(half, 1 / half, u.shape)
        added, state = added / np.sqrt(weight), state._replace(weight=padded(weight, 1))
    if model.slow:
        slow = (slow_root(model, state) @ random.normal(size=(*shocks.shape, 1)))[:, model.step, 0]
        slow = slow * scale(model, state)
        added, state = added + slow, state._replace(slow=padded(slow))
    if model.walk:
        steps = state.walk_sd[:, None] * random.normal(size=shocks.shape)
        walk = (steps.cumsum(1) - steps[:, :1])[:, model.step]
        added, state = added + walk, state._replace(walk=padded(walk))
    return state._replace(latent=padded(mean + u + added), signal=padded(u))


def observe(model, state):
    """Every kind of censoring at once; or one unknown limit, with the range left to it."""
    w = state.latent[:, :N]
    if model.power:  # the data are logarithms, and zero and infinity are censored
        power = state.power[:, None]
        w = CENTRE + np.log(np.maximum(1 + power * (w - CENTRE), 1e-300)) / power
    if model.unknown_limit:
        sign = 1 if model.unknown_limit == "left" else -1
        hidden = sign * w < sign * state.limit[:, None]
        edge = np.where(hidden, 1, np.minimum(sign * w, 1)).min(1, keepdims=True)
        bounds = sign * np.where(hidden, -np.inf, sign * w), sign * np.where(hidden, edge, sign * w)
        return *bounds[::sign], hidden, np.sort(sign * np.hstack([-np.ones_like(edge), edge]))
    lower, upper = np.where(w < FLOOR, -np.inf, w), np.maximum(w, FLOOR)
    lower, upper = np.minimum(lower, 1.5), np.where(w > 1.5, np.inf, upper)
    lower[:, 8], upper[:, 8] = np.floor(w[:, 8]), np.floor(w[:, 8]) + 1
    if model.power:
        bins = np.floor(w[:, 5:])  # many rows, so that their Jacobian matters
        lower[:, 5:] = np.where(bins < -2, -np.inf, bins.clip(max=2))
        upper[:, 5:] = np.where(bins >= 2, np.inf, (bins + 1).clip(min=-2))
    if model.smooth:  # a long run under a high limit
        hidden = (w < 1) & (np.arange(N) < 7)
        lower[hidden], upper[hidden] = -np.inf, 1
    absent = ABSENT if model.integrate_missing else [3]
    lower[:, absent], upper[:, absent] = -np.inf, np.inf
    return lower, upper, None, np.zeros((COUNT, 2))


def sweeper(model):
    prior = jc.Prior(
        beta_mean=0.2,
        beta_sd=0.7,
        conjugate=model.conjugate,
        sigma2_shape=3,
        sigma2_scale=2,
        tau_median=1.5,
        tau_log_sd=1,
        group_sd_scale=0.5,
        slow_tau_median=6,
    )
    if model.stated:
        lags = {"rho_mean": 0.3, "rho_sd": 0.3, "theta_mean": 0.4, "theta_sd": 0.3}
        prior = dataclasses.replace(prior, **lags, nu_shape=6, nu_rate=1.25)
    rows = {name: SIDE for name in ("sigma", "slopes") if getattr(model, name)}
    rows |= {"offset": OFFSET} if model.offset else {}
    if model.noise:
        sds = KNOWN_SD if model.noise == "known" else True
        rows |= {"noise": sds, "repeats": "keep", "freq": "uneven" if model.uneven else 1}
    base = make_problem(
        jc.Censored(np.full(N, -np.inf), np.full(N, 0 if model.lagged else np.inf)),
        {"x": jc.censor(X[:, 1])} if model.predictor else model.X[:, 1:],
        smooths=SMOOTHS if model.smooth else {},
        time=TIME[model.step] if model.uneven else model.step if model.noise else None,
        rows=rows,
        ma=model.ma,
        seasonal=model.seasonal,
        lagged=model.lagged,
        group=model.group,
        order=model.order,
        method=model.method,
        prior=prior,
        pooled=model.pooled,
        slow=model.slow,
        correlated=model.correlated,
        random_walk=model.walk,
        outliers=model.outliers,
        innovations="t" if model.student else "normal",
        more=[power.Power()] * model.power + [limit.UnknownLimit()] * bool(model.unknown_limit),
    )
    if model.power:
        base = base._replace(series=base.series._replace(centre=np.array(CENTRE)))
    plan = Plan(
        model.method,
        1 if model.method == "exact" else 5,
        model.integrate_missing,
        model.condensed,
        carry=not model.lagged,
        one_sided=bool(model.unknown_limit),
        rescale=not base.series.model.banded,
        parallel=model.parallel,
    )

    def run(key, state, lower, upper, hidden, limit_range):
        series, hyper, layout, tuning = jax.tree.map(jax.numpy.asarray, (*base[:3], model.tuning))
        if model.predictor:  # beneath 0 or between 1 and 2, it is hidden
            x, where = state.predictor, jax.numpy.where
            between, below = (x > 1) & (x < 2), (x < 0) & (series.age >= 0)
            ends = where(below, -np.inf, where(between, 1, x)), where(between, 2, x.clip(0))
            series = series._replace(predictor_bounds=jax.numpy.stack(ends))
        slots = jax.numpy.where(lower[layout.slots] < upper[layout.slots], layout.slots, N + 1)
        slots = layout.slots if model.noise else slots
        in_turn = slots.ravel().sort().reshape(slots.shape[::-1]).T
        problem = Problem(
            series._replace(lower=lower, upper=upper, unknown_limit=hidden),
            hyper._replace(limit_range=limit_range, **OWN_PRIORS),
            layout._replace(slots=in_turn if model.condensed else slots.sort(), segments=STRANDS),
            tuning,
        )
        if (
            not series.model.banded
        ):  # any fixed proposal is valid, and a lopsided one tests the most
            size = len(filtered.error_parameters(series, state).free(state))
            moments = np.linspace(-0.5, 0.8, size), 0.3 + np.eye(size), np.ones(()), np.ones(())
            state = state._replace(proposal=metropolis.Proposal(*map(jax.numpy.array, moments)))
        chain = Chain(plan, problem, condense(problem) if model.condensed else None)
        keys = jax.random.split(key, SWEEPS)
        moved = jax.lax.scan(lambda state, key: chain.sweep(key, state), chain.enter(state), keys)
        return chain.leave(moved[0])._replace(proposal=None)

    return compiling.Program((jax.vmap if base.series.model.banded else chains_last)(run))


def statistics(model, state):
    """Bounded functions of the parameters, and of how well they fit the latent series."""
    mean, root = mean_and_root(model, state)
    u = state.signal[:, :N] if model.noise else state.latent[:, :N] - mean
    first = np.unique(model.step, return_index=True)[1]
    innovation = np.linalg.solve(root, (u / scale(model, state))[:, first, None])[:, model.step, 0]
    positive = [
        state.sigma2,
        state.tau,
        state.get("group_sd"),
        state.noise_sd,
        state.get("smooth_sd"),
        state.get("slow_sd"),
        state.get("walk_sd"),
        state.get("group_slope_sd"),
        *(None if nu is None else nu / 15 for nu in (state.nu, state.get("noise_nu"))),
        None if state.get("slow_tau") is None else state.slow_tau / 6,
    ]
    columns = [state.beta, state.rho, state.get("group_effect"), state.limit, state.power]
    columns += [
        state.theta,
        state.get("sigma_beta"),
        state.group_slope.reshape(COUNT, -1) if model.slopes else None,
    ]
    columns += [np.log(value) for value in positive if value is not None]
    columns += [innovation[:, [0, 3, 8, 11]], (innovation[:, 1:] * innovation[:, :-1]).mean(1)]
    columns += [np.log((innovation**2).mean(1))]
    columns += [state.get("seasonal_rho"), state.get("phi")]
    if model.seasonal:
        columns += [(innovation[:, model.seasonal :] * innovation[:, : -model.seasonal]).mean(1)]
    if model.lagged:
        columns += [state.lag_start.reshape(COUNT, -1), innovation[:, 1]]
    if model.predictor:
        v = state.predictor[:, :N] - state.predictor_beta
        v = np.linalg.solve(predictor_root(model, state), v[..., None])[..., 0]
        columns += [state.predictor_beta, np.log(state.predictor_sd), state.predictor_rho]
        columns += [v[:, [0, 3, 8]], np.log((v**2).mean(1)), (v * innovation).mean(1)]
    if model.correlated:
        z = state.group_effect[..., None] / state.group_sd[:, None, None] * state.group_slope
        columns += [state.group_corr, z.mean(1) / state.group_slope_sd * state.group_corr[:, :2]]
    if model.walk:
        steps = np.diff(state.walk[:, first]) / state.walk_sd[:, None]
        columns += [steps[:, [0, 3, -1]], np.log((steps**2).mean(1))]
        u = u + state.walk[:, :N]
    if model.slow:
        slow = state.slow[:, :N] / scale(model, state)
        slow = np.linalg.solve(slow_root(model, state), slow[:, first, None])[:, :, 0]
        columns += [slow[:, [0, 3, -1]], np.log((slow**2).mean(1))]
        u = u + state.slow[:, :N]
    if model.noise:
        e = (state.latent[:, :N] - mean - u) / noise_sds(model, state)
        if model.outliers:
            weight = state.weight[:, :N]
            columns += [np.log(weight[:, [0, 3, 8]]), np.log((weight * e**2).mean(1))]
        columns += [e[:, [0, 3, 8]], e[:, 0] * e[:, 1], np.log((e**2).mean(1))]
    values = np.tanh(np.column_stack([column for column in columns if column is not None]))
    return np.hstack([values, values**2])


def in_batches(run, *given):
    """Which stay in a core's cache."""
    each = (pick(given, np.s_[first : first + BATCH]) for first in range(0, COUNT, BATCH))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *(run(*some) for some in each))


def largest_z(model):
    random, run = np.random.default_rng(0), sweeper(model)
    state = draw_data(random, model, draw_prior(random, model))
    before = statistics(model, state)
    for key in jax.random.split(jax.random.key(0), ROUNDS):
        state = draw_data(random, model, state)
        lower, upper, hidden, limit_range = observe(model, state)
        data = padded(lower), padded(upper), None if hidden is None else padded(hidden), limit_range
        state = in_batches(run, jax.random.split(key, COUNT), state, *data)
    return np.abs(oracles.z_score(statistics(model, state) - before)).max()


MODELS = {
    "AR(2)": Model(tuning=PLAIN),
    "AR(3), every move, conjugate": Model(order=3, conjugate=True),
    "AR(2), condensed, in groups": Model(condensed=True, grouped=True),
    "condensed AR(3), conjugate": Model(order=3, condensed=True, conjugate=True, tuning=PLAIN),
    "condensed AR(1)": Model(order=1, condensed=True),
    "missing rows integrated out": Model(integrate_missing=True, conjugate=True),
    "uneven times in groups": Model(order=1, uneven=True, grouped=True),
    "Student-t": Model(student=True, conjugate=True),
    "pooled intercepts": Model(grouped=True, pooled=True),
    "unknown floor": Model(unknown_limit="left"),
    "two smooths": Model(order=1, smooth=True, conjugate=True),
    "noise, AR(2)": Model(noise="estimated", conjugate=True),
    "noise, uneven, pooled": Model(1, uneven=True, grouped=True, pooled=True, noise="estimated"),
    "noise and a smooth": Model(1, uneven=True, smooth=True, noise="estimated"),
    "noise, no replicates": Model(1, uneven=True, noise="estimated", replicates=False),
    "known noise, unknown floor": Model(order=1, noise="known", unknown_limit="left"),
    "outliers": Model(1, uneven=True, noise="estimated", outliers=True),
    "a slow process": Model(1, uneven=True, grouped=True, noise="estimated", slow=True),
    "a power": Model(order=1, power=True),
    "ARMA(1, 2) in groups": Model(order=1, ma=2, grouped=True),
    "a changing sd": Model(sigma=True, conjugate=True),
    "a changing sd, noise": Model(
        1, uneven=True, noise="estimated", sigma=True, slow=True, outliers=True
    ),
    "pooled slopes, an offset": Model(1, grouped=True, pooled=True, slopes=True, offset=True),
}
COMBINED = {
    "correlated effects": Model(1, grouped=True, pooled=True, slopes=True, correlated=True),
    "seasonal, an sd, in groups": Model(seasonal=3, sigma=True, grouped=True),
    "two lags, t, pooled": Model(1, lagged=2, student=True, grouped=True, pooled=True),
    "a censored predictor, a lag": Model(1, predictor=True, lagged=1, conjugate=True),
    "a censored predictor, noise": Model(1, uneven=True, noise="estimated", predictor=True),
    "a random walk": Model(1, noise="estimated", walk=True),
    "stated priors, t, missing": Model(student=True, integrate_missing=True, stated=True),
    "stated priors, condensed": Model(condensed=True, stated=True),
    "stated priors, outliers": Model(noise="estimated", outliers=True, stated=True),
    "stated priors, ARMA": Model(order=1, ma=2, stated=True),
    "MA(1), a smooth, a power": Model(
        order=0, ma=1, parallel=True, smooth=True, power=True, conjugate=True
    ),
    "ARMA(3, 1), an sd, a floor": Model(3, ma=1, sigma=True, unknown_limit="left"),
    "an sd, t, uneven, missing": Model(
        1, uneven=True, sigma=True, student=True, integrate_missing=True
    ),
    "slopes alone, an sd, known noise": Model(grouped=True, slopes=True, sigma=True, noise="known"),
    "outliers, slow, a power": Model(noise="estimated", outliers=True, slow=True, power=True),
    "outliers, slow, known noise": Model(0, noise="known", outliers=True, slow=True, parallel=True),
    "a power, t, pooled, a smooth": Model(
        1, student=True, grouped=True, pooled=True, smooth=True, power=True, conjugate=True
    ),
    "smooths, pooled, noise": Model(
        1, grouped=True, pooled=True, smooth=True, noise="known", uneven=True
    ),
    "noise, t": Model(order=1, noise="estimated", student=True),
    "noise, in logarithmic depth": Model(noise="known", parallel=True, conjugate=True),
    "noise, independent errors": Model(order=0, noise="estimated"),
    "independent errors": Model(order=0),
    "unknown ceiling, t": Model(order=1, unknown_limit="right", student=True),
    "uneven, missing": Model(order=1, uneven=True, integrate_missing=True, conjugate=True),
    "pooled, t, missing": Model(student=True, grouped=True, pooled=True, integrate_missing=True),
    "pooled, t, uneven": Model(order=1, student=True, grouped=True, pooled=True, uneven=True),
}
QUICK = ("AR(2)", "AR(2), condensed, in groups")


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in MODELS | COMBINED],
)
def test_exact_sampler_keeps_the_joint_distribution(name):
    assert largest_z((MODELS | COMBINED)[name]) < MOST_Z


def test_the_papers_sampler_does_not():
    assert largest_z(Model(method="gda-msm", tuning=PLAIN)) > 5 * MOST_Z


def _tilted(lattice_move):
    """A density that is wrong by one Jacobian."""

    def move(random, density, *rest, **options):
        return lattice_move(random, lambda x: density(x) + x.sum(), *rest, **options)

    return move


def _all_at_once(found, errors, change, *rows):
    mean, variance = found.given_the_others(errors)
    return change(mean - errors, variance, *rows)


FAULTS = {
    "correlated effects, no determinant": (
        "correlated effects",
        groups,
        "precision",
        lambda right: lambda sds, pairs: (right(sds, pairs)[0], right(sds, None)[1]),
    ),
    "a season's determinant": (
        "seasonal, an sd, in groups",
        seasonal,
        "fast_log",
        lambda _: lambda squares: 0 * squares,
    ),
    "a lag's start": ("two lags, t, pooled", lagged_response, "_NU", lambda _: 1.0),
    "a predictor that ignores the response": (
        "a censored predictor, a lag",
        censored_predictor,
        "_error_step",
        lambda right: lambda to_mean, variance, *rest: right(to_mean, 1e9 * variance, *rest),
    ),
    "a walk's prior": ("a random walk", random_walk, "_LOG_SD", lambda _: 1.0),
    "a stated prior": (
        "stated priors, condensed",
        LagPrior,
        "log_density",
        lambda right: lambda *given: 2 * right(*given),
    ),
    "no stationary start": (
        "AR(2)",
        conditionals,
        "_start_density",
        lambda _: lambda *_: lambda p: 0 * p[0],
    ),
    "condensed, no determinant": (
        "condensed AR(1)",
        process,
        "log_start",
        lambda _: lambda p: 0 * p[0],
    ),
    "condensed, weak neighbours": (
        "AR(2), condensed, in groups",
        condensed,
        "_from_neighbours",
        lambda right: lambda *arguments: 0.9 * right(*arguments),
    ),
    "rescale": ("AR(2)", stretch, "lattice_move", _tilted),
    "the prior of a β that follows": (
        "AR(2)",
        stretch,
        "rescale_factor",
        lambda right: lambda *given: right(*given[:-1]),
    ),
    "distances that follow an sd": (
        "a changing sd, noise",
        stretch,
        "fast_log",
        lambda _: lambda factors: 0 * factors,
    ),
    "walk": ("AR(3), every move, conjugate", conditionals, "lattice_move", _tilted),
    "determinant": (
        "missing rows integrated out",
        missing,
        "log_determinant",
        lambda _: lambda band: 0,
    ),
    "tau": ("uneven times in groups", conditionals, "lattice_move", _tilted),
    "nu": ("Student-t", heavy_tails, "lattice_move", _tilted),
    "group sd": ("pooled intercepts", regression, "lattice_move", _tilted),
    "smooth sd": ("two smooths", regression, "lattice_move", _tilted),
    "carried rows": (
        "two smooths",
        smooths,
        "gaussian",
        lambda right: lambda normals, precision, linear: right(normals, precision / 2, linear / 2),
    ),
    "the errors' parameters": ("noise, uneven, pooled", filtered, "metropolis", _tilted),
    "the proposal's density": (
        "noise and a smooth",
        metropolis,
        "_log_student",
        lambda _: lambda z: 0 * z[0],
    ),
    "rho beneath noise": (
        "noise, AR(2)",
        noise,
        "log_prior_of_errors",
        lambda right: lambda prior, state: right(prior, state) + 2 * state.rho[0],
    ),
    "the noise's scale": (
        "noise, no replicates",
        filtered,
        "_rescaled",
        lambda _: lambda series, state, sigma2: state._replace(sigma2=sigma2),
    ),
    "overshoot": (
        "noise, no replicates",
        conditionals,
        "_relaxed",
        lambda right: (
            lambda random, precision, linear, _: right(random, precision, 1.8 * linear, 0)
        ),
    ),
    "the noise's nu": ("outliers", heavy_tails, "lattice_move", _tilted),
    "the noise's weights": (
        "outliers",
        heavy_tails,
        "draw_weights",
        lambda right: lambda random, nu, squares, count: right(random, nu, squares / 2, count),
    ),
    "the slow process": (
        "a slow process",
        kalman.Filter,
        "draw_blocks",
        lambda right: lambda *given: (lambda u, slow: [u + slow / 5, slow * 0.8])(*right(*given)),
    ),
    "the slow parameters": ("a slow process", filtered, "metropolis", _tilted),
    "the power's Jacobian": ("a power", power, "log_jacobian", lambda _: lambda *_: 0.0),
    "the intervals' Jacobian": (
        "a power",
        power,
        "_carry",
        lambda right: lambda *given: (right(*given)[0], 0.0),
    ),
    "no start for the moving average": (
        "ARMA(1, 2) in groups",
        moving_average,
        "_autocovariance",
        lambda _: lambda rho, lags, xp: xp.eye(lags)[0],
    ),
    "latent values all at once": (
        "ARMA(1, 2) in groups",
        kalman.Filter,
        "one_by_one",
        lambda _: _all_at_once,
    ),
    "the sd's proposal": (
        "a changing sd",
        changing_sd,
        "log_integral",
        lambda right: lambda *given: -right(*given),
    ),
    "u beneath a changing sd": (
        "a changing sd, noise",
        noise,
        "unscaled",
        lambda _: lambda *given: given[-1],
    ),
    "the slopes' sds": ("pooled slopes, an offset", regression, "lattice_move", _tilted),
    "carried groups": (
        "pooled slopes, an offset",
        groups,
        "quantile",
        lambda right: lambda u, mean, sd, *ends: right(u, mean, 2 * sd, *ends),
    ),
    "no offset": (
        "pooled slopes, an offset",
        regression.Offset,
        "mean",
        lambda _: lambda *given: given[-1],
    ),
    "limit at the edge": (
        "unknown floor",
        limit,
        "_draw_limit",
        lambda _: lambda sweep, state: state._replace(limit=sweep.problem.prior.limit_range[1]),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_step_is_caught(fault, monkeypatch):
    name, module, step, spoil = FAULTS[fault]
    monkeypatch.setattr(module, step, spoil(getattr(module, step)))
    assert largest_z((MODELS | COMBINED)[name]) > 2 * MOST_Z
