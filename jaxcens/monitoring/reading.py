"""`read_samples`: all that a table of trends does before it fits anything. It needs no JAX."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import Gathered, about, for_each, gathering, ignoring
from jaxcens.base.errors import InputError, Unfitted, listed, listener, warn
from jaxcens.base.input_options import Feedback, FileOptions, Roles, Trend
from jaxcens.base.options import documenting
from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.io.data.domain import AS_FLOOR
from jaxcens.io.data.spacing import UNEVEN
from jaxcens.io.data.types import Files, Times
from jaxcens.io.files.reading import Source
from jaxcens.monitoring import record
from jaxcens.monitoring.biases import doubt_window
from jaxcens.monitoring.choice import Choice, Chooser, Designer, choose, shared_designs
from jaxcens.monitoring.scales import doubt_logarithm
from jaxcens.monitoring.series import SiteSeries, read_network

DEFAULTS = {"noise": True, "repeats": "keep", "freq": UNEVEN}


class Examined(NamedTuple):
    series: SiteSeries  # with its intervals, if it can be read
    choice: Choice | Unfitted


def examine(
    series: Mapping[str, SiteSeries], settings: Settings, shown: bool, chooser: Chooser = choose
) -> dict[str, Examined]:
    """Read each series once, and choose its model. One that any check doubts gets no model."""
    alone, read = len({tuple(one.analytes) for one in series.values()}) == 1, dict(series)
    gathered = listener.get() or Gathered()
    designers: dict[int, Designer] = {}  # by column; they are large, and go when this returns

    def chosen(label: str) -> Choice:
        bar.add(1)
        read[label] = one = series[label].read()
        assert one.rows.intervals is not None
        logged, unit = not (one.linear or one.base), one.rows.intervals.unit
        signed = logged and doubt_logarithm(one.analytes, unit, alone, chooser is choose)
        rows, wanted, steps = one.modelled()
        if id(one.column) not in designers:
            designers[id(one.column)] = shared_designs(one.column.rows, one.column.flow)
        try:
            choice = chooser(rows, wanted, designers[id(one.column)], settings)
        except InputError as error:  # a temperature below zero is no non-detect
            remedy = error.remedy.replace(AS_FLOOR, "") if signed else error.remedy
            raise InputError(error.cause, remedy, check=error.check) from None
        doubt_window(choice.data, one.window, one.column.latest)
        return choice._replace(steps=steps)

    def unless_doubted(label: str, choice: Choice | Unfitted) -> Choice | Unfitted:
        doubted = gathered.withheld(label, *series[label].topics)
        if doubted and isinstance(choice, Unfitted):  # a doubt often explains a refusal
            cause = f"{choice.cause or choice.reason} {doubted.cause}"
            return doubted._replace(reason=f"{choice.reason} {doubted.reason}", cause=cause)
        return doubted or choice

    with Progress("Reading the series", len(series), shown) as bar:
        choices = for_each(chosen, {label: label for label in series})
    return {k: Examined(read[k], unless_doubted(k, choice)) for k, choice in choices.items()}


class Reading(NamedTuple):
    samples: pd.DataFrame  # a row a sample
    series: pd.DataFrame  # a row a series
    examined: dict[str, Examined]
    notes: list[str]


def _tidy(series: list[SiteSeries]) -> pd.DataFrame:
    """In the table's own order."""
    responses = [one.rows.intervals for one in series if one.rows.intervals is not None]
    sizes, keys = [len(one.y) for one in responses], pd.DataFrame([one.key for one in series])
    keys = keys if series[0].rows.selection.by else keys.drop(columns="series", errors="ignore")
    times = [pd.Series(one.rows.stamps()) for one in series]
    columns = {
        "time": pd.concat(times, ignore_index=True),
        "lower": np.concatenate([one.y.lower for one in responses]),
        "upper": np.concatenate([one.y.upper for one in responses]),
        "source_row": np.concatenate([one.source_rows for one in series]),
    }
    if any(one.unit for one in responses):
        columns["unit"] = np.repeat(np.array([one.unit or None for one in responses]), sizes)
    if taken := [name for name in keys if name in columns and name != "unit"]:
        raise InputError(f"The table of samples needs the name {taken[0]!r}; rename that column.")
    table = keys.take(np.repeat(np.arange(len(series)), sizes)).reset_index(drop=True)
    table = table.assign(**{k: v for k, v in columns.items() if k not in keys})
    within = np.concatenate([one.rows.positions for one in series])
    return table.take(np.lexsort([within, table["source_row"]])).reset_index(drop=True)


