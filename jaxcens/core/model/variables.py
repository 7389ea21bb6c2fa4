"""The data and the unknowns of the model, as pytrees.

    w_t = x_t β + u_t + s_t + e_t,    lower_t ≤ w_t ≤ upper_t
    Q u = ε,    ε_t ~ N(0, σ²),    e_t ~ N(0, noise_sd²),    s is a slow process

For heavy tails, weight_t divides the variance of ε_t or that of e_t.

A field that is None is absent from the model, so a pytree's structure says which model it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxcens.core.numerics.metropolis import Proposal
from jaxcens.io.data.box_cox import power_of_logs

Scalar = Float[Array, ""]
Rows = Float[Array, " row"]
NO_ROW_BEFORE = 1e30


class Replicates(NamedTuple):
    """Beneath noise, several rows may share one step of the process."""

    of_row: Int[Array, " row"]
    first_row: Int[Array, " step"]  # there are as many steps as rows, counting padding


class Series(NamedTuple):
    """What is known, with groups laid end to end and at least one row of padding after them."""

    lower: Rows
    upper: Rows
    X: Float[Array, "coef row"]
    age: Int[Array, " row"]  # how many steps of its own group come before; -1 on padding
    gap: Rows | None = None  # in continuous time: since the row before, or `NO_ROW_BEFORE`
    group: Int[Array, " row"] | None = None  # where each group has its own intercept
    unknown_limit: Bool[Array, " row"] | None = None  # censored at `State.limit`
    steps: Replicates | None = None  # where there is noise, and some rows are replicates
    known_noise: Rows | None = None  # its sds, in place of `State.noise_sd`
    centre: Scalar | None = None  # of a Box-Cox transform, whose bounds are logarithms
    known_power: Scalar | None = None  # unless there is a `State.power`


class State(NamedTuple):
    """One value of every unknown."""

    beta: Float[Array, " coef"]
    sigma2: Scalar
    rho: Float[Array, " lag"]  # empty where `tau` takes its place
    tau: Scalar | None = None
    nu: Scalar | None = None
    group_effect: Float[Array, " group"] | None = None
    group_sd: Scalar | None = None
    limit: Scalar | None = None
    latent: Rows | None = None  # w
    weight: Rows | None = None  # Student-t innovations, or noise, are normal given these
    noise_sd: Scalar | None = None
    smooth_sd: Float[Array, " smooth"] | None = None
    signal: Rows | None = None  # u, where noise hides it
    proposal: Proposal | None = None  # for the errors' parameters beneath noise; it is no unknown
    noise_nu: Scalar | None = None
    slow_sd: Scalar | None = None
    slow_tau: Scalar | None = None
    slow: Rows | None = None  # s
    outlying: Rows | None = None  # how many sweeps found each row an outlier; no unknown either
    power: Scalar | None = None


BY_ROW = ("latent", "weight", "signal", "slow", "outlying")


def with_rows(state: State, change: Callable[[Any], Any]) -> State:
    """With `change` applied to each field that has a value for every row."""
    return state._replace(**{name: change(getattr(state, name)) for name in BY_ROW})


def regression_mean(series: Series, state: State) -> Rows:
    """x_t β, plus the group's own intercept. A series with no predictors has the mean 0."""
    mean = (state.beta[: len(series.X), None] * series.X).sum(0)
    return mean if state.group_effect is None else mean + state.group_effect[series.group]


def errors(series: Series, state: State) -> Rows:
    """w - X β, which is u if there is no noise."""
    assert state.latent is not None
    return state.latent - regression_mean(series, state)


def power_of(series: Series, state: State) -> Any:
    return series.known_power if state.power is None else state.power


def bounds(series: Series, state: State) -> tuple[Rows, Rows]:
    """Each row's interval, with an estimated limit or power at its current value."""
    if series.centre is not None:
        both = jnp.stack([series.lower, series.upper])
        lower, upper = power_of_logs(both, series.centre, power_of(series, state), jnp)
        return lower, jnp.where(series.lower == series.upper, lower, upper)
    if state.limit is None or series.unknown_limit is None:
        return series.lower, series.upper
    return (
        jnp.where(series.unknown_limit & jnp.isinf(series.upper), state.limit, series.lower),
        jnp.where(series.unknown_limit & jnp.isinf(series.lower), state.limit, series.upper),
    )


def has_noise(series: Series, state: State) -> bool:
    return state.noise_sd is not None or series.known_noise is not None


def degrees_of_freedom(state: State) -> Scalar | None:
    """Of the weights' gamma distribution."""
    return state.noise_nu if state.nu is None else state.nu


def noise_sds(series: Series, state: State) -> Rows:
    """With outliers, the scales of the Student-t noise."""
    sd = series.known_noise if state.noise_sd is None else state.noise_sd
    assert sd is not None
    return jnp.broadcast_to(sd, series.age.shape)


def is_missing(series: Series) -> Bool[Array, " row"]:
    return jnp.isinf(series.lower) & jnp.isinf(series.upper)


def is_observed(series: Series) -> Bool[Array, " row"]:
    return (series.age >= 0) & ~is_missing(series)


def row_count(series: Series) -> Scalar:
    return (series.age >= 0).sum(dtype=series.lower.dtype)
