"""How fast each predictor changes with time, so that a trend can be averaged over the rows."""

import numpy as np
import pandas as pd

from jaxcens.formulas.encoding import Encoding, Matrix
from jaxcens.formulas.parsing import COMPARED, PLAIN, SMOOTHED, TIME
from jaxcens.formulas.terms import Layout
from jaxcens.text.dates import as_numbers, is_dated

_STEP = 2.0**-20  # years


def slopes_by_row(
    encoding: Encoding, layout: Layout, columns: pd.DataFrame, X: Matrix
) -> dict[str, Matrix]:
    """For each trend, the derivative of X a year. Seasons and steps are held still."""
    trends, lone = list(encoding.trends), layout.lone_trends
    dated = [encoding.parsed.uses[name] for name in encoding.dated]
    if any(SMOOTHED in use for use in dated):
        if sum(bool(use & {TIME, SMOOTHED}) for use in dated) > 1:
            return {}
        lone = {}
    if not trends or _time_enters_otherwise(encoding):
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


def _time_enters_otherwise(encoding: Encoding) -> bool:
    """Whether a year or a counter of time is a predictor too, outside trend()."""
    uses, fitted = encoding.parsed.uses, dict(encoding.fitted.items())
    if any(TIME in use and PLAIN in use for use in uses.values()):
        return True
    others = [
        column.to_numpy(float)
        for name, column in fitted.items()
        if column.dtype.kind in "iuf" and uses[name] - {TIME, COMPARED}
    ]
    counters = [values for values in others if len(np.unique(values)) > 2]
    times = [c.to_numpy() for n, c in fitted.items() if TIME in uses[n] or c.dtype.kind == "M"]
    for time in times if counters else ():
        year = time.astype("datetime64[Y]").astype(float) if is_dated(time) else np.floor(time)
        clocks = as_numbers(time), year, np.unique(time, return_inverse=True)[1]
        varied = [clock for clock in clocks if len(np.unique(clock)) > 2]
        if (
            varied
            and (abs(np.corrcoef(varied, counters)[: len(varied), len(varied) :]) > 0.9999).any()
        ):
            return True
    return False
