"""Cut a table into its series: one for each column of values, site and window of years."""

import dataclasses
import math
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxcens.base.doubts import about
from jaxcens.base.errors import InputError, listed
from jaxcens.base.input_options import BASES, BY_COLUMN, SEVERAL_STANDARDS, STANDARDS, Roles, Trend
from jaxcens.base.options import each
from jaxcens.base.periods import window_name
from jaxcens.base.rows import rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.across import CrossTable
from jaxcens.io.tables.daily import Daily
from jaxcens.io.tables.expressions import columns_in, lookup
from jaxcens.io.tables.headers import SITE
from jaxcens.io.tables.names import find_column, quoted
from jaxcens.io.tables.roles import columns_named, resolve
from jaxcens.io.tables.selection import conditions_of, names_in, with_row_numbers
from jaxcens.io.tables.series import Series, naming_rows, select
from jaxcens.io.tables.standards import Range, doubt_one_number, range_of, require_clear
from jaxcens.io.tables.time_columns import require_years, time_parts
from jaxcens.io.text.dates import month_of
from jaxcens.monitoring.choice import Adjustments
from jaxcens.monitoring.columns import (
    Families,
    for_columns,
    own_options,
    require_columns,
    require_unowned,
    value_columns,
)
from jaxcens.monitoring.steps import Step, Steps, method_columns


@dataclasses.dataclass(frozen=True)
class Column:
    """What the series of one column of values share."""

    name: str
    rows: Series
    flow: Any
    months: tuple[int, ...] | None
    steps: Steps
    latest: float  # the year from which windows count back


def topic_of(column: str) -> tuple[str, str]:
    """The label of the warnings that are about a whole column."""
    return "column", column


class SiteSeries(NamedTuple):
    key: dict[str, Any]  # its place in the table's index
    column: Column
    record: Int[np.ndarray, " row"]  # its site's rows among the column's, in any month and year
    rows: Series
    linear: bool
    base: float | None  # of the logarithms that its values are, if they are
    standards: dict[str, Any]  # the options `minimum` and `standard`, as they are for this series
    analytes: list[Any]  # the names of what was measured: from a long table, then the column's
    window: float = math.inf  # the years that were asked for
    allowed: Range | None = None  # for each row, once it is read

    @property
    def source_rows(self) -> Int[np.ndarray, " row"]:
        """Its rows' positions in the user's table."""
        return self.rows.selection.source_rows[self.rows.positions]

    @property
    def topics(self) -> tuple[Hashable, ...]:
        """The labels of the warnings about its column: all of it, and its own site's rows."""
        topic = topic_of(self.column.name)
        return topic, (topic, tuple(self.key[name] for name in self.rows.selection.by))

    def read(self) -> "SiteSeries":
        """With its intervals. Raises the reason if it has none."""
        if not len(self.rows.table):
            raise InputError("There are no samples in the window or the months; widen them.")
        if self.rows.intervals is not None:
            return self
        rows = self.rows.read(self.base)
        if not self.standards:
            return self._replace(rows=rows)
        with rows_labelled(rows.table.index):
            return self._replace(rows=rows, allowed=range_of(self.standards, rows, self.base))

    def some(self, rows: Int[np.ndarray, " kept"]) -> "SiteSeries":
        """They keep the intervals that were read with the rest, and so the same unit."""
        read = self.rows.intervals
        own = self.rows.take(rows)
        if read is not None:
            own = dataclasses.replace(own, intervals=read._replace(y=read.y[rows]))
        return self._replace(rows=own, allowed=self.allowed and self.allowed.take(rows))

    def modelled(self) -> tuple[Series, Adjustments, list[Step]]:
        """Its rows with a column for each step, what its model must allow for, and those steps."""
        rows, steps = self.column.steps.added_to(self.rows)
        predictors = [step.predictor for step in steps]
        return (
            rows,
            Adjustments(self.column.flow, predictors, self.column.months is not None),
            steps,
        )


