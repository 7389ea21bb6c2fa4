"""New data for a kernel. They may be traced, and come in the shape and order of the first."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxcens.base.arguments import require_known
from jaxcens.base.errors import InputError
from jaxcens.core.model.variables import Packed, State, bounds, is_observed, regression_mean
from jaxcens.core.numerics.linear import gram
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Problem
from jaxcens.io.data.censored import Censored
from jaxcens.run import packing
from jaxcens.run.scaling import Scaling

Source = Int[np.ndarray, " row"]  # each fitted row's place among the user's; -1 if absent


def placed(name: str, source: Source, given: Any, old: Any) -> Array:
    """Values for the user's rows, in the places of the fitted ones."""
    shape, rows = (*old.shape[:-1], source.max() + 1), np.flatnonzero(source >= 0)
    if given.shape != shape or len(np.unique(source[rows])) < shape[-1]:
        raise InputError(
            f"{name} must have a row for each of the kernel's {shape[-1]}, and the same "
            "columns, with no repeats averaged; make a new kernel for other data."
        )
    return jnp.asarray(old).at[..., rows].set(given[..., source[rows]])


def _columns(values: Any) -> Array:
    return jnp.asarray(values, float).reshape(len(values), -1).T


def with_predictors(
    series: Packed, scaling: Scaling, inverse: Scaling, source: Source, X: Any, intercept: bool
) -> Packed:
    columns = jnp.pad(_columns(X), ((int(intercept), 0), (0, 0)), constant_values=1)
    old = jnp.matmul(inverse.basis.T, series.X, precision="highest")
    new = placed("X", source, columns, old)
    return series._replace(X=jnp.matmul(scaling.basis.T, new, precision="highest"))


def with_sides(
    series: Packed, scaling: Scaling, centres: Mapping[str, Any], source: Source, given: Any
) -> Packed:
    """The parts' own predictors, and the sds of a known noise."""
    require_known("argument", given, ["y", "X", *centres, *["noise"] * ("known_noise" in series)])
    for name, values in given.items():
        if name == "noise":
            sds = jnp.asarray(values, float) / scaling.scale
            series = series._replace(known_noise=placed(name, source, sds, series.known_noise))
            continue
        size = scaling.sizes[name][:, None] if name in scaling.sizes else scaling.scale
        columns = (_columns(values) - centres[name][:, None]) / size
        series = series._replace(**{name: placed(name, source, columns, series[name])})
    return series


def ends_of(y: Any) -> tuple[Any, Any]:
    if isinstance(y, Censored):
        return y.lower, y.upper
    return y if isinstance(y, tuple) else (y, y)


def with_response(problem: Problem, scaling: Scaling, source: Source, y: Any) -> Problem:
    """Which rows are measured is not known while tracing, so all are latent."""
    series, ends = problem.series, {}
    for name, given, far in zip(("lower", "upper"), ends_of(y), (-jnp.inf, jnp.inf), strict=True):
        scaled = (jnp.asarray(given, float) - scaling.centre) / scaling.scale
        ends[name] = placed("y", source, jnp.where(jnp.isnan(scaled), far, scaled), series[name])
    series = series._replace(**ends)
    if "unknown_limit" in series:
        hidden = jnp.isinf(series.lower) != jnp.isinf(series.upper)
        if isinstance(y, Censored):
            hidden = placed("y", source, y.unknown_limit, series.unknown_limit)
        series = series._replace(unknown_limit=hidden)
    length, colours = len(series.lower), len(problem.layout.slots)
    each = packing.by_colour(np.ones(length, bool), colours)
    layout = problem.layout._replace(slots=packing.table_of(each, len(each[0]), length))
    if layout.noisy is not None:
        layout = layout._replace(noisy=jnp.arange(length))
    return Problem(series, problem.prior, layout, problem.tuning._replace(impute=jnp.array(True)))


def within_bounds(problem: Problem, state: State) -> State:
    """The nearest state that the data allow."""
    series = problem.series
    if state.limit is not None:
        least, most = problem.prior.limit_range
        least = jnp.where(series.unknown_limit, series.lower, least).max().clip(min=least)
        most = jnp.where(series.unknown_limit, series.upper, most).min().clip(max=most)
        state = state._replace(limit=state.limit.clip(least, most))
    return state._replace(latent=state.latent.clip(*bounds(series, state)))


def restarted(problem: Problem, start: State) -> State:
    """The first data's start, moved to the least squares of these, with limits as values."""
    series, model, seen = problem.series, problem.series.model, is_observed(problem.series)
    if start.limit is not None:
        edge = jnp.where(jnp.isinf(series.lower), series.upper, series.lower)
        start = start._replace(limit=edge[jnp.argmax(series.unknown_limit)])
    lower, upper = bounds(series, start)
    values = jnp.where(seen, jnp.where(jnp.isinf(lower), upper, lower), 0)
    rest = seen * (values - regression_mean(series, start))
    products = gram(jnp.vstack([seen * series.X, rest]))
    ridge = 1e-6 * jnp.eye(len(series.X))
    ridge += jnp.diag(sum(conditionals.penalties(problem.prior, start), 0 * start.beta))
    step = jnp.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1])
    mean = regression_mean(series, start._replace(beta=start.beta + step))
    sd = jnp.sqrt((seen * (values - mean) ** 2).sum() / seen.sum()).clip(min=1e-6)
    sizes = (p for p in model.present(start) if p.above == 0)
    start = start._replace(**{p.name: start[p.name] * sd**p.units.response for p in sizes})
    latent = jnp.where(seen, values, jnp.where(series.age < 0, series.lower, mean))
    return within_bounds(problem, start._replace(beta=start.beta + step, latent=latent))
