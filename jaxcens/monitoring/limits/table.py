"""`compliance_table` and `background_limits`: one row for each series."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxcens.base.arguments import require_known
from jaxcens.base.input_options import Feedback, FileOptions, Roles, Trend, Where
from jaxcens.base.limit_options import Background, Compliance, LimitOptions
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.io.data.types import Files, Time, Times
from jaxcens.monitoring.limits.to_background import BackgroundQuestion
from jaxcens.monitoring.limits.to_standards import ComplianceQuestion
from jaxcens.monitoring.pipeline import answer_table

if TYPE_CHECKING:
    from distributed import Client


@documenting(
    Compliance, Trend, Roles, Settings, Feedback, FileOptions, others=LimitOptions.others()
)
def compliance_table(
    table: pd.DataFrame | Files,
    column: str | Sequence[str],
    *,
    time: str | Times | None = None,
    by: str | list[str] | None = None,
    standard: float | str | Mapping[str, float | str] | None = None,
    minimum: float | str | Mapping[str, float | str] | None = None,
    statistic: str | float = "mean",
    confidence: float = 0.95,
    last: float | Sequence[float] | None = None,
    textbook: bool = False,
    report: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    **options: object,
) -> pd.DataFrame:
    """Whether each series complies with its standard, and when one that is mending will.

    The samples describe the period. A model places the non-detects, widens the limits of a short
    record, and looks ahead.

    Args:
        table: A DataFrame, or one or more files for `read_table`.
        column: The column of values, several, or a pattern, as in `trend_table`.
        time: The column of dates or numbers. By default it is the table's one column of dates, or
            those across the header; with neither, the samples are taken as independent.
        standard: The most that complies: a number, with or without its unit; a column; or a dict
            by analyte. Without this or a minimum, there are only the limits.
        report: A path for an HTML page.
        out: A folder that keeps each finished series, as in `trend_table`.
        client: A Dask client to fit the series on.
        **options: Any of the options below.

    Returns:
        A row for each series. It has the period's statistic as `estimate`, with a one-sided
        `lower_limit` and `upper_limit`; `complies`, which is "yes", "no" or "undecided"; the
        literal `status`, which is "above", "below", "within" a range, or "undecided"; `p_exceed`,
        the chance that the statistic is above the standard, and `p_exceed_next_year`, that one
        sample will be; `p_below` and `p_below_next_year` for a minimum; and for a series that is
        mending, `year_at_standard`, with a 95% interval whose end may be infinite.
        `warnings` names the checks that doubt the row, and `reason` says why a figure is lacking.
        `attrs["notes"]` states the prior.

    Examples:
        >>> import jaxcens as jc
        >>> table = jc.compliance_table(jc.load_example(), "conc", time="date", standard=1, last=5)
        >>> table.loc["conc", "status"]
        'below'
    """
    require_known("option", options, LimitOptions.others())
    return answer_table(ComplianceQuestion, "compliance_table", **locals())


@documenting(
    Background, Trend, Roles, Settings, Feedback, FileOptions, others=LimitOptions.others()
)
def background_limits(
    table: pd.DataFrame | Files,
    column: str | Sequence[str],
    *,
    time: str | Times | None = None,
    by: str | list[str] | None = None,
    background: Where = None,
    well: str | None = None,
    retest: str = "1-of-2",
    retest_days: float | None = None,
    tails: str | Mapping[str, str] | None = None,
    since: Time | None = None,
    events: int | None = None,
    comparisons: int | None = None,
    sharing: int | None = None,
    rate: float = 0.1,
    textbook: bool = False,
    report: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    **options: object,
) -> pd.DataFrame:
    """Prediction and tolerance limits from background wells, and which other wells exceed them.

    A series holds all its background wells, so `by` is usually the analyte. To hold each well to
    its own past, put the well in `by` too, and give its early dates as `background`.

    Args:
        table: A DataFrame, or one or more files for `read_table`.
        column: The column of values, several, or a pattern, as in `trend_table`.
        time: The column of dates or numbers. Leave it out if the dates run across the header.
        report: A path for an HTML page.
        out: A folder that keeps each finished series, as in `trend_table`.
        client: A Dask client to fit the series on.
        **options: Any of the options below.

    Returns:
        A row for each series, with its `prediction_limit` and any `lower_prediction_limit`; its
        `tolerance_limit`, for 95% of values with 95% confidence; the `events` and `comparisons`
        that were allowed for; `warnings` and `reason`. `attrs["notes"]` states the prior. With
        `background`, `attrs["wells"]` has a record for each other well and series. Its `status` is
        "confirmed", "awaiting retest", "cleared" by a retest or "within"; or, with a `reason`,
        "undecided", "no result" or "no limit".

    Examples:
        >>> import jaxcens as jc
        >>> early = {"time": "date", "background": "date < 2013"}
        >>> limits = jc.background_limits(jc.load_example(), "conc", **early)
        >>> limits.attrs["wells"][0]["status"] in ("within", "cleared")
        True
    """
    require_known("option", options, LimitOptions.others())
    return answer_table(BackgroundQuestion, "background_limits", **locals())
