"""What a table rests on: its files, the rows that it used, and the call that repeats it."""

import contextlib
import datetime
import hashlib
import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

import jaxcens
from jaxcens.analysis.results.fitted import Batch, Fitted
from jaxcens.base.errors import shareable, warn_of_idle
from jaxcens.base.input_options import FileOptions, Roles, Trend
from jaxcens.base.limit_options import Background, Compliance
from jaxcens.base.settings import OF_ERRORS, Settings
from jaxcens.io.files.joining import paths_of
from jaxcens.io.files.reading import Source

_SETS = FileOptions, Roles, Settings, Trend, Compliance, Background
_DEFAULTS = {name: one.default for kind in _SETS for name, one in kind.declared().items()}
_OF_TABLES = {"draws": Trend.DRAWS, "outliers": True, "slow": True}
_OF_THE_RUN = "client", "progress", "report", "out"


def _checksum(table: Any) -> str | None:
    """Of a file's bytes, or of a table's values as pandas hashes them."""
    with contextlib.suppress(OSError, TypeError):
        if not (paths := paths_of(table)):
            rows = pd.util.hash_pandas_object(Source.of(table).table, index=False)
            return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()
        if all(path.is_file() for path in paths):  # a pipe can be read only once
            return ", ".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)
    return None


def _plain(name: str, value: Any) -> Any:
    """As JSON can hold it. A table or a column is only named."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        return value.item()
    if isinstance(value, Mapping) and name not in ("table", "daily"):
        return {str(key): _plain(name, each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(name, each) for each in value]
    if isinstance(value, os.PathLike) or (isinstance(value, str) and name in ("table", "daily")):
        return shareable(value)
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else _Identifier(name)


class _Identifier(str):
    """Stands in a call as a variable."""

    def __repr__(self) -> str:
        return str(self)


def of_call(
    function: str, table: Any, column: Any, options: Mapping[str, Any], what: str = "column"
) -> dict[str, Any]:
    """Call it as the files are read, since they may change during a long run."""
    if options.get("title") is not None and options.get("report") is None:
        warn_of_idle("title", "there is no report")
    plain = {k: _plain(k, v) for k, v in options.items() if k not in _OF_THE_RUN}
    defaults = _DEFAULTS | (_OF_TABLES if what == "column" else dict.fromkeys(OF_ERRORS))
    given = {k: v for k, v in plain.items() if v not in (None, [], {}, defaults.get(k))}
    words = [repr(_plain("table", table)), repr(_plain("column", column))]
    words += [f"{name}={value!r}" for name, value in given.items()]
    found: dict[str, Any] = {}
    for name, one in {"": table, "daily_": options.get("daily")}.items():
        if one is not None:
            found[f"{name}file"] = ", ".join(path.name for path in paths_of(one)) or None
            found[f"{name}sha256"] = _checksum(one)
    return found | {
        "options": {what: _plain("column", column), **given, "seed": plain.get("seed", 0)},
        "version": jaxcens.__version__,
        "date": datetime.date.today().isoformat(),
        "command": f"jaxcens.{function}({', '.join(words)})",
    }


def of_rows(
    total: int,
    chosen: Collection[np.ndarray],
    usable: Collection[np.ndarray],
    used: Collection[np.ndarray],
) -> dict[str, Any]:
    """From each series' positions in the table. A row counts if any series takes it."""
    counts = [len(pd.unique(np.concatenate([[], *each]))) for each in (chosen, usable, used)]
    why = "not selected", "with no usable result, date or flow", "in series with no answer"
    left_out = dict(zip(why, (-np.diff([total, *counts])).tolist(), strict=True))
    return {
        "rows": total,
        "rows_used": counts[-1],
        "rows_left_out": {reason: count for reason, count in left_out.items() if count},
    }


def of_fit(total: int, result: Fitted | Batch) -> dict[str, Any]:
    fits = [result] if isinstance(result, Fitted) else result.fitted.values()
    used = sum(int((~fit.data.y.missing).sum()) for fit in fits)
    left_out = {"not selected, unusable, or averaged into another row": total - used}
    return {"rows": total, "rows_used": used, "rows_left_out": left_out if total > used else {}}
