"""What could make a limit wrong: copied rows, a wild value, or a background that is not steady."""

import numpy as np
import pandas as pd
import scipy.special

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import as_argument, counted, listed, warn
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.data.tobit import tobit
from jaxcens.monitoring.limits.wellfield import labels_of
from jaxcens.monitoring.quick_fit import QuickFit
from jaxcens.monitoring.record import Record
from jaxcens.monitoring.series import SiteSeries

_CHANCE = 1e-3  # that a clean record fails one of these
_WILD_SDS, _SPARE = 5, 3  # from the others; and their least degrees of freedom
_WILD_FACTOR = {True: 3, False: 8}  # in a background; and elsewhere, where it may be a storm
_ALONE = 3  # times the next highest sample
_WIDER = 1.15  # the ratio of sds from which a wild value moves a limit
_DRIFTING, _STEEP = 3.5, 5.5  # standard errors of a trend
_TRENDING = 0.5  # its share of the variance
_UNLIKE, _APART, _SEPARATE = 0.5, 0.7, 0.85  # the wells' share of the variance
_BEYOND = 2  # sds within a well, from the furthest sample to a limit
_LONE = 8  # times the next highest value


def without_copies(series: SiteSeries) -> SiteSeries:
    """A row that repeats another's well, time and result counts once, if the file holds copies.

    It does if most measured values that share a visit are equal. Non-detects are equal anyway.
    """
    rows, read = series.rows, series.rows.intervals
    assert read is not None
    times = rows.times
    if pd.Index(times).is_unique:
        return series
    survey = len(pd.unique(times)) < 3  # whose places may well have equal results
    visits = pd.DataFrame({"well": labels_of(series), "time": times})
    results = visits.assign(lower=read.y.lower, upper=read.y.upper)
    known, shown = ~read.y.missing & ~pd.isna(times), read.y.measured | read.y.interval
    copies = results.duplicated().to_numpy() & known
    if 2 * copies[shown].sum() < visits[shown].duplicated().sum():
        return series
    if survey and ((results.value_counts() % 2).any() or copies[shown].sum() < 2):
        return series
    if copies[shown].sum() < 2:  # which proves nothing, so the whole row must be the same
        copies &= rows.table.astype("str").duplicated().to_numpy()
    if not copies.any():
        return series
    with rows_labelled(rows.table.index):
        warn(
            f"Rows that repeat another's time and result were counted once, which leaves out "
            f"{counted(int(copies.sum()), 'row')}: {name_rows(copies)}."
        )
    return series.some(np.flatnonzero(~copies))


def _wild_rows(quick: QuickFit, background: bool) -> tuple[np.ndarray, float]:
    """Those far from a fit to all the others; and the ratio of the sds with and without them."""
    y, X = quick.data.y, quick.X
    lower, upper = y.lower[~y.missing], y.upper[~y.missing]
    wild = (quick.lower != lower) | (quick.upper != upper)
    wild[np.maximum(lower - quick.fit.mean, quick.fit.mean - upper).argmax()] = True
    while wild.any():  # each round takes back those that the others could explain
        others = np.isfinite(upper - lower) & ~wild
        spare = others.sum() - X.shape[1]
        if spare < _SPARE or np.linalg.matrix_rank(X[others]) < X.shape[1]:
            break
        rest = tobit(lower[~wild], upper[~wild], X[~wild])
        mean = X @ rest.parameters[: X.shape[1]]
        leverage = (X @ np.linalg.inv(X[~wild].T @ X[~wild]) * X).sum(1)
        sd = rest.sd[0] * np.sqrt((1 + leverage) * others.sum() / spare)
        sds = max(-scipy.special.stdtrit(spare, _CHANCE / len(X) / 2), _WILD_SDS)
        least = np.log(_WILD_FACTOR[background]) if y.transform else np.ptp(lower[others])
        far = np.maximum(lower - mean, mean - upper) > np.maximum(sds * sd, least)
        if far[wild].all():
            return wild, tobit(lower, upper, X).sd[0] / max(rest.sd[0], 1e-300)
        wild &= far
    return np.zeros(len(X), bool), 1.0


