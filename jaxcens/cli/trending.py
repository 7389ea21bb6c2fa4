"""The command `trend`."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxcens.base.doubts import gathering, ignoring
from jaxcens.base.errors import InputError, listed
from jaxcens.base.input_options import (
    BY_COLUMN,
    SEVERAL_STANDARDS,
    STANDARDS,
    Feedback,
    FileOptions,
    Roles,
    Trend,
)
from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.cli import options as o

if TYPE_CHECKING:
    import pandas as pd

_FLAGS = [*Trend.declared(), *Trend.others(), *FileOptions.declared()]
_READING = [*Trend.of_reading(), *FileOptions.declared()]
BY_NAME = (*BY_COLUMN, *STANDARDS, "scale", "tails")
_PAIR = re.compile(r"([^=]*[^=<>!])=(?!=)(.*)")  # unlike the expression conc<=1

Columns = Annotated[
    list[str],
    typer.Argument(help="The columns of values, or a pattern such as 'Cu*'."),
]
Region = Annotated[
    o.Text,
    typer.Option(
        metavar="[COLUMN]",
        help="Give the mean trend of each region in this column; or alone, of all the sites.",
        rich_help_panel="The trend",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER",
        help="Keep finished series here. A later run fits only those that are new or changed.",
        rich_help_panel="Output",
    ),
]


def _by_column(name: str, texts: list[str], columns: Collection[str]) -> Any:
    """One value for every column, which is the last given; or a dict, from COLUMN=VALUE."""
    pairs = [found for text in texts if text not in columns and (found := _PAIR.fullmatch(text))]
    if (
        name in STANDARDS
        and len(pairs) in (0, len(texts))
        and len({*texts}) > max(len({pair[1].strip() for pair in pairs}), 1)
    ):
        raise InputError(SEVERAL_STANDARDS.format(listed(texts)))
    if pairs and len(pairs) < len(texts):
        flag = f"--{name.replace('_', '-')}"
        raise InputError(f"Give {flag} once for all the columns, or only as COLUMN=VALUE.")
    return {pair[1].strip(): pair[2].strip() or None for pair in pairs} or texts[-1]


def for_table(options: dict[str, Any], columns: Collection[str]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value not in (None, [])}
    given |= {name: _by_column(name, given[name], columns) for name in BY_NAME if name in given}
    return given | ({"last": ",".join(given["last"])} if "last" in given else {})


def _answer_first(table: "pd.DataFrame") -> "pd.DataFrame":
    """Among many series, each has the headline's own words for it in place of its verdicts."""
    first = ["finding", "warnings"] if len(table) > 1 else ["verdict", "warnings"]
    hidden = {"finding", *first, *["verdict", "realised_verdict"] * (len(table) > 1)}
    names = [name for name in table if name not in hidden]
    place = names.index("p_increase") + 1
    return table[[*names[:place], *first, *names[place:]]]


@o.taking(
    *(Trend, Roles, Feedback, Settings, FileOptions),
    only=_FLAGS,
    by_column=BY_NAME,
    draws=Trend.DRAWS,
    outliers=True,
    slow=True,
)
def trend(
    file: o.File,
    column: Columns,
    *,
    region: Region = None,
    as_json: o.Json = False,
    csv: o.Csv = None,
    report: o.Report = None,
    out: Out = None,
    scheduler: o.Scheduler = None,
    **options: Any,
) -> None:
    """Say how fast each series in a file has changed. It needs no formula."""
    with Progress("Starting"):
        from jaxcens.cli.console import beside, cluster, deliver, running, write_tables
        from jaxcens.cli.terminal import wrapped
        from jaxcens.io.files.reading import read_file
        from jaxcens.monitoring import provenance
        from jaxcens.monitoring.analysis import find_trends
        from jaxcens.monitoring.changes import briefly
        from jaxcens.monitoring.reporting import remarks, write_trends
        from jaxcens.report.headline import headline

    o.as_arguments(options)
    daily = options["daily"] and Path(options["daily"])
    wanted = {"": True, "annual": daily, "change": daily, "sites": region}
    with running([file, daily], [*beside(csv, filter(wanted.get, wanted)), report]) as warned:
        with ignoring(Feedback.among(options).ignore), gathering(), cluster(scheduler) as client:
            reading = FileOptions.among(options)
            source = read_file(file, reading)
            given = for_table(options, source.table.columns) | {"region": region}
            given |= {"report": report, "out": out, "client": client}
            chosen = column if column[1:] else column[0]
            origin = provenance.of_call("trend_table", file, chosen, given)
            if daily:
                given["daily"] = read_file(daily, reading.changed(sheet=None, header_line=None))
            found = find_trends(source, chosen, Trend.among(given), given)
        origin |= found.rows | {"command": o.typed.get()}
        yearly, changes, notes, _ = found.years or (None, None, [], 1)
        main, sites = (found.regions, found.table) if region else (found.table, None)
        write_tables(csv, {"": main, "annual": yearly, "change": changes, "sites": sites}, origin)
        tables = {"regions": found.regions, "trends": found.table, "annual": yearly}
        tables["change"] = changes if as_json or changes is None else briefly(changes)
        if not as_json:
            tables["trends"] = _answer_first(found.table)
        wide = [name for name in ("standing", "model", "reason") if name in found.table]
        below = {name: remarks(found.results, name) for name in wide}
        facts: dict[str, Any] = {"model": found.model, "warnings": warned, "provenance": origin}
        facts |= {k: v for k, v in {"notes": found.notes, "annual_notes": notes}.items() if v}
        if len(found.table) > 1 or found.table["p_increase"].notna().any():
            facts["headline"] = headline(found.table)
        deliver({k: v for k, v in tables.items() if v is not None}, as_json, None, below, **facts)
        notes = [*notes, *facts.get("headline", ())]
        if notes and not as_json:
            print("", *map(wrapped, notes), sep="\n")
        if report:
            write_trends(found, report, origin)
        if found.table["p_increase"].isna().all():
            raise typer.Exit(1)


@o.taking(Trend, Roles, Feedback, FileOptions, only=_READING, by_column=BY_NAME)
def check(
    file: o.File, column: Columns, *, as_json: o.Json = False, csv: o.Csv = None, **options: Any
) -> None:
    """Show what trend would read from a file, with its warnings. It fits nothing."""
    from jaxcens.cli.console import deliver, running
    from jaxcens.cli.preview import preview
    from jaxcens.io.files.reading import read_file
    from jaxcens.monitoring.reading import read
    from jaxcens.report.tables import write_csv

    o.as_arguments(options)
    with running([file], [csv], fits=False) as warned:
        with ignoring(Feedback.among(options).ignore), gathering():
            source = read_file(file, FileOptions.among(options))
            given = for_table(options, source.table.columns)
            found = read(source, column if column[1:] else column[0], given)
        if csv:
            write_csv(found.samples, csv)
        if as_json:
            tables = {"series": found.series, "samples": found.samples.set_index("source_row")}
            deliver(tables, True, None, notes=found.notes, warnings=warned)
        else:
            print(preview(found))
