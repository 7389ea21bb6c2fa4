"""Censored ARX: w_t = φ₁ w_(t-1) + … + x_t β + u_t, where the lags are of the latent response.

Solved for w, this is a mean that the same recursion carries forward, plus AR errors with one more
factor, 1 - φ₁B - …. Given w it is a regression on the lags, which is how the parameters are drawn.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcens.base.errors import InputError
from jaxcens.base.rows import name_rows
from jaxcens.base.settings import Settings
from jaxcens.core.model import innovations, process
from jaxcens.core.model.band import shift, unwhiten
from jaxcens.core.model.parameters import IDENTITY, LEVEL, SPREAD, Axis, Parameter, Role
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.process import Transition
from jaxcens.core.model.variables import Packed, Scalar, State, errors
from jaxcens.core.numerics.linear import gram, solver, times
from jaxcens.core.numerics.parallel_scans import affine
from jaxcens.core.parts.autoregression import RHO
from jaxcens.core.parts.part import BySample, Model, Part, Usual
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

_NU = 4.0  # of the start's prior, since a record may begin far from its usual level


def _earlier(series: Packed, state: State, values: Any) -> list[Float[Any, "*sample row"]]:
    """At each lag, from the user's zero. Before a group's first row they are its start."""
    xp, found = np if isinstance(values, np.ndarray) else jnp, []
    for lag in range(1, state.phi.shape[-1] + 1):
        shifted = np.roll(values, lag, -1) if xp is np else shift(values, lag)
        for age in range(lag):
            start = state.lag_start[..., lag - age - 1]
            start = start if start.shape[-1] == 1 else start[..., series.group]
            shifted = xp.where(series.age == age, start, shifted)
        found.append((shifted - series.get("lag_zero", 0)) * (series.age >= 0))
    return found


def _carried(series: Packed, state: State, values: Any) -> Any:
    return sum(state.phi[..., j, None] * x for j, x in enumerate(_earlier(series, state, values)))


def _draw_phi(sweep: Sweep, state: State) -> State:
    """β follows its mean given φ, or each would pin the other."""
    (series, prior, layout, tuning), size = sweep.problem, len(state.beta)
    own = sweep.whiten(jnp.stack([*_earlier(series, state, state.latent), errors(series, state)]))
    products = gram([*sweep.columns[:-1], *own])
    kept = np.append(np.arange(size), -1)
    precision, pull = conditionals.step_of_beta(prior, state, products[np.ix_(kept, kept)])
    cross, of_lags = jnp.split(products[size:-1] / state.sigma2, [size], 1)
    follows = jax.vmap(solver(precision))(cross)
    step = of_lags[:, :-1] - times(cross, follows[:, None]), of_lags[:, -1] - times(follows, pull)
    always: Any = True  # since few proposals are stationary near a unit root
    plain = Problem(series, prior._replace(of_rho=None), layout, tuning._replace(walk=always))
    as_rho = state._replace(rho=state.phi)
    phi = conditionals.move_rho(sweep.random, plain, as_rho, *step, lambda p: 0 * p[0])[0].rho
    rows, unstarted = series.only(("age", "group")), State(phi=phi, lag_start=0 * state.lag_start)
    sweep.of_change = lambda change: change - _carried(rows, unstarted, change)
    return state._replace(phi=phi, beta=state.beta - times(follows.T, phi - state.phi))


def _draw_start(sweep: Sweep, state: State) -> State:
    """Its Student-t prior is normal, given a gamma weight."""
    (series, prior, layout, _), random = sweep.problem, sweep.random
    for back in range(len(state.phi)):
        slope = sum(phi * (series.age == age) for age, phi in enumerate(state.phi[back:]))
        slope, rest = sweep.whiten(jnp.stack([slope, errors(series, state)]))[:, layout.first]
        distance, count = prior.lag_centre - state.lag_start[:, back], len(slope)
        weight = 2 * random.gamma(_NU / 2 + 0.5 + 0 * state.sigma2, count)
        weight /= _NU * prior.lag_scale**2 + distance**2
        precision = (slope**2).sum(1) / state.sigma2 + weight
        step = ((slope * rest).sum(1) / state.sigma2 + weight * distance) / precision
        step += random.normal(count) / jnp.sqrt(precision)
        state = state._replace(lag_start=state.lag_start.at[:, back].add(step))
    return state


def _log_prior_phi(prior: Hyperparameters, state: State) -> Scalar:
    inside = (jnp.abs(process.partial_autocorrelations(state.phi)) < 1).all()
    uniform = RHO.log_prior(prior._replace(of_rho=None), state._replace(rho=state.phi))
    return jnp.where(inside, uniform, -jnp.inf)


def _log_prior_start(prior: Hyperparameters, state: State) -> Scalar:
    nu, distance = jnp.asarray(_NU, state.phi.dtype), state.lag_start - prior.lag_centre
    return innovations.log_density(nu, prior.lag_scale**2, distance).sum()


@dataclasses.dataclass(frozen=True)
class _Lagged(Part):
    lags: int

    title = "a lagged response"

    @property
    def _axis(self) -> Axis:
        return Axis("response_lag", lambda _: range(1, self.lags + 1))


class LaggedErrors(_Lagged):
    role, phrase = Role.U, ", beside earlier values of the latent response"

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        phi = Parameter(
            "phi",
            lambda _: np.zeros(self.lags),
            _log_prior_phi,
            lambda random, _, like: RHO.draw(random, {}, like._replace(rho=like.phi)),
            RHO.unconstrained,
            axis=self._axis,
            spread=0.5,
            sentence="The coefficient of {response} itself at lag {label} is {value}.",
            sluggish=True,
            switch="lagged",
        )
        return (phi,)

    def check_company(self, data: Observations, settings: Settings) -> None:
        if data.uneven or data.replicate is not None:
            raise InputError(
                "A lagged response needs one row for each step of a grid; give freq=, such as "
                "freq='month', or let order= carry each row's memory."
            )
        others = settings.ma, settings.seasonal, settings.random_walk, settings.parts
        if any(others) or data.noisy or "sigma" in data.sides or data.box_cox.power != 0:
            raise InputError(
                "Beside a lagged response the errors are AR alone, on a fixed scale; leave out "
                "noise, ma, seasonal, sigma, boxcox, random_walk and parts, or the lag."
            )

    def check(self, data: Observations, settings: Settings) -> None:
        if not data.complete.all():
            after = data.source[1:][~data.complete[:-1] & data.complete[1:]]
            where = f"before {name_rows(after)}" if len(after) else "at the end"
            raise InputError(
                f"A lagged response carries every step's predictors forward, and they are unknown "
                f"{where}; give each step a row with them, whose response may be empty, or label "
                "the unbroken stretches with group=."
            )
        if data.age[data.ends].min() < self.lags:
            raise InputError(f"Each series needs more than {self.lags} rows; take fewer lags.")
        if settings.order and not np.ptp(np.c_[data.X, data.offset], axis=0).any():
            raise InputError(
                "With no predictor, nothing tells a lagged response from correlated errors; pass "
                "order=0 (--order 0), or leave out the lag."
            )

    def coupled(self, order: int) -> Iterable[int]:
        return range(1, order + self.lags + 1)

    def transition(self, series: Packed, state: State, found: Transition) -> Transition:
        short = jnp.pad(-found[0][:, : len(state.rho)], ((0, 0), (1, 0)), constant_values=1)
        factors = enumerate(jnp.append(1, -state.phi))
        long = sum(jnp.pad(c * short, ((0, 0), (j, self.lags - j))) for j, c in factors)
        long = -jnp.asarray(long)[:, 1:]
        return long * (series.age[:, None] > np.arange(long.shape[1])), found[1]

    def variance(self, states: State) -> BySample:
        factors = (np.insert(-np.asarray(x), 0, 1, -1) for x in (states.rho, states.phi))
        product = np.vectorize(np.convolve, signature="(p),(q)->(r)")(*factors)
        whole = states._replace(rho=-product[..., 1:])
        return process.error_variance(whole) - process.error_variance(states)


@dataclasses.dataclass(frozen=True)
class LaggedMean(_Lagged):
    given: bool = False  # the lags are of the state's own w, and the errors are u

    role, integrable, instead = Role.MEAN, False, "let order= carry each row's memory"
    units = {"lag_zero": LEVEL, "lag_centre": LEVEL, "lag_scale": SPREAD}

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        start = Parameter(
            "lag_start",
            lambda guess: np.full((len(guess.data.starts), self.lags), guess.prior.lag_centre),
            _log_prior_start,
            lambda random, prior, like: (
                prior.lag_centre + prior.lag_scale * random.standard_t(_NU, like.lag_start.shape)
            ),
            IDENTITY,
            LEVEL,
            Axis("start", lambda data: data.group_names or ["all"]),
            self._axis,
            shared=False,
        )
        return (start,)

    def arrays(self, data: Observations) -> dict[str, Any]:
        return {"lag_zero": 0.0}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        """The values before the record are like those in it."""
        values = data.y.recorded[~data.y.missing]
        return {"lag_centre": values.mean(), "lag_scale": values.std() or usual.sd}

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        if self.given:
            return mean + _carried(series, state, state.latent)
        if "age" not in series:
            raise InputError(
                "With a lagged response a value depends on the predictors of every step before "
                "it; use forecast, with a row for each step from the end of the record."
            )
        mean = mean + _carried(series, state, 0 * mean)
        if not isinstance(mean, np.ndarray):
            later = [-phi * (series.age > j) for j, phi in enumerate(state.phi)]
            band, on_gpu = jnp.stack([jnp.ones_like(mean), *later]), partial(unwhiten, scan=affine)
            return jax.lax.platform_dependent(band, mean, cpu=unwhiten, default=on_gpu)
        for row, age in enumerate(series.age):
            for j in range(min(age, self.lags)):
                mean[..., row] += state.phi[..., j] * mean[..., row - j - 1]
        return mean

    def _as_regression(self, sweep: Sweep, state: State) -> State:
        sweep.notes["whole"] = whole = sweep.series.model
        others = (part for part in whole if not isinstance(part, _Lagged))
        model = Model((*others, LaggedMean(self.lags, True)))
        sweep.problem = sweep.problem._replace(series=sweep.series._replace(model=model))
        return state

    def _as_whole(self, sweep: Sweep, state: State) -> State:
        series = sweep.series._replace(model=sweep.notes["whole"])
        sweep.problem = sweep.problem._replace(series=series)
        return state

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        """Those moves take the errors to change as the latent values do."""
        return plan._replace(carry=False)

    def moves(self, plan: Plan) -> list[Move]:
        return [
            Move(Stage.GIVEN, self._as_regression),
            Move(Stage.WITH_BETA, _draw_phi, "beta"),
            Move(Stage.WITH_BETA, _draw_start, "beta"),
            Move(Stage.WHOLE, self._as_whole),
        ]

    def random_words(self, problem: Problem, state: State) -> int:
        return 8 * self.lags + 16 * state.lag_start.size
