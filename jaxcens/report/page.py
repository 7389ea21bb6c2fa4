"""The report: the answer first, then how it was reached, and the chains last."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcens.analysis.assess.influence import downweighted, outliers
from jaxcens.analysis.assess.residuals import residuals
from jaxcens.analysis.assess.summary import summary
from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.prediction import effects
from jaxcens.analysis.prediction.annual_means import annual
from jaxcens.analysis.prediction.forecast import Forecast
from jaxcens.analysis.results.arviz_io import AnyResult, one_or_many
from jaxcens.analysis.results.fitted import Batch, Fitted
from jaxcens.analysis.results.health import concerns
from jaxcens.base.atomic import require_writable
from jaxcens.base.errors import InputError, listed
from jaxcens.base.garbage import not_collecting
from jaxcens.base.progress import doing
from jaxcens.io.data.description import describe_data
from jaxcens.io.data.types import Table
from jaxcens.report import answer_plots, chain_plots, charts, markup, sentences, series_plots
from jaxcens.report.answer_plots import response_name
from jaxcens.report.figures import figure
from jaxcens.report.style import legend_above, one_panel, text, tidy

_MOST_EFFECTS, _MOST_TILES, _OPEN_YEARS = 6, 300, 16


def _tile(height: float = 2.3, **options: Any) -> tuple[Figure, Axes]:
    plot = Figure((3.8, height), **options)
    return plot, tidy(plot.subplots())


def _answer(fit: Fitted) -> list[str]:
    curve, name = effects.trend_curve(fit), response_name(fit)
    (wide, large), (narrow, small) = one_panel(None), _tile(3.3, layout="constrained")
    for ax, size in ((large, 4), (small, 3)):
        answer_plots.draw_trend(ax, fit, curve, size)
        ax.set(ylabel=text(name))
    legend_above(large)
    legend_above(small, 2)
    what = "trend, with seasons and other predictors averaged," if effects.has_trend(fit) else "fit"
    return [
        markup.paragraph(sentences.answer(fit), "answer"),
        *(markup.paragraph(words, "caution") for words in sentences.cautions(fit)),
        figure(wide, f"{name} as recorded, and the {what} with its 95% band.", narrow),
    ]


def _annual(fit: Fitted, daily: Any) -> list[str]:
    if not effects.has_trend(fit):
        return []
    try:
        table = annual(fit, daily)
    except InputError:
        if daily is not None:
            raise
        words = "The trend in the middle of each year. Means need the predictors on every day."
        parts = [markup.paragraph(words), _years(effects.yearly_levels(fit))]
        return [markup.heading("Year by year"), *parts]
    words = "Means over each year, with 95% intervals. Open marks are years covered in part."
    means = table.rename(columns={"lower": "median_lower", "upper": "median_upper"})
    chart = markup.captioned(charts.of_years(means, "median", response_name(fit), "year"), words)
    return [markup.heading("Year by year"), chart, _years(table)]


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
        tiles.append(figure(plot, f"By {name}, with all else averaged."))
    return [markup.heading("Effects"), markup.tiles(tiles)] if tiles else []


def _checks(fit: Fitted, whole: Fitted) -> list[str]:
    found, enough = residuals(fit), fit.settings.draws >= 100
    plots = {
        "The series as fitted, its limits and the imputed values.": series_plots.plot_series(whole),
        "Residuals should be independent and normal.": series_plots.plot_residuals(found),
        "The data should lie among simulated series.": series_plots.plot_predictive(fit),
    }
    chains = {"Posterior densities and 95% intervals.": chain_plots.plot_posterior(fit)}
    if enough:
        plots["How far each row moves the estimates."] = series_plots.plot_influence(whole)
        chains["The chains should settle and agree."] = chain_plots.plot_running(fit)
    findings = sentences.checks_in_words(fit, found)
    parts = [markup.heading("Checks of the model"), markup.items(findings)]
    parts += [figure(plot, caption) for caption, plot in plots.items()]
    if fit.outlying.any():
        rows = outliers(fit).nlargest(min(fit.outlying.sum(), 20), "chance")
        parts += [markup.heading("Likely outliers"), markup.table(rows)]
    if fit.settings.innovations == "t" and len(rows := downweighted(whole)):
        parts += [markup.heading("Rows that were down-weighted most"), markup.table(rows.head(20))]
    verdict = concerns(fit) or ["The chains agree, and there are enough effective draws."]
    figures = [figure(plot, caption) for caption, plot in chains.items()]
    diagnostics = [markup.items(verdict), markup.table(summary(fit, interval="equal")), *figures]
    return [*parts, markup.folded("Chain diagnostics", diagnostics)]


@not_collecting()
def effects_and_checks(fit: Fitted) -> list[str]:
    return [*_effects(fit), *_checks(fit, with_stored(fit))]


@not_collecting()
def _one_series(
    fit: Fitted, notes: Sequence[str], forecast: Forecast | None, daily: Any
) -> list[str]:
    whole, parts = with_stored(fit), [*_answer(fit), *_annual(fit, daily), *_effects(fit)]
    if forecast is not None:
        parts += [
            markup.heading("Forecast"),
            figure(series_plots.plot_forecast(whole, forecast), "On the fitted scale."),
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
        tiles.append(figure(plot, f"{label}: {sentences.answer(fit)}"))
    for label, one in fits.series.items():
        if isinstance(one, Fitted):
            lines = [*describe_data(one.data), sentences.model(one)]
        else:
            lines = [one.reason]
        details += [markup.heading(str(label)), markup.items(lines)]
    legend = "Dots are measured values, open marks are limits, and each band is 95%."
    legend += f" The first {_MOST_TILES} series are drawn." * (len(fits.fitted) > _MOST_TILES)
    parts = [markup.table(table), markup.items([*notes, legend]), markup.tiles(tiles)]
    parts.append(markup.folded("What was read of each series", details))
    if tiles:
        diagnostics = markup.table(summary(fits, interval="equal"))
        parts.append(markup.folded("Chain diagnostics", [diagnostics]))
    return parts


def _overview(fits: Batch) -> pd.DataFrame:
    """Each series' trends, or with none all its estimates."""
    table = summary(fits, interval="equal").iloc[:, :5]
    trends = table.index.get_level_values("parameter").str.contains(r"^percent_a_year|^beta.trend")
    percents = table.index.get_level_values("parameter").str.startswith("percent_a_year")
    return table[percents] if percents.any() else table[trends] if trends.any() else table


