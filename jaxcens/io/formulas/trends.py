"""A formula's trends: how fast each predictor changes with time, and the lines that curves need."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxcens.io.data.checks import unit_columns
from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.formulas.parsing import Factor
from jaxcens.io.tables.names import quoted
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


def with_lines(encoding: Encoding, columns: pd.DataFrame) -> tuple[Encoding, tuple[str, ...]]:
    """With a straight line for each gp() of time, whose curves alone would shrink a trend.

    A line joins the formula as a term, so a result saves the whole model that it was fitted with.
    """
    added: list[str] = []
    for line in dict.fromkeys(_lines(encoding)):
        if encoding.dated and time_enters_otherwise(encoding):  # a column of years is the trend
            break
        # It goes first, so that "- trend(date)" in the formula takes it out again.
        longer = dataclasses.replace(encoding, terms=f"{line} + {encoding.terms}")
        before, after = _unpenalised(encoding, columns), _unpenalised(longer, columns)
        if _rank(after) == after.shape[1] > _rank(before):
            encoding, added = longer, [*added, line]
    return encoding, tuple(added)


def _lines(encoding: Encoding) -> Iterator[str]:
    """In an interaction, as gp(date):site, the line has the same other factors."""
    for term in encoding.layout.terms:
        others = [_written(f) for f in term.factors if f.variables and not f.term.penalised]
        for process in (f for f in term.factors if f.term.penalised and not f.term.has_line):
            yield from (":".join([time, *others]) for time in _times(process, encoding))


def _times(process: Factor, encoding: Encoding) -> Iterator[str]:
    yield from process.trends
    for name in process.arguments:
        if name in encoding.dated:
            yield f"trend({quoted(name)})"
        elif name == encoding.time_column:  # numbers, which need not be years
            yield quoted(name)


def _written(factor: Factor) -> str:
    if factor.function:
        return factor.text
    return quoted(factor.text) if factor.text in factor.variables else f"I({factor.text})"


def _unpenalised(encoding: Encoding, columns: pd.DataFrame) -> Matrix:
    free = [place for term in encoding.layout.terms if not term.penalised for place in term.columns]
    return encoding.predictors(columns)[columns.notna().all(axis=1)][:, free]


def _rank(X: Matrix) -> int:
    return int(np.linalg.matrix_rank(unit_columns(X), rtol=1e-9)) if X.size else 0
