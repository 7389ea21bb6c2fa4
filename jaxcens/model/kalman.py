"""The errors beneath measurement noise, by Kalman's filter and its smoother, in O(T).

The state is the last p values of u, which the rows of Q move on. A replicate leaves it where it
is, and a missing row has infinite noise. Variances are in units of σ².
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcens.model.band import Band, diagonal, push, shift
from jaxcens.model.variables import Rows, Series, State, is_missing, noise_sds
from jaxcens.numerics.compiling import scan_rows
from jaxcens.numerics.special import fast_log

Columns = Float[Array, "column row"]
ByLag = Float[Array, "lag *shape"]


class Law(NamedTuple):
    """u_t = slope · (the last p values) + an innovation, and w_t - x_t β = u_t + noise."""

    slope: Float[Array, "*row lag"]
    variance: Float[Array, "*row"]
    noise: Float[Array, "*row"]
    replicate: Bool[Array, "*row"]


class Belief(NamedTuple):
    """The normal law of the state. The last axis runs over columns of data, or particles."""

    mean: Float[Array, "lag column"]
    covariance: Float[Array, "lag lag #column"]


class Filtered(NamedTuple):
    surprise: Columns  # each value less its prediction from the rows before
    precision: Rows  # of a surprise; zero on missing rows
    reach: Float[Array, "row lag"]  # the covariance of the predicted state with u_t

    @property
    def whitened(self) -> Columns:
        """Independent N(0, σ²) under the model, as Q u is without noise."""
        seen = self.precision > 0  # a root of zero would have no gradient
        return self.surprise * jnp.sqrt(jnp.where(seen, self.precision, 1)) * seen

    @property
    def log_diagonal(self) -> Rows:
        """Its sum takes the place of log |Q|."""
        return fast_log(jnp.where(self.precision > 0, self.precision, 1)) / 2


def law_of(series: Series, state: State, band: Band) -> Law:
    assert series.steps is not None
    replicate = (series.steps.of_row == shift(series.steps.of_row + 1, 1) - 1) & (series.age >= 0)
    slope = -band[1:] / diagonal(band) if len(band) > 1 else jnp.zeros_like(band)
    stay = jnp.eye(len(slope), 1, dtype=band.dtype)
    seen = (series.age >= 0) & ~is_missing(series)
    return Law(
        jnp.where(replicate, stay, slope).T,
        jnp.where(replicate, 0, 1 / diagonal(band) ** 2),
        jnp.where(seen, noise_sds(series, state) ** 2 / state.sigma2, jnp.inf),
        replicate,
    )


def blank(law: Law, columns: int, covariances: int = 1) -> Belief:
    """Any start will do, since a group's first rows do not look past it."""
    lags, dtype = law.slope.shape[-1], law.slope.dtype
    return Belief(jnp.zeros((lags, columns), dtype), jnp.zeros((lags, lags, covariances), dtype))


def _forward(row: Law, x: ByLag) -> ByLag:
    """The transition's matrix times x."""
    if len(x) == 1:
        return row.slope[0] * x
    latest = (row.slope.reshape(-1, *[1] * (x.ndim - 1)) * x).sum(0)
    return jnp.where(row.replicate, x, push(x, latest))


def _backward(row: Law, x: ByLag) -> ByLag:
    """Its transpose times x."""
    moved = row.slope.reshape(-1, *[1] * (x.ndim - 1)) * x[0]
    if len(x) == 1:
        return moved
    return jnp.where(row.replicate, x, moved + jnp.concatenate([x[1:], 0 * x[:1]]))


def _add_first(x: ByLag, amount: Array | float, axes: int = 1) -> ByLag:
    """Add to u_t's own entry, without a scatter."""
    first = jnp.eye(len(x), 1, dtype=x.dtype)
    return x + (first if axes == 1 else first[:, None] * first) * amount


def predict(belief: Belief, row: Law, variance: Array | float, shock: Array | float = 0) -> Belief:
    """One row on, by an innovation with this variance and with `shock` as its mean."""
    covariance = _forward(row, _forward(row, belief.covariance).swapaxes(0, 1))
    return Belief(
        _add_first(_forward(row, belief.mean), shock), _add_first(covariance, variance, 2)
    )


def update(belief: Belief, surprise: Float[Array, " column"], precision: Array) -> Belief:
    reach = belief.covariance[0]
    gain = reach * precision
    return Belief(belief.mean + gain * surprise, belief.covariance - gain[:, None] * reach)


def run_filter(law: Law, columns: Columns, shocks: Rows | None = None) -> Filtered:
    def step(belief: Belief, given: tuple[Law, Array, Array | None]) -> tuple[Belief, Filtered]:
        row, values, shock = given
        belief = predict(belief, row, row.variance, 0 if shock is None else shock)
        reach = belief.covariance[0, :, 0]
        found = Filtered(values - belief.mean[0], 1 / (reach[0] + row.noise), reach)
        return update(belief, found.surprise, found.precision), found

    found = scan_rows(step, lambda: blank(law, len(columns)), (law, columns.T, shocks))
    return found._replace(surprise=found.surprise.T)


def _run_smoother(law: Law, found: Filtered, variances: bool) -> tuple[Rows, Rows, Rows | None]:
    """De Jong's (1989) backward pass, where Σ is the covariance of the one filtered column y.

    It gives E[u_t | y] less its prediction, Σ⁻¹ y, and the diagonal of Σ⁻¹.
    """

    def step(later: tuple[Array, Array | None], given: tuple[Law, Filtered]) -> tuple[Any, Any]:
        (pull, information), (row, (surprise, precision, reach)) = later, given
        solved = precision * (surprise - (reach[:, None] * pull).sum(0))
        pull, own = _add_first(pull, solved), None
        if information is not None:
            gain = reach[:, None] * precision
            through = (information * gain).sum(1)
            own = precision + (gain * through).sum()
            cross = _add_first(jnp.zeros_like(through), 1)[:, None] * through
            information = _add_first(information - cross - cross.swapaxes(0, 1), own, 2)
            information = _backward(row, _backward(row, information).swapaxes(0, 1))
        return (_backward(row, pull), information), ((reach[:, None] * pull).sum(), solved[0], own)

    def start() -> tuple[Array, Array | None]:
        pull, information = blank(law, 1)
        return pull, information if variances else None

    return scan_rows(step, start, (law, found._replace(surprise=found.surprise.T)), reverse=True)


def draw_signal(law: Law, errors: Rows, normals: Float[Array, "2 row"]) -> Rows:
    """u given w - X β, from N(0, σ²) variables, by Durbin and Koopman's (2002) correction.

    The errors less simulated ones are smoothed, and the simulated process is added back. Feeding
    its innovations to the filter does both at once.
    """
    values = errors - normals[0] * jnp.sqrt(jnp.where(jnp.isinf(law.noise), 0, law.noise))
    found = run_filter(law, values[None], normals[1] * jnp.sqrt(law.variance))
    return values - found.surprise[0] + _run_smoother(law, found, False)[0]


def given_the_others(law: Law, errors: Rows) -> tuple[Rows, Rows]:
    """The mean and variance of each observed row's error, given all the other rows."""
    _, solved, own = _run_smoother(law, run_filter(law, errors[None]), True)
    assert own is not None
    variance = 1 / jnp.where(own > 0, own, 1)
    return errors - solved * variance, variance
