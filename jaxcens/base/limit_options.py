"""The options of the tables of compliance and of background limits."""

import dataclasses
import re
from typing import Any

from jaxcens.base.arguments import require_number
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Trend
from jaxcens.base.options import Flag, Options, each, one_of, option, optional, switch, whole

_LIMITS = "The limits"
_MOST_SAMPLES = 4  # in a test and its retests


def _chance(low: float, high: float) -> Any:
    return lambda name, value: require_number(name, value, low, high)


def _statistic(name: str, value: Any) -> str | float:
    """'mean', or a quantile."""
    if (text := str(value).strip().casefold()) in ("mean", "median"):
        return 0.5 if text == "median" else text
    if not re.fullmatch(r"0?\.\d*[1-9]\d*", text):
        raise InputError(f"{name} is {value!r}; give mean, median, or a quantile such as 0.95.")
    return float(text)


def _retest(name: str, value: Any) -> str:
    found = re.fullmatch(rf"1[- ]of[- ]([1-{_MOST_SAMPLES}])", str(value).strip().casefold())
    if not found:
        raise InputError(f"{name} is {value!r}; give 1-of-1, 1-of-2, 1-of-3 or 1-of-4.")
    return f"1-of-{found[1]}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class LimitOptions(Options):
    textbook: bool = option(
        False,
        "Take the values as independent and normal on their scale, with no trend or season and "
        "the prior 1/σ, as the US EPA's Unified Guidance does.",
        switch,
        Flag(_LIMITS, kind=bool),
    )

    @staticmethod
    def others() -> list[str]:
        """The options of a table of trends that these tables take too."""
        others = (name for name in Trend.others() if name not in ("outliers", "slow"))
        reading = (name for name in Trend.of_reading() if name in Trend.declared())
        return [*others, *reading, "title"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compliance(LimitOptions):
    minimum: Any = option(
        None,
        "The least that complies, given as a standard is. With a standard too, they make a range.",
        flag=Flag(_LIMITS, "VALUE"),
    )
    statistic: Any = option(
        "mean",
        "What is held to the standard: mean, median, or a quantile such as 0.95.",
        _statistic,
        Flag(_LIMITS, "NAME"),
    )
    confidence: float = option(
        0.95, "Of each one-sided limit.", _chance(0.5, 1), Flag(_LIMITS, kind=float)
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Background(LimitOptions):
    background: Any = option(
        None,
        "Which rows are background, written as for where, such as role=background. The others are "
        "then held to the limit. By default every row is background.",
        flag=Flag(_LIMITS, "CONDITION", list[str]),
    )
    well: str | None = option(
        None,
        "The column of wells. By default it is the one with a name such as well or station.",
        flag=Flag(_LIMITS, "COLUMN"),
    )
    retest: str = option(
        "1-of-2",
        "With 1-of-m, a test fails only if m samples in a row are outside the limit.",
        _retest,
        Flag(_LIMITS, "1-of-M"),
    )
    retest_days: float | None = option(
        None,
        "The days from a sample to its retest. By default it is the background's usual gap.",
        optional(require_number),
        Flag(_LIMITS, "DAYS", float),
    )
    tails: Any = option(
        None,
        "Which changes are alarms: upper, lower or both. By default it is both for pH, and upper "
        "for all else.",
        each(optional(one_of(("upper", "lower", "both")))),
        Flag(_LIMITS, "WHICH"),
    )
    since: Any = option(
        None,
        "Judge the wells from this date. By default it is over the file's last year. The "
        "background is not cut by it.",
        flag=Flag(_LIMITS, "DATE"),
    )
    events: int | None = option(
        None,
        "The rounds of sampling in a year. By default they are counted from the file.",
        optional(whole(1)),
        Flag(_LIMITS, kind=int),
    )
    comparisons: int | None = option(
        None,
        "The tests in each round, which are the site's wells times its analytes. By default they "
        "are counted from the file.",
        optional(whole(1)),
        Flag(_LIMITS, kind=int),
    )
    sharing: int | None = option(
        None,
        "How many of those tests use each limit. By default it is the wells that are held to it "
        "here, or else the comparisons over the table's series. 1 takes the tests as independent.",
        optional(whole(1)),
        Flag(_LIMITS, kind=int),
    )
    rate: float = option(
        0.1,
        "The chance of any false alarm in a year of those rounds and tests.",
        _chance(0, 0.5),
        Flag(_LIMITS, kind=float),
    )

    @property
    def samples(self) -> int:
        """That must all be outside the limit."""
        return int(self.retest[-1])
