"""How fast each predictor changes with time, so that a trend can be averaged over the rows."""

import numpy as np
import pandas as pd

from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.tables.predictors import COMPARED, PLAIN, SMOOTHED, TIME
from jaxcens.io.text.dates import as_numbers

_STEP = 2.0**-20  # years


def slopes_by_row(encoding: Encoding, columns: pd.DataFrame, X: Matrix) -> dict[str, Matrix]:
    """For each trend, the derivative of X a year. Seasons and steps are held still."""
    trends, lone = list(encoding.trends), encoding.layout.lone_trends
    dated = [encoding.parsed.uses[name] for name in encoding.dated]
    if any(SMOOTHED in use for use in dated):
        if sum(bool(use & {TIME, SMOOTHED}) for use in dated) > 1:
            return {}
        lone = {}
    if not trends or time_enters_otherwise(encoding):
        return {}
    if len(trends) > 1 or lone:
        return {name: np.broadcast_to(slope, X.shape) for name, slope in lone.items()}
    complete = columns.notna().all(axis=1).to_numpy()
    sides = [_derivative(encoding, columns[complete], X[complete], h) for h in (_STEP, -_STEP)]
    slopes = np.full(X.shape, np.nan)
    slopes[complete] = np.nansum(sides, 0) / np.maximum(np.isfinite(sides).sum(0), 1)
    return {trends[0]: slopes} if slopes[complete].any() else {}


def _derivative(encoding: Encoding, columns: pd.DataFrame, X: Matrix, step: float) -> Matrix:
    """From one side. NaN at a jump or a vertical tangent, where it depends on the step."""
    short, long = (_difference(encoding, columns, X, h) for h in (step, 4 * step))
    steady = np.abs(short - long) <= 0.01 * (np.abs(long) + np.ptp(X, axis=0))
    return np.where(steady, short, np.nan)


def _difference(encoding: Encoding, columns: pd.DataFrame, X: Matrix, step: float) -> Matrix:
    """NaN where the step would leave the record."""
    inside = np.ones(len(X), bool)

    def shift(years: np.ndarray) -> np.ndarray:
        inside[:] = (years.min() <= years + step) & (years + step <= years.max())
        return years + step * inside

    change = encoding.materialise(columns, shift) - X
    return np.where(inside[:, None], change / step, np.nan)


def time_enters_otherwise(encoding: Encoding) -> bool:
    """Whether a year or a counter of time is a predictor too, outside trend()."""
    uses, fitted = encoding.parsed.uses, encoding.fitted
    if any(TIME in use and PLAIN in use for use in uses.values()):
        return True
    others = [name for name in fitted.select_dtypes("number") if uses[name] - {TIME, COMPARED}]
    for name in (name for name in fitted if TIME in uses[name] or name in encoding.dated):
        time = pd.Series(as_numbers(fitted[name].to_numpy()), fitted.index)
        year = fitted[name].dt.year if fitted[name].dtype.kind == "M" else np.floor(time)
        for clock in (time, year, time.rank(method="dense")):
            counters = (n for n in others if min(fitted[n].nunique(), clock.nunique()) > 2)
            if any(abs(np.corrcoef(fitted[n], clock)[0, 1]) > 0.9999 for n in counters):
                return True
    return False
