"""A series and the terms of a formula become `Observations`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, counted, for_shell, warn
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censored_predictor import with_censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.formulas.layout import ColumnLayout
from jaxcens.io.formulas.terms.term import Term
from jaxcens.io.formulas.trends import slopes_by_row, with_lines
from jaxcens.io.tables import mixed
from jaxcens.io.tables.expressions import lookup, response_of
from jaxcens.io.tables.names import find_column, quoted
from jaxcens.io.tables.response import Response, read_limit
from jaxcens.io.tables.series import Positions, Series
from jaxcens.io.text.dates import is_dated

_MOST_UNDATED = 0.2  # of the rows; more than that are no slips


@dataclasses.dataclass(frozen=True)
class Design:
    """A series with its predictors."""

    series: Series
    encoding: Encoding
    layout: ColumnLayout
    columns: pd.DataFrame  # as the encoding reads them
    X: Matrix
    slopes: dict[str, Matrix]  # by trend
    sides: dict[str, pd.DataFrame]
    lagged: pd.DataFrame | None = None  # what each lag() is of, by row; and then the row's step
    lines: tuple[str, ...] = ()  # the terms that were added for a gp() of time
    own_lags: int = 0  # of the response, which the encoding lacks
    censored: Mapping[str, Censored] = dataclasses.field(default_factory=dict)  # by term

    @classmethod
    def of(cls, series: Series, terms: str, add_lines: bool = False) -> "Design":
        """The terms learn their levels, knots and origins from these rows."""
        table, times = series.table, series.times
        # Times in a zone are read again, since each series has its own.
        if times is not None and is_dated(times) and not series.zone:
            table = table.assign(**{find_column(series.roles.time, table.columns): times})
        with rows_labelled(table.index):
            encoding, columns = Encoding.learn(series, terms, table)
            X, lines = encoding.predictors(columns), tuple[str, ...]()
            if add_lines:
                encoding, lines = with_lines(encoding, columns)
                X = encoding.predictors(columns) if lines else X
            slopes, sides = slopes_by_row(encoding, columns, X), encoding.sides(columns)
        time = str(encoding.time_column)
        if series.times is None and time in columns:
            times, zone = columns[time].to_numpy(), encoding.zones.get(time)
            series = dataclasses.replace(series, times=times, zone=zone)
        return cls(series, encoding, encoding.layout, columns, X, slopes, sides, lines=lines)

    def settings(self, given: Settings) -> Settings:
        """With what the formula itself asks for."""
        parted = self.encoding.parsed.parted
        if parted.correlated and parted.blocks > 1:
            raise InputError(
                "A group's effects are all correlated, or none are; put them in one term, as in "
                f"(1 + x + z | {parted.group}), or write || to keep them independent."
            )
        pooled, correlated = given.pooled or parted.pooled, given.correlated or parted.correlated
        lagged = max(given.lagged, self.own_lags)
        return given.changed(pooled=pooled, correlated=correlated, lagged=lagged)

    def by_series(self) -> dict[str, "Design"]:
        return {label: self.take(rows) for label, rows in self.series.split().items()}

    def take(self, rows: Positions) -> "Design":
        return dataclasses.replace(
            self,
            series=self.series.take(rows),
            columns=self.columns.take(rows),
            X=self.X[rows],
            slopes={name: slopes[rows] for name, slopes in self.slopes.items()},
            sides={name: side.take(rows) for name, side in self.sides.items()},
            lagged=None if self.lagged is None else self.lagged.take(rows),
            censored={name: x.take(rows) for name, x in self.censored.items()},
        )

    def as_if_alone(self, series: Series) -> "Design":
        """For some of its rows, where the terms learn only a lone trend's origin."""
        rows = np.searchsorted(self.series.positions, series.positions)
        X, columns = self.X[rows], self.columns.take(rows)
        complete = ~np.isnan(X).any(1)
        trends = [term.columns[0] for term in self.layout.terms if term.kind == "trend"]
        X[:, trends] -= np.floor(X[complete][:, trends].min(0))
        fitted = columns if complete.all() else columns[complete]
        encoding = dataclasses.replace(self.encoding, response=series.scale, fitted=fitted)
        lone = self.layout.lone_trends
        slopes = {name: np.broadcast_to(slope, X.shape) for name, slope in lone.items()}
        return Design(series, encoding, self.layout, columns, X, slopes, {})

    def response(self) -> Response:
        """The intervals, on the formula's scale."""
        encoding, time, keyword, flag = self.encoding, self.series.roles.time, "", ""
        formula = f"{quoted(response_of(encoding.response)[0])} ~ {encoding.terms}"
        if isinstance(time, str):
            time = ",".join(encoding.time_parts) or time
            keyword, flag = f", time={time!r}", f" --time {for_shell(time)}"
        return self.series.response(
            f"That is fit_table({formula!r}, table{keyword}) "
            f"(jaxcens fit FILE {for_shell(formula)}{flag}), with your other options."
        )

    def observe(
        self, freq: Any, response: Response | None = None, for_trends: bool = False
    ) -> Observations:
        """`response` is for a caller that has it already. A table of trends has more remedies."""
        series, response = self.series, response or self.response()
        table, roles, by = series.table, series.roles, series.selection.by
        assumed = roles.noise is None
        with rows_labelled(table.index):
            time, group = series.stamps(), lookup(roles.group, table)
            if time is not None and 0 < pd.isna(time).sum() < len(time):
                # A row with no time has no place in a series, so the rest are fitted.
                undated = np.asarray(pd.isna(time))
                kept, y = np.flatnonzero(~undated), _without_undated(response.y, undated)
                data = self.take(kept).observe(freq, response._replace(y=y), for_trends)
                source = np.where(data.source < 0, -1, kept[data.source])
                return dataclasses.replace(data, source=source, labels=table.index)
            y = self._without_lacking(response.y)
            data = arrange(
                y,
                self.X,
                intercept=False,
                time=time,
                freq=freq,
                group=group,
                repeats=roles.repeats,
                noise=assumed or read_limit("noise", roles.noise, table, roles.words),
                table=table,
                **{name: side.set_axis(table.index) for name, side in self.sides.items()},
            )
        labels = series.selection.labels
        several = mixed.mixed_columns(labels, series.positions, table, y, self.X, time, group)
        if several:
            mixed.warn_of_mixed(several, table, by, for_trends)
        mixed.warn_of_false_replicates(table, data, [*self.columns, *several], by)
        self._doubt_terms()
        if self.lines:
            added = " + ".join(self.lines)
            data = data.noted(f"Added {added} to the formula, since gp() would shrink a trend.")
        seen, lagged, amounts = ~y.missing, None, None
        if self.encoding.amounts:
            amounts = self.columns[self.encoding.amounts].to_numpy(float, na_value=np.nan)
            amounts = np.where(data.source[:, None] < 0, np.nan, amounts[data.source])
        if self.lagged is not None:
            lagged = self.lagged.iloc[:, :-1].reset_index(drop=True).reindex(data.source).to_numpy()
        places = {term.factors[0].text: term.columns[0] for term in self.layout.terms}
        censored = {self.layout.names[places[text]]: x for text, x in self.censored.items()}
        data = with_censored(dataclasses.replace(data, names=self.layout.names), censored)
        return dataclasses.replace(
            data,
            smooths=self.layout.smooths,
            slopes={name: rows[seen].mean(0) for name, rows in self.slopes.items() if seen.any()},
            limit_columns=response.limit_columns,
            assumes_noise=assumed,
            time_unit=roles.time_unit,
            lagged=lagged,
            amounts=amounts,
            numbers_serve=series.selection.alone and response.plain,
            ties_explained=response.explained,
        )

    def _doubt_terms(self) -> None:
        """A series shares what the terms learnt from all, which may not suit it."""
        encoding = self.encoding
        learnt = alone = encoding.penalised
        checked = [text for text, term in learnt.items() if type(term).doubt is not Term.doubt]
        if checked and self.series.selection.by:
            terms, fitted = " + ".join(checked), self.columns.dropna()
            alone = dataclasses.replace(encoding, terms=terms, fitted=fitted).penalised
        for text in checked:
            learnt[text].doubt(text, alone[text])

    def _without_lacking(self, y: Censored) -> Censored:
        """A row with no predictor is a missing step. Before a lag can begin, that is no fault."""
        lacking = np.isnan(self.X).any(1) & ~y.missing
        if not lacking.any():
            return y
        most = max((lag.steps for lag in self.encoding.parsed.lags.values()), default=0)
        early = lacking & (self.lagged is not None and self.lagged.iloc[:, -1].to_numpy() < most)
        for cause, rows in (
            ("A lag reaches before the record", early),
            ("A predictor is missing", lacking & ~early),
        ):
            if rows.any():
                count = counted(int(rows.sum()), "row")
                y = y.noted(f"{cause} in {count}, taken as missing steps: {name_rows(rows)}.")
        if (lacking & ~early).any():
            warn(y.notes[-1])
        return y.without(lacking)


def _without_undated(y: Censored, undated: np.ndarray) -> Censored:
    said = f"Left out {counted(int(undated.sum()), 'row')} with no time: {name_rows(undated)}."
    if undated.mean() > _MOST_UNDATED:
        doubt("selection", f"{said} If a date serves several rows, write it in each.")
    elif _lie_far_out(y, undated):
        doubt("selection", f"{said} A value there is far from the rest, so fill its time in.")
    else:
        note("selection", f"{said} To keep a row, fill its time in.")
    return y.take(np.flatnonzero(~undated)).noted(said)


def _lie_far_out(y: Censored, rows: np.ndarray) -> bool:
    """Whether any is half the others' range beyond them, and so might decide a status."""
    others = y.recorded[~rows & ~y.missing]
    if not len(others):
        return False
    margin = np.ptp(others) / 2
    beyond = (y.lower > others.max() + margin) | (y.upper < others.min() - margin)
    return bool(beyond[rows].any())
