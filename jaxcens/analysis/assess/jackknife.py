"""The paper's jackknife: refit on the past alone, and predict the next row."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Array, Float

from jaxcens.analysis.assess.residuals import row_table
from jaxcens.analysis.fitting.sampling import sample, with_stored
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted, require_fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.core.model import innovations, kalman, variables
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import Packed, State, bounds, errors, regression_mean
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.parts.checking import check_model
from jaxcens.core.tunings import compiling
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.transform import has_power
from jaxcens.run import machine, packing

_BATCH_ROWS = 2**21  # rows times refits that are held at once


@dataclasses.dataclass(frozen=True)
class Jackknife:
    """What `jackknife` returns.

    Attributes:
        table: Each row from `start` on: its prediction, residual and log score.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.jackknife(jc.fit(sim.y), start=96).log_score < 0
        True
    """

    table: pd.DataFrame

    @property
    def residuals(self) -> Float[np.ndarray, " row"]:
        return self.table["residual"].to_numpy()

    @property
    def ssjr(self) -> float:
        """The sum of the squared residuals."""
        return float((self.table["residual"] ** 2).sum(min_count=1))

    @property
    def log_score(self) -> float:
        """The sum of log p(y_t | y_<t), with the parameters integrated out. Higher is better."""
        return float(self.table["log_score"].sum())

    def __repr__(self) -> str:
        scores = f"SSJR {self.ssjr:.1f}, log score {self.log_score:.1f}"
        return f"Jackknife of {self.table['residual'].count()} rows: {scores}"


def jackknife(
    idata: AnyResult, start: int | None = None, *, draws: int = 500, progress: bool = True
) -> Jackknife:
    """Leave-future-out residuals and log score, with all the refits as one batch.

    The parameters for row t come from the rows before it. The residuals are the paper's: they
    standardise one augmented series, so they are random where rows are censored or missing, and
    they are NaN if ν ≤ 2. The log score uses the observations alone. Under `boxcox` it is that of
    the values' logarithms, and each draw's prediction is on the scale of its own power.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        start: How many rows the first refit sees; by default four fifths of them.
        draws: For each of a refit's two chains.
        progress: Whether to say what was read, and to show a bar on long runs.

    Returns:
        A `Jackknife`, with each row's prediction, residual and log score.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> len(jc.jackknife(jc.fit(sim.y), start=96).table)
        4
    """
    fit = fitted(idata)
    data, settings = fit.data, fit.settings.changed(chains=2, draws=draws, store=())
    if len(data.starts) > 1 or data.y.unknown_limit.any():
        raise InputError(
            "The jackknife needs one series with known limits; use residuals or criteria."
        )
    if data.noisy and not settings.order and data.replicate is not None:
        raise InputError(
            "With replicates beneath noise the jackknife needs an order of 1 or more; use "
            "residuals or criteria."
        )
    if settings.ma or settings.lagged or data.censored_name:
        raise InputError(
            "The jackknife is not defined with ma, a lagged response or a censored predictor; use "
            "residuals or criteria."
        )
    start = 4 * len(data) // 5 if start is None else require_whole("start", start, 1)
    if start >= len(data):
        raise InputError(f"start is {start} but there are {len(data)} rows; give a smaller one.")
    try:
        check_model(data.take(np.arange(start)), settings)
    except InputError as error:
        raise InputError(f"The first {start} rows cannot be fitted; raise start. {error}") from None
    steps = data.y.transform
    if has_power(steps):  # or each refit would centre its own scale
        steps = (*steps[:-1], ("centre", data.box_cox.centre), steps[-1])
        data = dataclasses.replace(data, y=Censored(**data.y.arrays(), transform=steps))
    last = packing.pick(with_stored(fit).whole_states(np.array([0]), np.array([-1])), 0)
    series, width = packing.pack_series(data, fit.model), max(fit.reach, 1)
    rows, scores = np.arange(start, len(data)), []
    for some in np.array_split(rows, -(-len(rows) * len(data) // _BATCH_ROWS)):
        pasts = [data.take(np.arange(row)) for row in some]
        for row, refit in zip(some, sample(pasts, settings, some.tolist(), progress), strict=True):
            window = functools.partial(_window, np.s_[row - width : row + 1])
            given = jax.tree.map(window, series), series.model.with_rows(last, window)
            scores.append(_score(*given, require_fitted(refit)))
    columns = dict(zip(("mean", "sd", "residual", "log_score"), np.array(scores).T, strict=True))
    return Jackknife(row_table(data, rows, columns))


def _window(rows: slice, values: np.ndarray) -> np.ndarray:
    return values[..., rows] if values.ndim else values


@compiling.Program
def _predict_last_row(
    series: Packed, augmented: State, states: State, pasts: Float[Array, "sample lag"]
) -> tuple[Float[Array, " sample"], ...]:
    """For each draw: the paper's (25) and (26), the residual, and the row's log probability."""
    model, nu = series.model, series.model.degrees_of_freedom
    measured = series._replace(lower=0 * series.gap, upper=0 * series.gap)  # so the noise is finite

    def one(state: State, own_past: Array) -> tuple[Array, ...]:
        moving = model.of(Role.BOUNDS)
        state = moving.follow(series, augmented, state._replace(latent=augmented.latent))[0]
        space = kalman.state_space(measured, state)
        row, mean = packing.pick(space, -1), regression_mean(series, state)[-1]

        def mean_after(past: Array) -> Array:
            before = past if len(past) == len(zero) else jnp.append(0, past)  # at order 0
            return mean + kalman.signal(row, kalman.transition(row, before))

        def variance(weight: Array) -> Array:
            each = kalman.weighted(series, state, row, weight)
            known = kalman.predicted_covariance(each, kalman.zero_state(space, axes=2))
            return state.sigma2 * (kalman.signal(row, kalman.signal(row, known)) + each.noise)

        zero = kalman.zero_state(space)
        past = variables.unscaled(series, state, errors(series, state))[-2::-1][: len(own_past)]
        past = jnp.where(jnp.isnan(past), own_past, past) if model.banded else own_past
        log_chance, weight = (x[:, 0] for x in innovations.weight_mixture(nu(state), jnp.zeros(1)))
        sd, interval = jnp.sqrt(jax.vmap(variance)(weight)), packing.pick(bounds(series, state), -1)
        each = log_chance + truncated_normal.log_probability(mean_after(own_past), sd, *interval)
        score = (
            jax.nn.logsumexp(each) + (variables.log_jacobian(series, state) + 0 * series.gap)[-1]
        )
        spread = variance(1 - 2 / jnp.median(nu(states)) if model.tails else jnp.ones(()))
        return mean_after(past), spread, state.latent[-1] - mean_after(past), score

    return jax.vmap(one)(states, pasts)


def _score(series: Packed, augmented: State, refit: Fitted) -> tuple[float, float, float, float]:
    everything = refit.spread(refit.size)
    states, pasts = packing.pick(refit.draws, everything), refit.last_error[everything][:, 0]
    given = series, augmented, states, pasts
    mean, variance, residual, each = machine.call(_predict_last_row, *given)
    nu = refit.model.degrees_of_freedom(states)
    spread = (mean if np.isnan(residual).any() else residual).var()
    sd = np.sqrt(variance.mean() + spread) if nu is None or np.median(nu) > 2 else np.nan
    return mean.mean(), sd, residual.mean() / sd, scipy.special.logsumexp(each) - np.log(len(each))
