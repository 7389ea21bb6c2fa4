"""The model that a careful analyst would fit to one series, or why there is none."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError, counted
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.data.observations import Observations
from jaxcens.formulas.encoding import Encoding
from jaxcens.formulas.functions import season
from jaxcens.formulas.observing import Rows
from jaxcens.formulas.response import read_response
from jaxcens.text.dates import calendar_years

_FEWEST_MEASURED, _ROWS_A_COEFFICIENT = 6, 5
_LEAST_SPREAD = 0.1  # of the waves' smallest singular value; it is 0.71 for samples in all seasons
_CURVED_FROM = 60  # measured values


class Choice(NamedTuple):
    data: Observations
    encoding: Encoding


def quoted(column: Any) -> str:
    return column if str(column).isidentifier() else f"`{column}`"


def _harmonics(times: pd.Series, spare: int) -> int:
    """As many as the samples' places in the year can tell apart, up to two."""
    for count in (2, 1):
        waves = np.column_stack(list(season(times, count).values()))
        spread = np.linalg.svd(waves - waves.mean(0), compute_uv=False)[-1] / np.sqrt(len(times))
        if 2 * count <= spare and spread > _LEAST_SPREAD:
            return count
    return 0


def choose(rows: Rows, flow: Any, curved: bool) -> Choice:
    """`rows` has the columns of time and flow in its encoding. Raises the reason for no answer."""
    table, time = rows.table, str(rows.encoding.time_column)
    if table.empty:
        raise InputError("There are no samples in the window; widen it.")
    with rows_labelled(table.index):
        y = read_response(table, rows.encoding.response, rows.roles, rows.units).y
        columns = rows.encoding.columns(table)
        flows = columns[flow].to_numpy(float, na_value=np.nan) if flow else np.ones(len(y))
        if (flows <= 0).any():
            raise InputError(
                f"{flow} is zero or less in {name_rows(flows <= 0)}, and has no logarithm; empty "
                "those cells, or leave out the flow."
            )
    has_flow = np.isfinite(flows)
    enough = 2 * (has_flow & ~y.missing).sum() > (~y.missing).sum()
    with_flow = bool(enough and np.ptp(flows[has_flow]) > 0)
    measured = (
        (y.measured | y.interval) & (has_flow | (not with_flow)) & columns[time].notna().to_numpy()
    )
    if measured.sum() < _FEWEST_MEASURED:
        raise InputError(
            f"It has {counted(int(measured.sum()), 'measured value')}, and a trend needs "
            f"{_FEWEST_MEASURED}."
        )
    if np.ptp(calendar_years(columns[time][~y.missing].dropna())) < 1:
        raise InputError(
            "The samples span under a year, so a trend cannot be told from the season."
        )
    spare = measured.sum() // _ROWS_A_COEFFICIENT - with_flow
    harmonics, t, q = (
        _harmonics(columns[time][measured], spare),
        quoted(time),
        f"log({quoted(flow)})",
    )
    curved = curved and measured.sum() >= _CURVED_FROM
    terms = [
        f"smooth({t})" if curved else f"trend({t})",
        *[f"season({t}, {harmonics})"] * (harmonics > 0),
    ]
    terms += [f"smooth({q})" if curved else q] * with_flow
    if curved and with_flow:
        terms += [f"trend({t}):{q}", *[f"season({t}):{q}"] * (harmonics > 0)]
    own = rows.with_terms(" + ".join(terms))
    return Choice(own.observe(own.roles.freq), own.encoding)
