"""The model of the annual figures: a Box-Cox power, a straight trend, and Gaussian processes.

Their curves revert beyond the sampled flows, where a line would overstate a flood's load. The terms
and their lengths were chosen on the Maumee, the Blanchard and Honey Creek (scripts/loads.py).
"""

import dataclasses

import numpy as np
import pandas as pd

from jaxcens.base.settings import Settings
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censoring import ESTIMATE
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.parsing import read_terms
from jaxcens.io.formulas.terms.history import has_history, histories_of
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.series import Series
from jaxcens.monitoring.choice import Adjustments, Choice, ModelFrame, model_frame, straight_terms
from jaxcens.monitoring.loads.faults import Mask, without

_CURVED_FROM = 20  # measured values
_FLOW_LENGTH, _HISTORY_LENGTH = 2.5, 3.0  # in sds of the samples' values
_YEARS = 4  # the length in time; a sixth of the record, if that is longer
_POWER_SD = 0.2  # or one outlier could pull the power so far below 0 that no load is bounded
_WARMUP = 125  # where little is censored, the slowest parameter forgets in about 5 sweeps
# The variables of each process, and its columns.
_PROCESSES = {
    ("flow",): 6,
    ("season",): 7,
    ("season", "flow", "recent"): 24,
    ("time", "flow", "season"): 32,
    ("flow", "rise", "recent"): 16,
    ("recent", "past"): 8,
}

Variables = dict[str, tuple[str, float | None]]  # each one's text and length


def _history(frame: ModelFrame, flow: str, days: pd.DataFrame) -> tuple[ModelFrame, Variables]:
    """Where the days cover the samples."""
    if not has_history(frame.rows, days, flow):
        return frame, {}
    q = quoted(flow)
    texts = {
        "rise": f"rise({q})",
        "recent": f"antecedent({q}, 10)",
        "past": f"antecedent({q}, 120)",
    }
    columns = histories_of(frame.rows, days, read_terms(" + ".join(texts.values())).histories)
    each = zip(texts, texts.values(), columns.values(), strict=True)
    found = {k: (text, _HISTORY_LENGTH * x.std()) for k, text, x in each if np.ptp(x) > 1e-9}
    return frame._replace(rows=frame.rows.with_columns(columns)), found


def _processes(variables: Variables) -> list[str]:
    """One that lacks a variable keeps the others, with fewer columns."""
    sizes: dict[tuple[str, ...], int] = {}
    for names, size in _PROCESSES.items():
        own = tuple(name for name in names if name in variables)
        if own:
            sizes.setdefault(own, max(size * len(own) // len(names), 4))
    terms = []
    for names, size in sizes.items():
        texts, lengths = zip(*(variables[name] for name in names), strict=True)
        stated = [length and float(f"{length:.2g}") for length in lengths]
        length = f", length={stated if names[1:] else stated[0]}" if any(stated) else ""
        terms.append(f"gp({', '.join(texts)}{length}, size={size})")
    return terms


def _with_prior(settings: Settings, y: Censored) -> Settings:
    """The curves may outnumber the samples, so σ² needs a proper prior. This one is weak."""
    unit = 1 if y.transform else 10 ** np.round(np.log10(np.nanvar(y.recorded) or 1))
    scale = float(f"{unit / 1000:.1g}")
    prior = dataclasses.replace(
        settings.prior, power_sd=_POWER_SD, sigma2_shape=0.5, sigma2_scale=scale
    )
    return settings.changed(prior=prior)


def choose_for_years(
    rows: Series, adjustments: Adjustments, days: pd.DataFrame, settings: Settings, faults: Mask
) -> Choice:
    """`faults` are left out. The noise is normal, since Student-t tails would not enter a year."""
    response, limit, flow = rows.scale, rows.roles.limit, adjustments.flow
    if response.startswith("log(") and not (isinstance(limit, str) and limit == ESTIMATE):
        rows = rows.on_scale("boxcox" + response.removeprefix("log"))
    frame, time = model_frame(rows, adjustments, False), rows.roles.time
    terms, columns = straight_terms(frame, flow), frame.rows.table
    if frame.measured >= _CURVED_FROM:
        years = rows.years[np.isfinite(rows.times)]
        variables: Variables = {"time": (quoted(time), max(_YEARS, np.ptp(years) / 6))}
        history: Variables = {}
        if frame.harmonics:
            variables["season"] = f"season({quoted(time)})", None
        if frame.with_flow:
            variables["flow"] = f"log({quoted(flow)})", _FLOW_LENGTH * np.log(columns[flow]).std()
            frame, history = _history(frame, flow, days)
        terms = [
            terms[0],
            *(text for text, _ in history.values()),
            *_processes(variables | history),
        ]
    terms += map(quoted, adjustments.steps)
    found = frame.fitted_by(terms, Design.of, settings)
    data, settings = without(found.data, faults), settings.changed(outliers=False)
    if frame.measured < 0.7 * (~frame.response.y.missing).sum():
        settings = settings.changed(thin=3 * settings.thin)
    elif settings.warmup is None:
        settings = settings.changed(warmup=_WARMUP)
    return found._replace(data=data, settings=_with_prior(settings, data.y))
