"""The model that a careful analyst would fit to one series, or why there is none."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxcens.base.doubts import give, is_ignored, note
from jaxcens.base.errors import InputError, as_argument, counted
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.noise import with_noise
from jaxcens.io.data.observations import Observations, sampled_years
from jaxcens.io.data.piles import piles_in
from jaxcens.io.data.plausibility import doubts_of_data
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.terms.calendar import Season
from jaxcens.io.tables.flows import refuse_codes, without_codes
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.response import Response
from jaxcens.io.tables.series import Series
from jaxcens.io.text.dates import calendar_years
from jaxcens.monitoring import biases
from jaxcens.monitoring.quick_fit import QuickFit
from jaxcens.monitoring.steps import Step, in_own_columns

FEWEST_MEASURED, _ROWS_A_COEFFICIENT = 6, 5
_FREQUENT, _MILD_SHAPE = 20, 0.4  # visits a year; and under that, a in the slow share's Beta(a, 3)
_FEWEST_DAYS, SHORT = 5, 2.0  # with a measured value; and years
_LEAST_SPREAD = 0.1  # of the waves' smallest singular value; it is 0.71 for samples in all seasons

Designer = Callable[[Series, str], Design]  # from a series' rows and its terms


class Adjustments(NamedTuple):
    """What the user has asked the model to allow for."""

    flow: Any = None
    steps: Sequence[str] = ()  # columns of 0 and 1
    one_season: bool = False


class Choice(NamedTuple):
    data: Observations
    encoding: Encoding
    settings: Settings
    unit: str  # of the values, or ''
    steps: Sequence[Step] = ()
    written: Censored | None = None  # the response, where the model takes it as rounded

    @property
    def formula(self) -> str:
        """In the user's own columns."""
        return f"{self.encoding.response} ~ {in_own_columns(self.encoding.terms, self.steps)}"


Chooser = Callable[[Series, Adjustments, Designer, Settings], Choice]


class ModelFrame(NamedTuple):
    """A series' rows, and what they can support."""

    rows: Series
    response: Response
    measured: int
    harmonics: int = 0
    with_flow: bool = False

    def observed(self, terms: list[str], design_of: Designer, settings: Settings) -> Choice:
        design = design_of(self.rows, " + ".join(terms))
        data = design.observe(self.rows.roles.freq, self.response, for_trends=True)
        with rows_labelled(data.labels):
            for found in doubts_of_data(data, settings.outliers):
                give(found)
        _require_variety(data)
        return Choice(data, design.encoding, settings, self.response.unit)

    def fitted_by(self, terms: list[str], design_of: Designer, settings: Settings) -> Choice:
        """For terms that hold a trend."""
        found = self.observed(terms, design_of, settings)
        require_identified(found.data, bool(found.encoding.parsed.cycles))
        return found


def _harmonics(times: np.ndarray, unit: str | None, spare: int, one_season: bool) -> int:
    """As many as the samples' places in the year can tell apart, up to two.

    Within `one_season`, a wave only has to describe those months, so it needs less spread.
    """
    for count in (2, 1):
        waves = np.column_stack(list(Season(unit=unit).columns(times, count).values()))
        spread = np.linalg.svd(waves - waves.mean(0), compute_uv=False)[-1] / np.sqrt(len(times))
        if 2 * count <= spare and spread > _LEAST_SPREAD / (5 if one_season and count == 1 else 1):
            return count
    return 0


def shared_designs(whole: Series, flow: Any) -> Designer:
    """Straight terms differ between series only in the trend's origin, so evaluate each once."""
    if whole.zone:
        return Design.of
    whole = _flowing(whole, flow) if flow else whole
    shared = functools.cache(functools.partial(Design.of, whole))
    return lambda rows, terms: shared(terms).as_if_alone(rows)


def _flows(rows: Series, flow: Any) -> Float[np.ndarray, " row"]:
    return rows.table[flow].to_numpy(float, na_value=np.nan)


def _flowing(rows: Series, flow: Any) -> Series:
    """With the flows that have no logarithm made empty."""
    column = without_codes(rows.table[flow], rows.selection.missing)
    flows = column.to_numpy(float, na_value=np.nan)
    if (flows > 0).all():
        return rows
    return rows.with_columns({flow: np.where(flows > 0, flows, np.nan)})


