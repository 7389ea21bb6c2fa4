"""From a table to its limits, of compliance or of background."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.doubts import gathering
from jaxcens.base.errors import counted, warn_of_idle
from jaxcens.base.input_options import STANDARDS, Trend
from jaxcens.base.limit_options import Background, Compliance, LimitOptions
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.conversion import only_unit
from jaxcens.io.tables.names import quoted
from jaxcens.monitoring import reading, record
from jaxcens.monitoring.analysis import frame, warn_of_reasons
from jaxcens.monitoring.findings import SeriesResult, rows_behind
from jaxcens.monitoring.limits import standing, wells
from jaxcens.monitoring.limits.answering import Asking
from jaxcens.monitoring.limits.background import LIMITS
from jaxcens.monitoring.limits.compliance import OF_STATISTIC, OF_YEAR
from jaxcens.monitoring.limits.model import PRIOR, choose_for_limits
from jaxcens.monitoring.limits.ranks import DOUBLE
from jaxcens.monitoring.limits.to_background import Tested, against_background
from jaxcens.monitoring.limits.to_standards import against_standards
from jaxcens.monitoring.limits.undated import NO_DATE, with_times
from jaxcens.monitoring.limits.wellfield import column_of_wells
from jaxcens.monitoring.places import places_of
from jaxcens.monitoring.scales import has_no_true_zero
from jaxcens.monitoring.series import ByName, SiteSeries, read_network
from jaxcens.report.overview import Places
from jaxcens.run.dispatch import check_client

_OF_MINIMUM = "minimum", "p_below", "p_below_next_year", "below_minimum"
_OF_STANDARD = "standard", "p_exceed", "p_exceed_next_year", "above_standard"
_OF_BOUNDS = (
    *("minimum", "standard", "status", "complies", "p_below", "p_exceed", "p_below_next_year"),
    *("p_exceed_next_year", *OF_YEAR, "below_minimum", "above_standard"),
)
_OF_PLAN = "events", "comparisons"
_OF_RECORD = "samples", "censored", "first", "last", "highest_detected", "unit", "model", "reason"
_TEXTBOOK = (
    "These are the textbook's limits: the values are independent and normal on their scale, with "
    "no trend or season, and the prior is 1/σ."
)
_DOUBLE = (
    "Where nothing in the background is quantified, two results in a row at or above the reporting "
    "limit confirm an alarm. Those tests are not counted among the comparisons."
)


class Found(NamedTuple):
    table: pd.DataFrame
    results: dict[str, SeriesResult]  # by label, in the table's order
    wells: pd.DataFrame | None
    tested: list[Tested]  # in the order of `wells`
    notes: list[str]  # on what the figures are, and on how the table was read
    cautions: list[str]  # the warnings that were given
    rows: dict[str, Any]  # how many were used, and why the others were not
    places: Places | None  # of the wells that are held to background, or else of the series


def _compliance_in_words(asked: Compliance, results: list[SeriesResult]) -> list[str]:
    name = {"mean": "mean", 0.5: "median"}.get(asked.statistic, f"{asked.statistic} quantile")
    said = (
        f"`estimate` is the {name} over the period that was sampled. Each limit is one-sided, "
        f"with {100 * asked.confidence:g}% confidence. It is above or below a standard only if "
        "both limits are. It complies only if its last year's samples do too."
    )
    ends = (end for one in results if one.samples for end in one.samples.allowed)
    return [said, standing.VARYING] if any(map(record.varies, ends)) else [said]


def _plan_in_words(
    asked: Background, results: list[SeriesResult], tested: list[Tested]
) -> list[str]:
    rows, said = [one.row for one in results if one.answer is not None], []
    if rated := [row for row in rows if row["model"] != DOUBLE or not tested]:
        fewest, most = (end(row["events"] for row in rated) for end in (min, max))
        rounds = f"{fewest} to " * (fewest < most) + counted(most, "round")
        said.append(
            f"With {asked.retest} testing, the prediction limits are set for a "
            f"{100 * asked.rate:g}% chance of any false alarm in a year of {rounds}, each of "
            f"{counted(rated[0]['comparisons'], 'comparison')}. With 95% confidence, 95% of "
            "background values lie below the tolerance limit."
        )
    if any(row["model"] == DOUBLE for row in rows):
        said.append(_DOUBLE)
    return [" ".join(said) or "No series has a limit."]


def _period_in_words(tested: list[Tested], start: float) -> list[str]:
    each = [one.samples.times[one.samples.years >= start] for one in tested if one.samples]
    if not sum(map(len, each)):
        return []
    first, last = (str(end(np.concatenate(each)))[:10] for end in (np.min, np.max))
    return [
        f"Wells are judged on their samples from {first} to {last}, against all the background."
    ]


def _columns_of_compliance(given: Mapping[str, Any], rows: list[dict[str, Any]]) -> list[str]:
    """A range in one cell gives both ends, whichever option named it."""
    ends = {name for name in STANDARDS if name in given or any(name in row for row in rows)}
    unused = [*_OF_MINIMUM * ("minimum" not in ends), *_OF_STANDARD * ("standard" not in ends)]
    return [*OF_STATISTIC, *(name for name in _OF_BOUNDS if ends and name not in unused)]


def _table_of_wells(tested: list[Tested]) -> pd.DataFrame | None:
    if not tested:
        return None
    table = frame([one.row for one in tested], [one.key for one in tested], wells.COLUMNS)
    unused = ["lower_limit"] if table["lower_limit"].isna().all() else []
    return table.drop(columns=unused).astype({"exceedances": "Int64"})


def _on_its_scale(series: SiteSeries, stated: ByName) -> SiteSeries:
    """The prior on the sd of logarithms is far too wide for a pH, a temperature or a level."""
    rows = series.rows
    chosen = stated.of(stated.key_of([*series.key.values(), *series.analytes]))
    if chosen or not has_no_true_zero(
        series.analytes, only_unit(rows.table, rows.selection.units.value)
    ):
        return series
    return series._replace(rows=rows.on_scale(quoted(series.column.name)), linear=True)


def _undated(result: SeriesResult) -> SeriesResult:
    """Its picture counts the samples, in the table's order."""
    samples, row = result.samples, result.row | {"first": pd.NaT, "last": pd.NaT}
    if samples is not None:
        samples = samples._replace(times=samples.places + 1.0, years=samples.places + 1.0)
    return result._replace(row=row, samples=samples)


