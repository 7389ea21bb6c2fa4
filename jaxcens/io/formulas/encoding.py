"""Predictors from the right side of a formula, through formulaic."""

import contextlib
import dataclasses
import functools
import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.errors import InputError, filtering, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.base.sizes import require_design_size
from jaxcens.io.formulas.layout import ColumnLayout
from jaxcens.io.formulas.parsing import Parsed, read_plain_terms, read_terms
from jaxcens.io.formulas.terms.term import Shift, Term, term_of
from jaxcens.io.tables.expressions import NAMESPACE, TERMS
from jaxcens.io.tables.names import find_column, masked, quoted, shown
from jaxcens.io.tables.predictors import (
    CATEGORY,
    COMPARED,
    SMOOTHED,
    TIME,
    checked_column,
    complete_rows,
    is_time,
    require_finite,
)
from jaxcens.io.tables.series import Series
from jaxcens.io.text.dates import as_times, read_times, zone_of
from jaxcens.io.text.zones import Zone

Matrix = Float[np.ndarray, "row coef"]


def _on_local_clock(zones: dict[str, Zone], parsed: Parsed) -> dict[str, Zone]:
    """Days, weeks and years are local. A tide, or a pair of zones, needs a clock with no jumps."""
    steady = any(None in factor.cycles for factor in parsed.factors.values())
    if steady or len({zone.name for zone in zones.values()}) > 1:
        return zones
    return {name: zone._replace(local=True) for name, zone in zones.items()}


def _levels_in_use(name: str, table: pd.DataFrame, parsed: Parsed) -> pd.Series:
    """Arrow also keeps plain text in dictionaries, so levels count only where they are used."""
    column, uses = table[find_column(name, table.columns)], parsed.uses[name]
    if column.dtype != "category" or (column.cat.ordered and COMPARED in uses):
        return column
    alone = {name, f"I({quoted(name)})"} & {factor.text for factor in parsed.factors.values()}
    if alone or CATEGORY in uses:
        return column.cat.remove_unused_categories()
    return column.astype(object).infer_objects()


def _with_levels(name: str, column: pd.Series, fitted: pd.Series | None) -> pd.Series:
    """New rows take the fitted levels and their order, whatever their own type."""
    if fitted is None:
        return column
    if fitted.dtype != "category":
        return column.astype(object) if column.dtype == "category" else column
    codes = fitted.cat.categories.get_indexer(column.astype(object))
    refuse_rows(
        (codes < 0) & column.notna().to_numpy(),
        f"{name} has a level that was not fitted in {{rows}}; use {listed(fitted.cat.categories)}.",
        column,
    )
    return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype), column.index)


