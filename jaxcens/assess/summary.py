"""Tables of the posterior."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.arguments import require_number
from jaxcens.base.errors import InputError
from jaxcens.data.description import describe_data
from jaxcens.data.transform import log_base
from jaxcens.results import convergence
from jaxcens.results.arviz_io import AnyResult, fitted, one_or_many
from jaxcens.results.dominated import is_dominated, moments
from jaxcens.results.fitted import Fitted


def hdi(draws: Float[np.ndarray, "parameter sample"], prob: float) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds `prob` of each row's draws."""
    ordered, inside = np.sort(draws), int(prob * draws.shape[1])
    first = (ordered[:, inside:] - ordered[:, : ordered.shape[1] - inside]).argmin(1)
    rows = np.arange(len(ordered))
    return ordered[rows, first], ordered[rows, first + inside]


def lone_trends(fit: Fitted) -> dict[str, Float[np.ndarray, " coef"]]:
    return fit.encoding.layout.lone_trends if fit.encoding else {}


def trend_slopes(fit: Fitted) -> dict[str, Float[np.ndarray, "chain draw"]]:
    """Each trend's change a year on the fitted scale, averaged over the rows with a response."""
    slopes = lone_trends(fit) if fit.data.slopes is None else fit.data.slopes
    return {name: np.asarray(fit.draws.beta) @ slope for name, slope in slopes.items()}


def _percent(slope: np.ndarray, base: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return 100 * (base**slope - 1)


def with_trends(fit: Fitted) -> tuple[list[str], convergence.Draws]:
    """The scalar parameters, and each trend of a logged response as percent a year."""
    (names, draws), base, slopes = fit.scalars(), log_base(fit.data.y.transform), trend_slopes(fit)
    if base is None or not slopes:
        return names, draws
    percents = _percent(np.stack(list(slopes.values())), base)
    return names + [f"percent_a_year[{name}]" for name in slopes], np.concatenate([draws, percents])


def _table(fit: Fitted, prob: float) -> pd.DataFrame:
    names, draws = with_trends(fit)
    flat = draws.reshape(len(names), -1)
    (low, high), found = hdi(flat, prob), moments(flat, is_dominated(flat), ddof=1)
    if base := log_base(fit.data.y.transform):
        for name, slope in trend_slopes(fit).items():
            if np.isnan(found["mean"][place := names.index(f"percent_a_year[{name}]")]):
                found["mean"][place] = _percent(slope.mean(), base)
    columns = {
        "mean": found["mean"],
        "median": np.median(flat, 1),
        "sd": found["sd"],
        f"hdi_{50 * (1 - prob):.6g}%": low,
        f"hdi_{50 * (1 + prob):.6g}%": high,
    }
    return pd.DataFrame(
        columns | convergence.diagnose(draws, tail=True), pd.Index(names, name="parameter")
    )


def summary(idata: AnyResult, prob: float = 0.95) -> pd.DataFrame:
    """A row a parameter: mean, median, sd, highest-density interval, ESS and R-hat.

    `percent_a_year` is a trend's slope averaged over the rows. A mean that a few draws would
    decide is NaN, as is its sd; for a trend it is the percent at the mean slope.

    With 32 chains or more it adds nested R-hat. For `fit_many` the index is (series, parameter),
    and a series that was not fitted has NaN.
    """
    prob = require_number("prob", prob, 0, 1)
    fits = one_or_many(idata)
    if isinstance(fits, Fitted):
        return _table(fits, prob)
    tables = {label: _table(fit, prob) for label, fit in fits.fitted.items()}
    if not tables:
        raise InputError("None of these series was fitted; see the warning that fit_many gave.")
    blank = next(iter(tables.values())) * np.nan
    return pd.concat({label: tables.get(label, blank) for label in fits.series}, names=["series"])


def describe(idata: AnyResult) -> str:
    """What was understood of the data: rows, times, counts and limits."""
    return "\n".join(describe_data(fitted(idata).data))


def geweke_scores(
    draws: convergence.Draws, first: float = 0.1, last: float = 0.5
) -> Float[np.ndarray, "parameter chain"]:
    length = draws.shape[-1]
    if min(first, last) * length < 10:
        raise InputError(
            f"Geweke's test needs at least 10 draws in each part, and a chain has {length}; "
            "raise draws."
        )
    early, late = draws[..., : int(first * length)], draws[..., length - int(last * length) :]
    variance = sum(
        part.var(-1, ddof=1) / convergence.effective_size(part[..., None, :])
        for part in (early, late)
    )
    return (early.mean(-1) - late.mean(-1)) / np.sqrt(variance)


def geweke(idata: AnyResult, first: float = 0.1, last: float = 0.5) -> pd.DataFrame:
    """For each chain, the z-score of its early mean against its late one, beside ESS and R-hat."""
    first = require_number("first", first, 0, 1)
    last = require_number("last", last, 0, 1 - first + 1e-9)
    names, draws = fitted(idata).scalars()
    scores = {f"z[{chain}]": z for chain, z in enumerate(geweke_scores(draws, first, last).T)}
    return pd.DataFrame(scores | convergence.diagnose(draws), pd.Index(names, name="parameter"))
