"""The report: the answer first, then how it was reached, and the chains last."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcens.assess.influence import downweighted, outliers
from jaxcens.assess.residuals import residuals
from jaxcens.assess.summary import summary
from jaxcens.base.atomic import require_writable
from jaxcens.base.errors import InputError, listed
from jaxcens.base.garbage import not_collecting
from jaxcens.base.progress import doing
from jaxcens.data.description import describe_data
from jaxcens.fitting.sampling import with_stored
from jaxcens.prediction import effects
from jaxcens.prediction.annual_means import annual
from jaxcens.prediction.forecast import Forecast
from jaxcens.report import answer_plots, chain_plots, markup, sentences, series_plots
from jaxcens.report.answer_plots import response_name
from jaxcens.report.style import legend_above, text
from jaxcens.results.arviz_io import AnyResult, one_or_many
from jaxcens.results.fitted import Batch, Fitted
from jaxcens.results.health import concerns

_MOST_EFFECTS, _MOST_TILES, _OPEN_YEARS = 6, 300, 16


def _tile(height: float = 2.3, **options: Any) -> tuple[Figure, Axes]:
    plot = Figure((3.8, height), **options)
    ax = plot.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return plot, ax


def _answer(fit: Fitted) -> list[str]:
    narrow, ax = _tile(3.3, layout="constrained")
    answer_plots.draw_trend(ax, fit, effects.trend_curve(fit), 3)
    legend_above(ax, 2)
    what = "trend, with seasons and other predictors averaged," if effects.has_trend(fit) else "fit"
    caption = f"{response_name(fit)} as recorded, and the {what} with its 95% band."
    return [
        markup.paragraph(sentences.answer(fit), "answer"),
        *(markup.paragraph(words, "caution") for words in sentences.cautions(fit)),
        markup.figure(answer_plots.plot_trend(fit), caption, narrow),
    ]


def _annual(fit: Fitted, given: pd.DataFrame | None, daily: Any) -> list[str]:
    if given is None and not effects.has_trend(fit):
        return []
    try:
        table = annual(fit, daily) if given is None else given
        words = "Means over each year, with 95% intervals. Open marks are years covered in part."
    except InputError:
        if daily is not None:
            raise
        table = effects.yearly_levels(fit)
        words = "The trend in the middle of each year. Means need the predictors on every day."
        return [markup.heading("Year by year"), markup.paragraph(words), _years(table)]
    ends = {
        name: (name, f"{name}_lower", f"{name}_upper") for name in table if f"{name}_lower" in table
    }
    tiles = []
    for name, columns in (ends or {"mean": ("median", "lower", "upper")}).items():
        plot, ax = _tile(2.6, layout="constrained")
        answer_plots.draw_years(ax, *(table[column] for column in (*columns, "partial")))
        tiles.append(markup.figure(plot, f"The {name.replace('_', ' ')} of {response_name(fit)}."))
    return [
        markup.heading("Year by year"),
        markup.paragraph(words),
        markup.tiles(tiles),
        _years(table),
    ]


def _years(table: pd.DataFrame) -> str:
    shown = markup.table(table)
    return shown if len(table) <= _OPEN_YEARS else markup.folded("The table of years", [shown])


def _effects(fit: Fitted) -> list[str]:
    tiles = []
    for name, curve in list(effects.effect_curves(fit).items())[:_MOST_EFFECTS]:
        plot, ax = _tile(2.6, layout="constrained")
        answer_plots.draw_curve(ax, curve)
        ax.set(xlabel=text(name), ylabel=text(response_name(fit)))
        if name == "month":
            ax.set_xticks(np.arange(12) + 1.5, "JFMAMJJASOND")
        elif curve.x[0] > 0 and curve.x[-1] > 8 * curve.x[0]:
            ax.set_xscale("log")
            answer_plots.plain_logarithms(ax.xaxis)
        tiles.append(markup.figure(plot, f"By {name}, with all else averaged."))
    return [markup.heading("Effects"), markup.tiles(tiles)] if tiles else []


def _checks(fit: Fitted, whole: Fitted) -> list[str]:
    found, enough = residuals(fit), fit.settings.draws >= 100
    plots = {
        "The series as fitted, its limits and the imputed values.": series_plots.plot_series(whole),
        "Residuals should be independent and normal.": series_plots.plot_residuals(found),
        "The data should lie among the replicates.": series_plots.plot_predictive(fit),
    }
    chains = {"Posterior densities and 95% intervals.": chain_plots.plot_posterior(fit)}
    if enough:
        plots["How far each row moves the estimates."] = series_plots.plot_influence(whole)
        chains["The chains should settle and agree."] = chain_plots.plot_running(fit)
    parts = [
        markup.heading("Checks of the model"),
        markup.items(sentences.checks_in_words(fit, found)),
    ]
    parts += [markup.figure(plot, caption) for caption, plot in plots.items()]
    if fit.outlying.any():
        rows = outliers(fit).nlargest(min(fit.outlying.sum(), 20), "chance")
        parts += [markup.heading("Likely outliers"), markup.table(rows)]
    if fit.settings.innovations == "t" and len(rows := downweighted(whole)):
        parts += [markup.heading("Rows that were down-weighted most"), markup.table(rows.head(20))]
    verdict = concerns(fit) or ["The chains agree, and there are enough effective draws."]
    figures = [markup.figure(plot, caption) for caption, plot in chains.items()]
    diagnostics = [markup.items(verdict), markup.table(summary(fit)), *figures]
    return [*parts, markup.folded("Chain diagnostics", diagnostics)]


@not_collecting()
def one_series(
    fit: Fitted,
    notes: Sequence[str],
    forecast: Forecast | None = None,
    daily: Any = None,
    yearly: pd.DataFrame | None = None,
) -> list[str]:
    whole, parts = with_stored(fit), [*_answer(fit), *_annual(fit, yearly, daily), *_effects(fit)]
    if forecast is not None:
        parts += [
            markup.heading("Forecast"),
            markup.figure(series_plots.plot_forecast(whole, forecast), "On the fitted scale."),
            markup.paragraph("The table is in the original units, with 95% intervals."),
            markup.table(forecast.summary(scale="original")),
        ]
    return [
        *parts,
        markup.heading("Estimates"),
        markup.items(sentences.estimates_in_words(fit)),
        markup.heading("What was read"),
        markup.items([*dict.fromkeys([*describe_data(fit.data), *notes]), sentences.model(fit)]),
        *_checks(fit, whole),
    ]


def _many_series(table: pd.DataFrame, fits: Batch, notes: Sequence[str]) -> list[str]:
    """The table, a small plot of each series, and then the details."""
    tiles, details = [], []
    for label, fit in list(fits.fitted.items())[:_MOST_TILES]:
        plot, ax = _tile()
        plot.subplots_adjust(0.15, 0.17, 0.97, 0.97)
        answer_plots.draw_trend(ax, fit, effects.trend_curve(fit), 2.5)
        tiles.append(markup.figure(plot, f"{label}: {sentences.answer(fit)}"))
    for label, one in fits.series.items():
        lines = (
            [*describe_data(one.data), sentences.model(one)]
            if isinstance(one, Fitted)
            else [one.reason]
        )
        details += [markup.heading(str(label)), markup.items(lines)]
    legend = "Dots are measured values, open marks are limits, and each band is 95%."
    legend += f" The first {_MOST_TILES} series are drawn." * (len(fits.fitted) > _MOST_TILES)
    return [
        markup.table(table),
        markup.items([*notes, legend]),
        markup.tiles(tiles),
        markup.folded("What was read of each series", details),
        *([markup.folded("Chain diagnostics", [markup.table(summary(fits))])] if tiles else []),
    ]


def _overview(fits: Batch) -> pd.DataFrame:
    """Each series' trends, or with none all its estimates."""
    table = summary(fits).iloc[:, :5]
    trends = table.index.get_level_values("parameter").str.contains(r"^percent_a_year|^beta.trend")
    percents = table.index.get_level_values("parameter").str.startswith("percent_a_year")
    return table[percents] if percents.any() else table[trends] if trends.any() else table


