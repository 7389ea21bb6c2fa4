"""The options that say how to read the user's data."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

from jaxcens.base.arguments import require_number
from jaxcens.base.doubts import CHECKS
from jaxcens.base.options import (
    Flag,
    Options,
    each,
    one_of,
    option,
    optional,
    some_of,
    switch,
    whole,
)
from jaxcens.base.periods import months_of, time_unit, two_periods, windows

SIDES = ("sigma", "slopes", "offset")  # the predictors that are not β's
DATE_ORDERS = ("day-first", "month-first")
BASES = {"from-log10": 10.0, "from-ln": math.e, "from-log2": 2.0}  # by the name of the scale
Where = Mapping[str, Any] | str | list[str] | None
# In a table of trends, each of these may be a dict with a value for each column.
BY_COLUMN = (
    *("flag", "limit", "quantitation_limit", "floor", "ceiling", "lower", "rounded", "side"),
    *("unit", "limit_unit", "to_unit"),
)

STANDARDS = "minimum", "standard"
SEVERAL_STANDARDS = (
    "A series has one standard, and {} are several; run it once for each, or give one for each "
    "column or analyte, as in standard={{'Zn': 0.05}} (--standard Zn=0.05)."
)

_CENSORING, _ROWS, _FILE = "Censoring and units", "Rows and times", "Reading the file"
_TREND, _LOADS = "The question", "Annual means and loads"
_COLUMN, _LIMIT = Flag(_CENSORING, "COLUMN"), Flag(_CENSORING, "VALUE")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Feedback(Options):
    ignore: tuple[str, ...] = option(
        None,
        "Checks to overrule, by the names that their warnings give.",
        some_of(CHECKS),
        Flag(_ROWS, "CHECK", list[str]),
    )
    progress: bool = option(
        True, "Say what was understood of the data, and show a bar on long runs."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Timing(Options):
    time: Any = option(
        None,
        "Dates or numbers, in any order, or 'index'. In a table it may be several columns, as in "
        "Year,Month,Day. Without it, rows are consecutive steps.",
        flag=Flag(_ROWS, "COLUMN"),
    )
    freq: Any = option(
        None,
        "The grid of the times, such as month or 0.5, or 'uneven'. By default it is found.",
        flag=Flag(_ROWS, "STEP"),
    )
    repeats: str = option(
        "refuse",
        "For rows that share a time: refuse; keep, as replicates that differ by noise; or mean, "
        "unless censored and measured ones would be mixed.",
        one_of(("refuse", "keep", "mean")),
        Flag(_ROWS, "RULE"),
    )
    noise: Any = option(
        False,
        "Add the noise of sampling and analysis to the errors. True, or the flag alone, estimates "
        "its sd. A number, or one a row, gives known sds on the fitted scale.",
        flag=Flag("Model", "[SD]"),
    )
    group: Any = option(
        None,
        "A label a row, for several series that share the parameters.",
        flag=Flag(_ROWS, "COLUMN"),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Arrangement(Timing):
    """For data given as arrays."""

    intercept: bool = option(
        True, "Add a constant, whose coefficient is the mean of the latent series at X = 0."
    )
    sigma: Any = option(
        None,
        "Predictors, given as X is, for the log of the errors' sd. σ² is the variance at their "
        "mean.",
    )
    slopes: Any = option(None, "Predictors on which each group has its own partially pooled slope.")
    offset: Any = option(None, "A known term of the mean, for each row.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Censoring(Options):
    flag: Any = option(
        None,
        "Marks the censored rows, with signs and words such as < or ND, or with yes or 1. Name "
        "the values as their own flag to censor only the cells that say so.",
        flag=_COLUMN,
    )
    limit: Any = option(
        None,
        "With a flag, the limit of the flagged rows; without, values at or past it are censored. "
        "'estimate' makes it a parameter of the model.",
        flag=_LIMIT,
    )
    side: str = option(
        "left",
        "left for a detection limit or a floor, right for a ceiling.",
        one_of(("left", "right")),
        Flag(_CENSORING, "WHICH"),
    )
    floor: Any = option(
        None,
        "Values at or below it are censored there, with or without a flag. Where words or flags "
        "mark such rows, up to three numbers equal to it stay measured.",
        flag=_LIMIT,
    )
    ceiling: Any = option(None, "The same for values at or above it.", flag=_LIMIT)
    quantitation_limit: Any = option(
        None, "Rows flagged as an interval lie between the limit and this.", flag=_LIMIT
    )
    rounded: Any = option(
        None,
        "The step that measured values were rounded to. Each becomes an interval that wide. In a "
        "table, 'auto' finds the step, or the significant digits, from the values.",
        flag=Flag(_CENSORING, "STEP"),
    )
    words: Mapping[Any, str] | None = option(
        None,
        "Your own words or codes, each mapped to left, right, interval, missing or measured.",
        flag=Flag(_CENSORING, "WORD=KIND", list[str], "word"),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Roles(Timing, Censoring):
    """Which columns of a table say what. Text names a column, or is an expression of columns."""

    noise: Any = option(
        None,
        "The noise of sampling and analysis. By default its sd is estimated, unless order, ma, "
        "innovations or the paper's method states the errors. True, or the flag alone, estimates "
        "it then too, and False leaves it out. A number or a column gives known sds on the fitted "
        "scale.",
        flag=Flag("Model", "[SD]"),
    )
    sigma: str | None = option(
        None,
        "A formula for the log of the errors' sd, such as '~ trend(date)'. σ² is the variance at "
        "the mean of its terms.",
        flag=Flag("Model", "FORMULA"),
    )
    lower: Any = option(
        None,
        "The lower bounds, when the response holds the upper ones. An empty cell in either is an "
        "open end.",
        flag=_COLUMN,
    )
    substituted: bool = option(
        False,
        "Non-detects were written as numbers: the limit, or half of it. Censor the runs of equal "
        "values that the check 'ties' finds.",
        switch,
        Flag(_CENSORING, kind=bool),
    )
    time_unit: str | None = option(
        None,
        "What the times count, where they are numbers and not calendar years: days, months, …",
        optional(time_unit),
        Flag(_ROWS, "UNIT"),
    )
    unit: Any = option(
        None, "The values' units, or one unit. By default it is found by its name.", flag=_COLUMN
    )
    limit_unit: Any = option(None, "The same for the limits.", flag=_COLUMN)
    to_unit: str | None = option(
        None,
        "The unit to fit in, such as mg/L, 'mg/L as N' or 'as N'. By default it is the commonest.",
        flag=Flag(_CENSORING, "NAME"),
    )
    where: Where = option(
        None,
        "The rows to keep, as in site=A or date>=2019-01-01; also !=, <, <= and >. In Python it "
        "may be a dict.",
        flag=Flag(_ROWS, "COLUMN=VALUE", list[str]),
    )
    by: str | list[str] | None = option(
        None,
        "Fit a separate series for each value of these columns, as one batch.",
        flag=Flag(_ROWS, "COLUMN", list[str]),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Trend(Options):
    DRAWS: ClassVar[int] = 1100  # for each chain, since the interval's ends rest on few of them

    flow: str | None = option(
        None,
        "The column of flow, whose effect is taken out. Any daily flows fill its gaps.",
        flag=Flag(_TREND, "COLUMN"),
    )
    scale: Any = option(
        "log",
        "log gives a percent a year. linear gives a change a year in the values' own unit, and "
        "suits pH, temperature and water level. from-log10, from-ln and from-log2 are log, for "
        "values that are logarithms already.",
        each(one_of(("log", "linear", *BASES))),
        Flag(_TREND, "NAME"),
    )
    last: Any = option(
        None,
        "Use only this many years, up to the table's latest sample. Several give a row each, and "
        "'all' is the whole record.",
        optional(windows),
        Flag(_TREND, "YEARS", list[str]),
    )
    months: Any = option(
        None,
        "Use only these months, as in 6,7,8 or dec-feb.",
        optional(months_of),
        Flag(_TREND, "MONTHS", list[str]),
    )
    step: Any = option(
        None,
        "The dates of known changes of method, or a column that names the method. The trend is "
        "net of each step.",
        flag=Flag(_TREND, "DATE|COLUMN", list[str]),
    )
    intervention: Any = option(
        None,
        "The dates of real changes, such as a remedy. Each has its effect estimated, as a step "
        "has, but it stays in the annual figures.",
        flag=Flag(_TREND, "DATE", list[str]),
    )
    standard: Any = option(
        None,
        "A number, with or without its unit, or a column. Adds the last year's level, the chance "
        "that it is above this, and how the samples stand to it.",
        flag=Flag(_TREND, "VALUE"),
    )
    pool: str | None = option(
        None,
        "The column of wells. Adds each trend as drawn toward those of the same analyte at the "
        "other wells.",
        flag=Flag(_TREND, "COLUMN"),
    )
    detect: float | None = option(
        None,
        "The trend that `years_needed` is for: in percent a year, where the default is 5, or on "
        "the linear scale in the values' unit.",
        optional(require_number),
        Flag(_TREND, "TREND", float),
    )
    daily: Any = option(
        None,
        "A table of each day's flow, under the same column names. Adds annual means and loads.",
        flag=Flag(_LOADS, "FILE"),
    )
    flow_unit: str | None = option(
        None,
        "Such as m3/s or cfs. With the values' unit, it adds those loads in kilograms.",
        flag=Flag(_LOADS, "UNIT"),
    )
    start_month: int = option(
        1,
        "The month in which those years start; 10 for water years.",
        whole(1),
        Flag(_LOADS, kind=int),
    )

    flow_window: int | None = option(
        None,
        "Normalise each year with the flows of only this many years round it, such as 15.",
        optional(whole(2)),
        Flag(_LOADS, "YEARS", int),
    )
    change: Any = option(
        None,
        "Two periods to compare in each annual figure, as in 2000-2004,2014-2018. By default they "
        "are the first and the last five years.",
        two_periods,
        Flag(_LOADS, "[PERIODS]"),
    )
    checks: bool = option(
        False,
        "Add the effects of season and flow, and plots of the model's checks and chains, to the "
        "report of one series.",
        switch,
        Flag("Output", kind=bool),
    )
    title: str | None = option(
        None, "The report's title, such as 'Ammonia at Little Rock'.", flag=Flag("Output", "TEXT")
    )

    @property
    def first_month(self) -> int:
        """Of a year of annual figures. By default a season that spans New Year stays whole."""
        if self.start_month > 1 or not {1, 12} <= set(self.months or ()):
            return self.start_month
        return max({*range(1, 13)} - {*self.months}, default=0) + 1

    @staticmethod
    def of_reading() -> list[str]:
        """The options of a table of trends that say how to read it."""
        of_model = "freq", "repeats", "noise", "sigma"
        roles = (name for name in Roles.declared() if name not in of_model)
        return [
            *roles,
            *Feedback.declared(),
            "sheet",
            "flow",
            "scale",
            "last",
            "months",
            "step",
            "intervention",
        ]

    @staticmethod
    def others() -> list[str]:
        """The options of `fit_table` that a table of trends leaves to the user."""
        reading = (name for name in Trend.of_reading() if name not in Trend.declared())
        sampling = "chains", "draws", "warmup", "thin", "seed", "dtype"
        return [*reading, "outliers", "slow", *sampling]


@dataclasses.dataclass(frozen=True, kw_only=True)
class DailyFlows(Options):
    daily: Any = option(
        None,
        "A table of each day's flow, for rise() and antecedent(). A sample with no flow takes its "
        "day's.",
        flag=Flag("Model", "FILE"),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileOptions(Options):
    dates: str | None = option(
        None,
        "day-first or month-first, where the file leaves it open.",
        optional(one_of(DATE_ORDERS)),
        Flag(_FILE, "ORDER"),
    )
    decimal: str | None = option(
        None,
        "The decimal mark, where the file leaves it open.",
        optional(one_of((".", ","))),
        Flag(_FILE, "MARK"),
    )
    encoding: str | None = option(
        None, "A codec's name, where the one detected is wrong.", flag=Flag(_FILE, "NAME")
    )
    sheet: str | None = option(
        None,
        "The name of a workbook's sheet, or * for them all as one table.",
        flag=Flag(_FILE, "NAME"),
    )
    header_line: int | None = option(
        None,
        "The line of the column names, counted from 1, where the one found is wrong.",
        optional(whole(1)),
        Flag(_FILE, kind=int),
    )
    zone: str | None = option(
        None,
        "The local zone, such as Europe/Berlin, of times that the file writes in UTC.",
        flag=Flag(_FILE, "NAME"),
    )
