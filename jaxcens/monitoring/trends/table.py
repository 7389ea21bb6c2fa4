"""`trend_table` and `regional_trend`: one row for each series, or for each region."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcens.base.arguments import require_known
from jaxcens.base.input_options import Feedback, FileOptions, Roles, Trend
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.io.data.types import Files, Table, Time, Times
from jaxcens.monitoring.pipeline import answer_table
from jaxcens.monitoring.trends.question import TrendQuestion
from jaxcens.monitoring.trends.regions import ALL

if TYPE_CHECKING:
    from distributed import Client

_OF_THE_RUN = "time", "by", "report", "out", "client"


@documenting(Trend, Roles, Settings, Feedback, FileOptions, others=[*Trend.others()])
def trend_table(
    table: pd.DataFrame | Files,
    column: str | Sequence[str],
    *,
    time: str | Times | None = None,
    flow: str | None = None,
    by: str | list[str] | None = None,
    last: float | Sequence[float] | None = None,
    standard: float | str | Mapping[str, float | str] | None = None,
    pool: str | None = None,
    detect: float | None = None,
    daily: Table | None = None,
    flow_unit: str | None = None,
    start_month: int = 1,
    flow_window: int | None = None,
    change: Sequence[int | tuple[int, int]] | str | bool | None = None,
    scale: str | Mapping[str, str] = "log",
    months: Sequence[int] | str | None = None,
    step: Time | Sequence[Time] | Mapping[str, Time] | None = None,
    intervention: Time | Sequence[Time] | Mapping[str, Time] | None = None,
    report: str | os.PathLike[str] | None = None,
    checks: bool = False,
    title: str | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    **options: object,
) -> pd.DataFrame:
    """How fast each series has changed, by the model that a careful analyst would fit.

    Args:
        table: A DataFrame, or one or more files for `read_table`.
        column: The column of values. Several names, or a pattern such as "Cu*", give rows for each.
            Each then takes the flag, limit and unit columns that are named after it; to pair
            others, give those options as dicts by column.
        time: Dates or numbers, in any order, or 'index'. In a table it may be several columns, as
            in Year,Month,Day. Leave it out if the dates run across the header.
        report: A path for an HTML page.
        out: A folder that keeps each finished series. A later call with the same folder fits only
            the series whose rows or options have changed.
        client: A Dask client to fit the series on.
        **options: Any of the options below.

    Returns:
        A row for each series, indexed by `by`, and by "column" and "window" where there are
        several. It has the lasting trend as `percent_a_year`, or `change_a_year` on the linear
        scale, with its 95% interval; `p_increase`, and that chance in words; a `q_value`, which
        allows for the number of rows; the same of the change over the years sampled, in columns
        that start with `realised_`; a `finding`, which puts both in words;
        where the interval holds zero, the `smallest_trend` that could have been found and
        the `years_needed` for a given one; what the samples themselves show; the formula; a
        `reason` where there is no answer; and in `warnings` the checks that doubt the row.
        `attrs["provenance"]` says what the table rests on, and `attrs["notes"]` how columns were
        paired. `daily` puts the annual figures in `attrs["annual"]`, their change between two
        periods in `attrs["change"]`, and their models and units in `attrs["annual_notes"]`.

    Examples:
        >>> import jaxcens as jc
        >>> trends = jc.trend_table(jc.load_example(), "conc", time="date", flow="flow")
        >>> trends.loc["conc", "verdict"]
        'a fall is highly likely'
    """
    require_known("option", options, Trend.others())
    return answer_table(TrendQuestion, "trend_table", **locals())


@documenting(
    Trend, Roles, Settings, Feedback, FileOptions, others=[*Trend.declared(), *Trend.others()]
)
def regional_trend(
    table: pd.DataFrame | Files,
    column: str | Sequence[str],
    *,
    time: str | Times | None = None,
    by: str | list[str] = "site",
    region: str | Mapping[Any, Any] | None = None,
    **options: object,
) -> pd.DataFrame:
    """The mean trend of each region's sites.

    Neighbouring sites share their weather, so their errors are not independent. The interval allows
    for as much sharing as their residuals show. Sites need not have the same dates or periods.

    Args:
        table: A DataFrame, or one or more files for `read_table`.
        column: The column of values. Several names, or a pattern such as "Cu*", give rows for each.
            Each then takes the flag, limit and unit columns that are named after it; to pair
            others, give those options as dicts by column.
        time: Dates or numbers, in any order, or 'index'. In a table it may be several columns, as
            in Year,Month,Day. Leave it out if the dates run across the header.
        by: The column that names the sites. Other columns here, such as the analyte, keep their
            series apart.
        region: The column that names each site's region, or a dict from site to region. By default
            all the sites are one region.
        **options: Any other argument of `trend_table`, such as `out`, `client`, `report` and those
            below.

    Returns:
        A row for each region. It has the mean of its sites' trends as `percent_a_year` or
        `change_a_year`, with `lower`, `upper`, `p_increase` and `verdict`; the number of `sites` in
        that mean, and of those left out as `unanswered`; and `share_rising`, the expected share of
        the sites whose trend is upward.

    Examples:
        >>> import pandas as pd
        >>> import jaxcens as jc
        >>> table = jc.load_example()
        >>> table = pd.concat([table[::2].assign(site="A"), table[1::2].assign(site="B")])
        >>> print(jc.regional_trend(table, "conc", time="date").loc["all", "sites"])
        2
    """
    require_known("option", options, [*Trend.declared(), *Trend.others(), *_OF_THE_RUN])
    region = ALL if region is None else region
    return answer_table(TrendQuestion, "regional_trend", **locals())
