"""How fast each predictor changes with time, so that a trend can be averaged over the rows."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.formulas.encoding import Encoding
from jaxcens.formulas.terms import COMPARED, PLAIN, TIME, read_terms
from jaxcens.text.dates import calendar_years

Slopes = Float[np.ndarray, "row coef"]
_STEP = 2.0**-20  # years


def lone_trends(names: tuple[str, ...]) -> dict[str, Float[np.ndarray, " coef"]]:
    """The trends that are in no other term, whose slopes are therefore their coefficients."""
    return {
        name: np.eye(len(names))[place]
        for place, name in enumerate(names)
        if re.fullmatch(r"trend\([^:]*\)", name) and sum(name in other for other in names) == 1
    }


def slopes_by_row(encoding: Encoding, table: pd.DataFrame, X: pd.DataFrame) -> dict[str, Slopes]:
    """For each trend, the derivative of X a year. Seasons and steps are held still."""
    trends, names = read_terms(encoding.terms).trends, tuple(X.columns)
    if not trends or _time_enters_otherwise(encoding):
        return {}
    lone = lone_trends(names)
    if len(trends) > 1 or lone:
        return {name: np.broadcast_to(slope, X.shape) for name, slope in lone.items()}
    columns = encoding.columns(table)
    complete = columns.notna().all(axis=1).to_numpy()
    sides = [_difference(encoding, columns[complete], X[complete], h) for h in (_STEP, -_STEP)]
    slopes = np.full(X.shape, np.nan)
    slopes[complete] = np.nansum(sides, 0) / np.maximum(np.isfinite(sides).sum(0), 1)
    return {trends[0]: slopes} if slopes[complete].any() else {}


def _difference(encoding: Encoding, columns: pd.DataFrame, X: pd.DataFrame, step: float) -> Slopes:
    """NaN where the step would leave the record, or crosses a jump."""
    inside = np.ones(len(X), bool)

    def shift(years: np.ndarray) -> np.ndarray:
        inside[:] = (years.min() <= years + step) & (years + step <= years.max())
        return years + step * inside

    change = encoding.materialise(columns, shift).to_numpy() - X.to_numpy()
    smooth = np.abs(change) <= 0.01 * np.ptp(X.to_numpy(), axis=0)
    return np.where(inside[:, None] & smooth, change / step, np.nan)


def _time_enters_otherwise(encoding: Encoding) -> bool:
    """Whether a column of calendar years is a predictor too, outside trend()."""
    uses = read_terms(encoding.terms).uses
    if any(TIME in use and PLAIN in use for use in uses.values()):
        return True
    dates = encoding.fitted.select_dtypes("datetime")
    numbers = encoding.fitted.select_dtypes("number")
    others = [numbers[name].to_numpy(float) for name in numbers if uses[name] - {TIME, COMPARED}]
    for time in (calendar_years(dates[name]) for name in dates if TIME in uses[name]):
        if np.ptp(time) > 1 and any(np.abs(time - other).max() <= 1 for other in others):
            return True
    return False
