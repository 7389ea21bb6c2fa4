"""`predict`: draws at any times, given the observations on both sides."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.prediction import future_rows
from jaxcens.analysis.prediction.forecast import SCALES, Forecast, as_forecast
from jaxcens.analysis.prediction.smoothing import draw_errors, with_hidden
from jaxcens.analysis.prediction.support import Support
from jaxcens.analysis.prediction.wanted_groups import WantedGroup, groups_in
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.arrays import floats
from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.input_options import Feedback
from jaxcens.base.progress import doing
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.data.types import Label, Noise, Numbers, Table, Times
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.flows import refuse_codes
from jaxcens.io.tables.names import has_column
from jaxcens.run import machine

_VALUES = 2**24  # draws times rows, by default


@doing("Predicting")
def predict(
    idata: AnyResult,
    table: Table | None = None,
    *,
    time: Times | None = None,
    group: Label | None = None,
    noise: Noise = True,
    floor: Numbers | None = None,
    ceiling: Numbers | None = None,
    draws: int | None = None,
    seed: int = 0,
    ignore: Ignore = None,
) -> Forecast:
    """Draw the series at any times, before, within or after the record, given all that was seen.

    The draws are joint, so a sum over days has the right interval. On a grid, the times within one
    step share its error.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        table: The predictors, as `forecast`'s X. After `fit_table` it holds the times too.
        time: The times, if the table lacks them. For a fit with none, row numbers from 0.
        group: Which group. With pooled terms it may be one that was never sampled. By default each
            row has that of the table's column, if the formula pools by one.
        noise: After a fit with noise, True gives a sample's value, and False the level beneath it.
            A known noise has its median sd, unless you give one number, or one for each row.
        floor: The instrument's lower limit, in the original units. By default it is that of the
            table's limit column, or else the latest one.
        ceiling: The same for its upper limit.
        draws: By default 4,000, or as few as 1,000 for long tables.
        seed: The same seed gives the same answer.
        ignore: Checks to overrule, of "seasons", "years" and "flows".

    Returns:
        A `Forecast`, which holds the draws.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> len(jc.predict(fit, time=["2015-03-01", "2020-07-04"]).summary())
        2
    """
    fit, random = fitted(idata), np.random.default_rng(require_whole("seed", seed, 0))
    table, time = future_rows.table_and_time(fit, table, time)
    places, each, found = groups_in(fit, table, group), [], []
    with ignoring(Feedback.among({"ignore": ignore}).ignore):
        for name, rows in places.items():
            own = WantedGroup.of(fit, name)
            each.append((own, _supported_rows(fit, own, _some(table, rows), _some(time, rows))))
    total = sum(len(future.X) for _, future in each)
    usual = int(np.clip(_VALUES // total, 1000, 4000))
    count = usual if draws is None else require_whole("draws", draws, 1)
    machine.require_memory(16 * count * total, "ask for fewer draws or rows")
    fit = with_hidden(fit)
    for (own, future), rows in zip(each, places.values(), strict=True):
        given = (_some(option, rows) for option in (noise, floor, ceiling))
        drawn = draw_errors(random, fit, own, future.time, count)
        found.append(as_forecast(random, fit, own, future, *drawn, *given))
    return found[0] if len(found) == 1 else _joined(found, np.concatenate([*places.values()]))


def _some(values: Any, rows: Any) -> Any:
    """Of a table, or of an option that may have a value for each row."""
    if isinstance(rows, slice) or not np.ndim(values):
        return values
    return values.iloc[rows] if hasattr(values, "iloc") else np.asarray(values)[rows]


def _joined(each: list[Forecast], rows: np.ndarray) -> Forecast:
    """Several groups' draws, in the order of the table."""
    order = np.argsort(rows)
    draws = (np.hstack([getattr(one, scale) for one in each])[:, order] for scale in SCALES)
    times = each[0].index.append([one.index for one in each[1:]])[order]
    groups = np.repeat([one.group for one in each], [len(one.index) for one in each])[order]
    index = pd.MultiIndex.from_arrays([groups, times], names=["group", times.name])
    latent, original, recorded = draws
    return Forecast(latent, original, recorded, index, None, max(one.no_mean for one in each))


def _supported_rows(fit: Fitted, group: WantedGroup, table: Any, time: Any) -> future_rows.Future:
    """The rows to predict, with a warning where the samples say little of them."""
    support = Support.of(fit, None if group.new else group.place)
    for name in support.values if fit.encoding and isinstance(table, pd.DataFrame) else ():
        if not has_column(name, table):
            continue  # `rows_at` says what is needed
        column = table[find_column(name, table.columns)]
        refuse_codes(name, column, name in support.logged, "correct the cells or remove the rows")
        with rows_labelled(table.index):
            refuse_rows(
                (floats(column) == 0) & (name in support.logged),
                f"{name} is zero in {{rows}}, and has no logarithm, so a dry day has no "
                "prediction; remove those rows. `annual` allows for them.",
            )
    rows = future_rows.rows_at(fit, group, table, time)
    if fit.encoding is None:
        values = pd.DataFrame(rows.X, columns=fit.data.names)
    else:
        given = pd.DataFrame(table)
        names = [name for name in support.values if has_column(name, given)]
        values = pd.DataFrame({name: given[find_column(name, given.columns)] for name in names})
        support = dataclasses.replace(support, values=support.values[names])
    dated = time is not None and support.times is not None
    local = future_rows.local_times(fit, time, np.asarray(rows.time)) if dated else None
    support.doubt_rows(values, local)
    return rows
