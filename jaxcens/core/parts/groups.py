"""Partially pooled intercepts and slopes: normals with an sd each. Not in the paper.

β and the sds are drawn with them integrated out. Their precision is a small block for each group,
so the groups can number thousands.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model import priors
from jaxcens.core.model.parameters import IDENTITY, SPREAD, Axis, Parameter, Role, Units
from jaxcens.core.model.variables import Packed, Scalar, State, bounds, errors
from jaxcens.core.numerics.linear import Matrix, eliminated, gram
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.numerics.truncated_normal import quantile
from jaxcens.core.parts.group_correlation import matrix, precision
from jaxcens.core.parts.part import Part, Usual, not_compiled
from jaxcens.core.parts.regression import block_sd, move_sd
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.checks import check_side, scale_is_free, unit_columns
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.prior_scale import suggested_prior

Sums = Float[Array, "effect column group"]  # of whitened rows: each effect's predictor by all
_GROUP = Axis("group", lambda data: data.group_names)
_SLOPE = Axis("slope", lambda data: data.sides["slopes"].names)
_PER_UNIT = Units(response=1, per="slopes")
_MOST_SLOPES = 12


def _log_prior_slopes(_: Any, state: State) -> Scalar:
    """Given any intercepts."""
    if "group_corr" not in state:
        return _log_normal(state.group_slope, state.group_slope_sd)
    values, sds, own = state.group_slope, state.group_slope_sd, jnp.zeros((), state.sigma2.dtype)
    if "group_effect" in state:
        values, sds = jnp.c_[state.group_effect, values], jnp.r_[state.group_sd, sds]
        own = _log_normal(state.group_effect, state.group_sd)
    inverse, log_root = precision(sds, state.group_corr)
    return (
        -(values[:, :, None] * inverse * values[:, None]).sum() / 2 - len(values) * log_root - own
    )


def _draw_slopes(random: np.random.Generator, _: Any, like: State) -> np.ndarray:
    normals = random.normal(size=like.group_slope.shape)
    if "group_corr" in like:
        if "group_effect" in like:
            normals = np.dstack([like.group_effect / like.group_sd[:, None], normals])
        root = np.linalg.cholesky(matrix(like.group_corr, np))
        normals = (normals @ root.mT)[..., "group_effect" in like :]
    return like.group_slope_sd[:, None] * normals


GROUP_SD = block_sd(
    "group_sd",
    start=lambda _: 0.5,
    above=0,
    sentence="The sd of the groups' intercepts is {value}.",
)
GROUP_EFFECT = Parameter(
    "group_effect",
    lambda guess: np.zeros(len(guess.data.group_names)),
    lambda _, state: _log_normal(state.group_effect, state.group_sd),
    lambda random, _, like: like.group_sd[:, None] * random.normal(size=like.group_effect.shape),
    IDENTITY,
    SPREAD,
    _GROUP,
    spread=0.5,
    shared=False,
)
GROUP_SLOPE_SD = block_sd(
    "group_slope_sd",
    start=lambda guess: np.full(len(guess.data.sides["slopes"].names), 0.5),
    scale="slope_scale",
    units=_PER_UNIT,
    axis=_SLOPE,
    above=0,
    sentence="The sd of the groups' slopes on {label} is {value}.",
)
GROUP_SLOPE = Parameter(
    "group_slope",
    lambda guess: np.zeros((len(guess.data.group_names), len(guess.data.sides["slopes"].names))),
    _log_prior_slopes,
    _draw_slopes,
    IDENTITY,
    _PER_UNIT,
    _GROUP,
    _SLOPE,
    spread=0.5,
    shared=False,
)


def _log_normal(effects: Array, sd: Array) -> Scalar:
    return -((effects / sd) ** 2 / 2 + jnp.log(sd)).sum()


class _Effects(NamedTuple):
    """The intercepts, if there are any, and then the slopes."""

    predictors: Float[Array, "effect row"]
    values: Float[Array, "effect group"]
    sds: Float[Array, " effect"]
    scales: Float[Array, " effect"]  # of the sds' priors

    @classmethod
    def of(cls, problem: Problem, state: State) -> "_Effects":
        (series, prior, *_), each = problem, []
        if "group_effect" in state:
            one = jnp.ones_like(series.lower), state.group_effect, state.group_sd, prior.block_scale
            each.append([value[None] for value in one])
        if "group_slope" in state:
            each.append(
                [series.slopes, state.group_slope.T, state.group_slope_sd, prior.slope_scale]
            )
        return cls(*map(jnp.concatenate, zip(*each, strict=True)))


def _put(state: State, values: Float[Array, "effect group"], sds: Float[Array, " effect"]) -> State:
    if "group_effect" in state:
        state = state._replace(group_effect=values[0], group_sd=sds[0])
        values, sds = values[1:], sds[1:]
    return state._replace(group_slope=values.T, group_slope_sd=sds) if len(sds) else state


def _factored(sums: Sums, prior: Matrix) -> list[Float[Array, "column group"]]:
    """Each group's block of the effects' precision, and what lies beside it."""
    return eliminated(sums + jnp.pad(prior, ((0, 0), (0, sums.shape[1] - len(prior))))[..., None])


def _integrate_out(sweep: Sweep, state: State) -> State:
    """One group's errors say nothing of another's, so all the groups are whitened at once."""
    group, (predictors, values, sds, _) = sweep.series.group, _Effects.of(sweep.problem, state)
    own = sweep.whiten(predictors)
    columns = sweep.columns.at[-1].add((values[:, group] * own).sum(0))
    by_row = own.T[:, :, None] * jnp.concatenate([own, columns]).T[:, None] / state.sigma2
    sums = jax.ops.segment_sum(by_row, group, values.shape[1], indices_are_sorted=True)
    sums = jnp.moveaxis(sums, 0, -1)
    prior = precision(sds, state.get("group_corr"))[0]
    explained = gram(jnp.concatenate(_factored(sums, prior), 1)[len(sds) :]) * state.sigma2
    sweep.products, sweep.relaxation = gram(columns) - explained, 0.0
    sweep.notes["groups"] = sums, state.beta
    return state


def _draw_sds_and_effects(sweep: Sweep, state: State) -> State:
    (sums, old_beta), random = sweep.notes["groups"], sweep.random
    _, values, sds, scales = _Effects.of(sweep.problem, state)
    size, groups = values.shape
    linear = sums[:, -1] - (sums[:, size:-1] * (state.beta - old_beta)[:, None]).sum(1)
    sums = jnp.concatenate([sums[:, :size], linear[:, None]], 1)

    pairs: Any = state.get("group_corr")
    count = jnp.asarray(groups, sds.dtype)

    def log_likelihood(sds: Array, pairs: Array | None) -> Scalar:
        prior, log_root = precision(sds, pairs)
        rows = enumerate(_factored(sums, prior))
        each = [row[-1] ** 2 / 2 - fast_log(row[k]) for k, row in rows]
        return jnp.stack(each).sum() - groups * log_root

    def of_sd(place: int, log_sd: Scalar) -> Scalar:
        log_prior = log_sd + priors.log_half_cauchy(jnp.exp(log_sd), scales[place])
        return log_likelihood(sds.at[place].set(jnp.exp(log_sd)), pairs) + log_prior

    def of_pair(place: int, log_odds: Scalar) -> Scalar:
        value = jnp.tanh(log_odds / 2)
        return log_likelihood(sds, pairs.at[place].set(value)) + jnp.log1p(-(value**2))

    for place in range(size):
        sds = sds.at[place].set(move_sd(random, functools.partial(of_sd, place), sds[place], count))
    for place in range(0 if pairs is None else len(pairs)):
        odds = (1 + pairs[place]) / (1 - pairs[place])  # which move as an sd does, but more widely
        odds = move_sd(random, functools.partial(of_pair, place), odds, count / 8)
        pairs = pairs.at[place].set((odds - 1) / (odds + 1))
    normals, values = random.normal(size, groups), 0 * values
    for k, row in reversed(list(enumerate(_factored(sums, precision(sds, pairs)[0])))):
        values = values.at[k].set((row[-1] + normals[k] - (row[:-1] * values).sum(0)) / row[k])
    return _put(state._replace(group_corr=pairs), values, sds)


def _carry_latent(sweep: Sweep, state: State) -> State:
    """Move each effect with its group's censored values, which would pin it. Their errors stay."""
    series, (predictors, values, sds, _) = sweep.series, _Effects.of(sweep.problem, state)
    ends = jnp.stack(bounds(series, state))
    carried, w, given = jnp.isinf(ends).any(0), state.latent, sweep.whiten(errors(series, state))
    by_group: Any = {"segment_ids": series.group, "num_segments": values.shape[1]}
    prior = precision(sds, state.get("group_corr"))[0]
    for k, x in enumerate(predictors):
        held, moves = sweep.whiten(x * ~carried), carried & (x != 0)
        sums = jax.ops.segment_sum(jnp.stack([held, given], 1) * held[:, None], **by_group)
        weight = sums[:, 0] / state.sigma2 + prior[k, k]
        mean = (sums[:, 1] / state.sigma2 - (prior[k, :, None] * values).sum(0)) / weight
        room = (ends - w) / x
        low = jax.ops.segment_max(jnp.where(moves, room.min(0), -jnp.inf), **by_group)
        high = jax.ops.segment_min(jnp.where(moves, room.max(0), jnp.inf), **by_group)
        step = quantile(sweep.random.uniform(len(mean)), mean, weight**-0.5, low, high)
        values, on_rows = values.at[k].add(step), step[series.group]
        w, given = jnp.clip(w + carried * x * on_rows, *ends), given - held * on_rows
    return _put(state._replace(latent=w), values, sds)


