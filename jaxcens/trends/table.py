"""`trend_table`: one row for each site and analyte."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arguments import require_known, require_number
from jaxcens.base.atomic import require_writable
from jaxcens.base.doubts import about, gathering, ignoring
from jaxcens.base.errors import InputError, by_text, listed, warn
from jaxcens.base.input_options import Conduct, Roles, Trend
from jaxcens.base.options import documenting
from jaxcens.base.progress import doing
from jaxcens.base.settings import Settings
from jaxcens.data.spacing import UNEVEN
from jaxcens.files.reading import Source
from jaxcens.fitting.one_series import announce
from jaxcens.formulas.expressions import find_column
from jaxcens.formulas.names import Verbatim, quoted
from jaxcens.formulas.observing import Rows, select_resolved
from jaxcens.formulas.roles import resolve
from jaxcens.results.fitted import Batch, Fitted, Unfitted
from jaxcens.text.dates import calendar_years, is_dated
from jaxcens.trends import rows as lines
from jaxcens.trends.batches import fit_each, for_each
from jaxcens.trends.choice import choose, shared_designs
from jaxcens.trends.kilograms import check_flow_unit
from jaxcens.trends.verdicts import judge
from jaxcens.trends.yearly import Years, check_daily, find_years

DEFAULTS = {
    "draws": Trend.DRAWS,
    "noise": True,
    "outliers": True,
    "repeats": "keep",
    "freq": UNEVEN,
}


def _model(settings: Settings) -> str:
    return (
        "The model is on the log scale: a straight trend, the season where the samples show it, "
        "and log flow where given; errors that are correlated in continuous time, "
        f"{'a slow process, ' * settings.slow}plus measurement noise"
        f"{' that is Student-t, for outliers' * settings.outliers}; and rows at one time kept as "
        "replicates."
    )


class Trends(NamedTuple):
    table: pd.DataFrame
    years: Years | None
    fits: Batch
    cautions: list[str]  # the warnings that were given
    model: str


@documenting(Trend, Roles, Settings, Conduct, others=[*Trend.others()])
def trend_table(
    table: pd.DataFrame | str | os.PathLike[str],
    column: str,
    *,
    time: Any,
    flow: str | None = None,
    by: str | list[str] | None = None,
    last: float | None = None,
    standard: Any = None,
    daily: Any = None,
    flow_unit: str | None = None,
    start_month: int = 1,
    report: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """How fast each series has changed, by the model that a careful analyst would fit.

    Returns a row a series, indexed by `by`: `percent_a_year` with its 95% interval, `p_increase`,
    that chance in words, the counts, limits and period, the formula, a `reason` where there is no
    answer, and in `warnings` the checks that doubt the row. `daily` puts a list of the annual
    figures in `attrs["annual"]`, with their models and units in `attrs["annual_notes"]`.
    `report` is a path for an HTML page.
    """
    require_known("option", options, [*Trend.others()])
    asked, conduct = Trend.among(locals()), Conduct.among(options)
    if report is not None:
        require_writable(Path(report))
    others = {"time": time, "by": by, "report": report}
    with ignoring(conduct.ignore), gathering():
        found = find_trends(Source.of(table), column, asked, options | others)
    if report is not None:
        write_trends(found, Path(report), [])
    if found.years is not None:
        found.table.attrs["annual"] = found.years.table.reset_index().to_dict("records")
        found.table.attrs["annual_notes"] = found.years.notes
    return found.table


def _selected(source: Source, column: str, flow: Any, roles: Roles) -> Rows:
    if roles.time is None:
        raise InputError("A trend needs the dates; give time= (--time).")
    resolved = resolve(source, roles)
    if not isinstance(time := resolved.roles.time, str):
        raise InputError("time must name a column of the table; add the dates to it as one.")
    terms = [f"trend({quoted(time)})", *[quoted(flow)] * bool(flow)]
    return select_resolved(Verbatim(f"log({quoted(column)}) ~ {' + '.join(terms)}"), resolved, 1)


def _in_window(series: dict[str, Rows], years: np.ndarray, last: float) -> dict[str, Rows]:
    """The window ends with the table's latest sample, so that all the series share it."""
    inside = ~(years <= np.nanmax(years) - require_number("last", last))
    return {k: part.take(np.flatnonzero(inside[part.positions])) for k, part in series.items()}


def _check_standard(rows: Rows, standard: Any) -> None:
    if standard is not None and rows.roles.group is not None:
        name = rows.roles.group if isinstance(rows.roles.group, str) else "the groups"
        raise InputError(
            "Groups share a trend but each has its own level, so there is no one level to compare "
            f"with the standard; give {name} as by= (--by) in place of group=, or leave out the "
            "standard."
        )
    column = rows.units.value
    number = standard is not None and standard not in list(rows.table)
    if number and rows.roles.to_unit is None and column in rows.table:
        units = rows.table[column].dropna().astype("str").str.strip().str.casefold().unique()
        if len(units) > 1:
            raise InputError(
                f"The values are in {listed(units)}, so the standard's unit is not clear; name it "
                "with to_unit= (--to-unit), or give the standard as a column."
            )


