"""`trend_table` and `regional_trend`: one row for each series, or for each region."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcens.base.arguments import require_known
from jaxcens.base.atomic import require_writable
from jaxcens.base.doubts import gathering, ignoring
from jaxcens.base.input_options import Conduct, Roles, Trend
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.files.reading import Source
from jaxcens.trends.analysis import Trends, find_trends
from jaxcens.trends.regions import ALL
from jaxcens.trends.reporting import write_trends

if TYPE_CHECKING:
    from distributed import Client

_OF_THE_RUN = "time", "by", "report", "out", "client"


def _trends(table: Any, column: Any, options: Mapping[str, Any]) -> Trends:
    asked, conduct, report = Trend.among(options), Conduct.among(options), options.get("report")
    if report is not None:
        require_writable(Path(report))
    with ignoring(conduct.ignore), gathering():
        found = find_trends(Source.of(table), column, asked, options)
    if report is not None:
        write_trends(found, Path(report), [])
    return found


def _with_attributes(table: pd.DataFrame, found: Trends) -> pd.DataFrame:
    if found.notes:
        table.attrs["notes"] = found.notes
    if found.years is not None:
        table.attrs["annual"] = found.years.table.reset_index().to_dict("records")
        table.attrs["annual_notes"] = found.years.notes
    return table


@documenting(Trend, Roles, Settings, Conduct, others=[*Trend.others()])
def trend_table(
    table: pd.DataFrame | str | os.PathLike[str],
    column: str | Sequence[str],
    *,
    time: Any,
    flow: str | None = None,
    by: str | list[str] | None = None,
    last: float | Sequence[float] | None = None,
    standard: Any = None,
    daily: Any = None,
    flow_unit: str | None = None,
    start_month: int = 1,
    scale: str | Mapping[str, str] = "log",
    months: Sequence[int] | str | None = None,
    step: Any = None,
    report: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    **options: Any,
) -> pd.DataFrame:
    """How fast each series has changed, by the model that a careful analyst would fit.

    Returns a row a series, indexed by `by`: `percent_a_year` with its 95% interval, `p_increase`,
    that chance in words, the counts, limits and period, the formula, a `reason` where there is no
    answer, and in `warnings` the checks that doubt the row. `daily` puts a list of the annual
    figures in `attrs["annual"]`, with their models and units in `attrs["annual_notes"]`.
    `report` is a path for an HTML page.
    """
    require_known("option", options, Trend.others())
    named = {k: v for k, v in locals().items() if k in (*Trend.declared(), *_OF_THE_RUN)}
    found = _trends(table, column, options | named)
    return _with_attributes(found.table, found)


@documenting(Trend, Roles, Settings, Conduct, others=[*Trend.declared(), *Trend.others()])
def regional_trend(
    table: pd.DataFrame | str | os.PathLike[str],
    column: str | Sequence[str],
    *,
    time: Any,
    by: str | list[str] = "site",
    region: str | Mapping[Any, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The mean trend of each region's sites, allowing for the weather that they share."""
    require_known("option", options, [*Trend.declared(), *Trend.others(), *_OF_THE_RUN])
    named = {"time": time, "by": by, "region": ALL if region is None else region}
    found = _trends(table, column, options | named)
    assert found.regions is not None
    return _with_attributes(found.regions, found)
