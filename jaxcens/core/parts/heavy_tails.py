"""What Student-t innovations and noise share: each row is normal, given a gamma weight."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool
from scipy import special

from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.model import innovations, priors
from jaxcens.core.model.parameters import Bijection, Parameter, RowValues, Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Rows, Scalar, State
from jaxcens.core.numerics.lattice import lattice_move, random_step
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.parts.part import Part, Usual, log_prior_of_errors, not_compiled
from jaxcens.core.sampler.sweeps import Sweep
from jaxcens.io.data import transform
from jaxcens.io.data.checks import scale_is_free
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.prior_scale import suggested_prior

_FLOOR = 2.0  # an estimated ν keeps the variance finite


WEIGHT = RowValues("weight", 1.0, Units(), stored=("weights", "weight"))


def parameter(name: str, **described: Any) -> Parameter:
    """The degrees of freedom of a Student-t distribution."""

    def log_prior(prior: Hyperparameters, state: State) -> Scalar:
        nu = state[name]
        return (prior.nu_shape - 1) * fast_log(nu) - prior.nu_rate * nu + prior.nu_constant

    def draw(random: np.random.Generator, prior: Any, states: State) -> np.ndarray:
        above = special.gammaincc(prior.nu_shape, prior.nu_rate * _FLOOR)
        above *= 1 - random.random(states[name].shape)
        return special.gammainccinv(prior.nu_shape, above) / prior.nu_rate

    free = Bijection(lambda nu: jnp.log(nu - _FLOOR), lambda x: _FLOOR + jnp.exp(x), jnp.sum)
    return Parameter(name, log_prior=log_prior, draw=draw, unconstrained=free, above=1, **described)


@dataclasses.dataclass(frozen=True, kw_only=True)
class HeavyTails(Part):
    """ν has a gamma prior, cut at the floor."""

    nu_shape: float = not_compiled(Prior.nu_shape)
    nu_rate: float = not_compiled(Prior.nu_rate)

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        shape, rate = self.nu_shape, self.nu_rate
        above = special.gammaincc(shape, rate * _FLOOR)
        if not above > 0:
            raise InputError(f"The prior of nu has no mass above {_FLOOR:g}; lower nu_rate.")
        constant = shape * math.log(rate) - math.lgamma(shape) - math.log(above)
        return {"nu_shape": shape, "nu_rate": rate, "nu_constant": constant}


def draw_nu(
    sweep: Sweep,
    state: State,
    parameters: tuple[Parameter, Parameter],
    squares: Rows,
    included: Bool[Array, " row"],
) -> State:
    """Move ν with the weights integrated out, so they must be drawn next.

    `squares` are in units of the scale, which is the second of `parameters`. If it is estimated it
    moves too, so as to keep scale × (1 + 1 / ν) fixed, which is orthogonal to ν.
    """
    (tails, scale), prior = parameters, priors.given_beta(sweep.problem.prior, state)
    nu, size = state[tails.name], state.get(scale.name)
    (forward, inverse, _), count = tails.unconstrained, included.astype(nu.dtype).sum()
    squares = jnp.where(included, squares, 0)

    def growth(free: Scalar) -> Any:
        return 1.0 if size is None else (1 + 1 / nu) / (1 + 1 / inverse(free))

    def at(free: Scalar) -> State:
        moved = None if size is None else size * growth(free) ** scale.units.response
        return state._replace(**{tails.name: inverse(free), scale.name: moved})

    def log_density(free: Scalar) -> Scalar:
        fit = innovations.log_likelihood(inverse(free), growth(free) ** 2, squares, count)
        jacobian = free if size is None else free + scale.units.response * fast_log(growth(free))
        return fit + log_prior_of_errors(prior, at(free)) + jacobian

    step = random_step(sweep.random, count / 16)
    return at(lattice_move(sweep.random, log_density, forward(nu), step))


def draw_weights(random: Stream, nu: Any, squares: Rows, count: Any = 1) -> Rows:
    """weight_t ~ Gamma((ν + 1) / 2, rate (ν + square_t) / 2), or its prior with a `count` of 0."""
    return random.gamma((nu + count) / 2, len(squares)) / ((nu + count * squares) / 2)


def follow(
    before: Scalar, nu: Scalar, state: State, included: Bool[Array, " row"]
) -> tuple[State, Rows | float]:
    """Log weights near 0 shrink as their prior's sd does, so that they hardly pin ν."""
    if state.weight is None:
        return state, 0.0
    old, factor = jnp.log(state.weight), jnp.sqrt(before / nu)
    new = jnp.where(included, jnp.arcsinh(factor * jnp.sinh(old)), old)
    log_prior = nu / 2 * (jnp.log(nu / 2) + new - jnp.exp(new)) - jax.lax.lgamma(nu / 2)
    jacobian = jnp.log(factor * jnp.cosh(old) / jnp.cosh(new))
    return state._replace(weight=jnp.exp(new)), jnp.where(included, log_prior + jacobian, 0)


def check_ties(data: Observations, settings: Settings, instead: str) -> None:
    """As σ falls, a row that is fitted exactly gains 1 / σ, and any other loses only σ^ν."""
    data = data.without_curves()
    if not scale_is_free(data, settings):
        return
    y, seen = data.y, ~data.y.missing
    values, nu = y.lower[y.measured], settings.nu or 2
    counts = np.sort(np.unique(values, return_counts=True)[1])
    commonest = counts[-len(data.names) - len(data.starts) :].sum()
    repeated = (np.diff(values) == 0).sum() + (~y.measured).sum() * settings.order
    if max(commonest, repeated) < len(values) * nu / (1 + nu):
        return  # the usual case, which needs no table
    cells = np.column_stack([data.X, data.group * settings.pooled])[seen]
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    saturated = cell.max() < len(data.names) + len(data.starts) * settings.pooled
    value = np.where(y.measured, y.lower, np.nan)[seen]
    rows = pd.DataFrame({"cell": cell * saturated, "value": value})
    modes = rows.dropna().value_counts().reset_index().drop_duplicates("cell").set_index("cell")
    level = np.full(len(y), np.nan)
    level[seen] = modes["value"].reindex(rows["cell"])
    # With ρ near 1, a row that repeats the one before it is fitted exactly too.
    before = np.where(data.age > 0, np.roll(y.recorded, 1), np.nan)
    for centre in [level, before] if settings.order else [level]:
        fits = (y.lower <= centre) & (centre <= y.upper)
        tied, others = int((fits & y.measured).sum()), int((~fits & seen).sum())
        if tied > len(data.names) + settings.order and tied >= nu * others:
            levels = np.unique(transform.undo(y.transform, y.lower[y.measured]))
            step = f"{np.diff(levels).min():.6g}" if len(levels) > 1 else "1"
            # Two intervals that touch are fitted exactly at their common end.
            prior = f", and {suggested_prior(data)}" if len(levels) < 3 else ""
            raise InputError(
                f"{tied} of the {y.measured.sum()} measured values are tied, so with Student-t "
                "errors σ² has no proper posterior.",
                f"If they are rounded, fit them as intervals: "
                f"pass rounded={step} to censor or fit_table (--rounded {step}){prior}. If they "
                f"sit at a limit, censor them with floor= or ceiling=; or else {instead}.",
            )
