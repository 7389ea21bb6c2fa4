"""One series' line in the table of trends."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.assess.summary import with_trends
from jaxcens.base.errors import InputError, listed
from jaxcens.data import transform
from jaxcens.data.censored import Censored
from jaxcens.formulas.observing import Rows
from jaxcens.formulas.response import read_limit, read_response
from jaxcens.prediction.effects import averaged
from jaxcens.report.sentences import in_words
from jaxcens.results import convergence
from jaxcens.results.fitted import Fitted, Unfitted
from jaxcens.text.dates import as_times, calendar_years

COLUMNS = (
    *("percent_a_year", "lower", "upper", "p_increase", "verdict", "level", "p_exceed"),
    *("samples", "censored", "limits", "first", "last", "model", "reason"),
)
_MOST_RHAT = 1.02, 1.1  # for the trend, and for the other parameters


def _as_read(rows: Rows) -> tuple[Censored, np.ndarray] | None:
    """Without the logarithm, which may be why there is no fit."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they have been given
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


def _doubt(draws: convergence.Draws) -> str:
    """The trend is the last of the draws."""
    found = convergence.diagnose(draws, nested=False)
    rhat, ess = found["r_hat"], found["ess_bulk"][-1]
    if rhat[-1] <= _MOST_RHAT[0] and rhat.max() <= _MOST_RHAT[1] and ess >= convergence.MIN_ESS / 2:
        return ""
    return (
        f"The chains are doubtful (R-hat {rhat.max():.2f}, the trend's ESS {ess:.0f}); raise draws."
    )


def _level(fit: Fitted, rows: Rows, standard: Any) -> dict[str, float]:
    """At the last sample: the trend and the slow error, with season and flow averaged."""
    data = fit.data
    X = averaged(fit, years=calendar_years(np.asarray(data.time)[-1:]))[0]
    level = transform.undo(data.y.transform, fit.draws.beta @ X + fit.last_error[:, :, 0, 0])
    stated = pd.Series(np.ravel(read_limit("standard", standard, rows.table))).dropna()
    exceeds = (level > stated.iloc[-1]).mean() if len(stated) else np.nan
    return {"level": float(np.median(level)), "p_exceed": float(exceeds)}


def line(rows: Rows, one: Fitted | Unfitted, standard: Any) -> dict[str, Any]:
    if isinstance(one, Unfitted):
        return _record(rows, one) | {"reason": one.reason}
    assert one.encoding is not None
    draws = with_trends(one)[1]
    lower, median, upper = np.quantile(draws[-1], [0.025, 0.5, 0.975])
    rise = float((draws[-1] > 0).mean())
    return {
        **{"percent_a_year": median, "lower": lower, "upper": upper},
        **{"p_increase": rise, "verdict": in_words(rise)},
        **({} if standard is None else _level(one, rows, standard)),
        **_record(rows, one),
        "model": f"{one.encoding.response} ~ {one.encoding.terms}",
        "reason": _doubt(draws),
    }