@dataclasses.dataclass(frozen=True)
class Encoding:
    """How a table becomes predictors. Levels, knots and origins come from the fitted columns."""

    response: str
    terms: str
    fitted: pd.DataFrame
    time_column: str | None = None
    time_parts: tuple[str, ...] = ()  # the columns that `time_column` was made from
    zones: Mapping[str, Zone] = dataclasses.field(default_factory=dict)
    words: Mapping[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None
    sigma: str | None = None  # the terms of the errors' log sd
    group_column: str | None = None
    side: bool = False  # it makes one side's matrix, and has no sides of its own

    @classmethod
    def learn(
        cls, series: Series, terms: str, table: pd.DataFrame
    ) -> tuple["Encoding", pd.DataFrame]:
        """With the `columns` of the series' table, which are read here once."""
        roles, selection, time = series.roles, series.selection, series.roles.time
        parsed, zones = read_terms(terms, roles.sigma), dict[str, Zone]()
        used = {name: _levels_in_use(name, table, parsed) for name in parsed.uses}
        uses = parsed.uses
        for name, column in used.items():
            if column.dtype.kind == "M" or is_time(column, uses[name]):
                times = read_times(column)
                zone = zone_of(times)
                if zone:
                    zones[name] = zone
                if is_time(column, uses[name]):
                    used[name] = pd.Series(times, table.index)
        zones = _on_local_clock(zones, parsed)
        if isinstance(time, str) and time not in used:
            alike = (name for name in used if name.casefold() == time.casefold())
            time = next((name for name in alike if name not in table or time not in table), time)
        named = time if isinstance(time, str) else None
        draft = cls(
            series.scale,
            terms,
            pd.DataFrame(),
            named,
            selection.time_parts,
            zones,
            selection.missing,
            roles.time_unit,
            roles.sigma,
            roles.group if isinstance(roles.group, str) else None,
        )
        columns = draft.columns(pd.DataFrame(used, table.index))
        others = [n for n in columns.select_dtypes("number") if TIME in uses[n] and n != named]
        if draft.time_unit and others:
            raise InputError(
                f"time_unit is for the times, but the trend or the season is of {others[0]}; give "
                "that column as time= (--time), or leave out time_unit."
            )
        return dataclasses.replace(draft, fitted=columns.dropna()), columns

    def __getstate__(self) -> dict[str, Any]:
        """Without what formulaic learnt, which cannot be pickled and is learnt again."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def parsed(self) -> Parsed:
        return read_plain_terms(self.terms) if self.side else read_terms(self.terms, self.sigma)

    @property
    def layout(self) -> ColumnLayout:
        return self._learnt[1]

    @property
    def penalised(self) -> dict[str, Term]:
        """Those terms, with what each learnt, by its text."""
        if not any(factor.term.penalised for factor in self.parsed.factors.values()):
            return {}  # without learning the terms, which a table would do anew for each series
        states = self._learnt[0].transform_state.items()
        each = {shown(call): term_of(call.partition("(")[0])(state) for call, state in states}
        return {text: term for text, term in each.items() if term.penalised}

    @property
    def trends(self) -> dict[str, Collection[str]]:
        """By name, the columns that each reads. A smooth of dates stands for any trend()."""
        curves = [factor for factor in self.parsed.factors.values() if factor.term.penalised]
        curves.sort(key=lambda factor: not factor.term.has_line)
        found: dict[str, Collection[str]] = {}
        for name in self.dated:
            if SMOOTHED in self.parsed.uses[name]:
                function = next(factor.function for factor in curves if name in factor.variables)
                found[f"{function}({name})"] = (name,)
        return found or self.parsed.trends

    @property
    def dated(self) -> list[str]:
        """The columns that hold dates, with the time column first."""
        names = [name for name, column in self.fitted.items() if column.dtype.kind == "M"]
        return sorted(names, key=lambda name: name != self.time_column)

    @property
    def amounts(self) -> list[str]:
        """The predictors that are quantities, and not times, labels or a flow's history."""
        return [
            name
            for name, uses in self.parsed.uses.items()
            if not uses & {CATEGORY, TIME}
            and name not in (self.time_column, *self.parsed.histories)
            and self.fitted[name].dtype.kind in "iuf"
        ]

    def columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns that the terms use, under the names that they use."""
        columns = {}
        for name, uses in self.parsed.uses.items():
            given = table[find_column(name, table.columns)]
            column = _with_levels(name, given, self.fitted.get(name))
            columns[name] = checked_column(name, column, uses, self.words, self.zones.get(name))
        return pd.DataFrame(columns, table.index)

    def predictors(self, columns: pd.DataFrame) -> Matrix:
        """From what `columns` gives. A row is all NaN where one of them is empty."""
        complete = complete_rows(columns)
        matrix = self.materialise(columns[complete])
        values = np.full((len(columns), matrix.shape[1]), np.nan)
        values[complete] = matrix
        require_finite(self.layout.names, values, complete)
        return values

    @functools.cached_property
    def _sides(self) -> dict[str, "Encoding"]:
        each = self.parsed.parted.sides.items()
        return {name: dataclasses.replace(self, terms=terms, side=True) for name, terms in each}

    def sides(self, columns: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The same for each side that has any, without an intercept."""
        found = {}
        for name, own in self._sides.items():
            kept = [
                j for term in own.layout.terms if term.kind != "intercept" for j in term.columns
            ]
            if kept:
                found[name] = pd.DataFrame(own.predictors(columns), columns=own.layout.names).iloc[
                    :, kept
                ]
        return found

    def materialise(self, columns: pd.DataFrame, shift: Shift | None = None) -> Matrix:
        spec, layout = self._learnt
        with self._evaluating():
            context = self._context(shift)
            matrix = spec.get_model_matrix(self._aliased(columns), context=context)
            return matrix.to_numpy(float)[:, layout.kept]

    @functools.cached_property
    def _learnt(self) -> tuple[Any, ColumnLayout]:
        """formulaic's account of the fitted columns, and ours."""
        with self._evaluating():
            formula, fitted = self.parsed.formula, self._aliased(self.fitted)
            context = self._context()
            require_design_size(len(fitted), _width(formula, fitted, context))
            matrix = formula.get_model_matrix(fitted, context=context, na_action="ignore")
            return matrix.model_spec, ColumnLayout.of(matrix, self.parsed.factors)

    def _context(self, shift: Shift | None = None) -> dict[str, Any]:
        """What the terms may call."""
        called = self.parsed.calls & TERMS.keys()
        return NAMESPACE | {name: TERMS[name].function(shift, self.time_unit) for name in called}

    @contextlib.contextmanager
    def _evaluating(self) -> Iterator[None]:
        import formulaic

        mismatch = formulaic.errors.DataMismatchWarning
        try:
            with filtering("error", mismatch), np.errstate(all="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:  # whatever the user's expression raises
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            remedy = " cr() goes on past the fitted range." if "bounds" in str(error) else ""
            reason = re.sub(
                r"They are being\s+cast to nan.*",
                "Use the fitted levels.",
                shown(str(error)),
                flags=re.S,
            )
            raise InputError(
                f"Cannot evaluate the predictors {self.terms!r}: {reason}{remedy}"
            ) from None

    def _aliased(self, columns: pd.DataFrame) -> pd.DataFrame:
        """As formulaic sees them. A power of whole numbers would wrap round without a word."""
        uses, aliases, signs = self.parsed.uses, self.parsed.aliases, masked(self.terms)
        whole = [n for n in columns.select_dtypes("integer") if CATEGORY not in uses.get(n, ())]
        floats = dict.fromkeys(whole if "*" in signs and "&" not in signs else (), float)
        columns = (columns.astype(floats) if floats else columns)[list(aliases.values())]
        return columns.set_axis(list(aliases), axis=1).reset_index(drop=True)

    @functools.cached_property
    def saved(self) -> str:
        """As JSON."""
        columns = {
            name: {
                "dated": column.dtype.kind == "M",
                "levels": column.cat.categories.tolist() if column.dtype == "category" else None,
                "ordered": getattr(column.dtype, "ordered", False),
                "values": (column.astype("str") if column.dtype.kind == "M" else column).tolist(),
            }
            for name, column in self.fitted.items()
        }
        return json.dumps(self.__getstate__() | {"fitted": columns})

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Encoding":
        def restore(column: Mapping[str, Any]) -> Any:
            values = column["values"]
            if column["levels"] is not None:
                return pd.Categorical(values, column["levels"], column.get("ordered", False))
            return as_times(values) if column["dated"] else values

        return cls(
            saved["response"],
            saved["terms"],
            pd.DataFrame({name: restore(column) for name, column in saved["fitted"].items()}),
            saved["time_column"],
            tuple(saved.get("time_parts", ())),
            {name: Zone(*zone) for name, zone in saved.get("zones", {}).items()},
            saved.get("words", {}),
            saved.get("time_unit"),
            saved.get("sigma"),
            saved.get("group_column"),
        )


def _width(formula: Any, fitted: pd.DataFrame, context: dict[str, Any]) -> float:
    """About how many columns the terms make, found without making them."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    known = {**TRANSFORMS, **context, **dict(fitted.items())}

    def width(factor: Any) -> int:
        if factor.eval_method.value == "literal":
            return 1
        if factor.eval_method.value == "python":
            found = stateful_eval(factor.expr, known, None, None, None)
        else:
            found = known[factor.expr]
        if isinstance(found, dict) or np.ndim(found) == 2:
            return len(found) if isinstance(found, dict) else np.shape(found)[1]
        values = pd.Series(getattr(found, "__wrapped__", found))
        labels = factor.expr.startswith("C(") or not pd.api.types.is_numeric_dtype(values)
        return max(values.nunique() - 1, 1) if labels else 1

    widths = {f.expr: f for term in formula for f in term.factors}
    widths = {expr: width(factor) for expr, factor in widths.items()}
    return sum(math.prod(float(widths[f.expr]) for f in term.factors) for term in formula)
