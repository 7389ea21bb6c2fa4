"""Pick the rows of a long table, or split them into series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arguments import require_mapping
from jaxcens.base.errors import InputError, listed, refuse_rows
from jaxcens.formulas.expressions import find_column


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
