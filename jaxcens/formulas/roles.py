"""From a table and the names of its columns to `Observations`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError, counted, name_rows, refuse_rows, rows_labelled, warn
from jaxcens.data.arrange import arrange
from jaxcens.data.censored import Censored
from jaxcens.data.censoring import ESTIMATE, between, censor
from jaxcens.data.observations import Observations
from jaxcens.formulas.encoding import Encoding
from jaxcens.formulas.expressions import find_column, lookup, response_of
from jaxcens.text.cells import read_cells
from jaxcens.text.dates import as_times
from jaxcens.text.numerals import NUMBER
from jaxcens.text.vocabulary import user_words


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
