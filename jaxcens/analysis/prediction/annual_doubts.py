"""Warnings about annual figures: the days that the table lacks, and those that no sample backs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.calendar import LONGEST_FILLED, Calendar, is_dry
from jaxcens.analysis.prediction.support import Mask, month_names
from jaxcens.analysis.prediction.yearly_draws import Realised, yearly_draws
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import doubt, is_ignored, note
from jaxcens.base.errors import counted, listed
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.text.dates import month_of

_FEW_LOW = 0.1  # of a year. So few days of low flow move neither its mean nor its load much.


def doubt_years(fit: Fitted, days: Calendar, years: Iterable[int], normalised: bool) -> None:
    """A normalised year borrows the flows of all the others."""
    years = sorted(set(years))
    asked, wet = np.isin(days.year, years), ~is_dry(days.table, days.flows)
    unsampled, dry = [year for year in years if days.marks["unsampled"][year]], asked & ~wet
    if unsampled:
        note(
            "years",
            f"There are no samples in {listed(unsampled, 8)}, so figures for "
            f"{'those years' if unsampled[1:] else 'that year'} rest on the model alone, and are "
            "marked `unsampled`; rely on the others.",
        )
    _doubt_gaps(days, years)
    if dry.any():
        note(
            "days",
            f"The table is dry on {_days(days.length[dry], days.local[dry])}, where "
            f"{listed(sorted(days.flows))} is 0. Dry days have no load, and are left out of the "
            "mean concentration.",
        )
    if not is_ignored("seasons"):
        _doubt_seasons(fit, days, asked & wet)
    for name in () if is_ignored("flows") else days.support.values:
        _doubt_range(fit, days, name, (asked | normalised) & wet)
    if fit.outlying.any():
        note(
            "outliers",
            "These figures are of ordinary days. They leave out "
            f"{counted(int(fit.outlying.sum()), 'outlier')} (see jaxcens.outliers), and the tails "
            "of the noise in every year.",
            "If such values are real, as in storms, fit without "
            "outliers=True, or use trend_table with daily=.",
        )


def doubt_unlike_periods(days: Calendar, years: list[int]) -> None:
    """The same part of each year compares fairly."""
    partial = [year for year in dict.fromkeys(years) if days.marks["partial"][year]]
    if not partial:
        return
    months, own = month_of(days.local), (days.year == year for year in years)
    covered = [np.bincount(months, days.length * rows, 12) for rows in own]
    if np.ptp(covered, axis=0).sum() > 3:  # days
        doubt(
            "days",
            f"Only part of {listed(partial)} is covered, which may pass for a change; compare "
            "whole years, or the same months of each.",
        )


def _days(length: Any, local: Any) -> str:
    """'12 days (2015-01-03, …)'."""
    dates = np.unique(np.asarray(local).astype("datetime64[D]"))
    return f"{counted(max(round(length.sum()), len(dates)), 'day')} ({listed(dates, 3)})"


def _doubt_gaps(days: Calendar, years: list[int]) -> None:
    lacking = days.lacking[days.lacking["year"].isin(years)]
    wanted = days.support.months[month_of(lacking["local"].to_numpy())]  # others are rightly absent
    short, long = lacking[lacking["filled"]], lacking[~lacking["filled"] & wanted]
    said = []
    if len(short):
        said.append(
            f"Gaps of up to {LONGEST_FILLED} days were filled by a straight line, which misses any "
            f"flood within them: {_days(short['length'], short['local'])}."
        )
    if len(long):
        said.append(
            f"The figures for {listed(long['year'].unique())} leave out "
            f"{_days(long['length'], long['local'])}."
        )
    if said:
        remedy = "Give values for those days if you have them."
        note("days", " ".join(["The table has empty or absent days.", *said, remedy]))


def _share_of_time(days: Calendar, part: Mask, whole: Mask) -> pd.Series:
    """By year, for those with any of the part."""
    time = pd.DataFrame({"part": days.length * part, "whole": days.length * whole})
    time = time.groupby(days.year).sum()
    return (time["part"] / time["whole"])[time["part"] > 0]


def _medians(
    fit: Fitted, days: Calendar, years: pd.Index, multiply: Any, only: Mask | None = None
) -> Float[np.ndarray, " year"]:
    realised = None if fit.stationary else Realised()
    draws = yearly_draws(fit, days, years, [multiply], realised=realised, only=only)
    return np.median(draws[0, 0], 1)


def _doubt_seasons(fit: Fitted, days: Calendar, asked: Mask) -> None:
    support = days.support
    sampled = asked & support.months[month_of(days.local)]
    if (sampled == asked).all():
        return
    share, months, figure = _share_of_time(days, sampled, asked), month_names(support.months), ""
    share = share[~days.marks["unsampled"][share.index]]
    if len(share):
        mean = np.mean(_medians(fit, days, share.index, None, sampled) / share)
        figure = f", which is about {mean:.3g} over {counted(len(share), 'sampled year')}"
    doubt(
        "seasons",
        f"{support.never_sampled()} A whole year's figure may be far outside its interval. The "
        f"samples support the mean of {months}{figure}.",
        "for each year's, give a table of only those months' days (table=, --daily).",
    )


def _doubt_range(fit: Fitted, days: Calendar, name: str, asked: Mask) -> None:
    low, high = (side & asked for side in days.support.beyond(name, days.table))
    far = low | high
    share = _share_of_time(days, far, asked)
    few = name in days.flows and not high.any() and share.max() < _FEW_LOW
    if few or share.empty:
        return
    years, multiply = share.index, days.multiply
    part = _medians(fit, days, years, multiply, far) / _medians(fit, days, years, multiply)
    what = "load" if columns_in(multiply, days.table.columns) else "mean"
    each = [f"{part[i]:.0%} in {years[i]}" for i in np.argsort(-part)]
    note(
        "flows",
        f"{days.support.far_rows(name, days.table, far)} The model is extrapolated on those days, "
        f"whose share of the {what} is {listed(each)}; check the cells and their unit, and take "
        "those years as rough.",
    )