def read(source: Source, column: Any, options: Mapping[str, Any]) -> Reading:
    """Call it in the `gathering` in which the file was read, so that the rows name its doubts."""
    given = DEFAULTS | {k: v for k, v in options.items() if v is not None}
    with gathering() as gathered:
        series, _, notes = read_network(source, column, Trend.among(given), given)
        found, rows = examine(series, Settings(outliers=True), Feedback.among(given).progress), []
        for label, (one, choice) in found.items():
            with about(label):
                row = record.describe(one, record.samples_of(one, None), np.nan)
                # A value with no logarithm can be read, but is often a code or a non-detect.
                if isinstance(choice, Unfitted) and choice.check == "scale":
                    warn(choice.reason, check="scale")
            checks = ", ".join(gathered.checks(label, *one.topics))
            rows.append(row | {"warnings": checks, "reason": getattr(choice, "reason", "")})
    readable = [one for one, _ in found.values() if one.rows.intervals is not None]
    reasons = {k: choice.reason for k, (_, choice) in found.items() if isinstance(choice, Unfitted)}
    unread = {k: why for k, why in reasons.items() if found[k].series.rows.intervals is None}
    if unread:
        label, reason = next(iter(unread.items()))
        if not readable:
            raise InputError(
                reason if len(found) == 1 else f"No series can be read. {label}: {reason}"
            )
        warn(
            f"Left out {len(unread)} of {len(found)} series that cannot be read "
            f"({listed(unread)}). {label}: {reason}"
        )
    keys = pd.DataFrame([one.key for one in series.values()])
    table = pd.DataFrame(rows, keys.set_index(list(keys)).index)
    return Reading(_tidy(readable), table, found, notes)


@documenting(Trend, Roles, Feedback, FileOptions, others=Trend.of_reading())
def read_samples(
    table: pd.DataFrame | Files,
    column: str | Sequence[str],
    *,
    time: str | Times | None = None,
    by: str | list[str] | None = None,
    **options: object,
) -> pd.DataFrame:
    """A table as `trend_table` reads it, with the same warnings. It fits nothing.

    Args:
        table: A DataFrame, or one or more files for `read_table`.
        column: The column of values, several, or a pattern, as in `trend_table`.
        time: The column of dates or numbers. Leave it out if the dates run across the header.
        **options: Any of the options below.

    Returns:
        A row for each sample, in the table's order. It has the `by` labels, "column" if there are
        several, and `time`; `lower` and `upper`, which are as in `Censored`, in the file's units;
        `source_row`, its position in the table; and `unit`, if that is known. A series that cannot
        be read is left out, with a warning. `attrs["series"]` has a record for each series: its
        counts, its `warnings`, and any `reason` why it could have no trend.

    Examples:
        >>> import jaxcens as jc
        >>> jc.read_samples(jc.load_example(), "conc", time="date").columns.tolist()
        ['time', 'lower', 'upper', 'source_row']
    """
    require_known("option", options, Trend.of_reading())
    with ignoring(Feedback.among(options).ignore), gathering():
        found = read(
            Source.of(table, options.get("sheet")), column, options | {"time": time, "by": by}
        )
    found.samples.attrs["series"] = found.series.reset_index().to_dict("records")
    return found.samples
