"""The paper's jackknife: refit on the past alone, and predict the next row."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Array, Float

from jaxcens.analysis.assess.row_table import row_table
from jaxcens.analysis.fitting.sampling import sample, with_stored
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted, require_fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.core.model import kalman
from jaxcens.core.model.components import state_space
from jaxcens.core.model.variables import Series, State
from jaxcens.core.tunings import compiling
from jaxcens.io.data.checks import check_model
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


def _log_probability(lower: Any, upper: Any, centre: Any, scale: Any, nu: Any) -> np.ndarray:
    """log P(lower ≤ W ≤ upper) for a normal or Student-t W, or its density where they are equal."""
    import scipy.stats

    distribution, shape = (scipy.stats.norm, ()) if nu is None else (scipy.stats.t, (nu,))
    low, high = (lower - centre) / scale, (upper - centre) / scale
    # Mirror the interval into the left tail, where probabilities keep their digits.
    near, far = distribution.logcdf([np.minimum(high, -low), np.minimum(low, -high)], *shape)
    with np.errstate(divide="ignore"):
        mass = near + np.log1p(-np.exp(far - near))
    return np.where(lower == upper, distribution.logpdf(low, *shape) - np.log(scale), mass)


def jackknife(
    idata: AnyResult, start: int | None = None, *, draws: int = 500, progress: bool = True
) -> Jackknife:
    """Leave-future-out residuals and log score, with all the refits as one batch.

    The parameters for row t come from the rows before it. The residuals are the paper's: they
    standardise one augmented series, so they are random where rows are censored or missing, and
    they are NaN if ν ≤ 2. The log score uses the observations alone.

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
    if data.noisy and (settings.heavy_tails or not settings.order):
        raise InputError(
            "Beneath noise the jackknife needs normal innovations, no outliers and an order of 1 "
            "or more; use residuals or criteria."
        )
    if has_power(data.y.transform):
        raise InputError("The jackknife needs one scale, not boxcox; use residuals or criteria.")
    start = 4 * len(data) // 5 if start is None else require_whole("start", start, 1)
    if start >= len(data):
        raise InputError(f"start is {start} but there are {len(data)} rows; give a smaller one.")
    try:
        check_model(data.take(np.arange(start)), settings)
    except InputError as error:
        raise InputError(f"The first {start} rows cannot be fitted; raise start. {error}") from None
    augmented, series = with_stored(fit).augmented(), packing.pack_series(data, len(data), settings)
    rows, scores = np.arange(start, len(data)), []
    for some in np.array_split(rows, -(-len(rows) * len(data) // _BATCH_ROWS)):
        pasts = [data.take(np.arange(row)) for row in some]
        for row, refit in zip(some, sample(pasts, settings, some.tolist(), progress), strict=True):
            scores.append(_score(fit, series, require_fitted(refit), augmented, row))
    columns = dict(zip(("mean", "sd", "residual", "log_score"), np.array(scores).T, strict=True))
    return Jackknife(row_table(data, rows, columns))


@compiling.Program
def _next_error(
    pair: Series, states: State, pasts: Float[Array, "kind sample lag"]
) -> tuple[Float[Array, "kind sample"], Float[Array, " sample"]]:
    """The mean and variance of the second row's error, given the state on the first."""

    def one(state: State, pasts: Float[Array, "lag kind"]) -> tuple[Array, Array]:
        model = state_space(pair, state)
        row = packing.pick(model, 1)
        known = kalman.predicted_covariance(row, kalman.zero_state(model, axes=2))
        variance = kalman.signal(row, kalman.signal(row, known)) + row.noise
        before = pasts if len(pasts) else kalman.zero_state(model, 2)
        return kalman.signal(row, kalman.transition(row, before)), state.sigma2 * variance

    return jax.vmap(one, (0, 1), (1, 0))(states, pasts.T)


def _score(
    fit: Fitted, series: Series, refit: Fitted, augmented: np.ndarray, row: int
) -> tuple[float, float, float, float]:
    y, everything = fit.data.y, refit.spread(refit.size)
    state: Any = packing.pick(refit.draws, everything)
    past = own_past = refit.last_error[everything][:, 0]
    if not fit.data.noisy:
        lags = row - 1 - np.arange(past.shape[1])
        given = augmented[lags] - state.beta @ series.X[:, lags]
        past = np.where(np.isnan(given), own_past, given)
    zeros: Any = np.zeros(2)  # as if both were measured, so that the noise is finite
    pair = packing.pick(series, np.s_[..., row - 1 : row + 1])._replace(lower=zeros, upper=zeros)
    errors, variance = machine.call(_next_error, pair, state, np.stack([past, own_past]))
    mean, centre = state.beta @ series.X[:, row] + errors
    nu = np.inf if state.nu is None else float(np.median(state.nu))
    sd = np.sqrt(variance.mean() / (1 - 2 / nu) + mean.var()) if nu > 2 else np.nan
    each = _log_probability(y.lower[row], y.upper[row], centre, np.sqrt(variance), state.nu)
    score = scipy.special.logsumexp(each) - np.log(len(each))
    return mean.mean(), sd, (augmented[row] - mean.mean()) / sd, score
