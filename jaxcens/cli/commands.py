"""The list of commands. Each imports its work when it runs, so that help is quick."""

from typing import Annotated

import typer

import jaxcens
from jaxcens.cli import fitting, options, results, studying, tables

_EXAMPLES = {  # at the end of the help, where a terminal leaves the eye
    "check": "--time date",
    "summary": "--by site --report report.html",
    "trend": "--time date --by site --flow flow --report report.html",
    "compliance": "--time date --by site --standard 10 --report report.html",
    "background": "--time date --background well=UP-1 --report report.html",
}

app = typer.Typer(
    help="Bayesian regression for censored time series with autocorrelated errors.",
    cls=options.Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    tables.check,
    tables.summary,
    tables.trend,
    tables.compliance,
    tables.background,
    fitting.fit,
    results.compare,
    results.forecast,
    studying.study,
    fitting.example,
):
    example = _EXAMPLES.get(command.__name__)
    epilog = example and f"To start: jaxcens {command.__name__} lab.csv conc {example}"
    app.command(cls=options.Command, epilog=epilog)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcens {jaxcens.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass
