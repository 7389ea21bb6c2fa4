"""The commands that take saved results: `compare` and `forecast`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcens as jc
from jaxcens.base.errors import warn_of_idle
from jaxcens.cli import options as o


def compare(
    results: Annotated[list[Path], typer.Argument(help="Results that fit saved with --out.")],
    max_order: Annotated[
        int | None, typer.Option(help="Refit one result with each order up to this.")
    ] = None,
    by: Annotated[str, typer.Option(help="Rank by elpd_loo, waic or dic.")] = "elpd_loo",
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
) -> None:
    """Compare saved fits of the same data, or the orders of one."""
    from jaxcens.cli.console import deliver, running

    # No shell has expanded *.nc on Windows.
    matches = ([] if path.exists() else sorted(path.parent.glob(path.name)) for path in results)
    results = [one for path, found in zip(results, matches, strict=True) for one in found or [path]]
    with running(results, [csv, report]) as warned:
        if len(results) == 1:
            if by != "elpd_loo":
                warn_of_idle("by", "one result's orders are ranked by elpd_loo")
            table = jc.select_order(results[0], max_order=max_order)
        elif max_order is None:
            folder = os.path.commonpath([path.resolve().parent for path in results])
            named = {str(path.resolve().relative_to(folder)): path for path in results}
            table = jc.compare(named, by=by)
        else:
            raise jc.InputError("--max-order refits one result; give one, or leave it out.")
        deliver({"comparison": table}, as_json, csv, warnings=warned)
        if report:
            from jaxcens.report import rendering

            rendering.write(report, "comparison.html", rendering.Sources(), table=table)


def _take_series(result: Path, label: str | None) -> Any:
    from jaxcens.analysis.results.arviz_io import one_or_many, series_called
    from jaxcens.analysis.results.fitted import Batch

    fits = one_or_many(result)
    if isinstance(fits, Batch):
        return series_called(fits, label, "--series")
    if label is not None:
        raise jc.InputError(f"--series is {label!r}; leave it out.")
    return fits


def forecast(
    result: o.Saved,
    steps: Annotated[int | None, typer.Option(help="How many steps of the grid.")] = None,
    time: Annotated[o.Texts, typer.Option(help="A date or time to forecast.")] = None,
    future: Annotated[
        Path | None, typer.Option(help="A file of future predictors, and times, a row a step.")
    ] = None,
    group: Annotated[o.Text, typer.Option(help="Which group of a fit with --group.")] = None,
    series: Annotated[o.Text, typer.Option(help="Which series of a fit with --by.")] = None,
    scale: Annotated[str, typer.Option(help="original, latent or recorded.")] = "original",
    prob: Annotated[float, typer.Option(help="The interval's probability.")] = 0.95,
    threshold: Annotated[
        float | None,
        typer.Option(help="Add a sample's chance of exceeding this, in original units."),
    ] = None,
    floor: Annotated[float | None, typer.Option(help="The future detection limit.")] = None,
    ceiling: Annotated[float | None, typer.Option(help="The future ceiling.")] = None,
    level: Annotated[
        bool, typer.Option("--level", help="Forecast the level beneath the noise, not a sample.")
    ] = False,
    seed: o.Seed = 0,
    dates: o.Dates = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
) -> None:
    """Forecast from a saved fit."""
    from jaxcens.cli.console import deliver, running
    from jaxcens.io.text.dates import read_times

    with running([result, future], [csv, report]) as warned:
        fit = _take_series(result, series)
        found = jc.forecast(
            fit,
            steps,
            jc.read_table(future, dates=dates) if future else None,
            time=read_times(time, dates) if time else None,
            group=group,
            floor=floor,
            ceiling=ceiling,
            noise=not level,
            seed=seed,
        )
        table = found.summary(prob, scale)
        if threshold is not None:
            table["exceedance"] = found.exceedance(threshold).to_numpy()
        deliver({"forecast": table}, as_json, csv, scale=scale, warnings=warned)
        if report:
            jc.write_report(fit, report, forecast=found)
