"""What `check` prints: each series in words, and some of its samples as they were read."""

import numpy as np
import pandas as pd

from jaxcens.base.errors import Unfitted
from jaxcens.cli.terminal import fitted, wrapped
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.description import describe_counts, describe_data
from jaxcens.io.text.vocabulary import KINDS
from jaxcens.monitoring.reading import Examined, Reading

_IN_FULL = 20  # series; the table at the end lists them all
_COLUMNS = "samples", "censored", "limits", "unit", "first", "last", "warnings"


def _telling_rows(y: Censored) -> np.ndarray:
    """The first three and the last; and the first of each kind, and at each of a few limits."""
    firsts = [np.flatnonzero(getattr(y, kind))[:1] for kind in KINDS]
    censored = np.flatnonzero(y.left | y.right)
    limits = np.sort(censored[np.unique(y.recorded[censored], return_index=True)[1]])[:4]
    return np.unique(np.concatenate([np.arange(len(y))[:3], [len(y) - 1], *firsts, limits]))


def _samples(examined: Examined) -> pd.DataFrame:
    rows = examined.series.rows
    assert rows.intervals is not None
    y, table = rows.intervals.y, rows.table
    shown = _telling_rows(y)
    named = [
        n
        for n in (rows.roles.lower, rows.selection.column, rows.roles.flag)
        if isinstance(n, str) and n in table
    ]
    found = pd.DataFrame({"time": pd.Series(rows.stamps()[shown])})
    found["cells"] = [
        " ".join(str(c) for c in cells if pd.notna(c))
        for cells in table[list(dict.fromkeys(named))].to_numpy(object)[shown]
    ]
    found["read as"] = np.select([getattr(y, kind)[shown] for kind in KINDS], KINDS, "")
    found = found.assign(
        **{end: [f"{v:.10g}" for v in getattr(y, end)[shown]] for end in ("lower", "upper")}
    )
    return found.set_axis(table.index[shown])


def _series(label: str, examined: Examined) -> str:
    series, choice = examined
    if (read := series.rows.intervals) is None:
        assert isinstance(choice, Unfitted)
        return wrapped(f"{label}: It cannot be read. {choice.reason}")
    if isinstance(choice, Unfitted):
        lines = [*describe_counts(read.y), *read.y.notes, f"It can have no trend. {choice.reason}"]
    else:
        lines = describe_data(choice.data)
    if read.unit:
        lines.insert(1, f"The unit is {read.unit}.")
    return "\n".join([wrapped(f"{label}: {' '.join(lines)}"), fitted(_samples(examined))])


def preview(found: Reading) -> str:
    """Of many series, those with a warning or no answer come in full."""
    table = found.series
    doubtful = (table["warnings"] + table["reason"] != "").to_numpy()
    first = np.sort(np.argsort(~doubtful, kind="stable")[:_IN_FULL])
    examined = list(found.examined.items())
    parts = ["\n".join(map(wrapped, found.notes)), *(_series(*examined[place]) for place in first)]
    if len(table) > len(first):
        parts.append(
            f"{len(table) - len(first):,} more series are in the table below. --csv writes every "
            "sample."
        )
    counts = {name: "Int64" for name in _COLUMNS[:2] if name in table}
    parts.append(
        fitted(table.astype(counts)[[n for n in _COLUMNS if n in table and table[n].notna().any()]])
    )
    return "\n\n".join(filter(None, parts))
