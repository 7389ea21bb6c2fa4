"""The model behind a limit: a level, and what else the record itself shows.

Few detects say little of the spread, and the mean of a log-normal grows as exp(sd² / 2). So the sd
has a proper prior. The sampler takes an inverse gamma, and `weights` turns one into the other.
"""

import numpy as np
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, counted
from jaxcens.base.settings import Settings
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.noise import has_replicates, with_noise
from jaxcens.io.data.observations import Observations, sampled_years
from jaxcens.io.formulas.design import Design
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.series import Series
from jaxcens.monitoring.choice import (
    FEWEST_MEASURED,
    Adjustments,
    Choice,
    Designer,
    bare_frame,
    constant_level,
    model_frame,
    straight_terms,
)
from jaxcens.monitoring.limits.checks import doubt_trending, doubt_wild_values
from jaxcens.monitoring.limits.ranks import Detects
from jaxcens.monitoring.quick_fit import QuickFit
from jaxcens.monitoring.undated import is_survey

# The log sd has a split normal prior round 0. It is wide below, so that a steady series keeps its
# narrow limits, and narrower above, where the sd decides the mean.
_BELOW, _ABOVE = 1.0, 0.45
PRIOR = (
    "The prior puts the sd of the natural logarithms between 0.12 and 2.2 with 95% chance: its "
    f"log is normal round 0, with an sd of {_BELOW:g} below and {_ABOVE:g} above. That is what "
    "bounds a limit where there are few detects."
)
_FEWEST, _FOR_CORRELATION = 3, 8  # samples; and measured values
_FEW = 0.25  # non-detects, as a share, that the linear scale can bear
_SHOWN = 0.1  # the p-value at which the record shows a term
_SHAPE, _SCALE = 0.5, 1e-3  # of the inverse gamma
_TEXTBOOK_DRAWS = 40  # times the usual number, since worked examples are held to 2%


def _shown(texts: list[str], quick: QuickFit, plain: Choice) -> list[str]:
    """Those of the straight model's terms that pass a Wald test, which allows for correlation."""
    fit, found = quick.fit, []
    terms = [term for term in plain.encoding.layout.terms if term.kind != "intercept"]
    days = len(np.unique(np.floor(365.25 * quick.years)))  # since duplicates tell little more
    spare = max(days * (1 - quick.censored) - quick.X.shape[1], 1)
    for text, term in zip(texts, terms, strict=False):
        own = list(term.columns)
        beta, covariance = fit.parameters[own], fit.covariance[np.ix_(own, own)]
        size = beta @ np.linalg.solve(covariance, beta)
        size *= max(days - quick.X.shape[1], 0) / len(quick.years)
        size /= max(map(fit.inflation, own))
        if scipy.special.fdtrc(len(own), spare, size / len(own)) < _SHOWN:
            found.append(text)
    return found


def _looks_correlated(data: Observations, always: bool) -> bool:
    """Most records that are a little correlated pass, and so do a third of those that are not."""
    visits = len(np.unique(data.step[data.y.measured | data.y.interval]))
    if visits < _FOR_CORRELATION or always:
        return visits >= _FOR_CORRELATION
    errors, count = QuickFit.of(data).fit.errors, (~data.y.missing).sum()
    lagged = errors[1:] @ errors[:-1] / (errors @ errors + 1e-300) + len(data.names) / count
    return bool(lagged > 0.5 / np.sqrt(count))


def is_one_sided(y: Censored) -> bool:
    """Whether every value is censored on one side, so that only counts can answer."""
    return bool(not y.missing.all() and any((side | y.missing).all() for side in (y.left, y.right)))


def _require_enough(y: Censored, textbook: bool) -> None:
    count, measured = int((~y.missing).sum()), int((y.measured | y.interval).sum())
    if count < _FEWEST or not measured:
        raise InputError(
            f"It has {counted(count, 'sample')}, of which {measured} measured, and a "
            f"limit needs {_FEWEST} with one measured; sample more, or widen the period."
        )
    if textbook and (measured < _FEWEST or np.ptp(y.recorded[y.measured | y.interval]) == 0):
        raise InputError(
            f"The textbook's limits need {_FEWEST} measured values, which are not all equal.",
            "leave out textbook (--textbook).",
        )