def _dry_samples(rows: Series, flow: Any) -> Bool[np.ndarray, " row"]:
    """Refuses flows below zero, unless the user calls them missing."""
    flows = _flows(rows, flow)
    if (flows < 0).any():
        column = without_codes(rows.table[flow], rows.selection.missing)
        refuse_codes(flow, column, True)
    if (flows == 0).any() and not (flows > 0).any():
        raise InputError(f"{flow} is zero in every sample, and has no logarithm; leave it out.")
    return flows == 0


def _doubt_dry_samples(rows: Series, flow: Any, dry: np.ndarray, with_flow: bool) -> None:
    taken = (
        "Zero has no logarithm, so they were left out, and the answer is for flowing water. To "
        "keep them, leave out the flow."
        if with_flow
        else "They were kept, and the model has no flow, since too few samples have one."
    )
    with rows_labelled(rows.table.index):
        count = counted(int(dry.sum()), "sample")
        note("flows", f"There was no flow at {count}: {flow} is 0 in {name_rows(dry)}. {taken}")


def model_frame(rows: Series, adjustments: Adjustments, first: bool) -> ModelFrame:
    """Raises the reason for no answer."""
    flow, unit = adjustments.flow, rows.roles.time_unit
    response = rows.response()
    y, times = response.y, rows.times
    flows = _flows(rows, flow) if flow else np.ones(len(y))
    dry = np.zeros(len(y), bool)
    if flow and not (flows > 0).all():
        dry, rows = _dry_samples(rows, flow) & ~y.missing, _flowing(rows, flow)
        flows = _flows(rows, flow)
    has_flow = np.isfinite(flows)
    enough = 2 * (has_flow & ~y.missing).sum() > (~y.missing).sum()
    with_flow = bool(enough and np.ptp(flows[has_flow]) > 0)
    if dry.any() and first:  # the second fit has the same rows
        _doubt_dry_samples(rows, flow, dry, with_flow)
    if dry.any() and with_flow:
        count = counted(int(dry.sum()), "sample")
        y = y.without(dry).noted(f"Left out for having no flow: {count}.")
        response = response._replace(y=y)
    measured = (y.measured | y.interval) & (has_flow | (not with_flow)) & np.isfinite(times)
    if measured.sum() < FEWEST_MEASURED:
        raise InputError(
            f"It has {counted(int(measured.sum()), 'measured value')}, and a trend needs "
            f"{FEWEST_MEASURED}."
        )
    if np.ptp(calendar_years(times[~y.missing & np.isfinite(times)], unit)) < 1:
        raise InputError(
            "The samples span under a year, so a trend cannot be told from the season."
        )
    spare = measured.sum() // _ROWS_A_COEFFICIENT - with_flow
    harmonics = _harmonics(times[measured], unit, spare, adjustments.one_season)
    return ModelFrame(rows, response, measured.sum(), harmonics, with_flow)


def bare_frame(rows: Series) -> ModelFrame:
    """For a model with no season and no flow, which any number of samples can support."""
    response = rows.response()
    return ModelFrame(rows, response, int((response.y.measured | response.y.interval).sum()))


def constant_level(rows: Series, settings: Settings) -> Choice:
    """One level, with independent errors."""
    found = bare_frame(rows).observed(["1"], Design.of, settings)
    return found._replace(data=with_noise(found.data, False), settings=settings.changed(order=0))


def straight_terms(frame: ModelFrame, flow: Any) -> list[str]:
    t, harmonics = quoted(frame.rows.roles.time), frame.harmonics
    terms = [f"trend({t})"]
    if harmonics:
        terms.append(f"season({t}, {harmonics})")
    if frame.with_flow:
        terms.append(f"log({quoted(flow)})")
    return terms


def choose(
    rows: Series, adjustments: Adjustments, design_of: Designer, settings: Settings
) -> Choice:
    """For one straight trend."""
    frame = model_frame(rows, adjustments, True)
    terms = [*straight_terms(frame, adjustments.flow), *map(quoted, adjustments.steps)]
    plain = frame.fitted_by(terms, Design.of if adjustments.steps else design_of, settings)
    return _allowing_for_biases(_with_slow_prior(plain), frame, adjustments)


