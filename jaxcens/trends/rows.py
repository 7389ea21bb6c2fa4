"""One series' line in the table of trends."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.assess.summary import trend_slopes
from jaxcens.base.errors import InputError, listed
from jaxcens.data import transform
from jaxcens.data.censored import Censored
from jaxcens.formulas.observing import Rows
from jaxcens.formulas.parsing import with_options
from jaxcens.formulas.response import read_limit, read_response
from jaxcens.prediction.effects import averaged
from jaxcens.report.sentences import in_words
from jaxcens.results.fitted import Fitted, Unfitted
from jaxcens.text.dates import as_times, calendar_years

COLUMNS = (
    *("percent_a_year", "lower", "upper", "p_increase", "verdict", "level", "p_exceed"),
    *("samples", "censored", "limits", "first", "last", "model", "reason", "warnings", "outliers"),
)


def _as_read(rows: Rows) -> tuple[Censored, np.ndarray] | None:
    """Without the logarithm, which may be why there is no fit."""
    try:
        name = rows.design.encoding.response.removeprefix("log")
        y = read_response(rows.table, name, rows.roles, rows.units).y
        return y, as_times(rows.table[rows.roles.time], rows.dates)
    except InputError:
        return None


def _record(rows: Rows, one: Fitted | Unfitted) -> dict[str, Any]:
    """Counts, limits and period: as fitted, or else as far as the rows can be read."""
    if isinstance(one, Fitted):
        y, times = one.data.y, np.asarray(one.data.time)
    elif len(rows.table) and (found := _as_read(rows)):
        y, times = found
    else:
        return {"samples": len(rows.table)}
    limits = np.unique(transform.undo(y.transform, y.recorded[y.left | y.right]))
    period = pd.Series(times[~y.missing])
    return {
        "samples": int((~y.missing).sum()),
        "censored": int((~y.missing & ~y.measured).sum()),
        "limits": listed(dict.fromkeys(f"{limit:.6g}" for limit in limits), 4),
        "first": period.min(),
        "last": period.max(),
    }


def _level(fit: Fitted, rows: Rows, standard: Any) -> dict[str, float]:
    """At the last sample: the trend and the correlated errors, with season and flow averaged."""
    data = fit.data
    X = averaged(fit, years=calendar_years(np.asarray(data.time)[-1:]))[0]
    level = transform.undo(data.y.transform, fit.draws.beta @ X + fit.last_error[:, :, 0].sum(-1))
    stated = pd.Series(np.ravel(read_limit("standard", standard, rows.table))).dropna()
    exceeds = (level > stated.iloc[-1]).mean() if len(stated) else np.nan
    return {"level": float(np.median(level)), "p_exceed": float(exceeds)}


def model_of(fit: Fitted) -> str:
    assert fit.encoding is not None
    return with_options(f"{fit.encoding.response} ~ {fit.encoding.terms}", fit.settings)


def line(rows: Rows, one: Fitted | Unfitted, standard: Any) -> dict[str, Any]:
    if isinstance(one, Unfitted):
        return _record(rows, one) | {"reason": one.reason}
    (slope,) = trend_slopes(one).values()
    lower, median, upper = np.quantile(100 * np.expm1(slope), [0.025, 0.5, 0.975])
    rise = float((slope > 0).mean())
    return {
        **{"percent_a_year": median, "lower": lower, "upper": upper},
        **{"p_increase": rise, "verdict": in_words(rise)},
        **({} if standard is None else _level(one, rows, standard)),
        **_record(rows, one),
        "model": model_of(one),
        "outliers": None if one.outlier is None else int(one.outlying.sum()),
    }
