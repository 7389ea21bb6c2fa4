"""The estimates and the checks, in sentences."""

from collections.abc import Iterable

import numpy as np

from jaxcens.analysis.assess.residuals import Residuals
from jaxcens.analysis.assess.summary import equal_tails, lone_trends, trend_slopes, with_trends
from jaxcens.analysis.prediction.effects import has_trend
from jaxcens.analysis.results import overlooked_noise
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.results.health import concerns
from jaxcens.core.model.parameters import Role
from jaxcens.io.data.observations import INTERCEPT, sampled_years
from jaxcens.io.data.transform import log_base
from jaxcens.io.formulas.terms.term import term_of
from jaxcens.io.tables.expressions import response_of
from jaxcens.io.text.dates import is_dated
from jaxcens.report.headline import greater_chance, trend_in_words

_MOST_SENTENCES = 20
_TRENDS = {"percent_a_year": "percent", "slope": None}  # the unit; None for the response's


def _sentence(fit: Fitted, name: str, value: str, positive: float) -> str | None:
    kind, _, label = name.removesuffix("]").partition("[")
    response = fit.encoding.response if fit.encoding else "the response"
    direction = "an increase" if positive > 0.5 else "a decrease"
    chance = f"The chance of {direction} is {greater_chance(positive)}."
    unit = ", in days," if fit.data.time is not None and is_dated(fit.data.time) else ""
    averaged = "" if label in lone_trends(fit) else ", on average over the rows"
    if kind == "beta" and label == INTERCEPT:
        where = " with every predictor at zero" if len(fit.data.names) > 1 else ""
        level = "mean" if fit.stationary else "starting level"
        return None if fit.settings.lagged else f"The {level} of {response}{where} is {value}."
    if kind == "long_run":
        lasting = f"In the long run, a lasting unit more of {label} changes {response} by {value}."
        return None if f"beta[{label}]" in _entangled(fit) else lasting
    if kind in _TRENDS:
        return f"The trend, in {_TRENDS[kind] or response} a year, is {value}{averaged}. {chance}"
    template = fit.model.parameters[kind].sentence
    words = {"label": label, "response": response, "chance": chance, "days": unit}
    delayed = " within one step" * bool(kind == "beta" and fit.settings.lagged)
    return template and template.format(value=value + delayed, **words)


def left_out_of_curve(fit: Fitted) -> str:
    """Why the samples may lie far from the plotted line."""
    if not fit.stationary:
        return " The line runs from the starting level, without the wandering since then."
    return " The line is common to all the groups." * (len(fit.data.starts) > 1)


def _entangled(fit: Fitted) -> set[str]:
    """Coefficients that mean little alone: trends, bases, and those of a column in two terms."""
    if fit.encoding is None:
        return set()
    terms = fit.encoding.layout.terms
    found = [
        t
        for t in terms
        if any(f.trends or any(term_of(c).basis for c in f.calls) for f in t.factors)
    ]
    unseasonal = [t for t in terms if t.kind != "season"]
    for column in fit.encoding.fitted:
        using = [t for t in unseasonal if any(column in f.variables for f in t.factors)]
        found += using * (sum(term.margins for term in using) > 1)
    return {f"beta[{fit.data.names[place]}]" for term in found for place in term.columns}


def estimates_in_words(fit: Fitted, skipped: Iterable[str] = ()) -> list[str]:
    """Trends first."""
    names, draws = with_trends(fit)
    if not log_base(fit.data.y.transform):
        for name, slope in trend_slopes(fit).items():
            names, draws = [*names, f"slope[{name}]"], np.concatenate([draws, slope[None]])
    flat, silent = draws.reshape(len(names), -1), _entangled(fit).union(skipped)
    sentences: list[str | None] = []
    for name, values, low, high in zip(names, flat, *equal_tails(flat, 0.95), strict=True):
        if name not in silent:
            value = f"{np.median(values):.3g} (95% interval {low:.3g} to {high:.3g})"
            place = 0 if name.startswith(tuple(_TRENDS)) else len(sentences)
            sentences.insert(place, _sentence(fit, name, value, (values > 0).mean()))
    return [sentence for sentence in sentences if sentence][:_MOST_SENTENCES] + _noise_share(fit)


def _noise_share(fit: Fitted) -> list[str]:
    if not (fit.data.estimates_noise and fit.stationary):
        return []
    states = fit.thinned(4000)
    share = fit.model.of(Role.NOISE).variance(states) / fit.model.variance(states)
    low, middle, high = np.quantile(share, [0.025, 0.5, 0.975])
    return [
        f"Noise is {middle:.0%} of the errors' variance (95% interval {low:.0%} to {high:.0%})."
    ]


def _remedies(fit: Fitted) -> str:
    """For autocorrelated residuals: only what this model lacks and its times allow."""
    order, options = fit.settings.order, ["seasonal terms"]
    options += ["noise=True"] * (0 < order == fit.reach and fit.model.banded)
    if not (order and fit.data.uneven):
        options.append("order=1" if fit.data.uneven else "a higher order")
    return " or ".join(options)


def checks_in_words(fit: Fitted, residuals: Residuals) -> list[str]:
    p = residuals.ljung_box.p_value
    finding = (
        f"The residuals are still autocorrelated; try {_remedies(fit)}"
        if p < 0.05
        else "The residuals show no clear autocorrelation"
    )
    return [f"{finding} (Ljung-Box p = {p:.2g})."]


def cautions(fit: Fitted) -> list[str]:
    """What a reader must know before trusting the answer."""
    said = concerns(fit)
    if fit.settings.method != "exact":
        bias = "The paper's algorithm is biased: expect too small a variance and narrow intervals."
        said.insert(0, bias)
    if overlooked_noise.p_value(fit) <= overlooked_noise.LEVEL:
        said.append(overlooked_noise.advice())
    return said


def answer(fit: Fitted) -> str:
    """The trend; or with none, the first of the estimates."""
    slopes, base = list(trend_slopes(fit).values()), log_base(fit.data.y.transform)
    if len(slopes) != 1 or fit.encoding is None:
        intercept = [f"beta[{INTERCEPT}]"] if len(fit.data.names) > 1 else []
        return next(iter(estimates_in_words(fit, intercept)), "See the estimates.")
    slope, name = slopes[0].ravel(), fit.encoding.response
    if base:
        slope, name = 100 * (base**slope - 1), response_of(name)[0]
    low, middle, high = (
        f"{x:+.3g}{'%' * bool(base)}" for x in np.quantile(slope, [0.025, 0.5, 0.975])
    )
    rise, period = float((slope > 0).mean()), ""
    if fit.data.time is not None and has_trend(fit):
        years = sampled_years(fit.data)
        period = f" from {int(years.min())} to {int(years.max())}"
        period = f" over {np.ptp(years):.1f} years" if fit.data.time_unit else period
    average = "" if lone_trends(fit) and not fit.data.smooths else " on average"
    size = f"{middle} a year{average}{period}"
    return f"{name} changed by {trend_in_words(size, f'{low} to {high}', rise)}"


def model(fit: Fitted) -> str:
    s, others = fit.settings, "".join(part.phrase for part in fit.model)
    errors = "continuous-time AR(1)" if fit.draws.tau is not None else f"AR({s.order})"
    errors = f"ARMA({s.order}, {s.ma})" if s.ma else errors
    return (
        f"The errors are {errors} with {s.innovations} innovations{others}. The {s.method} "
        f"sampler ran {s.chains} chains of {s.draws:,} draws, from seed {s.seed}."
    )
