"""The command `study`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcens as jc
from jaxcens.cli import options as o

_KEYS = ("scenarios", "grid", "methods", "replicates", "seed", "fit", "models", "truth", "prob")
_LABELS = ("scenario", "model", "method", "parameter")
_SHOWN = ["truth", "bias", "sd", "coverage", "width", "detected", "not_converged", "failed"]
_SHOWN += ["diverged"]


def _read_design(path: Path) -> dict[str, Any]:
    from jaxcens.base.arguments import require_known

    try:
        design = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise jc.InputError(f"Cannot read {path}: {error}. Give a TOML file in UTF-8.") from None
    require_known("key", design, _KEYS)
    return {"scenarios": {}} | design


def study(
    design: Annotated[Path, typer.Argument(help="A TOML file of the function's arguments.")],
    out: Annotated[Path, typer.Option(help="The folder for the pieces, table.csv and plot.png.")],
    scheduler: o.Scheduler = None,
    as_json: o.Json = False,
) -> None:
    """Run a simulation study, or finish one that was stopped."""
    from jaxcens.base.atomic import replacing
    from jaxcens.cli.console import cluster, deliver, running
    from jaxcens.report.tables import write_csv

    with running([design], []) as warned:
        arguments = _read_design(design)
        with cluster(scheduler) as client:
            table = jc.study(**arguments, out=out, client=client)
        write_csv(table, out / "table.csv")
        with replacing(out / "plot.png") as scratch:
            jc.plot_study(table).savefig(scratch, dpi=130)
        table = table.set_index([key for key in _LABELS if key in table])
        deliver({"study": table if as_json else table[_SHOWN]}, as_json, None, warnings=warned)