def _settings(settings: Settings, data: Observations, order: int) -> Settings:
    y = data.y
    unit = 1 if y.transform else 10 ** np.round(np.log10(np.nanvar(y.recorded) or 1)) / 100
    prior = {"sigma2_shape": _SHAPE, "sigma2_scale": float(f"{_SCALE * unit:.1g}")}
    # The hidden values hold the chains back, by about their number for each that is measured.
    ratio = (~y.missing).sum() / (y.measured | y.interval).sum()
    drag = 1 if ratio < 1.7 else 4 if ratio < 5 else 24
    more = settings.draws * (1 if order else 3)  # which cost little without the filter
    warmup = 100 * drag if settings.warmup is None and drag > 4 else settings.warmup
    return settings.changed(
        order=order, prior=prior, draws=more, warmup=warmup, thin=settings.thin * drag
    )


def choose_for_limits(
    textbook: bool,
    background: bool,
    rows: Series,
    adjustments: Adjustments,
    design_of: Designer,
    settings: Settings,
) -> Choice:
    """A background has no trend, and is taken as correlated wherever it is long enough."""
    frame, terms = bare_frame(rows), list[str]()
    response, measured, seen = frame.response, frame.measured, ~frame.response.y.missing
    if Detects.of(rows) if background else is_one_sided(response.y):
        return constant_level(rows, settings)  # for its checks; counts answer
    _require_enough(response.y, textbook)
    if (
        not response.y.transform
        and response.y.left[seen].mean() > _FEW
        and np.nanmin(response.y.recorded) > 0
    ):
        doubt(
            "scale",
            "On the linear scale a non-detect may lie far below zero, which pulls these limits "
            "down.",
            "For a concentration, use scale='log' (--scale log).",
        )
    steps = [*map(quoted, adjustments.steps)]
    years = rows.years[seen & np.isfinite(rows.times)]
    if measured >= FEWEST_MEASURED and np.ptp(years) >= 1:
        frame = model_frame(rows, adjustments, True)
        designer = Design.of if steps else design_of
        straight = straight_terms(frame, adjustments.flow)
        plain = frame.observed([*straight, *steps], designer, settings)
        quick = QuickFit.of(plain.data)
        if not quick.exact:
            terms = [] if textbook else _shown(straight, quick, plain)
            if background:
                doubt_trending(quick)
    terms = [term for term in terms if not (background and term.startswith("trend("))]
    found = frame.observed([*terms, *steps] or ["1"], Design.of, settings)
    if measured >= _FEWEST:
        quick = QuickFit.of(found.data)
        if not quick.exact:
            doubt_wild_values(quick, background)
    if textbook:
        more = settings.changed(order=0, draws=settings.draws * _TEXTBOOK_DRAWS)
        return found._replace(data=with_noise(found.data, False), settings=more)
    survey = is_survey(sampled_years(found.data)) and not background
    order = int(not survey and _looks_correlated(found.data, background) and np.ptp(years) > 0)
    data = with_noise(found.data, bool(order) or (has_replicates(found.data) and not survey))
    return found._replace(data=data, settings=_settings(settings, data, order))


def weights(fit: Fitted) -> Float[np.ndarray, "chain draw"]:
    """From the sampler's prior to the stated one. On the linear scale, that is 1 / sd."""
    logs = fit.settings.prior.sigma2_shape * np.log(fit.draws.sigma2)
    if fit.settings.prior.sigma2_shape and fit.data.y.transform:
        log_sd = np.log(fit.model.variance(fit.draws)) / 2
        logs -= (log_sd / np.where(log_sd < 0, _BELOW, _ABOVE)) ** 2 / 2
    return scipy.special.softmax(logs)