def _with_slow_prior(plain: Choice) -> Choice:
    """The usual prior makes a sparse record's interval wide where nothing wanders.

    A frequent one keeps it, since its short memory hides a long one and its intervals would miss.
    """
    settings, years = plain.settings, np.unique(sampled_years(plain.data))
    if not settings.slow or len(years) > _FREQUENT * np.ptp(years):
        return plain
    milder = dataclasses.replace(settings.prior, slow_share_shape=_MILD_SHAPE)
    return plain._replace(settings=settings.changed(prior=milder))


def _allowing_for_biases(plain: Choice, frame: ModelFrame, adjustments: Adjustments) -> Choice:
    """With a coarse rounding and a changing spread in the model. Other biases draw a warning."""
    quick, encoding = QuickFit.of(plain.data), plain.encoding
    if quick.exact:
        return plain
    y = biases.as_rounded(quick) if frame.rows.roles.rounded is None else None
    if y is not None:
        plain = plain._replace(data=dataclasses.replace(plain.data, y=y), written=plain.data.y)
        quick = QuickFit.of(plain.data)
    biases.doubt_season(quick)
    if not frame.with_flow:
        biases.doubt_sampling(quick, len(adjustments.steps))
    if not biases.spread_matters(quick):
        return plain
    biases.doubt_unseen_end(quick)
    trend = f"trend({quoted(encoding.time_column)})"
    data = biases.with_changing_spread(plain.data)
    # The spread and the hidden values each hold the other in place, so the chains move slowly.
    settings = plain.settings.changed(thin=plain.settings.thin * (3 if quick.censored > 0.5 else 1))
    return Choice(data, dataclasses.replace(encoding, sigma=trend), settings, *plain[3:])


def too_short(data: Observations, what: str) -> str:
    months = counted(round(12 * float(np.ptp(sampled_years(data)))), "month")
    return f"A record of {months} cannot tell {what} from the season; a trend needs a longer one."


def _require_variety(data: Observations) -> None:
    """Refuse a record whose figure would come from the limits that it writes as results."""
    y, piles = data.y, [] if is_ignored("ties") else piles_in(data.y)
    others = (y.measured | y.interval).sum() - sum(len(pile.rows) for pile in piles)
    most = max((len(pile.rows) for pile in piles), default=0)
    if piles and (others < FEWEST_MEASURED or 3 * most >= 2 * (~y.missing).sum()):
        values = " or ".join(f"{pile.value:.6g}" for pile in piles)
        raise InputError(
            f"Its measured values are {'mostly' if others else 'all'} {values}, which "
            f"{'are likely limits' if piles[1:] else 'is likely a limit'} written as the result, "
            "and so no figure can be found from them as they stand.",
            f"To read them as non-detects, "
            f"pass {as_argument('substituted', True)}; if they are rounded measurements, give that "
            "step as rounded= (--rounded).",
        )


def require_identified(data: Observations, seasonal: bool) -> None:
    """Refuse, before sampling, a record whose trend would rest on the model alone."""
    years, y = sampled_years(data), data.y
    measured = years[(y.measured | y.interval)[~y.missing]]
    days = len(np.unique(np.floor(365.25 * measured)))
    if days < _FEWEST_DAYS:
        raise InputError(
            f"It was measured on {counted(days, 'day')}, and a trend needs {_FEWEST_DAYS}."
        )
    if np.ptp(years) < SHORT and np.ptp(measured) < 0.75:
        raise InputError(too_short(data, "a step across the limit"))
    waves = np.column_stack([years**0, np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)])
    if not seasonal and waves.std(0) @ waves.std(0) > 0.25:
        unexplained = np.var(years - waves @ np.linalg.lstsq(waves, years)[0]) / np.var(years)
        if unexplained < 0.4 and unexplained ** ((len(years) - 3) / 2) < 0.01:  # not by chance
            raise InputError(
                "The early and the late samples are from different seasons, so a trend cannot be "
                "told from the season.",
                "use years in which the same months were sampled (--where).",
            )