def find_limits(
    source: Source, column: Any, asked: LimitOptions, options: Mapping[str, Any]
) -> Found:
    """Call it in the `gathering` in which the file was read, so that the rows name its doubts."""
    given = (
        reading.DEFAULTS
        | {"draws": Trend.DRAWS}
        | {k: v for k, v in options.items() if v is not None}
    )
    check_client(given.get("client"))
    for name in ("flow", "step", "intervention", "retest_days") * asked.textbook:
        if given.pop(name, None) is not None:
            warn_of_idle(name, "the textbook's limits do not allow for it")
    last = Trend.among(given).last
    if isinstance(asked, Background):  # its `last` is the wells' period, and cuts no background
        given |= {"group": column_of_wells(source.table, asked.well, given), "last": None}
    timing = list[str]()
    if isinstance(asked, Compliance):
        source, given["time"], timing = with_times(source, given)
    choose = functools.partial(choose_for_limits, asked.textbook, isinstance(asked, Background))
    with gathering() as gathered:
        series, _, notes = read_network(source, column, Trend.among(given), given)
        notes += timing
        stated = ByName("scale", given.get("scale"))
        series = {label: _on_its_scale(one, stated) for label, one in series.items()}
        asking, tested = Asking(given, gathered, choose), list[Tested]()
        if isinstance(asked, Background):
            results, tested, start = against_background(series, asked, asking, source.table, last)
            said = _plan_in_words(asked, [*results.values()], tested)
            said += _period_in_words(tested, start)
            columns = [*LIMITS, *_OF_PLAN]
            if isinstance(given["group"], str):
                notes.append(f"The column {given['group']} names the wells.")
        else:
            assert isinstance(asked, Compliance)
            results = against_standards(series, asked, asking)
            said = _compliance_in_words(asked, [*results.values()])
            columns = _columns_of_compliance(given, [one.row for one in results.values()])
        for label, result in results.items():
            result.row["warnings"] = ", ".join(gathered.checks(label, *series[label].topics))
    if isinstance(given.get("time"), str) and given["time"] == NO_DATE:
        results = {label: _undated(one) for label, one in results.items()}
    cautions, rows = list(gathered.messages), [result.row for result in results.values()]
    warn_of_reasons(results)
    names = [name for name in _OF_RECORD if name != "unit" or any(row.get(name) for row in rows)]
    table = frame(rows, [one.key for one in series.values()], [*columns, "warnings", *names])
    table = table.astype({name: "Int64" for name in (*_OF_PLAN, "below_minimum") if name in table})
    judged = [one.samples for one in tested if one.samples and one.row["status"] != "no limit"]
    used = rows_behind(source, series.values(), results.values(), *judged)
    each = [one.source_rows for one in tested or series.values()]
    logged = not all(one.linear for one in series.values())
    if any("~" in row.get("model", "") for row in rows):
        said[1:1] = [_TEXTBOOK] if asked.textbook else [PRIOR] * logged
    places = places_of(source.table, each)
    return Found(
        table, results, _table_of_wells(tested), tested, said + notes, cautions, used, places
    )
