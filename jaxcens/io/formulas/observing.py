"""From a table's samples and a formula to `Observations`."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxcens.base.doubts import among_sites, doubt, note
from jaxcens.base.errors import InputError, counted, for_shell, warn
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.domain import OutsideDomain
from jaxcens.io.data.observations import Observations
from jaxcens.io.formulas import gp, lags
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.lines import with_lines
from jaxcens.io.formulas.parsing import Lag, read_terms
from jaxcens.io.tables import mixed, overlooked
from jaxcens.io.tables.expressions import lookup, response_of
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.response import Response, read_limit
from jaxcens.io.tables.samples import Positions, Samples
from jaxcens.io.text.dates import read_times, without_zone
from jaxcens.io.text.vocabulary import user_words

_MOST_UNDATED = 0.2  # of the rows; more than that are no slips


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rows(Samples):
    """Samples with their predictors."""

    design: Design
    for_trends: bool = False  # whose remedies are other than a formula's
    lagged: pd.DataFrame | None = None  # what each lag() is of, by row; and then the row's step
    lines: tuple[str, ...] = ()  # the terms that were added for a gp() of time

    @classmethod
    def of(cls, samples: Samples, response: str, terms: str, for_trends: bool = False) -> Self:
        table, roles = samples.table, samples.roles
        words = {word: kind for word, kind in user_words(roles.words).items() if kind == "missing"}
        known = {
            "time_parts": samples.whole.time_parts,
            "words": words,
            "time_unit": roles.time_unit,
            "sigma": roles.sigma,
        }
        with rows_labelled(table.index), among_sites(table[samples.whole.by]):
            table, lagged = _with_lags(samples, read_terms(terms, roles.sigma).lags, words)
            encoding, columns = Encoding.learn(response, terms, table, roles.time, **known)
            design, lines = with_lines(Design.of(encoding, columns))
        own: Any = {"for_trends": for_trends, "lagged": lagged, "lines": lines}
        return cls(**vars(samples), design=design, **own)

    def settings(self, given: Settings) -> Settings:
        """With what the formula itself asks for."""
        return given.changed(pooled=given.pooled or self.design.encoding.parsed.parted.pooled)

    def by_series(self) -> dict[str, Self]:
        return {label: self.take(rows) for label, rows in self.split().items()}

    def take(self, rows: Positions) -> Self:
        lagged = None if self.lagged is None else self.lagged.take(rows)
        return dataclasses.replace(super().take(rows), design=self.design.take(rows), lagged=lagged)

    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        """For later terms to use."""
        design = self.design._replace(columns=self.design.columns.assign(**columns))
        return dataclasses.replace(self, table=self.table.assign(**columns), design=design)

    def with_response(self, response: str) -> Self:
        encoding = dataclasses.replace(self.design.encoding, response=response)
        return dataclasses.replace(self, design=self.design._replace(encoding=encoding))

    def design_of(self, terms: str) -> Design:
        """Other terms of the same columns, learnt from these rows alone."""
        old = self.design.encoding
        table = self.table if old.zones else self.design.columns  # each series has its own zone
        known = {"time_parts": old.time_parts, "words": old.words, "time_unit": old.time_unit}
        with rows_labelled(table.index):
            return Design.of(*Encoding.learn(old.response, terms, table, self.roles.time, **known))

    def response(self) -> Response:
        """The intervals, on the formula's scale."""
        found, column = self.read().intervals, self.whole.column
        assert found is not None
        y = found.y
        try:
            with rows_labelled(self.table.index):
                for step in response_of(self.design.encoding.response)[1]:
                    y = y.transformed(step, self.table[column])
        except OutsideDomain as error:
            # A flag that was not named may show that they are non-detects.
            flagged = overlooked.look_censored(self.table, column, self.roles)[error.rows].any()
            message = str(error).replace(error.as_code, "") if flagged or found.explained else error
            raise InputError(f"{message} {self._untransformed()}") from None
        return found._replace(y=y)

    def _untransformed(self) -> str:
        """The same model on the file's own scale."""
        if self.for_trends:
            return "That is scale='linear' (--scale linear)."
        encoding, keyword, flag = self.design.encoding, "", ""
        formula = f"{quoted(response_of(encoding.response)[0])} ~ {encoding.terms}"
        if isinstance(self.roles.time, str):
            time = ",".join(encoding.time_parts) or self.roles.time
            keyword, flag = f", time={time!r}", f" --time {for_shell(time)}"
        return (
            f"That is fit_table({formula!r}, table{keyword}) "
            f"(jaxcens fit FILE {for_shell(formula)}{flag}), with your other options."
        )

    def times(self) -> Any:
        """As the formula read them, unless it did not, or a zone or an order of days applies."""
        encoding, dates = self.design.encoding, self.whole.dates
        read = self.design.columns.get(encoding.time_column)
        if read is not None and read.dtype.kind == "M" and not (encoding.zones or dates):
            return read.to_numpy()
        time = lookup(self.roles.time, self.table)
        return None if time is None else read_times(time, dates).array

    def _alone(self) -> Encoding:
        """The smooths, as these rows alone would have them."""
        old = self.design.encoding
        terms = " + ".join(f.text for f in old.parsed.factors.values() if f.function == "gp")
        return dataclasses.replace(old, terms=terms, fitted=self.design.columns.dropna())

    def _without_lacking(self, y: Censored) -> Censored:
        """A row with no predictor is a missing step. Before a lag can begin, that is no fault."""
        lacking, notes = np.isnan(self.design.X).any(1) & ~y.missing, y.notes
        if not lacking.any():
            return y
        most = max((lag.steps for lag in self.design.encoding.parsed.lags.values()), default=0)
        early = lacking & (self.lagged is not None and self.lagged.iloc[:, -1].to_numpy() < most)
        for cause, rows in (
            ("A lag reaches before the record", early),
            ("A predictor is missing", lacking & ~early),
        ):
            if rows.any():
                count = counted(int(rows.sum()), "row")
                notes += (f"{cause} in {count}, taken as missing steps: {name_rows(rows)}.",)
        if (lacking & ~early).any():
            warn(notes[-1])
        y = y.take(np.where(lacking, -1, np.arange(len(y))))
        y.notes = notes
        return y

    def _observe_dated(self, undated: np.ndarray, freq: Any, response: Response) -> Observations:
        """A row with no time has no place in a series, so the rest are fitted."""
        count, kept = counted(int(undated.sum()), "row"), np.flatnonzero(~undated)
        said = f"Left out {count} with no time: {name_rows(undated)}."
        if undated.mean() > _MOST_UNDATED:
            doubt("selection", f"{said} If a date serves several rows, write it in each.")
        elif _lie_far_out(response.y, undated):
            doubt("selection", f"{said} A value there is far from the rest, so fill its time in.")
        else:
            note("selection", f"{said} To keep a row, fill its time in.")
        y = response.y.take(kept)
        y.notes = (*response.y.notes, said)
        data = self.take(kept).observe(freq, response._replace(y=y))
        source = np.where(data.source < 0, -1, kept[data.source])
        return dataclasses.replace(data, source=source, labels=self.table.index)

    def observe(self, freq: Any, response: Response | None = None) -> Observations:
        """`response` is for a caller that has it already."""
        table, roles, design, whole = self.table, self.roles, self.design, self.whole
        y = (response := response or self.response()).y
        assumed = roles.noise is None
        with rows_labelled(table.index):
            time, group = self.times(), lookup(roles.group, table)
            if time is not None and 0 < pd.isna(time).sum() < len(time):
                return self._observe_dated(np.asarray(pd.isna(time)), freq, response)
            y = self._without_lacking(y)
            data = arrange(
                y,
                design.X,
                intercept=False,
                time=time,
                freq=freq,
                group=group,
                repeats=roles.repeats,
                noise=assumed or read_limit("noise", roles.noise, table, roles.words),
                table=table,
                **{name: side.set_axis(table.index) for name, side in design.sides.items()},
            )
        several = mixed.mixed_columns(whole.labels, self.positions, table, y, design.X, time, group)
        if several:
            mixed.warn_of_mixed(several, table, whole.by, self.for_trends)
        overlooked.warn_of_false_replicates(table, data, [*design.columns, *several], whole.by)
        if processes := design.encoding.processes:
            alone = self._alone().processes if whole.by else processes
            for name, state in processes.items():
                gp.doubt_lengths(name, state, alone[name])
        if self.lines:
            added = " + ".join(self.lines)
            data = data.noted(f"Added {added} to the formula, since gp() would shrink a trend.")
        seen, lagged = ~y.missing, None
        if self.lagged is not None:
            lagged = self.lagged.iloc[:, :-1].reset_index(drop=True).reindex(data.source).to_numpy()
        slopes = {name: rows[seen].mean(0) for name, rows in design.slopes.items() if seen.any()}
        return dataclasses.replace(
            data,
            names=design.layout.names,
            smooths=design.layout.smooths,
            slopes=slopes,
            limit_columns=response.limit_columns,
            assumes_noise=assumed,
            time_unit=roles.time_unit,
            lagged=lagged,
            numbers_serve=whole.alone and response.plain,
            ties_explained=response.explained,
        )


