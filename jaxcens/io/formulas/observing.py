"""From a table's samples and a formula to `Observations`."""

import contextlib
import dataclasses
import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jaxcens.base.doubts import recording
from jaxcens.base.errors import InputError, counted, for_shell, warn
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.domain import OutsideDomain
from jaxcens.io.data.observations import Observations
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.parsing import read_terms, split_formula
from jaxcens.io.tables import mixed, overlooked
from jaxcens.io.tables.across import CrossTable
from jaxcens.io.tables.expressions import find_column, lookup, response_of
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.response import Response, read_limit
from jaxcens.io.tables.roles import resolve
from jaxcens.io.tables.samples import Positions, Samples, select
from jaxcens.io.text.dates import read_times
from jaxcens.io.text.vocabulary import user_words


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rows(Samples):
    """Samples with their predictors."""

    design: Design
    for_trends: bool = False  # whose remedies are other than a formula's

    @classmethod
    def of(cls, samples: Samples, response: str, terms: str, for_trends: bool = False) -> Self:
        table, roles = samples.table, samples.roles
        words = {word: kind for word, kind in user_words(roles.words).items() if kind == "missing"}
        known = {
            "time_parts": samples.whole.time_parts,
            "words": words,
            "time_unit": roles.time_unit,
        }
        with rows_labelled(table.index):
            design = Design.of(*Encoding.learn(response, terms, table, roles.time, **known))
        return cls(**vars(samples), design=design, for_trends=for_trends)

    def by_series(self) -> dict[str, Self]:
        return {label: self.take(rows) for label, rows in self.split().items()}

    def take(self, rows: Positions) -> Self:
        return dataclasses.replace(super().take(rows), design=self.design.take(rows))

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

    def observe(self, freq: Any, response: Response | None = None) -> Observations:
        """`response` is for a caller that has it already."""
        table, roles, design, whole = self.table, self.roles, self.design, self.whole
        y = (response := response or self.response()).y
        with rows_labelled(table.index):
            lacking, notes = np.isnan(design.X).any(1) & ~y.missing, y.notes
            if lacking.any():
                count, rows = counted(int(lacking.sum()), "row"), name_rows(lacking)
                notes += (f"A predictor is missing in {count}, taken as missing steps: {rows}.",)
                warn(notes[-1])
                y = y.take(np.where(lacking, -1, np.arange(len(y))))
                y.notes = notes
            time, group = self.times(), lookup(roles.group, table)
            data = arrange(
                y,
                design.X,
                intercept=False,
                time=time,
                freq=freq,
                group=group,
                repeats=roles.repeats,
                noise=read_limit("noise", roles.noise, table, roles.words),
                table=table,
            )
        several = mixed.mixed_columns(whole.labels, self.positions, table, y, design.X, time, group)
        if several:
            mixed.warn_of_mixed(several, table, whole.by, self.for_trends)
        overlooked.warn_of_false_replicates(table, data, [*design.columns, *several], whole.by)
        seen = ~y.missing
        slopes = {name: rows[seen].mean(0) for name, rows in design.slopes.items() if seen.any()}
        return dataclasses.replace(
            data,
            names=design.layout.names,
            smooths=design.layout.smooths,
            slopes=slopes,
            limit_columns=response.limit_columns,
            time_unit=roles.time_unit,
            numbers_serve=whole.alone and response.plain,
            ties_explained=response.explained,
        )


def _made_long(formula: str, source: Source, roles: Roles) -> tuple[Source, Roles]:
    """If the response is no column, the dates may run across the header."""

    def response(names: Any) -> str:
        with recording():  # the formula is read again
            return response_of(split_formula(formula, names)[0])[0]

    with contextlib.suppress(InputError):
        find_column(response(source.table.columns), source.table.columns)
        return source, roles
    dated = re.findall(r"\b(?:trend|season|smooth)\( *(\w+)", str(formula))
    if (across := CrossTable.of(source, roles.time, *dated[:1])) is None:
        return source, roles
    labels = [label for side in across.sides for label in across.source.table[side].unique()]
    return across.column(response(labels), roles), roles.changed(time=across.time)


def select_rows(formula: str, source: Source, roles: Roles, order: int) -> Rows:
    resolved = resolve(*_made_long(formula, source, roles), str(formula))
    columns = resolved.source.table.columns
    left, terms = split_formula(formula, columns)
    predictors = [find_column(name, columns) for name in read_terms(terms).uses]
    samples = select(resolved, find_column(response_of(left)[0], columns), predictors)
    if resolved.roles.time is None and order:
        overlooked.warn_of_unnamed_dates(samples.table)
    return Rows.of(samples, left, terms)
