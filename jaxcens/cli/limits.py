"""The commands `compliance` and `background`."""

from pathlib import Path
from typing import Any

import typer

from jaxcens.base.doubts import gathering, ignoring
from jaxcens.base.errors import by_text
from jaxcens.base.input_options import Feedback, FileOptions, Roles, Trend
from jaxcens.base.limit_options import Background, Compliance, LimitOptions
from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.cli import options as o
from jaxcens.cli.trending import BY_NAME, Columns, Out, for_table

_SETS = Trend, Roles, Feedback, Settings, FileOptions
_FLAGS = [*LimitOptions.others(), *FileOptions.declared()]


def _run(
    kind: type[LimitOptions],
    file: Path,
    column: list[str],
    as_json: bool,
    csv: Path | None,
    report: Path | None,
    out: Path | None,
    scheduler: str | None,
    options: dict[str, Any],
) -> None:
    with Progress("Starting"):
        from jaxcens.cli.console import beside, cluster, deliver, running, write_tables
        from jaxcens.cli.terminal import wrapped
        from jaxcens.io.files.reading import read_file
        from jaxcens.monitoring import provenance
        from jaxcens.monitoring.limits.analysis import find_limits
        from jaxcens.monitoring.limits.reporting import write_limits
        from jaxcens.monitoring.reporting import remarks
        from jaxcens.report.headline import labels_of, of_limits

    o.as_arguments(options)
    chosen, csvs = (
        column if column[1:] else column[0],
        ["", *["wells"] * bool(options.get("background"))],
    )
    with running([file], [*beside(csv, csvs), report]) as warned:
        with ignoring(Feedback.among(options).ignore), gathering(), cluster(scheduler) as client:
            source = read_file(file, FileOptions.among(options))
            given = for_table(options, source.table.columns)
            given |= {"report": report, "out": out, "client": client}
            origin = provenance.of_call("", file, chosen, given) | {"command": o.typed.get()}
            found = find_limits(source, chosen, kind.among(given), given)
        origin |= found.rows
        write_tables(csv, {"": found.table, "wells": found.wells}, origin)
        if report:  # before any printing, which a closed pipe may end
            write_limits(found, report, origin)
        tables = {"limits": found.table} | ({} if found.wells is None else {"wells": found.wells})
        below = {name: remarks(found.results, name) for name in ("model", "reason")}
        if found.wells is not None:
            names = map(" / ".join, labels_of(found.wells.index).to_numpy())
            own = found.wells["reason"].mask(found.wells["status"] == "no limit", "")
            below["reason"] += by_text(dict(zip(names, own, strict=True)))
        headline = of_limits(found.table, found.wells)
        facts = {"notes": found.notes, "headline": headline, "warnings": warned}
        deliver(tables, as_json, None, below, **facts, provenance=origin)
        if not as_json:
            print("", *map(wrapped, [*found.notes, *headline]), sep="\n")
        if all(result.answer is None for result in found.results.values()):
            raise typer.Exit(1)


@o.taking(
    Compliance,
    *_SETS,
    only=[*Compliance.declared(), "standard", *_FLAGS],
    by_column=BY_NAME,
    draws=Trend.DRAWS,
)
def compliance(
    file: o.File,
    column: Columns,
    *,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
    out: Out = None,
    scheduler: o.Scheduler = None,
    **options: Any,
) -> None:
    """Say whether each series complies with its standard, and when one that is mending will."""
    _run(Compliance, **locals())


@o.taking(
    Background, *_SETS, only=[*Background.declared(), *_FLAGS], by_column=BY_NAME, draws=Trend.DRAWS
)
def background(
    file: o.File,
    column: Columns,
    *,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
    out: Out = None,
    scheduler: o.Scheduler = None,
    **options: Any,
) -> None:
    """Give prediction and tolerance limits from background, and say which wells exceed them."""
    _run(Background, **locals())