def find_trends(source: Source, column: str, asked: Trend, options: Mapping[str, Any]) -> Trends:
    """Call it in the `gathering` in which the file was read, so that the rows name its doubts."""
    given = DEFAULTS | {k: v for k, v in options.items() if v is not None}
    with gathering() as gathered:
        table, years, fits = _analyse(source, column, asked, given)
    table["warnings"] = [", ".join(gathered.checks(label)) for label in fits.series]
    cautions = list(dict.fromkeys(gathered.messages))
    _warn_of_reasons(fits)
    return Trends(table, years, fits, cautions, _model(Settings.among(given)))


def _analyse(
    source: Source, column: str, asked: Trend, given: Mapping[str, Any]
) -> tuple[pd.DataFrame, Years | None, Batch]:
    roles, settings = Roles.among(given), Settings.among(given).changed(store=())
    progress = Conduct.among(given).progress
    column = find_column(column, source.table.columns)
    flow = None if asked.flow in (None, "") else find_column(asked.flow, source.table.columns)
    rows = _selected(source, column, flow, roles)
    _check_standard(rows, asked.standard)
    whole = rows.by_series() if rows.by else {str(column): rows}
    times = rows.design.columns[rows.design.encoding.time_column]
    years = calendar_years(times)
    if settings.slow and not is_dated(times.to_numpy()):  # then they are years
        settings = settings.changed(prior={"slow_tau_median": 2.0})
    series = whole if asked.last is None else _in_window(whole, years, asked.last)
    daily = None if asked.daily is None else Source.of(asked.daily).table
    check_flow_unit(asked.flow_unit)
    if daily is not None:
        check_daily(rows, daily, flow, len(whole) == 1)
    if progress:
        announce([_model(settings)])
    if len(series) == 1 and given.get("report"):
        settings = settings.changed(store=Settings().store)
    design_of = shared_designs(rows, flow)
    fits = fit_each(series, lambda one: choose(one, flow, design_of, settings), progress, True)
    doubts = for_each(functools.partial(judge, latest=np.nanmax(years)), fits)
    fits |= {label: one for label, one in doubts.items() if isinstance(one, Unfitted)}
    found = []
    for label, one in fits.items():
        with about(label):
            found.append({"reason": doubts[label]} | lines.line(series[label], one, asked.standard))
    table = pd.DataFrame(found, _index(whole, rows), list(lines.COLUMNS))
    table = table.drop(columns=["level", "p_exceed"] * (asked.standard is None))
    table = table.astype(dict.fromkeys(("samples", "censored", "outliers"), "Int64"))
    if daily is None:
        return table, None, Batch(fits)
    answered = {k: (series[k], one) if isinstance(one, Fitted) else one for k, one in fits.items()}
    annual = find_years(answered, column, asked.changed(flow=flow, daily=daily), progress)
    return table, annual, Batch(fits)


def _index(series: Mapping[str, Rows], rows: Rows) -> pd.Index:
    if not rows.by:
        return pd.Index(list(series), name="series")
    firsts = [part.positions[0] for part in series.values()]
    return rows.table[rows.by].take(firsts).set_index(rows.by).index


def _warn_of_reasons(fits: Batch) -> None:
    if reasons := fits.reasons:
        label, reason = next(iter(reasons.items()))
        some = f"{len(reasons)} of {len(fits.series)} series have no answer ({listed(reasons)})"
        warn(f"{some}; see `reason`. {label}: {reason}")


def remarks(found: Trends, column: str) -> list[str]:
    """Each distinct model or reason, with the series that have it."""
    return by_text(dict(zip(found.fits.series, found.table[column].fillna(""), strict=True)))


@doing("Writing the report")
def write_trends(found: Trends, path: Path, notes: list[str]) -> None:
    from jaxcens.report import markup, page

    yearly, annual_notes = found.years or (None, [])
    notes = [found.model, *annual_notes, *notes]
    cautions = [f"Checks that doubt {words}." for words in remarks(found, "warnings")]
    cautions += found.cautions
    if len(found.fits.series) == 1 and found.fits.fitted:
        (fit,) = found.fits.fitted.values()
        years = None if yearly is None else yearly.droplevel(0)
        parts = page.one_series(fit, notes, yearly=years)
        if "p_exceed" in found.table:
            level, chance = found.table[["level", "p_exceed"]].iloc[0]
            words = (
                f"The level now is {level:.3g}, and above the standard with chance {chance:.0%}."
            )
            parts.insert(1, markup.paragraph(words))
    else:
        others = {} if yearly is None else {"Year by year": yearly}
        parts = page.many_series(found.table, found.fits, notes, others)
        cautions = [*remarks(found, "reason"), *found.cautions]
    parts[1:1] = [markup.paragraph(words, "caution") for words in cautions]
    markup.write(path, "Trends", parts)
