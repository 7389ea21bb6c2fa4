"""Randomised quantile residuals (Dunn and Smyth 1996), one step ahead."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.assess.row_table import row_table
from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.base.arguments import require_whole
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import is_dated
from jaxcens.run.packing import pick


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
    mean or, with groups, at one posterior draw. A censored row takes a random place within its
    interval's probability. The Ljung-Box test uses `lags` lags: by default two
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
    data, order = fit.data, fit.settings.order + fit.settings.ma
    lags = _usual_lags(data, order) if lags is None else require_whole("lags", lags, order + 1)
    # At the mean, a term for each short group would make every autocorrelation negative. A
    # posterior draw is distributed as the truth is, so it needs no correction for fitting.
    grouped = len(data.starts) > 1
    state = pick(fit.draws, (0, -1)) if grouped else fit.mean()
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