def write_report(
    idata: AnyResult,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    notes: Sequence[str] = (),
    daily: Table | None = None,
) -> None:
    """Write one page: the answer, the data with their trend, the effects and the checks.

    A batch gets a table, and a small plot of each series.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        path: The HTML file to write.
        forecast: What `forecast` gave, to add it to the page.
        notes: Sentences to add to the account of what was read.
        daily: A table of the predictors on every day, for annual means.

    Returns:
        Nothing.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.write_report(fit, "report.html")
    """
    require_writable(Path(path))
    markup.write(Path(path), *titled_parts(one_or_many(idata), notes, forecast, daily))


@doing("Writing the report")
def titled_parts(
    fits: Fitted | Batch, notes: Sequence[str], forecast: Forecast | None = None, daily: Any = None
) -> tuple[str, list[str]]:
    if isinstance(fits, Fitted):
        first, parts = fits, _one_series(fits, notes, forecast, daily)
    else:
        first = next(iter(fits.fitted.values()))
        parts = _many_series(_overview(fits), fits, notes)
        unsure = [label for label, fit in fits.fitted.items() if concerns(fit)]
        words = f"The chains need a look for {listed(unsure, 20)}; see the diagnostics."
        parts[1:1] = [markup.paragraph(words, "caution")] * bool(unsure)
    encoding = first.encoding
    return f"{encoding.response} ~ {encoding.terms}" if encoding else "A fit", parts


def write_comparison(table: pd.DataFrame, path: Path) -> None:
    advice = [
        "Higher elpd_loo, and lower waic and dic, are better.",
        "A difference under twice its standard error is no evidence either way.",
    ]
    markup.write(path, "Comparison of models", [markup.items(advice), markup.table(table)])