@doing("Writing the report")
def write_report(
    idata: AnyResult,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    notes: Sequence[str] = (),
    daily: Any = None,
) -> None:
    """Write one page: the answer, the data with their trend, the effects and the checks.

    `notes` are added to what was read, and `daily` is a table of predictors for `annual`. A batch
    gets a table, and a small plot of each series.
    """
    require_writable(Path(path))
    fits = one_or_many(idata)
    if isinstance(fits, Fitted):
        first, parts = fits, one_series(fits, notes, forecast, daily)
    else:
        first, parts = (
            next(iter(fits.fitted.values())),
            _many_series(_overview(fits), fits, notes),
        )
        unsure = [label for label, fit in fits.fitted.items() if concerns(fit)]
        words = f"The chains need a look for {listed(unsure, 20)}; see the diagnostics."
        parts[1:1] = [markup.paragraph(words, "caution")] * bool(unsure)
    encoding = first.encoding
    title = f"{encoding.response} ~ {encoding.terms}" if encoding else "A fit"
    markup.write(Path(path), title, parts)


def write_comparison(table: pd.DataFrame, path: Path) -> None:
    advice = [
        "Higher elpd_loo, and lower waic and dic, are better.",
        "A difference under twice its standard error is no evidence either way.",
    ]
    markup.write(path, "Comparison of models", [markup.items(advice), markup.table(table)])
