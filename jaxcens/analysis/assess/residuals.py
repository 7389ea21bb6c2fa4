"""Where each row lies in its distribution: given the rows before it, or given all the others.

A censored row takes a random place within its interval's probability (Dunn and Smyth 1996).
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Array, Float

from jaxcens.analysis.fitting.sampling import sample_one, with_stored
from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.results.arviz_io import AnyResult, fitted, smoothed_weights
from jaxcens.base.arguments import require_whole
from jaxcens.base.settings import STORABLE
from jaxcens.core.model.likelihood import leave_one_out_log_likelihood
from jaxcens.core.model.variables import Packed, State, bounds
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import is_dated
from jaxcens.run import batches, machine, packing
from jaxcens.run.packing import pick
from jaxcens.run.padding import padded

_DRAWS, _BATCH = 2000, 2**16


def row_table(data: Observations, rows: np.ndarray, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Values for some fitted rows, beside what tells the user which of their rows these are."""
    about: dict[str, Any] = {"source_row": data.source[rows]}
    if data.group_names:
        about["group"] = np.array(data.group_names)[data.group[rows]]
    if data.time is not None:
        about["time"] = data.time[rows]
    about["censored"] = ~(data.y.measured | data.y.missing)[rows]
    return pd.DataFrame({**about, **columns}, pd.Index(rows, name="row"))


class LjungBox(NamedTuple):
    statistic: float
    df: int
    p_value: float


@dataclasses.dataclass(frozen=True)
class Residuals:
    """What `residuals` returns.

    Attributes:
        table: A row for each fitted row. A missing row's residual is NaN.
        acf: The residuals' autocorrelations, by lag.
        ljung_box: The test that those are zero: its `statistic`, `df` and `p_value`.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.residuals(fit).values.shape
        (180,)
    """

    table: pd.DataFrame
    acf: pd.Series
    ljung_box: LjungBox

    @property
    def values(self) -> Float[np.ndarray, " row"]:
        return self.table["residual"].to_numpy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        z, test = self.table["residual"], self.ljung_box
        return (
            f"{z.count()} residuals: mean {z.mean():.3f}, sd {z.std():.3f}; Ljung-Box "
            f"{test.statistic:.1f} on {test.df} degrees of freedom, p = {test.p_value:.3g}"
        )


def _autocorrelation(
    z: Float[np.ndarray, " row"], age: np.ndarray, lags: int, order: int
) -> tuple[pd.Series, LjungBox]:
    """From the pairs of rows that are both observed and in one group."""
    centred, count = (z - np.nanmean(z)) / np.nanstd(z), np.isfinite(z).sum()
    products = [(centred[lag:] * centred[:-lag])[age[lag:] >= lag] for lag in range(1, lags + 1)]
    pairs = np.array([np.isfinite(product).sum() for product in products])
    acf = np.array([np.nansum(product) for product in products]) / count
    statistic = count * (count + 2) * np.sum(acf**2 / np.maximum(pairs, 1))
    df = max(int((pairs > 0).sum()) - order, 1)
    test = LjungBox(float(statistic), df, float(scipy.special.chdtrc(df, statistic)))
    return pd.Series(acf, pd.RangeIndex(1, lags + 1, name="lag"), name="acf"), test


def _cycle(data: Observations) -> int:
    """Rows in the shortest of a day, a week and a year that holds several; 12 if none does."""
    if data.time is None or not data.age.any():
        return 12
    gap = float(np.nanmedian(data.gaps))
    periods = (1, 7, 365.25) if is_dated(data.time) else (1,)
    return next((round(period / gap) for period in periods if 3.5 < period / gap < 400), 12)


