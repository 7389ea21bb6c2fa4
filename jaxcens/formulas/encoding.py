"""Predictors from the right side of a formula, through formulaic."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError, listed, refuse_rows
from jaxcens.formulas import expressions
from jaxcens.text.cells import read_cell, warn_of_placeholders
from jaxcens.text.dates import as_times, is_dated, looks_like_date
from jaxcens.text.numerals import NUMBER


def _years(values: Any) -> np.ndarray:
    times = as_times(values)
    if not is_dated(times):
        refuse_rows(
            (times < 1000) | (times > 3000),
            "trend() and season() need dates or calendar years, unlike {rows}; use the column "
            "itself as a predictor.",
            times,
        )
        return times
    year = times.astype("datetime64[Y]")
    start, end = year.astype(times.dtype), (year + np.timedelta64(1, "Y")).astype(times.dtype)
    return 1970 + year.astype(float) + (times - start) / (end - start)


def _trend(time: Any, _state: Any = None) -> np.ndarray:
    """Years since the start of the first year."""
    years = _years(time)
    return years - _state.setdefault("origin", np.floor(years.min()))


def _season(time: Any, harmonics: int = 1) -> dict[str, np.ndarray]:
    """Sines and cosines with 1 … `harmonics` cycles a year."""
    angle = 2 * np.pi * (_years(time) % 1)
    cycles = range(1, require_whole("The number of harmonics", harmonics, 1) + 1)
    return {f"{wave.__name__}{k}": wave(k * angle) for k in cycles for wave in (np.sin, np.cos)}


def split_formula(formula: str, columns: pd.Index) -> tuple[str, str]:
    sides = expressions.quote_columns(str(formula), columns).split("~")
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise InputError(
            f"The formula {formula!r} needs a response, ~ and predictors, such as 'log(conc) ~ 1'."
        )
    return sides[0].strip(), sides[1].strip()


def _parsed(terms: str) -> tuple[Any, dict[str, str]]:
    """The checked formula, and for each variable the function that it is given to, or ''."""
    import formulaic

    try:
        formula = formulaic.Formula(terms)
        factors = [factor for term in formula for factor in term.factors]
    except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
        raise InputError(
            f"Cannot read the predictors {terms!r}: {str(error).splitlines()[0]}"
        ) from None
    uses: dict[str, str] = {}
    for factor in factors:
        if factor.eval_method.value == "lookup":
            uses.setdefault(factor.expr, "")
        elif factor.eval_method.value == "python":
            for name in expressions.parse(factor.expr)[1].values():
                uses[name] = (
                    factor.expr.partition("(")[0] if uses.get(name, "") == "" else uses[name]
                )
    return formula, uses


def _checked_column(name: str, column: pd.Series, use: str) -> pd.Series:
    """Keep a typo or a censored cell from turning a column of numbers into categories."""
    if use in ("trend", "season"):
        return pd.Series(as_times(column), column.index)
    column = column.infer_objects()
    if column.dtype.kind in "if" and use != "C":
        warn_of_placeholders(name, column.to_numpy(float, na_value=np.nan), "empty the cell")
    if pd.api.types.is_numeric_dtype(column) or use == "C" or column.dtype == "category":
        return column
    text = column.astype("str")
    if column.dtype.kind == "M" or text.dropna().head(20).map(looks_like_date).all():
        raise InputError(
            f"{name} holds dates; write trend({name}) for a trend per year, or season({name})."
        )
    number = text.str.fullmatch(NUMBER.pattern, na=False).to_numpy()
    readable = {cell: bool(read_cell(cell, ".", {})[0]) for cell in text.dropna().unique()}
    signed = text.str.fullmatch(rf"[<>≤≥= ]*{NUMBER.pattern}", na=False)
    if signed.any() and (signed | text.map(readable).eq(True)).sum() > text.count() / 2:
        odd = ~number & column.notna().to_numpy()
        refuse_rows(
            odd if odd.any() else number,
            f"The predictor {name} is text and not a plain number in {{rows}}; correct "
            "the cells or "
            f"name the decimal mark, or write C({name}) if it holds categories.",
            column,
        )
    return text


@dataclasses.dataclass(frozen=True)
class Encoding:
    """How a table becomes predictors. Levels, knots and origins come from the fitted columns."""

    response: str
    terms: str
    fitted: pd.DataFrame
    time_column: str | None = None

    @classmethod
    def learn(cls, response: str, terms: str, table: pd.DataFrame, time: Any) -> "Encoding":
        columns = _columns(terms, table)
        time_column = None
        if isinstance(time, str):
            time_column = next((n for n in columns if n.casefold() == time.casefold()), time)
        return cls(response, terms, columns.dropna(), time_column)

    def predictors(self, table: pd.DataFrame) -> pd.DataFrame:
        """One row for each of the table's, all NaN where a column that is needed is empty."""
        columns = _columns(self.terms, table)
        complete = columns.notna().all(axis=1).to_numpy()
        if not complete.any():
            raise InputError(f"No row has all of {listed(columns)}; check these columns.")
        matrix = self._materialise(columns[complete])
        values = np.full((len(table), matrix.shape[1]), np.nan)
        values[complete] = matrix.to_numpy(float)
        broken = ~np.isfinite(values) & complete[:, None]
        refuse_rows(
            broken.any(1),
            f"{listed(matrix.columns[broken.any(0)])} is not a finite number in {{rows}}; correct "
            "the cells, empty them, or use another transform.",
        )
        return pd.DataFrame(values, table.index, list(matrix.columns))

    def _materialise(self, columns: pd.DataFrame) -> pd.DataFrame:
        import formulaic
        from formulaic.utils.stateful_transforms import stateful_transform

        context = {**expressions.NAMESPACE, "trend": stateful_transform(_trend), "season": _season}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                fitted = self.fitted.reset_index(drop=True)
                spec = (
                    _parsed(self.terms)[0]
                    .get_model_matrix(fitted, context=context, na_action="ignore")
                    .model_spec
                )
                return spec.get_model_matrix(columns.reset_index(drop=True), context=context)
        except (
            formulaic.errors.FormulaicError,
            formulaic.errors.DataMismatchWarning,
            ValueError,
        ) as error:
            reason = error.__cause__ if isinstance(error.__cause__, InputError) else error
            raise InputError(f"Cannot evaluate the predictors {self.terms!r}: {reason}") from None

    def to_json(self) -> dict[str, Any]:
        columns = {
            name: {
                "dated": column.dtype.kind == "M",
                "levels": column.cat.categories.tolist() if column.dtype == "category" else None,
                "values": (column.astype("str") if column.dtype.kind == "M" else column).tolist(),
            }
            for name, column in self.fitted.items()
        }
        return dataclasses.asdict(dataclasses.replace(self, fitted=pd.DataFrame())) | {
            "fitted": columns
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Encoding":
        def restore(column: Mapping[str, Any]) -> Any:
            if column["levels"] is not None:
                return pd.Categorical(column["values"], column["levels"])
            return as_times(column["values"]) if column["dated"] else column["values"]

        fitted = pd.DataFrame({name: restore(column) for name, column in saved["fitted"].items()})
        return cls(saved["response"], saved["terms"], fitted, saved["time_column"])


def _columns(terms: str, table: pd.DataFrame) -> pd.DataFrame:
    """The columns that the terms use, under the names that they use."""
    columns = {
        name: _checked_column(name, table[expressions.find_column(name, table.columns)], use)
        for name, use in _parsed(terms)[1].items()
    }
    return pd.DataFrame(columns, table.index)
