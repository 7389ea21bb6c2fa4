"""The command `trend`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxcens.base.doubts import gathering, ignoring
from jaxcens.base.input_options import Conduct, FileOptions, Roles, Trend
from jaxcens.base.settings import Settings
from jaxcens.cli import options as o

_FLAGS = [*Trend.declared(), *Trend.others(), *FileOptions.declared()]


@o.taking(
    Trend, Roles, Conduct, Settings, FileOptions, only=_FLAGS, draws=Trend.DRAWS, outliers=True
)
def trend(
    file: o.File,
    column: Annotated[str, typer.Argument(help="The column of the values.")],
    *,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
    **options: Any,
) -> None:
    """Say how fast each series in a file has changed. It needs --time, and no formula."""
    from jaxcens.cli.console import deliver, running
    from jaxcens.files.reading import read_file
    from jaxcens.report.tables import write_csv
    from jaxcens.trends.table import find_trends, remarks, write_trends

    o.as_arguments(options)
    daily = options["daily"] and Path(options["daily"])
    annual_csv = csv.with_stem(f"{csv.stem}_annual") if csv and daily else None
    with running([file, daily], [csv, annual_csv, report]) as warned:
        with ignoring(Conduct.among(options).ignore), gathering():
            reading = FileOptions.among(options)
            source = read_file(file, reading)
            if daily:
                options["daily"] = read_file(
                    daily, reading.changed(sheet=None, header_line=None)
                ).table
            found = find_trends(source, column, Trend.among(options), options | {"report": report})
        yearly, notes = found.years or (None, [])
        tables = {"trends": found.table} | ({} if yearly is None else {"annual": yearly})
        below = {name: remarks(found, name) for name in ("model", "reason")}
        facts = {"model": found.model, "warnings": warned} | (
            {"annual_notes": notes} if notes else {}
        )
        deliver(tables, as_json, csv, below, **facts)
        if notes and not as_json:
            print("", *notes, sep="\n")
        if annual_csv and yearly is not None:
            write_csv(yearly.reset_index(), annual_csv)
        if report:
            write_trends(found, report, [f"The file is {file.name}."])
        if found.table["percent_a_year"].isna().all():
            raise typer.Exit(1)
