"""The Box-Cox power of the response, whose data are logarithms. Not in the paper."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import IDENTITY, LEVEL, Parameter, Role, Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, bounds, errors, log_jacobian
from jaxcens.core.numerics.lattice import lattice_move
from jaxcens.core.numerics.linear import Vector, gram, solver, times
from jaxcens.core.parts.part import Model, Part, Usual, not_compiled
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.transform import power_of_logs


def _power(series: Packed, state: State) -> Scalar:
    return series.known_power if state.power is None else state.power


def _carry(series: Packed, before: State, state: State) -> tuple[State, Rows]:
    """The latent values under a new power, and the log Jacobian of their move.

    A censored value keeps its distance from its limit, and one in an interval its place in that.
    """
    latent = series.lower < series.upper
    interval = latent & jnp.isfinite(series.lower) & jnp.isfinite(series.upper)

    def end_and_width(state: State) -> tuple[Rows, Rows]:
        lower, upper = bounds(series, state)
        end = jnp.where(jnp.isinf(lower), jnp.where(jnp.isinf(upper), 0, upper), lower)
        return end, jnp.where(interval, upper - lower, 1)

    (end, width), (new_end, new_width) = end_and_width(before), end_and_width(state)
    distance, ratio = jnp.where(latent, state.latent - end, 0), new_width / width
    return state._replace(latent=new_end + ratio * distance), jnp.log(ratio)


def _posterior_sd(series: Packed) -> Scalar:
    """About the posterior's, from the data alone and in the sampler's units."""
    value = jnp.where(jnp.isinf(series.lower), series.upper, series.lower)
    squares = jnp.where(jnp.isfinite(value) & (series.age >= 0), value - series.centre, 0) ** 2
    return 1 / jnp.sqrt((squares + squares**2 / 8).sum() + 1)


def _disperse(series: Packed, _: Hyperparameters, state: State, jitter: Array) -> State:
    moved = state._replace(power=state.power + 3 * _posterior_sd(series) * jitter)
    return _carry(series, state, moved)[0]


def _log_prior(prior: Hyperparameters, state: State) -> Scalar:
    return jax.scipy.stats.norm.logpdf(state.power, prior.power_mean, prior.power_sd)


POWER = Parameter(
    "power",
    lambda guess: 0.0 if guess.data.box_cox.power is None else None,
    _log_prior,
    lambda random, prior, like: random.normal(prior.power_mean, prior.power_sd, like.power.shape),
    IDENTITY,
    Units(response=-1),  # it multiplies the logarithms
    disperse=_disperse,
    sentence="The Box-Cox power is {value}; 0 is the logarithm, and 1 is no transform.",
    sluggish=True,
)


def _draw_power(sweep: Sweep, state: State) -> State:
    """β would pin the power, so it goes along, keeping its distance from its conditional mean."""
    if state.power is None:
        return state
    (series, prior, *_), random = sweep.problem, sweep.random
    X, rest = sweep.columns[:-1], sweep.whiten(errors(series, state)[None])[0]
    products = sweep.notes["products"] if "products" in sweep.notes else gram(sweep.columns)
    products = products.at[:-1, -1].set(times(X, rest))
    precision, linear = conditionals.step_of_beta(prior, state, products)
    solve = solver(precision)

    def at(power: Scalar) -> tuple[State, Vector, Scalar]:
        """The state, the change in β's conditional mean, and the log density."""
        moved, jacobian = _carry(series, state, state._replace(power=power))
        change = sweep.whiten((moved.latent - state.latent)[None])[0]
        extra = jnp.matmul(X, change, precision="highest") / state.sigma2
        shift = solve(extra)
        squares = (change * (2 * rest + change)).sum() / state.sigma2
        fit = (shift * (2 * linear + extra)).sum() / 2 - squares / 2
        jacobian = jnp.sum(jacobian + log_jacobian(series, moved))
        return moved, shift, fit + jacobian + _log_prior(prior, moved)

    step = jnp.minimum(_posterior_sd(series), prior.power_sd) * 4 ** (random.uniform() - 0.5)
    power = lattice_move(random, lambda x: at(x)[2], state.power, step, overrelax=True)
    moved, shift, _ = at(power)
    return moved._replace(beta=state.beta + shift)


@dataclasses.dataclass(frozen=True)
class Power(Part):
    prior_mean: float = not_compiled(Prior.power_mean)
    prior_sd: float = not_compiled(Prior.power_sd)

    title, role, parameters = "a Box-Cox power", Role.BOUNDS, (POWER,)
    units = dict.fromkeys(("known_power", "power_mean", "power_sd"), POWER.units)
    units |= {"centre": LEVEL}

    def check(self, data: Observations, settings: Settings) -> None:
        if data.y.unknown_limit.any():
            raise InputError("boxcox needs known limits; give the limit, or use log.")

    def arrays(self, data: Observations) -> dict[str, Any]:
        return {"centre": data.box_cox.centre, "known_power": data.box_cox.power or 0.0}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        return {"power_mean": self.prior_mean, "power_sd": self.prior_sd}

    def bounds(self, series: Packed, state: State, lower: Rows, upper: Rows) -> tuple[Rows, Rows]:
        both = power_of_logs(jnp.stack([lower, upper]), series.centre, _power(series, state), jnp)
        return both[0], jnp.where(lower == upper, both[0], both[1])

    def log_jacobian(self, series: Packed, state: State) -> Rows:
        """A measured row's density is one of its logarithm, whatever the power."""
        measured = (series.lower == series.upper) & (series.age >= 0)
        return _power(series, state) * jnp.where(measured, series.lower - series.centre, 0)

    def follow(self, series: Packed, before: State, state: State) -> tuple[State, Rows | float]:
        return _carry(series, before, state)

    def simplified(self, data: Observations) -> tuple[Observations, Any]:
        """Far from the geometric mean, a stated centre ties the power to β and to every size."""
        simple, constant = data.recentred()
        return simple, (simple.box_cox.centre, data.box_cox.centre, constant)

    def restated(self, model: Model, state: State, note: Any) -> State:
        """Two centres' scales are linear in each other."""
        (used, stated, constant), power = note, state.get("power", 0.0)
        slope = jnp.exp(power * (used - stated))
        shift = power_of_logs(used, stated, power, jnp) - slope * used
        sizes = (p for p in model.present(state) if p is not POWER)
        state = state._replace(**{p.name: state[p.name] * slope**p.units.response for p in sizes})
        return state._replace(beta=state.beta + shift * constant)

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        if len({data.box_cox.power and "known" for data in datasets}) > 1:
            raise InputError("These series differ in their use of boxcox; fit each kind apart.")
        return plan

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.WITH_BETA, _draw_power, "power")]
