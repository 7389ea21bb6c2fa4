"""The commands that make a table of many series: `summary`, `trend`, and so on."""

import dataclasses
import itertools
import os
import pkgutil
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxcens.base.doubts import gathering, ignoring
from jaxcens.base.errors import InputError, by_text, listed
from jaxcens.base.input_options import (
    BY_COLUMN,
    SEVERAL_STANDARDS,
    STANDARDS,
    Feedback,
    FileOptions,
    Roles,
    Trend,
)
from jaxcens.base.limit_options import Background, Compliance, LimitOptions
from jaxcens.base.options import Flag, Options, option
from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.cli import options as o

if TYPE_CHECKING:
    import pandas as pd

    from jaxcens.monitoring.pipeline import Tables

_SETS = Trend, Roles, Feedback, Settings, FileOptions
_OF_TRENDS = [*Trend.declared(), *Trend.others(), *FileOptions.declared(), "region"]
_OF_LIMITS = [*LimitOptions.others(), *FileOptions.declared()]
_READING = [*Trend.of_reading(), *FileOptions.declared()]
BY_NAME = (*BY_COLUMN, *STANDARDS, "scale", "tails")
_PAIR = re.compile(r"([^=]*[^=<>!])=(?!=)(.*)")  # unlike the expression conc<=1
_OF_A_TREND = "percent_a_year", "change_a_year", "lower", "upper", "verdict", "warnings"
_FIRST = (  # the columns that a line has room for, of whichever table has them
    *_OF_A_TREND[:-1],
    *("complies", "status", "estimate", "lower_limit", "upper_limit", "minimum", "standard"),
    *("above_standard", "lower_prediction_limit", "prediction_limit", "tolerance_limit", "limit"),
    *("percent", "percent_lower", "percent_upper", "samples", "censored"),
    *("mean", "median", "p90", "p95", "warnings", "highest_detected"),
)
_ELSEWHERE = "Every figure, model and note is in --report FILE.html, --csv FILE.csv or --json."