class Network(NamedTuple):
    series: dict[str, SiteSeries]  # by label, in the table's order
    daily: Daily | None
    notes: list[str]  # on how the table was read


def _check_standards(name: str, rows: Series, series: list[SiteSeries]) -> None:
    """`series` take one value of that option. `rows` are their column's."""
    if rows.roles.group is not None:
        group = rows.roles.group if isinstance(rows.roles.group, str) else "the groups"
        raise InputError(
            "Groups share a trend but each has its own level, so there is no one level to compare "
            f"with the {name}; give {group} as by= (--by) in place of group=, or leave out the "
            f"{name}."
        )
    option, by_analyte = series[0].standards[name], dict[Any, list[np.ndarray]]()
    for one in series:
        by_analyte.setdefault(tuple(one.analytes), []).append(one.record)
    every = rows.take(np.unique(np.concatenate([one.record for one in series])))
    with rows_labelled(every.table.index):
        require_clear(name, option, every)
    for records in by_analyte.values():
        own = rows.take(np.unique(np.concatenate(records)))
        with naming_rows(own.table, rows.selection.by):
            doubt_one_number(name, option, own)


def _selected(
    source: Source, column: Any, flow: Any, roles: Roles, also: list[Any], alone: bool
) -> Series:
    source, roles = resolve(source, roles)
    if not isinstance(roles.time, str):
        raise InputError("time must name a column of the table; add the dates to it as one.")
    require_columns(roles, source.table)
    time, flows = find_column(roles.time, source.table), [flow] if flow in source.table else []
    rows = select(source, roles, f"log({quoted(column)})", [time, *flows], also, alone)
    with rows_labelled(rows.table.index):
        require_years(rows.table[time], rows.roles.time_unit)
    return rows.timed(flows)


def _in_months(rows: Series, months: tuple[int, ...] | None) -> Bool[np.ndarray, " row"]:
    """A row with no date is kept, so that its series says what is wrong with it."""
    if months is None:
        return np.ones(len(rows.table), bool)
    days = rows.days
    if days is None:
        raise InputError("months needs dates, and the times are numbers; give the samples' dates.")
    inside = np.isin(month_of(days) + 1, months) & ~np.isnat(days)
    if not inside.any():
        sampled = listed(np.unique(month_of(days[~np.isnat(days)]) + 1), 12)
        raise InputError(
            f"No sample is from the months {listed(months, 12)}; choose from {sampled}."
        )
    return inside | np.isnat(days)


class ByName:
    """An option that may be a dict, whose keys are columns of values or labels of `by`."""

    def __init__(self, name: str, option: Any, default: Any = None) -> None:
        self.name, self._default = name, default if isinstance(option, Mapping) else option
        self._keys = {str(k).casefold(): k for k in option} if isinstance(option, Mapping) else {}
        self._option, self._unused = option, set(self._keys.values())

    def key_of(self, names: list[Any]) -> Any:
        alike = (str(name).casefold() for name in names)
        keys = [self._keys[name] for name in alike if name in self._keys]
        self._unused -= set(keys)
        return next(iter(keys), None)

    def of(self, key: Any) -> Any:
        return self._default if key is None else self._option[key]

    def require_used(self) -> None:
        if self._unused:
            raise InputError(
                f"{self.name} names {listed(sorted(map(str, self._unused)))}, but no series has "
                "that name; give a column of values, or a label from the columns of by=."
            )


def _offered(across: CrossTable, asked: Any, by: Any) -> pd.DataFrame:
    """The labels down the side, as if they were columns. One other name may name all the values."""
    first = str(asked if isinstance(asked, str) else next(iter(asked), ""))
    labels = across.labels(first, by)[1]
    known = first.casefold() in map(str.casefold, labels) or re.search(r"[*?,]", first)
    free = isinstance(asked, str) and not known
    return pd.DataFrame(0.0, [0], [asked] if free else labels)


class _Reader:
    def __init__(self, source: Source, column: Any, asked: Trend, given: Mapping[str, Any]) -> None:
        shared = Roles.among({k: v for k, v in given.items() if k not in BY_COLUMN})
        self.across = CrossTable.of(source, shared.time)
        if self.across is not None:
            source, shared = self.across.source, shared.changed(time=self.across.time)
        if shared.time is None:
            raise InputError("A trend needs the dates; give time= (--time).")
        self.regions = columns_in(given.get("region"), source.table.columns)
        self.source, self.shared = source.with_labels(self.regions), shared
        self.asked, self.given, self.notes = asked, given, list[str]()
        table = self.source.table
        options = shared.time, shared.by, shared.group, names_in(shared.where), self.regions
        self.needed = columns_named([*options, asked.flow, asked.step], table)
        time_parts(shared.time, table.columns)  # refuses a wrong name
        self.stated = columns_named(map(given.get, STANDARDS), table)  # of standards
        self.named = columns_named(map(given.get, BY_COLUMN), table) + self.stated
        offered = table if self.across is None else _offered(self.across, column, shared.by)
        chosen = value_columns(column, offered, {*self.needed, *self.named})
        self.several = isinstance(chosen, list)
        self.columns: list[Any] = chosen if self.several else [chosen]
        require_unowned(given, table, self.columns)
        wide = self.several and self.across is None
        self.families = Families(table, self.columns, self.named) if wide else None
        self.steps = for_columns("step", asked.step, self.columns)
        self.interventions = for_columns("intervention", asked.intervention, self.columns)
        self.scale = ByName("scale", asked.scale, "log")
        self.standards = [ByName(name, given.get(name)) for name in STANDARDS]
        self.daily: Daily | None = None

    def _flow(self, table: pd.DataFrame) -> tuple[Any, pd.DataFrame]:
        """Its name, and the table without it if the daily table must give every sample's."""
        flow = self.asked.flow
        if flow in (None, ""):
            return None, table
        try:
            flow = find_column(flow, table.columns)
        except InputError:
            if self.asked.daily is None:
                raise
            return find_column(flow, self.asked.daily.columns), table
        absent = self.asked.daily is not None and table[flow].isna().all()
        return flow, table.drop(columns=flow) if absent else table

    def _rows(self, name: str) -> tuple[Series, Any]:
        """Without the other columns of values, which each series would otherwise copy."""
        source = self.source if self.across is None else self.across.column(name, self.shared)
        table = source.table
        options = own_options(table, name, self.columns, self.given, self.several)
        roles = self.shared.changed(**options)
        others: set[Any] = set()
        if self.families is not None:
            needed = [*self.needed, *columns_named(options.values(), self.named), *self.stated]
            table, others = self.families.table_for(name, needed)
        flow, table = self._flow(table)
        also = [*method_columns(self.steps.get(name), table), *self.stated]
        source, alone = source._replace(table=table), not self.columns[1:]
        rows = _selected(source, name, flow, roles, [*also, *others, *self.regions], alone)
        if self.several:
            paired = {role: getattr(rows.roles, role) for role in ("flag", "limit")}
            paired["unit"] = rows.selection.units.value if roles.unit is None else roles.unit
            said = [f"its {role} from {n}" for role, n in paired.items() if str(n) in table]
            self.notes += [f"{name} takes {listed(said)}."] * bool(said)
        return dataclasses.replace(rows, table=rows.table.drop(columns=list(others))), flow

    def series_of(self, name: str) -> Iterator[SiteSeries]:
        (rows, flow), asked = self._rows(name), self.asked
        sites = rows.split() if rows.selection.by else {name: rows.positions}
        if asked.daily is not None:
            self.daily = self.daily or Daily(asked.daily, rows.selection.by)
            self.daily.check(rows, flow, len(sites) == 1)
            rows, notes = self.daily.with_flows(rows, flow, sites.values()) if flow else (rows, [])
            self.notes += notes
        years = rows.years
        steps = Steps(self.steps.get(name), self.interventions.get(name), rows, name)
        latest = float(np.nanmax(years))
        column = Column(name, rows, flow, asked.months, steps, latest)
        seasonal, sharing = _in_months(rows, asked.months), dict[Any, list[SiteSeries]]()
        listed_windows = isinstance(asked.last, tuple)
        firsts = rows.table[rows.selection.by].take([own[0] for own in sites.values()])
        keys, chosen = firsts.to_dict("records") or [{}] * len(sites), _chosen_labels(rows)
        for own, key in zip(sites.values(), keys, strict=True):
            names = [*key.values(), name, *chosen.values()]
            analytes = [v for k, v in (chosen | key).items() if not re.search(SITE, k.casefold())]
            scale = self.scale.of(self.scale.key_of(names))
            linear = scale == "linear"
            stated = {one.name: (one.key_of(names), one) for one in self.standards}
            standards = {n: one.of(k) for n, (k, one) in stated.items() if one.of(k) is not None}
            key = self._with(key, "column", name) if self.several else key or {"series": name}
            for window in asked.last if listed_windows else [asked.last or math.inf]:
                part = rows.take(own[seasonal[own] & ~(years[own] <= latest - window)])
                series = SiteSeries(
                    self._with(key, "window", window) if listed_windows else key,
                    column,
                    own,
                    part.on_scale(quoted(name)) if linear else part,
                    linear,
                    BASES.get(scale),
                    standards,
                    [*analytes, name],
                    window,
                )
                for option in standards:
                    sharing.setdefault((option, stated[option][0]), []).append(series)
                yield series
        for (option, _), alike in sharing.items():
            _check_standards(option, rows, alike)

    @staticmethod
    def _with(key: dict[str, Any], level: str, value: Any) -> dict[str, Any]:
        if level in key:
            raise InputError(f"The table of trends needs the name {level!r}; rename that column.")
        return key | {level: value}