@dataclasses.dataclass(frozen=True)
class _Pooled(Part):
    """The same moves draw the intercepts and the slopes."""

    sd_scale: float | None = not_compiled()

    role, takes_over = Role.MEAN, (Stage.GRAM, Stage.EFFECTS)
    integrable, instead = False, "give each group its own coefficient"

    def check(self, data: Observations, settings: Settings) -> None:
        if len(data.group_names) < 2:
            raise InputError(f"{self.title.capitalize()} need at least two groups; give group=.")
        if scale_is_free(data, settings):
            _check_spread_within_groups(data.without_curves(), settings)

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        shares = (
            pd.Series(~d.y.measured[~d.y.missing]).groupby(d.group[~d.y.missing]) for d in datasets
        )
        return plan._replace(carry=plan.carry or any(one.mean().max() > 0.8 for one in shares))

    def moves(self, plan: Plan) -> list[Move]:
        moves = [
            Move(Stage.GRAM, _integrate_out, "beta"),
            Move(Stage.EFFECTS, _draw_sds_and_effects, "beta"),
        ]
        if plan.carry:
            moves.append(Move(Stage.EFFECTS, _carry_latent, "beta"))
        return moves


class PooledIntercepts(_Pooled):
    title, parameters = "pooled intercepts", (GROUP_SD, GROUP_EFFECT)
    units = {"block_scale": SPREAD}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        return {"block_scale": self.sd_scale or usual.sd}

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        return mean + state.group_effect[..., series.group]


