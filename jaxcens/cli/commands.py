"""The list of commands. Each imports its work when it runs, so that help is quick."""

from typing import Annotated

import typer

import jaxcens
from jaxcens.cli import fitting, options, results, studying, tables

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
    app.command(cls=options.Command)(command)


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
