"""The fitted mean along one predictor, with the others averaged over the fitted rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.io.data.observations import sampled_years
from jaxcens.io.formulas.terms.calendar import DAYS
from jaxcens.io.tables.predictors import CATEGORY
from jaxcens.io.text.dates import calendar_years, is_dated

_POINTS, _ROWS, _DRAWS = 60, 24, 1000
# By cycle: the name of its axis, where that starts, and its length.
_AXES = {"year": ("month", 1, 12), "week": ("days from Monday", 0, 7), "day": ("hour", 0, 24)}


class Curve(NamedTuple):
    """Medians in the original units, with a 95% band."""

    x: np.ndarray
    lower: Float[np.ndarray, " point"]
    median: Float[np.ndarray, " point"]
    upper: Float[np.ndarray, " point"]


def _curve(
    fit: Fitted, x: np.ndarray, X: Float[np.ndarray, "point coef"], rows: Any = None
) -> Curve:
    """With the offset of these rows, or else its mean."""
    states, offset = fit.thinned(_DRAWS), fit.data.offset
    offset = offset[~fit.data.y.missing].mean() if rows is None else offset[rows]
    mean = (np.asarray(states.beta) @ X.T + offset) * fit.long_run(states)[:, None]
    if rows is not None and (fit.settings.lagged or fit.data.censored_name):
        mean = fit.means(states)[:, rows]
    found = np.quantile(fit.original(states, mean), [0.025, 0.5, 0.975], 0)
    return Curve(x, *found)


def averaged(fit: Fitted, column: str | None = None, values: Any = None, years: Any = None) -> Any:
    """X where a column takes each of `values`, or where the trends see each of `years`.

    Some fitted rows stand for all, and are corrected to the mean of all, but in the columns that
    those values decide.
    """
    encoding, count = fit.encoding, len(values if years is None else years)
    assert encoding is not None
    some = encoding.fitted.iloc[np.linspace(0, len(encoding.fitted) - 1, _ROWS).astype(int)]
    rows = some.iloc[np.tile(np.arange(_ROWS), count + 1)].reset_index(drop=True)
    own = calendar_years(rows[encoding.dated[0]]) if column in encoding.dated else None
    if column is not None:
        rows[column] = np.append(some[column].to_numpy(), np.repeat(values, _ROWS))

    def shift(seen: np.ndarray) -> np.ndarray:
        if years is None:
            return seen if own is None else own
        return np.append(seen[:_ROWS], np.repeat(years, _ROWS))

    X = encoding.materialise(rows, shift).reshape(count + 1, _ROWS, -1)
    seen = ~fit.data.y.missing
    whole = fit.data.X[seen].mean(0)
    if fit.data.censored_name:
        whole[fit.data.names.index(fit.data.censored_name)] = fit.mean().predictor[seen].mean()
    stated = np.isclose(X[1:], X[1:, :1]).all((0, 1)) & np.ptp(X.mean(1), axis=0).astype(bool)
    return X[1:].mean(1) + (whole - X[0].mean(0)) * ~stated


def has_trend(fit: Fitted) -> bool:
    """Whether the formula has one trend, and that is of the fit's times."""
    encoding, names = fit.encoding, list(fit.data.slopes or ())
    if encoding is None or len(names) != 1:
        return False
    return encoding.time_column in encoding.trends.get(names[0], ())


def trend_curve(fit: Fitted) -> Curve:
    """The trend with seasons and other predictors averaged; with none, each row's fitted mean."""
    data, seen = fit.data, np.flatnonzero(~fit.data.y.missing)
    if data.time is None or not has_trend(fit):
        rows = seen[:: -(-len(seen) // 2000)]
        timed = data.time is not None and len(data.starts) == 1
        return _curve(fit, np.asarray(data.time)[rows] if timed else rows, data.X[rows], rows)
    first, last = data.time[seen].min(), data.time[seen].max()
    x = first + (last - first) * np.linspace(0, 1, _POINTS)
    return _curve(fit, x, averaged(fit, years=calendar_years(x, data.time_unit)))


def effect_curves(fit: Fitted) -> dict[str, Curve]:
    """By the name of the axis: each cycle of the seasons, and each predictor that is a number."""
    encoding, found = fit.encoding, {}
    if encoding is None:
        return {}
    share, monday = np.linspace(0, 1, _POINTS), np.datetime64("2001-01-01", "us")
    # A lag delays and damps a cycle, which never reaches its long run.
    for cycle in encoding.parsed.cycles if encoding.dated and not fit.settings.lagged else ():
        name, start, length = _AXES[cycle]
        dates = monday + share * np.timedelta64(DAYS[cycle] * 86_400_000_000, "us")
        found[name] = _curve(fit, start + length * share, averaged(fit, encoding.dated[0], dates))
    uses, of_beta = encoding.parsed.uses, encoding.parsed.aliases.values()
    for name, column in encoding.fitted.select_dtypes("number").items():
        timed = name == encoding.time_column and not is_dated(np.asarray(fit.data.time))
        if name in of_beta and CATEGORY not in uses[name] and column.nunique() > 4 and not timed:
            x = np.unique(column.quantile(np.linspace(0.01, 0.99, _POINTS)))
            found[name] = _curve(fit, x, averaged(fit, name, x))
    return found


def yearly_levels(fit: Fitted) -> pd.DataFrame:
    """The trend in the middle of each year of the record, or as near as the record comes."""
    seen = sampled_years(fit.data)
    years = np.arange(int(seen.min()), int(seen.max()) + 1)
    curve = _curve(fit, years, averaged(fit, years=np.clip(years + 0.5, seen.min(), seen.max())))
    columns = {"median": curve.median, "lower": curve.lower, "upper": curve.upper}
    return pd.DataFrame(columns, pd.Index(years, name="year"))
