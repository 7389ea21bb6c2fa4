"""Tables of the posterior."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.arviz_io import AnyResult, fitted, one_or_many
from jaxcens.analysis.results.dominated import is_dominated, moments
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_choice, require_number
from jaxcens.base.errors import InputError
from jaxcens.io.data.description import describe_data
from jaxcens.io.data.observations import INTERCEPT
from jaxcens.io.data.transform import log_base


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
    beta, gain = np.asarray(fit.draws.beta), fit.long_run(fit.draws)
    return {name: beta @ slope * gain for name, slope in slopes.items()}


def _percent(slope: np.ndarray, base: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return 100 * (base**slope - 1)


def with_trends(fit: Fitted) -> tuple[list[str], convergence.Draws]:
    """The scalar parameters, any long-run effects, and a logged response's percents a year."""
    (names, draws), base, slopes = fit.scalars(), log_base(fit.data.y.transform), trend_slopes(fit)
    if fit.settings.lagged:
        places = [i for i, name in enumerate(names) if name.startswith("beta[")]
        places = [i for i in places if names[i] != f"beta[{INTERCEPT}]"]
        names += [names[i].replace("beta", "long_run", 1) for i in places]
        draws = np.concatenate([draws, draws[places] * fit.long_run(fit.draws)])
    if base is None or not slopes:
        return names, draws
    percents = _percent(np.stack(list(slopes.values())), base)
    return names + [f"percent_a_year[{name}]" for name in slopes], np.concatenate([draws, percents])


def equal_tails(draws: Float[np.ndarray, "parameter sample"], prob: float) -> np.ndarray:
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], 1)


def _table(fit: Fitted, prob: float, interval: str) -> pd.DataFrame:
    names, draws = with_trends(fit)
    flat = draws.reshape(len(names), -1)
    found = moments(flat, is_dominated(flat), ddof=1)
    base = log_base(fit.data.y.transform)
    if base:
        for name, slope in trend_slopes(fit).items():
            place = names.index(f"percent_a_year[{name}]")
            if np.isnan(found["mean"][place]):
                found["mean"][place] = _percent(slope.mean(), base)
    columns = {"mean": found["mean"], "median": np.median(flat, 1), "sd": found["sd"]}
    if interval == "hdi":
        ends = (f"hdi_{50 * (1 + side * prob):.6g}%" for side in (-1, 1))
        columns |= zip(ends, hdi(flat, prob), strict=True)
    else:
        columns |= zip(("lower", "upper"), equal_tails(flat, prob), strict=True)
    return pd.DataFrame(
        columns | convergence.diagnose(draws, tail=True), pd.Index(names, name="parameter")
    )


def summary(idata: AnyResult, prob: float = 0.95, *, interval: str = "hdi") -> pd.DataFrame:
    """Each parameter's mean, median, sd and interval, with its ESS and R-hat.

    `percent_a_year` is a trend's slope averaged over the rows. `long_run` is the whole effect of a
    lasting change, where the response is lagged. A mean that a few draws would decide is NaN, as is
    its sd; for a trend it is the percent at the mean slope.

    With 32 chains or more it adds nested R-hat. For `fit_many` the index is (series, parameter),
    and a series that was not fitted has NaN.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        prob: The probability that each interval holds.
        interval: "hdi" gives the shortest interval, as ArviZ does. "equal" gives `lower` and
            `upper` with equal tails, as the reports and `trend_table` do.

    Returns:
        A row for each parameter.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.summary(fit, interval="equal").loc["beta[trend(date)]", "upper"] < 0)
        True
    """
    prob = require_number("prob", prob, 0, 1)
    require_choice("interval", interval, ("hdi", "equal"))
    fits = one_or_many(idata)
    if isinstance(fits, Fitted):
        return _table(fits, prob, interval)
    tables = {label: _table(fit, prob, interval) for label, fit in fits.fitted.items()}
    if not tables:
        raise InputError("None of these series was fitted; see the warning that fit_many gave.")
    blank = next(iter(tables.values())) * np.nan
    return pd.concat({label: tables.get(label, blank) for label in fits.series}, names=["series"])


def describe(idata: AnyResult) -> str:
    """What was understood of the data: rows, times, counts and limits.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.

    Returns:
        A few lines of text.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.describe(fit).splitlines()[0]
        '180 rows: 127 measured, 46 left-censored, 7 missing.'
    """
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
    """For each chain, the z-score of its early mean against its late one, beside ESS and R-hat.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        first: The share of each chain that counts as early.
        last: The share that counts as late.

    Returns:
        A row for each parameter.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.geweke(fit).columns[:2].tolist()
        ['z[0]', 'z[1]']
    """
    first = require_number("first", first, 0, 1)
    last = require_number("last", last, 0, 1 - first + 1e-9)
    names, draws = fitted(idata).scalars()
    scores = {f"z[{chain}]": z for chain, z in enumerate(geweke_scores(draws, first, last).T)}
    return pd.DataFrame(scores | convergence.diagnose(draws), pd.Index(names, name="parameter"))
