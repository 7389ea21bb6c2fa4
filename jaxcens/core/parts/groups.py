"""Partially pooled intercepts, a_g ~ N(0, group_sd²). Not in the paper.

β and the sd are drawn with them integrated out. Their precision is diagonal, so they can number
thousands.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import priors
from jaxcens.core.model.description import IDENTITY, SPREAD, Axis, Parameter
from jaxcens.core.model.part import Part, Role
from jaxcens.core.model.variables import Scalar, Series, State
from jaxcens.core.numerics.lattice import lattice_move, random_step
from jaxcens.core.numerics.linear import gram, times
from jaxcens.core.parts.regression import block_sd
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.checks import scale_is_free, unit_columns
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.prior_scale import suggested_prior

GROUP_SD = block_sd(
    "group_sd",
    start=lambda _: 0.5,
    above=0,
    sentence="The sd of the groups' intercepts is {value}.",
)
GROUP_EFFECT = Parameter(
    "group_effect",
    lambda first: np.zeros(len(first.data.group_names)),
    lambda _, state: (
        -((state.group_effect / state.group_sd) ** 2 / 2 + jnp.log(state.group_sd)).sum()
    ),
    lambda random, _, like: like.group_sd[:, None] * random.normal(size=like.group_effect.shape),
    IDENTITY,
    SPREAD,
    Axis("group", lambda data, _: data.group_names),
    spread=0.5,
    shared=False,
)


def _integrate_out(sweep: Sweep, state: State) -> State:
    series, groups = sweep.series, len(state.group_effect)
    ones = sweep.whiten(jnp.ones_like(series.lower))
    columns = sweep.columns.at[-1].add(state.group_effect[series.group] * ones)
    by_row = jnp.concatenate([columns, ones[None]]) * ones / state.sigma2
    by_group = jax.ops.segment_sum(by_row.T, series.group, groups, indices_are_sorted=True)
    overlap, information = by_group[:, :-1], by_group[:, -1]
    explained = gram(overlap.T * jnp.sqrt(state.sigma2 / (information + state.group_sd**-2)))
    sweep.products, sweep.relaxation = gram(columns) - explained, 0.0
    sweep.notes["groups"] = overlap, information, state.beta
    return state


def _draw_sd_and_effects(sweep: Sweep, state: State) -> State:
    (overlap, information, old_beta), random = sweep.notes["groups"], sweep.random
    linear = overlap[:, -1] - times(overlap[:, :-1], state.beta - old_beta)
    scale, groups = sweep.problem.prior.block_scale, len(linear)

    def log_density(log_sd: Scalar) -> Scalar:
        variance = jnp.exp(2 * log_sd)
        gain = variance * information
        fit = (linear**2 * variance / (1 + gain) - jnp.log1p(gain)).sum() / 2
        return fit + log_sd + priors.log_half_cauchy(jnp.exp(log_sd), scale)

    step = random_step(random, jnp.asarray(groups, linear.dtype))
    sd = jnp.exp(lattice_move(random, log_density, jnp.log(state.group_sd), step))
    precision = information + sd**-2
    effect = linear / precision + random.normal(groups) / jnp.sqrt(precision)
    return state._replace(group_effect=effect, group_sd=sd)


class PooledIntercepts(Part):
    title, role, chosen_by = "pooled intercepts", Role.MEAN, ("pooled", True)
    parameters, takes_over, format = (GROUP_SD, GROUP_EFFECT), (Stage.GRAM,), 1
    integrable, instead = False, "give each group its own coefficient"
    priors = ("group_sd_scale",)

    def check(self, data: Observations, settings: Settings) -> None:
        if len(data.group_names) < 2:
            raise InputError("Pooled intercepts need at least two groups; give group=.")
        if scale_is_free(data, settings):
            _check_spread_within_groups(data.without_curves())

    def mean(self, series: Series, state: State, mean: Any) -> Any:
        return mean + state.group_effect[..., series.group]

    def moves(self, plan: Plan) -> list[Move]:
        return [
            Move(Stage.GRAM, _integrate_out, "beta"),
            Move(Stage.EFFECTS, _draw_sd_and_effects, "beta"),
        ]


def _check_spread_within_groups(data: Observations) -> None:
    rows = data.y.measured | data.y.interval
    columns = pd.DataFrame(unit_columns(np.column_stack([data.X, data.y.recorded])[rows]))
    within = (columns - columns.groupby(data.group[rows]).transform("mean")).to_numpy()
    X, y = within[:, :-1].round(14), within[:, -1]
    if np.abs(y - X @ np.linalg.lstsq(X, y)[0]).max() < 1e-13:
        raise InputError(
            "The groups' intercepts and the predictors fit the measured values exactly, so σ² has "
            f"no proper posterior; leave out pooled, or {suggested_prior(data)}."
        )
