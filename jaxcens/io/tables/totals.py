"""Rows that sum up the sites, and are labelled as if they were one."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcens.base.doubts import is_ignored, note
from jaxcens.base.errors import counted
from jaxcens.base.rows import name_rows
from jaxcens.io.tables.limit_columns import numbers_in
from jaxcens.io.tables.overlooked import ANALYTE, SITE
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.text.vocabulary import SUMMARY

_OF_SITE = re.compile(rf"\b(?:{SITE}|bore|piezometer)s?(?:id|no|name|code)?\b")
# Here Total is a label like any other.
_OF_QUANTITY = re.compile(f"{ANALYTE}|fra[ck]+t|filt|diss|form|speci|basis|statistic|type")
_FRACTION = re.compile("diss|filt|solub|particul|suspend", re.IGNORECASE)


def total_rows(
    table: pd.DataFrame, keys: Collection[Any], values: list[Any]
) -> Bool[np.ndarray, " row"]:
    """The rows to leave out. `keys` are the columns that are known to tell series apart."""
    out = np.zeros(len(table), bool)
    named = (name for name in table if name in keys or _OF_SITE.search(spaced(name)))
    for name in () if is_ignored("selection") else named:
        labels = [] if table[name].dtype.kind in "iufbmM" else table[name].dropna().unique()
        totals = [label for label in labels if SUMMARY.fullmatch(str(label))]
        if not totals or _OF_QUANTITY.search(spaced(name)):
            continue
        rows = table[name].isin(totals).to_numpy()
        others = [str(label) for label in labels if label not in totals]
        if not others or any(map(_FRACTION.search, others)):
            continue
        numbered = 2 * sum(bool(re.search(r"\d|^.$", label)) for label in others) > len(others)
        if _OF_SITE.search(spaced(name)) or numbered or _add_up(table[values], rows):
            count = counted(int(rows.sum()), "row")
            said = f"Left out {count} whose {name} sums up the others, and is no site"
            note("selection", f"{said}: {name_rows(rows, table[name])}.", rows=rows)
            out |= rows
    return out


def _add_up(values: pd.DataFrame, rows: Bool[np.ndarray, " row"]) -> bool:
    numbers = np.transpose([numbers_in(column) for _, column in values.items()])
    return bool(np.isclose(np.nansum(numbers[rows]), np.nansum(numbers[~rows]), rtol=0.02))
