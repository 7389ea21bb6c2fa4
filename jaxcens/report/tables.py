"""Tables as text, CSV and JSON."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.results import dominated
from jaxcens.base.atomic import write_text

_HEADINGS = {
    "lower": "lower end",
    "upper": "upper end",
    "sd": "standard deviation",
    "p_increase": "chance of a rise",
    "p_exceed": "chance above the standard",
    "ess_bulk": "effective draws",
    "ess_tail": "effective draws in the tails",
    "r_hat": "R-hat",
    "nested_r_hat": "nested R-hat",
    "elpd_loo": "leave-one-out score",
    "elpd_diff": "score below the best",
    "pareto_k": "Pareto k",
    "waic": "WAIC",
    "dic": "DIC",
}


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


def heading(name: Any) -> str:
    """A column's name in a reader's words."""
    words = re.sub(r"_(lower|upper)$", r", \1 end", _HEADINGS.get(name, str(name)))
    return words.replace("_", " ")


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