def doubt_wild_values(quick: QuickFit, background: bool) -> None:
    """Outside a background, two in a row bear each other out."""
    wild, wider = _wild_rows(quick, background)
    if not wild.any() or (not background and (wild[1:] & wild[:-1]).any()):
        return
    rows = quick.data.source[~quick.data.y.missing][wild]
    with rows_labelled(quick.data.labels):
        found = f"A value lies far from all the others, in {name_rows(rows)}"
    values = quick.data.y.recorded[~quick.data.y.missing]
    alone = values[wild].max() - values[~wild].max() > np.log(_ALONE)
    if quick.data.y.transform and not (background or alone):
        note("outliers", f"{found}. Floods and dry spells give such values, so it was kept.")
        return
    if wider < _WIDER:
        note("outliers", f"{found}. Among so many, it hardly moves the limits.")
        return
    labels, remedy = quick.data.labels, "leave it out (where=, --where)"
    if labels is not None and labels.name == "line":
        remedy = f"pass {as_argument('where', [f'line!={line}' for line in labels[rows]])}"
    if quick.data.y.transform and (quick.fit.errors[wild] < 0).all():
        remedy += ". If it is real, logarithms do not suit; pass scale='linear' (--scale linear)"
    check = "It is the latest, and may be a new leak, so retest" if wild[-1] else "Check it"
    doubt(
        "outliers",
        f"{found}, and widens the limits. {check}.",
        f"if it is a mistake, correct it or {remedy}.",
    )


def doubt_trending(quick: QuickFit) -> None:
    """Each well has its own level in `quick`, so this is a change within wells."""
    place, fit = quick.trend, quick.fit
    slope, spare = fit.parameters[place], max(len(quick.years) - quick.X.shape[1], 1)
    error = fit.error(place) * np.sqrt(fit.inflation(place) * len(quick.years) / spare)
    spread = np.var(slope * quick.X[:, place])
    steep, way = abs(slope) / error, "rising" if slope > 0 else "falling"
    if steep < _DRIFTING or spread < _TRENDING * (spread + fit.sd[0] ** 2):
        return
    if steep > max(_STEEP, -scipy.special.stdtrit(spare, _CHANCE / 2)):
        doubt(
            "background",
            f"The background is {way}, so a limit from all of it would not suit the next samples.",
            "Keep only years in which it was steady (where=, --where), or choose wells that are "
            "steady (background=, --background).",
            brief=way,
        )
    else:
        note(
            "background",
            f"The background may be {way}, though one that only wanders can look so. The limit "
            "takes that change as part of its spread.",
            brief=way,
        )


def doubt_levels(series: SiteSeries, samples: Record, lower: float, upper: float) -> None:
    """The gap between wells counts as spread, and may put a limit far beyond them all."""
    scale = np.asarray if series.linear else np.log
    values = pd.Series(scale(samples.y.recorded))
    wells = values.groupby(labels_of(series)[samples.places])
    between, within = wells.ngroups - 1, len(values) - wells.ngroups
    if not between or within < _SPARE or not values.var():
        return
    left = (values - wells.transform("mean")).var() / values.var()
    if 1 - left < _UNLIKE or scipy.special.betainc(within / 2, between / 2, left) > _CHANCE:
        return
    beyond = np.fmax(scale(upper) - values.max(), values.min() - scale(lower))
    far = beyond > _BEYOND * np.sqrt(left * values.var() * (len(values) - 1) / within)
    medians = wells.median() if series.linear else np.exp(wells.median())
    levels = listed(f"{well} near {level:.3g}" for well, level in medians.items())
    found = f"The background wells are at different levels ({levels})"
    if 1 - left > (_APART if far else _SEPARATE):
        by = as_argument("by", [*series.rows.selection.by, series.rows.roles.group])
        doubt(
            "background",
            f"{found}, and one limit for them all would hide a leak.",
            f"Keep those that are like the "
            f"tested wells (where=, --where), or hold each well to its own past, with {by} and its "
            "early dates as background= (--background).",
        )
    elif far:
        note("background", f"{found}. The limit is for any well like them, and so it is wide.")


def doubt_lone_limit(samples: Record, limit: float, tested: np.ndarray) -> None:
    """For a limit by ranks. `tested` holds the other wells' values in the period."""
    values = samples.y.recorded
    below = values[values < limit]
    if not len(below) or limit < _LONE * below.max() or (values == limit).sum() > 1:
        return
    found = f"The limit is one sample, {limit:g}, far from all the others in the background"
    if ((tested > below.max()) & (tested <= limit)).any():
        doubt(
            "outliers",
            f"{found}. Check it.",
            "if it is a mistake, correct it or leave it out (where=, --where).",
        )
    else:
        note("outliers", f"{found}. No tested sample lies between them.")
