"""The report of a fit, or of a batch of fits. It imports matplotlib, which a table's does not."""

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
from jaxcens.base.errors import InputError, Unfitted, listed
from jaxcens.base.garbage import not_collecting
from jaxcens.base.progress import doing
from jaxcens.io.data.description import describe_data
from jaxcens.io.data.types import Table
from jaxcens.report import answer_plots, chain_plots, charts, rendering, sentences, series_plots
from jaxcens.report.answer_plots import response_name
from jaxcens.report.style import embedded, legend_above, one_panel, text, tidy

_MOST_EFFECTS = 6
_MOST_TILES = 300
_MOST_ROWS = 20


def _tile(height: float = 2.3, **options: Any) -> tuple[Figure, Axes]:
    plot = Figure((3.8, height), **options)
    return plot, tidy(plot.subplots())


def _annual(fit: Fitted, daily: Table | None) -> dict[str, Any]:
    if not effects.has_trend(fit):
        return {}
    try:
        table = annual(fit, daily, realised=not fit.stationary)
    except InputError:
        if daily is not None:
            raise
        return {"years": effects.yearly_levels(fit)} if fit.stationary else {}
    means = table.rename(columns={"lower": "median_lower", "upper": "median_upper"})
    return {"years": table, "means": charts.of_years(means, "median", response_name(fit), "year")}


def _effects(fit: Fitted) -> dict[str, str]:
    images = {}
    for name, curve in list(effects.effect_curves(fit).items())[:_MOST_EFFECTS]:
        plot, ax = _tile(2.6, layout="constrained")
        answer_plots.draw_curve(ax, curve)
        ax.set(xlabel=text(name), ylabel=text(response_name(fit)))
        if name == "month":
            ax.set_xticks(np.arange(12) + 1.5, "JFMAMJJASOND")
        elif curve.x[0] > 0 and curve.x[-1] > 8 * curve.x[0]:
            ax.set_xscale("log")
            answer_plots.plain_logarithms(ax.xaxis)
        images[name] = embedded(plot)
    return images


@not_collecting()
def effects_and_checks(fit: Fitted, whole: Fitted | None = None) -> dict[str, Any]:
    """`whole` is the fit with its imputed values, if that is at hand."""
    found, whole = residuals(fit), with_stored(whole or fit)
    plots = {
        "series": series_plots.plot_series(whole),
        "residuals": series_plots.plot_residuals(found),
        "predictive": series_plots.plot_predictive(fit),
        "posterior": chain_plots.plot_posterior(fit),
    }
    if fit.settings.draws >= 100:
        plots["influence"] = series_plots.plot_influence(whole)
        plots["running"] = chain_plots.plot_running(fit)
    tables = {}
    if fit.outlying.any():
        count = min(fit.outlying.sum(), _MOST_ROWS)
        tables["Likely outliers"] = outliers(fit).nlargest(count, "chance")
    if fit.settings.innovations == "t":
        tables["Rows that were down-weighted most"] = downweighted(whole).head(_MOST_ROWS)
    checks = {
        "sentences": sentences.checks_in_words(fit, found),
        "images": {name: embedded(plot) for name, plot in plots.items()},
        "tables": tables,
        "concerns": concerns(fit),
        "summary": summary(fit, interval="equal"),
    }
    return {"effects": _effects(fit), "checks": checks}


def _what_was_read(fit: Fitted | Unfitted, notes: Sequence[str] = ()) -> list[str]:
    if isinstance(fit, Unfitted):
        return [fit.reason]
    return [*dict.fromkeys([*describe_data(fit.data), *notes]), sentences.model(fit)]


@not_collecting()
def _one_series(
    fit: Fitted, notes: Sequence[str], forecast: Forecast | None, daily: Table | None
) -> dict[str, Any]:
    values, whole = _annual(fit, daily), with_stored(fit)
    curve, name = effects.trend_curve(fit), response_name(fit)
    wide, large = one_panel(None)
    narrow, small = _tile(3.3, layout="constrained")
    for ax, size, columns in ((large, 4, 6), (small, 3, 2)):
        answer_plots.draw_trend(ax, fit, curve, size)
        ax.set(ylabel=text(name))
        legend_above(ax, columns)
    if forecast is not None:
        values["fan"] = embedded(series_plots.plot_forecast(whole, forecast))
        values["forecast"] = forecast.summary(scale="original")
    return values | {
        "answer": sentences.answer(fit),
        "cautions": sentences.cautions(fit),
        "response": name,
        "trending": effects.has_trend(fit),
        "beside": sentences.left_out_of_curve(fit),
        "wide": embedded(wide),
        "narrow": embedded(narrow, 180),
        "estimates": sentences.estimates_in_words(fit),
        "read": _what_was_read(fit, notes),
        **effects_and_checks(fit, whole),
    }


def _trends_among(table: pd.DataFrame) -> pd.DataFrame:
    """Each series' trends, or with none all its estimates."""
    names = table.index.get_level_values("parameter")
    for start in ("percent_a_year", "beta[trend"):
        rows = names.str.startswith(start)
        if rows.any():
            return table[rows]
    return table


def _many_series(fits: Batch, notes: Sequence[str]) -> dict[str, Any]:
    tiles = []
    for label, fit in list(fits.fitted.items())[:_MOST_TILES]:
        plot, ax = _tile()
        plot.subplots_adjust(0.15, 0.17, 0.97, 0.97)
        answer_plots.draw_trend(ax, fit, effects.trend_curve(fit), 2.5)
        tiles.append((label, sentences.answer(fit), embedded(plot)))
    table = summary(fits, interval="equal")
    return {
        "estimates": _trends_among(table.iloc[:, :5]),
        "unsure": listed((label for label, fit in fits.fitted.items() if concerns(fit)), 20),
        "notes": list(notes),
        "tiles": tiles,
        "cut": len(fits.fitted) > _MOST_TILES,
        "read": {label: _what_was_read(one) for label, one in fits.series.items()},
        "summary": table,
    }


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
    write(Path(path), one_or_many(idata), notes, forecast, daily)


@doing("Writing the report")
def write(
    path: Path,
    fits: Fitted | Batch,
    notes: Sequence[str],
    forecast: Forecast | None = None,
    daily: Table | None = None,
    facts: Any = None,
) -> None:
    if isinstance(fits, Fitted):
        template, values = "fit.html", _one_series(fits, notes, forecast, daily)
        first = fits
    else:
        template, values = "batch.html", _many_series(fits, notes)
        first = next(iter(fits.fitted.values()))
    title, encoding = "A fit", first.encoding
    if encoding:
        lags = (f"lag({encoding.response}, {k + 1})" for k in range(first.settings.lagged))
        title = f"{encoding.response} ~ {' + '.join([*lags, encoding.terms])}"
    rendering.write(path, template, rendering.Sources(facts), title=title, **values)
