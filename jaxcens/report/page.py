"""One self-contained HTML page. All text passes through `escape`."""

import base64
import io
import os
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from jaxcens.assess.influence import downweighted
from jaxcens.assess.residuals import residuals
from jaxcens.assess.summary import summary
from jaxcens.base.atomic import require_writable, write_text
from jaxcens.data.description import describe_data
from jaxcens.fitting.sampling import with_stored
from jaxcens.prediction.forecast import Forecast
from jaxcens.report import chain_plots, series_plots
from jaxcens.report.sentences import checks_in_words, estimates_in_words
from jaxcens.report.tables import footnotes, rounded
from jaxcens.results.arviz_io import AnyResult, one_or_many
from jaxcens.results.fitted import Fitted

_PLOTTED_SERIES = 12
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.5rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
img { max-width: 100% } figure { margin: 1.5rem 0 } figcaption { color: #555; font-size: .9rem }
.table { overflow-x: auto } table { border-collapse: collapse; font-size: .9rem }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #ddd;
         font-variant-numeric: tabular-nums; white-space: nowrap }
th:first-child, td:first-child { text-align: left }
"""


def _heading(title: str) -> str:
    return f"<h2>{escape(title)}</h2>"


def _items(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _table(table: pd.DataFrame) -> str:
    markup = rounded(table).reset_index().to_html(index=False, border=0, escape=True)
    return f'<div class="table">{markup}</div>' + "".join(f"<p>{n}</p>" for n in footnotes(table))


def _figure(figure: Figure, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    plt.close(figure)
    source, words = base64.b64encode(image.getvalue()).decode(), escape(caption)
    picture = f'<img alt="{words}" src="data:image/png;base64,{source}">'
    return f"<figure>{picture}<figcaption>{words}</figcaption></figure>"


def _write(path: Path, title: str, parts: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>"
    )
    write_text(
        path, f"{head}<body><h1>{escape(title)}</h1>\n" + "\n".join(parts) + "</body></html>"
    )


def _model(fit: Fitted) -> str:
    s = fit.settings
    errors = "continuous-time AR(1)" if fit.draws.tau is not None else f"AR({s.order})"
    noise = ", plus measurement noise" * fit.data.noisy
    return (
        f"The errors are {errors} with {s.innovations} innovations{noise}. The {s.method} "
        f"sampler ran {s.chains} chains of {s.draws:,} draws, from seed {s.seed}."
    )


def _one_series(fit: Fitted, notes: Sequence[str], forecast: Forecast | None) -> list[str]:
    whole, found = with_stored(fit), residuals(fit)
    parts = [
        _heading("What was read"),
        _items([*dict.fromkeys([*describe_data(fit.data), *notes]), _model(fit)]),
        _figure(series_plots.plot_series(whole), "The series, its limits and the imputed values."),
        _heading("Estimates"),
        _items(estimates_in_words(fit)),
        _table(summary(fit)),
        _figure(chain_plots.plot_posterior(fit), "Posterior densities and 95% intervals."),
    ]
    if forecast is not None:
        parts += [
            _heading("Forecast"),
            _figure(series_plots.plot_forecast(whole, forecast), "On the scale that was fitted."),
            _items(["The table is in the original units, with 95% intervals."]),
            _table(forecast.summary(scale="original")),
        ]
    parts += [
        _heading("Diagnostics"),
        _items(checks_in_words(fit, found)),
        _figure(series_plots.plot_residuals(found), "Residuals should be independent and normal."),
        _figure(series_plots.plot_predictive(fit), "The data should lie among the replicates."),
    ]
    if fit.settings.draws >= 100:
        parts += [
            _figure(series_plots.plot_influence(whole), "How far each row moves the estimates."),
            _figure(chain_plots.plot_running(fit), "The chains should settle and agree."),
        ]
    if fit.settings.innovations == "t" and len(rows := downweighted(whole)):
        parts += [_heading("Rows that were down-weighted most"), _table(rows.head(20))]
    return parts


def _one_of_many(number: int, fit: Fitted) -> list[str]:
    parts = [_items([*describe_data(fit.data), *estimates_in_words(fit)])]
    if number >= _PLOTTED_SERIES:
        return parts
    found = residuals(fit)
    return [
        *parts,
        _figure(series_plots.plot_series(fit), "The series, its limits and the imputed values."),
        _items(checks_in_words(fit, found)),
    ]


def write_report(
    idata: AnyResult,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write what was read, the estimates in words, the diagnostics and the plots as one page.

    `notes` are added to what was read. Of a batch, the first 12 series get a plot.
    """
    require_writable(Path(path))
    fits = one_or_many(idata)
    if isinstance(fits, Fitted):
        first, parts = fits, _one_series(fits, notes, forecast)
    else:
        table, first = _table(summary(fits)), next(iter(fits.fitted.values()))
        parts = [_items([*notes, _model(first)]), _heading("Estimates"), table]
        for number, (label, one) in enumerate(fits.series.items()):
            parts.append(_heading(str(label)))
            parts += (
                _one_of_many(number, one) if isinstance(one, Fitted) else [_items([one.reason])]
            )
    encoding = first.encoding
    _write(Path(path), f"{encoding.response} ~ {encoding.terms}" if encoding else "A fit", parts)


def write_comparison(table: pd.DataFrame, path: Path) -> None:
    advice = [
        "Higher elpd_loo, and lower waic and dic, are better.",
        "A difference under twice its standard error is no evidence either way.",
    ]
    _write(path, "Comparison of models", [_items(advice), _table(table)])
