"""What the table of trends keeps of one series' fit, as plain numbers."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.io.data import transform
from jaxcens.io.data.observations import sampled_years
from jaxcens.io.data.rounding import AUTO
from jaxcens.io.formulas.remarks import with_options
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.level import level_of
from jaxcens.monitoring.shape import change_of
from jaxcens.monitoring.shared_errors import errors_of
from jaxcens.monitoring.steps import in_own_columns
from jaxcens.monitoring.store import Answer
from jaxcens.monitoring.verdicts import judge
from jaxcens.report.sentences import in_words

Draws = Float[np.ndarray, "chain draw"]
_POINTS, _MOST_JUMPS, _CURVE_DRAWS = 7, 6, 400


def formula_of(choice: Choice) -> str:
    return f"{choice.encoding.response} ~ {in_own_columns(choice.encoding.terms, choice.steps)}"


def model_of(choice: Choice) -> str:
    return with_options(
        formula_of(choice),
        choice.settings,
        sigma=choice.encoding.sigma and f"~ {choice.encoding.sigma}",
        rounded=None if choice.written is None else AUTO,
    )


def _interval(draws: Draws, *names: str) -> dict[str, float]:
    return dict(zip(names, np.quantile(draws, [0.5, 0.025, 0.975]).tolist(), strict=True))


def _course(fit: Fitted, steps: list[int]) -> Float[np.ndarray, "row coef"]:
    """X with the trend and the steps as they were, and with season and flow at their means."""
    assert fit.data.slopes is not None
    X, (slope,) = fit.data.X[~fit.data.y.missing], fit.data.slopes.values()
    return np.where((slope != 0) | np.isin(np.arange(len(slope)), steps), X, X.mean(0))


def _curve(fit: Fitted, X: Float[np.ndarray, "row coef"], steps: list[int]) -> list[list[float]]:
    """A few points of the trend and its band, for a small picture: year, lower, median, upper."""
    years = sampled_years(fit.data)
    order = np.argsort(years, kind="stable")
    jumps = np.flatnonzero(np.diff(X[order][:, steps], axis=0).any(1))[:_MOST_JUMPS]
    even = np.linspace(0, len(X) - 1, _POINTS).astype(int)
    rows = order[np.unique([*even, *jumps, *(jumps + 1)])]
    band = np.quantile(fit.thinned(_CURVE_DRAWS).beta @ X[rows].T, [0.025, 0.5, 0.975], 0)
    return [years[rows].tolist(), *transform.undo(fit.data.y.transform, band).tolist()]


def estimates(fit: Fitted, steps: Sequence[tuple[str, str]], standard: float) -> Answer:
    """Raises the reason if the fit cannot bear a figure. `row` is its part of the table."""
    doubtful, logged = judge(fit), bool(fit.data.y.transform)
    (slope,) = trend_slopes(fit).values()

    def as_change(draws: Draws) -> Draws:
        return 100 * np.expm1(draws) if logged else draws

    trend, rise = as_change(slope), float((slope > 0).mean())
    row: Answer = {"p_increase": rise, "verdict": in_words(rise), "reason": doubtful}
    row |= _interval(trend, "percent_a_year" if logged else "change_a_year", "lower", "upper")
    row["outliers"] = None if fit.outlier is None else int(fit.outlying.sum())
    places = list(range(len(fit.data.names) - len(steps), len(fit.data.names)))
    for (name, where), place in zip(steps, places, strict=True):
        size = as_change(np.asarray(fit.draws.beta)[..., place])
        row |= _interval(size, name, f"{name}_lower", f"{name}_upper") | {f"{name}_at": where}
    X = _course(fit, places)
    if not np.isnan(standard):
        row |= level_of(fit, X[-1], standard)
    return {
        "row": row,
        "change": change_of(fit),
        "curve": _curve(fit, X, places),
        "errors": errors_of(fit, trend),
    }