class PooledSlopes(_Pooled):
    title, predictors, parameters = "pooled slopes", "slopes", (GROUP_SLOPE_SD, GROUP_SLOPE)
    units = {"slope_scale": _PER_UNIT}

    def check(self, data: Observations, settings: Settings) -> None:
        count = len(data.sides[self.predictors].names)
        require_at_most("The number of pooled slopes", count, _MOST_SLOPES, "pool fewer terms")
        check_side(data, self.predictors, "the pooled slopes", constant=settings.pooled)
        super().check(data, settings)

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        """That of the intercepts, for one sd of the predictor."""
        return {"slope_scale": (self.sd_scale or usual.sd) / data.sides[self.predictors].size}

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        each = enumerate(series.slopes)
        return sum((state.group_slope[..., series.group, j] * x for j, x in each), mean)


def _check_spread_within_groups(data: Observations, settings: Settings) -> None:
    rows, slopes = data.y.measured | data.y.interval, data.sides.get("slopes")
    own = [np.ones(len(data))] if settings.pooled else []
    if slopes:
        own.extend(slopes.filled.T)
    left = unit_columns(np.column_stack([*own, data.X, data.y.recorded - data.offset])[rows])
    for _ in own:  # Gram-Schmidt, in every group at once
        products = pd.DataFrame(left * left[:, :1]).groupby(data.group[rows])
        sums = products.transform("sum").to_numpy()
        shares = sums[:, 1:] / np.where(sums[:, :1] > 1e-24, sums[:, :1], np.inf)
        left = left[:, 1:] - left[:, :1] * shares
    X, y = left[:, :-1].round(14), left[:, -1]
    if np.abs(y - X @ np.linalg.lstsq(X, y)[0]).max() < 1e-13:
        raise InputError(
            "The groups' own terms and the predictors fit the measured values exactly, so σ² has "
            "no proper posterior; leave out pooled or the terms with |, or "
            f"{suggested_prior(data)}."
        )