Columns = Annotated[
    list[str],
    typer.Argument(
        help="The columns of values, or a pattern such as 'Cu*'; after any further files."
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Regional(Options):
    region: str | None = option(
        None,
        "Give the mean trend of each region in this column; or alone, of all the sites.",
        flag=Flag("The question", "[COLUMN]"),
    )


def _by_column(name: str, texts: list[str], columns: Collection[str]) -> Any:
    """One value for every column, which is the last given; or a dict, from COLUMN=VALUE."""
    matches = [_PAIR.fullmatch(text) for text in texts if text not in columns]
    pairs = [found for found in matches if found]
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


def _files_and_columns(file: Path, words: list[str]) -> tuple[Any, Any]:
    """Further files may follow the first, as a shell's pattern leaves them."""
    further = [*itertools.takewhile(os.path.isfile, words[:-1])]
    columns = words[len(further) :]
    return [file, *further] if further else file, columns if columns[1:] else columns[0]


def _in_order(table: "pd.DataFrame", first: Sequence[str]) -> "pd.DataFrame":
    return table[[*dict.fromkeys([*(name for name in first if name in table), *table])]]


def _both_trends(table: "pd.DataFrame") -> "pd.DataFrame":
    """A finding rests on both, so a series' line has both, each with its interval."""
    from jaxcens.report.headline import change_of

    rows, brief = table.to_dict("records"), table[["finding"]].copy()
    for title, kind in (("a year, as sampled", "realised_"), ("a year, lasting", "")):
        each = (change_of(row, kind=kind) for row in rows)
        brief[title] = [size and f"{size} ({interval})" for size, interval, _ in each]
    return brief.join(table.filter(["warnings", "above_standard", "samples", "censored"]))


def _print(found: "Tables", headline: list[str]) -> None:
    """The answer first. Several series have a line each, and one alone has all its columns."""
    from jaxcens.cli.terminal import fitted, wrapped
    from jaxcens.monitoring.loads.figures import briefly
    from jaxcens.report.headline import labels_of

    several, tables = len(found.table) > 1, dict(found.named)
    wide = ["reason"] if several else ["standing", "model", "reason"]
    below = {name: found.remarks(name) for name in wide if name in found.table}
    if "trends" in tables:
        tables["trends"] = (
            _both_trends(found.table) if several else found.table.drop(columns="finding")
        )
    if "change" in tables:
        tables["change"] = briefly(tables["change"])
    if "wells" in tables:
        wells = tables["wells"]
        names = map(" / ".join, labels_of(wells.index).to_numpy())
        own = wells["reason"].mask(wells["status"] == "no limit", "")
        below["reason"] += by_text(dict(zip(names, own, strict=True)))
    blocks = [list(map(wrapped, headline))]
    for place, (name, table) in enumerate(tables.items()):
        shown = table.drop(columns=["standing", "model", "reason"], errors="ignore")
        if not several and len(shown) == 1:
            shown = shown.replace("", None).dropna(axis=1)
        if several != (name == "trends"):
            shown = _in_order(shown, _FIRST if several else _OF_A_TREND)
        if not (several and name == "annual"):
            rows = fitted(shown, whole=not several) if len(table) else "No rows."
            blocks.append([*[f"{name.capitalize()}:"] * bool(place), rows])
    blocks += [[f"{k.capitalize()}:", *map(wrapped, lines)] for k, lines in below.items() if lines]
    blocks.append(
        list(map(wrapped, [_ELSEWHERE] if several else filter(None, [found.model, *found.footer])))
    )
    print("\n\n".join("\n".join(lines) for lines in blocks if lines))


def asking(
    name: str,
    question: str,
    help: str,
    sets: Sequence[type[Options]],
    flags: Collection[str],
    further: Mapping[str, str],
    **defaults: Any,
) -> Callable[..., None]:
    """The command for a `Question`, which is named as in "module:Class" and loaded on use.

    It takes those `flags` from the `sets` of options. `further` has the suffix of each further CSV
    file, and the flag that asks for it.
    """

    @o.taking(*sets, only=flags, by_column=BY_NAME, draws=Trend.DRAWS, **defaults)
    def command(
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
        with Progress("Starting"):
            from jaxcens.cli.console import beside, cluster, deliver, running, write_tables
            from jaxcens.io.files.reading import read_file
            from jaxcens.monitoring import pipeline, provenance

            kind = pkgutil.resolve_name(question)

        o.as_arguments(options)
        file, chosen = _files_and_columns(file, column)
        daily = options.get("daily") and Path(options["daily"])
        suffixes = ["", *(suffix for suffix, flag in further.items() if options[flag])]
        with running([file, daily], [*beside(csv, suffixes), report]) as warned:
            ignored, reading = Feedback.among(options).ignore, FileOptions.among(options)
            with ignoring(ignored), gathering(), cluster(scheduler) as client:
                source = read_file(file, reading)
                given = for_table(options, source.table.columns)
                given |= {"report": report, "out": out, "client": client}
                origin = provenance.of_call(name, file, chosen, given)
                if daily:
                    given["daily"] = read_file(daily, reading.changed(sheet=None, header_line=None))
                asked, found = pipeline.ask(kind, source, chosen, given)
            origin |= found.rows | {"command": o.typed.get()}
            main = next(iter(found.named.values()))
            tables = found.named | {"": main, "sites": None if main is found.table else found.table}
            write_tables(csv, {suffix: tables.get(suffix) for suffix in ("", *further)}, origin)
            if report:  # before any printing, which a closed pipe may end
                asked.write_report(found, report, origin)
            headline = asked.headline(found)
            if as_json:
                facts = dict[str, Any](found.further_notes)
                facts |= {
                    k: v for k, v in {"model": found.model, "notes": found.notes}.items() if v
                }
                if headline is not None:
                    facts["headline"] = headline
                deliver(found.named, True, None, **facts, warnings=warned, provenance=origin)
            else:
                _print(found, headline or [])
            if not pipeline.unrefused(found.results):
                raise typer.Exit(1)

    command.__name__, command.__doc__ = name, help
    return command


trend = asking(
    "trend",
    "jaxcens.monitoring.trends.question:TrendQuestion",
    "Say how fast each series in a file has changed. It needs no formula.",
    [*_SETS, Regional],
    _OF_TRENDS,
    {"annual": "daily", "change": "daily", "sites": "region"},
    outliers=True,
    slow=True,
)
summary = asking(
    "summary",
    "jaxcens.monitoring.limits.summary:SummaryQuestion",
    "Give each series' counts, mean, median and upper percentiles. It needs no dates.",
    _SETS,
    _OF_LIMITS,
    {},
)
compliance = asking(
    "compliance",
    "jaxcens.monitoring.limits.to_standards:ComplianceQuestion",
    "Say whether each series complies with its standard, and when one that is mending will.",
    [Compliance, *_SETS],
    [*Compliance.declared(), "standard", *_OF_LIMITS],
    {},
)
background = asking(
    "background",
    "jaxcens.monitoring.limits.to_background:BackgroundQuestion",
    "Give prediction and tolerance limits from background, and say which wells exceed them.",
    [Background, *_SETS],
    [*Background.declared(), *_OF_LIMITS],
    {"wells": "background"},
)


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
    file, chosen = _files_and_columns(file, column)
    with running([file], [csv], fits=False) as warned:
        with ignoring(Feedback.among(options).ignore), gathering():
            source = read_file(file, FileOptions.among(options))
            given = for_table(options, source.table.columns)
            found = read(source, chosen, given)
        if csv:
            write_csv(found.samples, csv)
        if as_json:
            tables = {"series": found.series, "samples": found.samples.set_index("source_row")}
            deliver(tables, True, None, notes=found.notes, warnings=warned)
        else:
            print(preview(found))