def _usual_lags(data: Observations, order: int) -> int:
    cycle, rows = _cycle(data), int(data.age.max()) + 1
    return max(order + 10, min(max(2 * cycle, 24), rows // 4), (cycle + 1) * (rows > 1.5 * cycle))


def residuals(idata: AnyResult, *, lags: int | None = None, seed: int = 0) -> Residuals:
    """Residuals that are independent standard normal under the model, censored or not.

    Each is the normal score of the row's quantile given all earlier rows, at the posterior
    mean or, with groups or a censored predictor, at one posterior draw. A censored row takes a
    random place within its interval's probability. The Ljung-Box test uses by default two
    seasonal cycles or 24, up to a quarter of the rows, and at least 10 more than the order.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        lags: How many lags the Ljung-Box test uses.
        seed: The same seed gives the same answer.

    Returns:
        A `Residuals`, with their autocorrelations and that test.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.residuals(fit, lags=12).ljung_box.df
        10
    """
    fit, seed = fitted(idata), require_whole("seed", seed, 0)
    data, settings = fit.data, fit.settings
    order = settings.order + settings.ma + settings.lagged + bool(settings.seasonal)
    lags = _usual_lags(data, order) if lags is None else require_whole("lags", lags, order + 1)
    # At the mean, a term for each short group would make every autocorrelation negative. A
    # posterior draw is distributed as the truth is, so it needs no correction for fitting.
    grouped = len(data.starts) > 1
    state = pick(fit.states, (0, -1)) if grouped or data.censored_name else fit.mean()
    found = Likelihood(data, fit.settings, seed).predictions(state)
    share = np.random.default_rng([seed, 1]).random(len(data))
    within = np.where(data.y.measured, -np.inf, found.within)
    below = np.logaddexp(found.below, within + np.log(share))
    above = np.logaddexp(found.above, within + np.log1p(-share))
    # The smaller tail keeps its digits.
    z = np.where(below < above, 1, -1) * scipy.special.ndtri_exp(np.minimum(below, above))
    z[data.y.missing] = np.nan
    table = row_table(data, np.arange(len(data)), {"residual": z})
    fitted_lags = 0 if grouped else min(order + data.estimates_noise, lags - 1)
    rows_before = np.arange(len(data)) - data.starts[data.group]
    return Residuals(table, *_autocorrelation(z, rows_before, lags, fitted_lags))


@compiling.Program
def _below(series: Packed, states: State) -> Float[Array, "sample end row"]:
    """The chance of lying below each end of the row's interval."""

    def one(state: State, end: Array) -> Array:
        finite = jnp.where(jnp.isinf(end), 0, end)
        found = leave_one_out_log_likelihood(series, state, (jnp.full_like(end, -jnp.inf), finite))
        return jnp.where(jnp.isinf(end), end > 0, jnp.exp(found))

    return jax.vmap(lambda s: jax.vmap(one, (None, 0))(s, jnp.stack(bounds(series, s))))(states)


def loo_pit(idata: AnyResult, *, seed: int = 0) -> pd.DataFrame:
    """Leave-one-out probability transforms, as the column `pit`. Each is uniform under the model.

    A censored row takes a random place within its interval's probability. `az.loo_pit` knows
    neither that nor the row's neighbours, and so finds fault with a true model.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        seed: The same seed gives the same answer.

    Returns:
        A row for each observed row, with `pit` and `pareto_k`.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.loo_pit(fit)["pit"].between(0, 1).all())
        True
    """
    fit = fitted(idata)
    # Rows with no predictors have no stored values, and their neighbours' distributions need them.
    filled, whole = fit.data.filled(), fit.data.complete.all()
    fit = with_stored(fit) if whole else sample_one(filled, fit.settings.changed(store=STORABLE))
    assert fit.log_likelihood is not None
    fit.require_draws("Each transform")
    data, (chain, draw) = fit.data, fit.spread(_DRAWS)
    series, seen = packing.pack_series(data, fit.model), np.flatnonzero(~data.y.missing)

    def run(some: np.ndarray) -> np.ndarray:
        states = fit.whole_states(chain[some], draw[some])
        states = fit.model.with_rows(states, lambda values: padded(values, len(series.age), 1))
        return np.asarray(_below(series, states))

    each = batches.cut(len(chain), max(1, _BATCH // len(series.age)))
    below = np.concatenate(machine.in_threads(run, each))[: len(chain)]
    weights, pareto_k = smoothed_weights(fit.log_likelihood[chain, draw].T)
    low, high = np.einsum("rs,ser->er", weights, below[..., seen])
    share = np.random.default_rng([require_whole("seed", seed, 0), 1]).random(len(seen))
    return row_table(data, seen, {"pit": low + share * (high - low), "pareto_k": pareto_k})
