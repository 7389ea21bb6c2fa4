"""What the table of trends keeps of one series' fit, as plain numbers.

The realised trend is the slope that a record would have had if every day had been sampled: the
lasting trend, plus the slope of the processes beneath the noise. Least squares makes that a
weighted sum of their means between the samples, so the same fit gives it.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.results.mixtures import Mixture
from jaxcens.io.data import transform
from jaxcens.io.data.observations import Observations, sampled_years
from jaxcens.io.data.rounding import AUTO
from jaxcens.io.data.tobit import ByRow, Matrix
from jaxcens.io.formulas.remarks import with_options
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.fitter import Answer
from jaxcens.monitoring.level import level_of
from jaxcens.monitoring.quick_fit import trend_place
from jaxcens.monitoring.shape import change_of
from jaxcens.monitoring.trends.shared_errors import errors_of
from jaxcens.monitoring.verdicts import have_settled, judge
from jaxcens.report.headline import in_words

_CHANCES = np.array([0.5, 0.025, 0.975])
_WORTH_OF_A_DRAW = 0.6  # a typical tail ESS for each plain draw
_POINTS, _MOST_JUMPS, _CURVE_DRAWS = 7, 6, 400
OF_REALISED = tuple(
    f"realised_{name}"
    for name in ("percent_a_year", "change_a_year", "lower", "upper", "p_increase", "verdict")
)


def _slope(X: Matrix, place: int, lengths: ByRow) -> ByRow:
    """The weights that give one coefficient, by least squares on rows that last this long."""
    return np.linalg.pinv(X * np.sqrt(lengths)[:, None], 1e-6)[place] * np.sqrt(lengths)


def slope_weights(data: Observations, unasked: float) -> Float[np.ndarray, "2 row"]:
    """For `process.weighted_sum`. `unasked` is the years between one season and the next."""
    lengths = np.nan_to_num(data.gaps) / data.year_length
    between = lengths >= unasked
    if unasked and 2 * between.sum() < (lengths > 0).sum():
        lengths[between] = 0
    X = np.column_stack([data.filled_X, data.group[:, None] == np.unique(data.group)[1:]])
    flow, place = [j for j, n in enumerate(data.names) if n.startswith("log(")], trend_place(data)
    timed = np.where(np.isin(np.arange(X.shape[1]), flow), 0, X)
    # The flow is known only at the samples, so its part is found there.
    shares = (lengths + np.roll(lengths, -1)) * ~data.y.missing
    of_flow = _slope(X, place, shares) - _slope(timed, place, shares)
    return np.stack([_slope((timed + np.roll(timed, 1, 0)) / 2, place, lengths), of_flow])


def realised_slope(fit: Fitted) -> Mixture:
    assert fit.between is not None
    (slope,), (mean, variance) = trend_slopes(fit).values(), np.moveaxis(fit.between, -1, 0)
    return Mixture(slope + mean, np.sqrt(variance) + 1e-3 * slope.std())


def model_of(choice: Choice) -> str:
    return with_options(
        choice.formula,
        choice.settings,
        sigma=choice.encoding.sigma and f"~ {choice.encoding.sigma}",
        rounded=None if choice.written is None else AUTO,
        prior=choice.settings.prior.stated(),
    )


def _step_places(fit: Fitted, steps: int) -> list[int]:
    return list(range(len(fit.data.names) - steps, len(fit.data.names)))


def _posteriors(fit: Fitted, steps: int) -> list[Mixture]:
    """Of the trend, and of each step."""
    assert fit.conditionals is not None and fit.data.slopes is not None
    of_steps = np.eye(len(fit.data.names))[_step_places(fit, steps)]
    return fit.conditionals.of(np.vstack([*fit.data.slopes.values(), of_steps]))


def is_precise(fit: Fitted, steps: int, draws: int) -> bool:
    """Whether its figures are as good as the plain quantiles of `draws` in each chain would be."""
    wanted = _WORTH_OF_A_DRAW * draws * fit.settings.chains
    precise = all(one.worth(_CHANCES).min() >= wanted for one in _posteriors(fit, steps))
    return precise and have_settled(fit, *trend_slopes(fit).values())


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
    (trend, *shifts), places = _posteriors(fit, len(steps)), _step_places(fit, len(steps))

    def interval(posterior: Mixture, *names: str) -> dict[str, float]:
        ends = posterior.quantiles(_CHANCES)
        return dict(zip(names, (100 * np.expm1(ends) if logged else ends).tolist(), strict=True))

    row: Answer = {"reason": doubtful}
    for kind, slope in (("", trend), ("realised_", realised_slope(fit))):
        names = "percent_a_year" if logged else "change_a_year", "lower", "upper"
        rise = slope.above(0)
        row |= interval(slope, *(kind + name for name in names))
        row |= {f"{kind}p_increase": rise, f"{kind}verdict": in_words(rise)}
    row["outliers"] = None if fit.outlier is None else int(fit.outlying.sum())
    for (name, where), shift in zip(steps, shifts, strict=True):
        row |= interval(shift, name, f"{name}_lower", f"{name}_upper") | {f"{name}_at": where}
    X = _course(fit, places)
    if not np.isnan(standard):
        row |= level_of(fit, X[-1], standard)
    return {
        "row": row,
        "change": change_of(fit),
        "curve": _curve(fit, X, places),
        "errors": errors_of(fit, trend.sd, 100 + row["percent_a_year"] if logged else 1),
    }
