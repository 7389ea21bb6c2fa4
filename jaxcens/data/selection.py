"""From a table and the names of its columns to `Observations`."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.data.arrange import arrange
from jaxcens.data.cells import read_cells
from jaxcens.data.censored import Censored
from jaxcens.data.censoring import ESTIMATE, between, censor
from jaxcens.data.dates import as_times, looks_like_date
from jaxcens.data.errors import (
    InputError,
    counted,
    listed,
    name_rows,
    refuse_rows,
    require_mapping,
    rows_labelled,
    warn,
)
from jaxcens.data.expressions import find_column, lookup, response_of
from jaxcens.data.formula import Encoding
from jaxcens.data.numerals import NUMBER
from jaxcens.data.observations import Observations
from jaxcens.data.words import meaning, plain, user_words

_FLAG_NAME = re.compile(
    r"cens|flag|remark|qualif|detect|below|[<>]|(?<![a-z])(?:cc|nd|bdl|lt|lo[dq]|mdl)(?![a-z])",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Roles:
    """Which columns say what. `fit_table` documents each of these."""

    flag: Any = None
    limit: Any = None
    side: str = "left"
    lower: Any = None
    quantitation_limit: Any = None
    words: Mapping[Any, str] | None = None
    time: Any = None
    freq: Any = None
    group: Any = None
    repeats: str = "refuse"


def pick_rows(table: pd.DataFrame, where: Mapping[str, Any] | None) -> pd.DataFrame:
    """The rows whose columns hold the given values, whatever their letter case."""
    if table.columns.has_duplicates:
        repeated = listed(table.columns[table.columns.duplicated()])
        raise InputError(f"Several columns are called {repeated}; rename them.")
    for name, wanted in require_mapping("where", where, "{'site': 'A'}").items():
        column = table[find_column(name, table.columns)]
        choices = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        if pd.api.types.is_numeric_dtype(column) and column.dtype != bool:
            chosen = column.isin(pd.to_numeric(pd.Series(choices), errors="coerce").dropna())
        else:
            chosen = (
                column.astype("str")
                .str.strip()
                .str.casefold()
                .isin([str(c).strip().casefold() for c in choices])
            )
        if not chosen.any():
            raise InputError(
                f"No row has {name} = {wanted!r}; its values are "
                f"{listed(column.dropna().unique(), 12)}."
            )
        table = table[chosen]
    return table


def split_rows(table: pd.DataFrame, by: str | list[str]) -> dict[str, np.ndarray]:
    """The positions of each series' rows, by its label."""
    keys = table[
        [find_column(name, table.columns) for name in ([by] if isinstance(by, str) else by)]
    ]
    refuse_rows(
        keys.isna().any(axis=1).to_numpy(),
        f"There is no {listed(keys)} in {{rows}}; fill it in or remove the row.",
    )
    labels = keys.astype("str").agg(" / ".join, axis=1).to_numpy()
    return {label: np.flatnonzero(labels == label) for label in pd.unique(labels)}


def observe(table: pd.DataFrame, encoding: Encoding, X: pd.DataFrame, roles: Roles) -> Observations:
    with rows_labelled(table.index):
        y = _response(table, encoding.response, roles)
        lacking = X.isna().any(axis=1).to_numpy() & ~y.missing
        notes = []
        if lacking.any():
            count = counted(int(lacking.sum()), "row")
            notes.append(
                f"A predictor is missing in {count}, taken as missing steps: {name_rows(lacking)}."
            )
            warn(notes[0])
        time = lookup(roles.time, table)
        data = arrange(
            y.take(np.where(lacking, -1, np.arange(len(y)))),
            X,
            intercept=False,
            time=None if time is None else as_times(time),
            freq=roles.freq,
            group=lookup(roles.group, table),
            repeats=roles.repeats,
        )
    return dataclasses.replace(data, notes=(*data.notes, *notes))


def _numbers(name: str, option: Any, table: pd.DataFrame) -> Any:
    """A number or column of numbers. A limit may be written with its sign, as in '<0.05'."""
    if (
        isinstance(option, str)
        and option not in table
        and NUMBER.fullmatch(option.lstrip("<>≤≥= "))
    ):
        return float(read_cells([option], {}).number[0])
    values = lookup(option, table)
    if np.ndim(values) == 0:
        return values
    try:
        cells = read_cells(values, {})
    except InputError as error:
        raise InputError(str(error).replace("The response", name)) from None
    return cells.number


def _plain_bounds(values: Any, roles: Roles) -> np.ndarray:
    cells = read_cells(values, user_words(roles.words))
    refuse_rows(
        ~np.isin(cells.kind, ("", "measured", "missing")),
        "With lower=, both columns must hold plain bounds, unlike {rows}; leave an open end empty, "
        "or leave out lower.",
        values,
    )
    return cells.number


def _response(table: pd.DataFrame, response: str, roles: Roles) -> Censored:
    name, transform = response_of(response)
    values = table[find_column(name, table.columns)]
    if roles.lower is None:
        estimate = isinstance(roles.limit, str) and roles.limit == ESTIMATE
        y = censor(
            values,
            lookup(roles.flag, table),
            ESTIMATE if estimate else _numbers("The limit", roles.limit, table),
            roles.side,
            quantitation_limit=_numbers("The quantitation limit", roles.quantitation_limit, table),
            words=roles.words,
        )
    elif roles.flag is not None or roles.limit is not None:
        raise InputError(
            "With lower=, the two columns give the censoring; leave out flag and limit."
        )
    else:
        low = lookup(roles.lower, table)
        ends = (np.full(len(table), low) if np.ndim(low) == 0 else low, values)
        y = between(*(_plain_bounds(end, roles) for end in ends))
    for step in transform:
        y = y.transformed(step)
    return y


def warn_of_unused_columns(
    table: pd.DataFrame, encoding: Encoding, roles: Roles, order: int
) -> None:
    """Flags or dates that the user did not name change the answer, so say that they are there."""
    used = {str(name).casefold() for name in (response_of(encoding.response)[0], *encoding.fitted)}
    if roles.flag is None and roles.lower is None:
        flags = [
            name
            for name in table
            if str(name).casefold() not in used and _is_flag(str(name), table[name])
        ]
        if flags:
            warn(
                f"{listed(map(repr, flags))} looks like a censoring flag but was not used, so its "
                f"rows were read as they stand; if it is one, pass flag={flags[0]!r} (--flag)."
            )
    if roles.time is None and order:
        dated = [name for name in table if _is_dates(table[name])]
        if dated:
            warn(
                f"The rows were taken as consecutive steps, in the table's order; if {dated[0]!r} "
                f"holds their times, pass time={dated[0]!r} (--time)."
            )


def _is_flag(name: str, column: pd.Series) -> bool:
    words = {plain(item) for item in column.dropna().unique()[:50]}
    if words <= {"0", "1", "true", "false", "yes", "no", "y", "n"}:
        return (
            len(words) > 0
            and words != {"0"}
            and bool(_FLAG_NAME.search(name) or name.endswith("ND"))
        )
    coded = [meaning(word, {}) for word in words if not re.search(r"\d", word)]
    censoring = sum(kind in ("left", "right", "interval") for kind in coded)
    return (censoring > 0 and len(coded) == len(words) <= 12) or bool(
        {"negative", "positive"} <= words
    )


def _is_dates(column: pd.Series) -> bool:
    sample = column.dropna().head(20)
    if pd.api.types.is_numeric_dtype(column) or sample.empty:
        return False
    return column.dtype.kind == "M" or bool(sample.astype("str").map(looks_like_date).mean() > 0.5)
