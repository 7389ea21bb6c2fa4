"""Part a series into its background and the wells that are tested."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, as_argument, listed, warn
from jaxcens.base.rows import rows_labelled
from jaxcens.io.tables import selection
from jaxcens.io.tables.expressions import lookup
from jaxcens.io.tables.flag_columns import is_flag
from jaxcens.io.tables.headers import WELL
from jaxcens.io.tables.names import find_column
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.tables.roles import named_columns
from jaxcens.io.tables.series import Series
from jaxcens.monitoring.limits.plan import days_of
from jaxcens.monitoring.record import samples_of
from jaxcens.monitoring.series import SiteSeries

UNNAMED = "(no well)"
_NO_WELL = re.compile(
    r"flag|qual|remark|comment|note|detect|limit|dilution|method|year|month|quarter|season|round"
    r"|event|units?\b|date|time|sampler|analyst|batch|\b(?:lab\w*|type|[mr]?[dr]l|pql|lo[dq]|by)\b"
)


def column_of_wells(table: pd.DataFrame, well: Any, given: Mapping[str, Any]) -> Any:
    """None if each series is one well's."""
    by = selection.by_columns(given.get("by"), table)
    if well is not None:
        name = find_column(well, table.columns)
        return None if name in by else name
    if given.get("group") is not None:
        return given["group"]
    names = [name for name in table if WELL.fullmatch(spaced(name)) and name not in by]
    names = [name for name in names if table[name].nunique() > 1]
    if names[1:]:
        raise InputError(
            f"The wells may be in {listed(names)}; name their column as well= (--well)."
        )
    return next(iter(names), None)


def in_background(rows: Series, background: Any, table: pd.DataFrame) -> np.ndarray:
    """Of a whole column's rows. A choice that no row of the user's `table` meets is refused."""
    if not background:
        return np.ones(len(rows.table), bool)
    own = selection.with_row_numbers(rows.table, background)
    conditions, dates = selection.conditions_of(background, own), rows.selection.dates
    table = table if all(one.column in table for one in conditions) else own
    with rows_labelled(table.index):
        selection.pick_rows(table, conditions, dates)
    with rows_labelled(own.index):
        return np.all([selection.holds(one, own, dates) for one in conditions], axis=0)


def labels_of(series: SiteSeries) -> np.ndarray:
    """Each row's well. Letter case and spaces do not tell wells apart."""
    table = series.rows.table
    column = lookup(series.rows.roles.group, table)
    if column is None:
        return np.full(len(table), "", object)
    written = pd.Series(np.asarray(column, object))
    written = written.mask(selection.is_empty(written), UNNAMED)
    plain = written.astype("str").str.casefold().str.replace(r"\s+", "", regex=True)
    return written.groupby(plain).transform("first").to_numpy(object)


def _warn_of_spellings(series: SiteSeries, labels: np.ndarray) -> None:
    written = lookup(series.rows.roles.group, series.rows.table)
    pairs = () if written is None else zip(np.asarray(written, object), labels, strict=True)
    merged = {f"{a!r} as {b!r}" for a, b in pairs if b != UNNAMED and a != b}
    if merged:
        warn(f"Took the well {listed(sorted(merged))}; if they differ, rename one.")


def _in_bursts(times: np.ndarray, closer: float) -> bool:
    """As the samples of several wells are: many gaps are that much less than the mean gap."""
    gaps = np.diff(np.sort(times)).astype(float)
    return len(gaps) > 2 and bool((gaps <= gaps.mean() / closer).mean() > 0.4)


def _splits_a_well(column: pd.Series, visits: pd.DataFrame, named: bool) -> bool:
    """Whether its labels recur as those of wells do, and one tested well has several."""
    visits = visits.assign(label=column.to_numpy()).dropna().drop_duplicates()
    tested, background = visits[~visits["background"]], visits[visits["background"]]
    if not (tested.groupby("well")["label"].nunique() > 1).any():
        return False
    if visits.groupby("label")["time"].transform("nunique").gt(1).mean() < 0.5:
        return False
    spans = tested.groupby("label")["time"].agg(["min", "max"]).sort_values("min").to_numpy()
    at_once = (spans[1:, 0] <= spans[:-1, 1]).any()
    if tested["label"].isin(background["label"]).any():
        return bool(at_once and not named and _in_bursts(visits["time"].to_numpy(), 4))
    return bool(at_once or not named)


def _doubt_merged_wells(series: SiteSeries, labels: np.ndarray, inside: np.ndarray) -> None:
    """A clean well's samples would pass for the retests of one that leaks."""
    rows, whole = series.rows, series.rows.selection
    times = rows.times
    visits = pd.DataFrame({"well": labels, "time": times, "background": inside})
    used = [whole.column, *named_columns(rows.roles, rows.table), series.column.flow]
    used += [*whole.time_parts, whole.units.value]
    named = rows.roles.group is not None or any(WELL.fullmatch(spaced(n)) for n in whole.by)
    for name, column in rows.table.items():
        is_label = column.dtype.kind in "OSUiu" or (
            column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()
        )
        if name in used or not is_label or column.nunique() < 2 or _NO_WELL.search(spaced(name)):
            continue
        if _splits_a_well(column, visits, named) and not is_flag(str(name), column, None):
            seen = listed(column[~inside].dropna().unique())
            doubt(
                "mixed",
                f"The tested samples differ in {name} ({seen}), and were taken to be of one well.",
                f"If it names the wells, pass {as_argument('well', name)}; if it names other "
                f"series, {as_argument('by', [*whole.by, name])}.",
            )
            return
    tested = None if named else samples_of(series.some(np.flatnonzero(~inside)), None)
    if tested is not None and _in_bursts(np.unique(days_of(tested)), 10):
        doubt(
            "mixed",
            "The tested samples come days apart in each round, as those of several wells do, and "
            "no column names their wells.",
            "add one, and give it as well= (--well).",
        )


class Wellfield(NamedTuple):
    background: SiteSeries
    wells: dict[Any, SiteSeries]

    @classmethod
    def of(cls, series: SiteSeries, background: np.ndarray) -> "Wellfield":
        """`background` marks the whole column's rows. The series need not have been read."""
        inside, labels = background[series.rows.positions], labels_of(series)
        wells = {
            well: series.some(np.flatnonzero(~inside & (labels == well)))
            for well in pd.unique(labels[~inside])
        }
        return cls(series.some(np.flatnonzero(inside)), wells)


def check_wells(series: SiteSeries, background: np.ndarray, certain: bool) -> None:
    """`certain` says that the user named the column of wells."""
    labels = labels_of(series)
    _warn_of_spellings(series, labels)
    if not certain:
        _doubt_merged_wells(series, labels, background[series.rows.positions])
