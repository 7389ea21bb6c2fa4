"""Tables as text, CSV and JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.results import dominated
from jaxcens.base.atomic import write_text


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text, to the digits that a reader needs."""

    def shown(column: pd.Series) -> pd.Series:
        name = str(column.name)
        if column.dtype.kind != "f" or name == "time":
            return column
        if name.startswith(("elpd", "waic", "dic")):
            return column.map("{:.1f}".format)
        style = "{:.0f}" if name.startswith("ess") else "{:.3f}" if "r_hat" in name else "{:.4g}"
        return column.map(style.format)

    dates = {name: column.astype("str") for name, column in table.select_dtypes("datetime").items()}
    return table.apply(shown).assign(**dates).astype(object).where(table.notna(), "")


def footnotes(table: pd.DataFrame) -> list[str]:
    blank = {"sd", "median"} <= set(table) and (table["sd"].isna() & table["median"].notna()).any()
    return [dominated.NOTE] if blank else []


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs else value


def write_csv(table: pd.DataFrame, path: Path) -> str:
    """Returns what was written. Excel reads UTF-8 only after a byte-order mark."""
    text = table.rename(columns=_as_cell).map(_as_cell).to_csv(index=False)
    if not text.isascii():
        text = f"\ufeff{text}"
    write_text(path, text)
    return text


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A dict a row, with None for what JSON cannot hold."""
    flat = table.reset_index().replace([np.inf, -np.inf], np.nan)
    rows = flat.astype(object).where(flat.notna(), None).to_dict("records")
    return json.loads(json.dumps(rows, default=lambda time: time.isoformat()))
