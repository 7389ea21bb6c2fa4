"""The commands `fit` and `example`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcens as jc
from jaxcens.base.doubts import gathering, ignoring, refusing
from jaxcens.base.errors import for_shell
from jaxcens.base.input_options import DailyFlows, Feedback, FileOptions, Roles
from jaxcens.base.settings import OF_ERRORS, Settings
from jaxcens.cli import options as o

_LISTED_ROWS = 10
_UNSTATED: dict[str, Any] = dict.fromkeys(OF_ERRORS)  # so that --order 1 differs from no --order


@o.taking(Roles, DailyFlows, Feedback, Settings, FileOptions, **_UNSTATED)
def fit(
    file: o.File,
    formula: o.Formula,
    *,
    out: o.Out = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
    influence: o.Influence = False,
    **options: Any,
) -> None:
    """Fit a formula to a file, and print the posterior's summary."""
    from jaxcens.analysis.fitting.from_table import as_asked, fit_source
    from jaxcens.cli.console import beside, deliver, running, write_tables
    from jaxcens.io.files.reading import read_file
    from jaxcens.monitoring import provenance

    o.as_arguments(options)
    daily = options["daily"] and Path(options["daily"])
    with running([file, daily], [out, *beside(csv, [""]), report]) as warned:
        given = {name: value for name, value in options.items() if name in Settings.declared()}
        roles, settings = as_asked(formula, Roles.among(options), given)
        if roles.by and influence:
            raise jc.InputError("--influence is for one series; pick it with --where, not --by.")
        weighted = settings.innovations == "t" and not roles.by
        if roles.by or not (out or report or influence or weighted):
            settings = settings.changed(store=())
        with ignoring(Feedback.among(options).ignore), refusing(), gathering() as gathered:
            source = read_file(file, reading := FileOptions.among(options))
            origin = provenance.of_call("", file, formula, options, "formula")
            days = daily and read_file(daily, reading.changed(sheet=None, header_line=None))
            result = fit_source(formula, source, roles, settings, True, days)
        origin |= provenance.of_fit(len(source.table), result) | {"command": o.typed.get()}

        if out:
            jc.save(result, out)
        tables = {"summary": jc.summary(result, interval="equal")}
        write_tables(csv, {"": tables["summary"]}, origin)
        if influence:
            tables["influence"] = jc.influence(result).nlargest(_LISTED_ROWS, "influence")
        if weighted:
            tables["downweighted"] = jc.downweighted(result).head(_LISTED_ROWS)
        if settings.outliers and not roles.by:
            tables["outliers"] = jc.outliers(result).nlargest(_LISTED_ROWS, "chance")
        read = _what_was_read(result)
        deliver(tables, as_json, None, read=read, warnings=warned, provenance=origin)
        if report:
            from jaxcens.report import page, rendering

            page.write(report, result, list(map(rendering.plain, gathered.causes)), facts=origin)


def _what_was_read(result: Any) -> list[str] | dict[Any, list[str]]:
    from jaxcens.analysis.results.fitted import Fitted
    from jaxcens.io.data.description import describe_data

    if isinstance(result, Fitted):
        return describe_data(result.data)
    return {
        label: describe_data(one.data) if isinstance(one, Fitted) else [one.reason]
        for label, one in result.series.items()
    }


def example(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("simulated_river.csv"),
) -> None:
    """Write a simulated laboratory file to try the other commands on."""
    from jaxcens.base.atomic import write_text
    from jaxcens.cli.console import running
    from jaxcens.io.files.datasets import EXAMPLE

    with running([], [file], fits=False):
        text = EXAMPLE.read_text(encoding="utf-8")
        if file.exists() and file.read_bytes() != text.encode():
            raise jc.InputError(f"{file} exists and holds something else; choose another path.")
        write_text(file, text)
    print(f"Try: jaxcens trend {for_shell(file)} conc --time date --flow flow")
