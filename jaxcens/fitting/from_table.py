"""`fit_table`: a formula and a table."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.settings import Settings
from jaxcens.data.checks import check_and_warn
from jaxcens.files.reading import Source
from jaxcens.fitting.many_series import fit_batch
from jaxcens.fitting.one_series import fit_observations
from jaxcens.formulas.observing import Rows, select_rows
from jaxcens.formulas.roles import Roles
from jaxcens.formulas.selection import Where
from jaxcens.results.arviz_io import Result, native
from jaxcens.results.batches import join_series
from jaxcens.results.fitted import Fits


def fit_table(
    formula: str,
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    flag: Any = None,
    limit: Any = None,
    side: str = "left",
    floor: Any = None,
    ceiling: Any = None,
    lower: Any = None,
    quantitation_limit: Any = None,
    rounded: Any = None,
    words: Mapping[Any, str] | None = None,
    unit: Any = None,
    limit_unit: Any = None,
    to_unit: str | None = None,
    time: Any = None,
    freq: Any = None,
    repeats: str = "refuse",
    group: Any = None,
    where: Where = None,
    by: str | list[str] | None = None,
    ignore: Ignore = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Fit a formula such as "log(conc) ~ log(flow) + trend(date) + season(date)".

    A transform of the response applies to its limits too. A row with a missing predictor becomes
    a missing step.

    Args:
        table: a DataFrame, or the path of a file for `read_table`.
        flag, limit, side, floor, ceiling, quantitation_limit, rounded, words: as for `censor`, in
            the table's units. Text names a column, or is an expression of columns.
        lower: the column of lower bounds, when the response holds the upper ones. An empty cell
            in either is an open end.
        unit, limit_unit: the values' and the limits' units, as a column or one unit. By default
            the columns are found by their names.
        to_unit: the unit to fit in. By default it is the commonest.
        time, freq, repeats, group, ignore: as for `fit`, with columns given by name. `time` may
            be several, as in "Year,Month,Day", or "index".
        where: the rows to keep, as {"site": "A"} or ["site=A", "date>=2019-01-01"].
        by: fit a series for each value of these columns, as `fit_many` does.
        options: the other options of `fit`.
    """
    settings = Settings.of(options if by is None else {"store": (), **options})
    roles = Roles(
        flag=flag,
        limit=limit,
        side=side,
        floor=floor,
        ceiling=ceiling,
        rounded=rounded,
        unit=unit,
        limit_unit=limit_unit,
        to_unit=to_unit,
        lower=lower,
        quantitation_limit=quantitation_limit,
        words=words,
        time=time,
        freq=freq,
        group=group,
        repeats=repeats,
    )
    with ignoring(ignore):
        rows = select_rows(formula, Source.of(table), roles, where, by, settings.order)
        return native(join_series(fit_rows(rows, settings, progress)))


def fit_rows(rows: Rows, settings: Settings, progress: bool) -> Fits:
    if rows.by:
        builders = {label: part.observe for label, part in rows.by_series().items()}
        return fit_batch(builders, rows.roles.freq, settings, progress, rows.encoding)
    data = rows.observe(rows.roles.freq)
    check_and_warn(data, settings)
    return Fits({None: fit_observations(data, settings, progress, rows.encoding)})