def _lie_far_out(y: Censored, rows: np.ndarray) -> bool:
    """Whether any is half the others' range beyond them, and so might decide a status."""
    others = y.recorded[~rows & ~y.missing]
    if not len(others):
        return False
    margin = np.ptp(others) / 2
    beyond = (y.lower > others.max() + margin) | (y.upper < others.min() - margin)
    return bool(beyond[rows].any())


def _with_lags(
    samples: Samples, wanted: Mapping[str, Lag], words: Mapping[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table with a column for each lag; and what `Rows` keeps of them."""
    table, roles = samples.table, samples.roles
    if not wanted:
        return table, None
    time, group = (lookup(option, table) for option in (roles.time, roles.group))
    time = None if time is None else without_zone(read_times(time, samples.whole.dates))
    values = np.column_stack([lags.unlagged(lag, table, words) for lag in wanted.values()])
    shifted, ages = np.empty_like(values), np.empty(len(table), int)
    for rows in samples.split().values() if samples.whole.by else [np.arange(len(table))]:
        when, where = (None if one is None else np.asarray(one)[rows] for one in (time, group))
        with rows_labelled(table.index[rows]):
            ages[rows], steps = lags.steps_of(len(rows), when, where, roles.freq)
        for j, lag in enumerate(wanted.values()):
            shifted[rows, j] = lags.at_steps(values[rows, j], steps, steps - lag.steps)
            values[rows, j] = lags.at_steps(values[rows, j], steps, steps)
    columns = dict(zip(wanted, shifted.T, strict=True))
    return table.assign(**columns), pd.DataFrame(values).assign(age=ages)
