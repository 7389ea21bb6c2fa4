"""Samples with no course in time: a survey of many places, or a table with no dates."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.errors import InputError, as_argument, listed
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.across import CrossTable
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.tables.predictors import is_dates

NO_DATE = "(no date)"  # a column that puts every sample on one day
_CROWDED = 4  # samples at a time, from which they are of different places and not duplicates


def is_survey(years: Float[np.ndarray, " row"]) -> bool:
    times = len(np.unique(years))
    return times < 3 or len(years) > _CROWDED * times


def with_times(
    source: Source, given: Mapping[str, Any], insist: bool
) -> tuple[Source, Any, list[str]]:
    """The table, its `time` and a note. To `insist` is to refuse to pass over unclear dates."""
    table = source.table
    if given.get("time") is not None or CrossTable.of(source, None) is not None:
        return source, given.get("time"), []
    dated = [name for name in table if is_dates(table[name])]
    if len(dated) == 1:
        return source, dated[0], [f"The column {dated[0]} gives the dates."]
    named = (n for n in table if re.search(r"\b(?:date|year|yr)\b", spaced(n)))
    likely = dated or [name for name in named if table[name].nunique() > 1]
    if likely and insist:
        raise InputError(
            f"The samples' dates may be in {listed(likely)}; name them, as in "
            f"{as_argument('time', likely[0])}."
        )
    for name in ("last", "months", "step", "intervention"):
        if given.get(name) is not None:
            raise InputError(f"{name} needs the samples' dates; give time= (--time).")
    undated = source._replace(table=table.assign(**{NO_DATE: pd.Timestamp("2000-01-01")}))
    lack = "No column was named as the dates" if likely else "There are no dates"
    return undated, NO_DATE, [f"{lack}, so the samples are taken as independent."]