def _chosen_labels(rows: Series) -> dict[str, Any]:
    """What `where` holds to one value, such as the analyte of a long table."""
    where = rows.roles.where
    conditions = conditions_of(where, with_row_numbers(rows.selection.table, where))
    return {str(c.column): c.values[0] for c in conditions if c.sign == "=" and len(c.values) == 1}


def label_of(key: Mapping[str, Any]) -> str:
    return " / ".join(window_name(v) if k == "window" else str(v) for k, v in key.items())


def _with_standards(source: Source, given: Mapping[str, Any]) -> tuple[Source, dict[str, Any]]:
    """One standard for each row becomes a column. Any other list of them is refused."""

    def one(_: str, standard: Any) -> Any:
        nonlocal source
        standard = list(standard) if isinstance(standard, set | range) else standard
        if np.ndim(standard) == 0:
            return standard
        if np.size(standard) == 1:
            return np.ravel(standard).tolist()[0]
        if np.shape(standard) != (len(source.table),) and not isinstance(standard, pd.Series):
            raise InputError(SEVERAL_STANDARDS.format(listed(np.ravel(standard))))
        name = f"(standard {len(source.table.columns)})"
        source = source._replace(
            table=source.table.assign(**{name: lookup(standard, source.table)})
        )
        return name

    standards = {name: each(one)(name, given.get(name)) for name in STANDARDS}
    return source, {**given, **standards}


def read_network(source: Source, column: Any, asked: Trend, given: Mapping[str, Any]) -> Network:
    """`asked` holds the daily table itself. Whatever is wrong with the options is raised here."""
    source, given = _with_standards(source, {**given, "standard": asked.standard})
    reader, found = _Reader(source, column, asked, given), list[SiteSeries]()
    for name in reader.columns:
        with about(topic_of(name), joined=False):
            found += reader.series_of(name)
    for option in (reader.scale, *reader.standards):
        option.require_used()
    by = found[0].rows.selection.by
    sites = dict.fromkeys(tuple(one.key[name] for name in by) for one in found)
    place = {site: number for number, site in enumerate(sites)}
    found.sort(key=lambda one: place[tuple(one.key[name] for name in by)])
    notes = list(dict.fromkeys(reader.notes))
    return Network({label_of(one.key): one for one in found}, reader.daily, notes)
