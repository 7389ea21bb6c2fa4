"""The last table that a folder gave, whole, so that an unchanged rerun need not read each series.

It is only a short cut: if it is absent, damaged or for another call, the pieces serve as usual.
"""

import contextlib
import datetime
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base import errors
from jaxcens.base.atomic import write_text
from jaxcens.base.doubts import UNFORESEEN, Gathered, replay
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Feedback
from jaxcens.base.progress import announce
from jaxcens.core.tunings import program_cache
from jaxcens.io.files.reading import Source
from jaxcens.monitoring.batches import REVISIONS
from jaxcens.monitoring.findings import Finding, Trends
from jaxcens.monitoring.provenance import OF_THE_RUN
from jaxcens.monitoring.store import TrendFolder, fingerprint
from jaxcens.monitoring.yearly import Years

_AS_THEY_ARE = "table", "regions", "model", "notes", "rows"
_SCALARS = str, int, float, type(None), datetime.date, np.generic


def _exact(value: Any) -> Any:
    """In a form that `fingerprint` reads in full. Raises TypeError if there is none."""
    if isinstance(value, pd.Series | pd.Index):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        kinds = [(str(kind), [*getattr(kind, "categories", ())]) for kind in value.dtypes]
        return value, kinds, value.index.names, str(value.index.dtype), _exact(value.attrs)
    if isinstance(value, Mapping):
        return {"mapping": [_exact(item) for item in value.items()]}
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        plain = isinstance(value, np.ndarray) and value.dtype != object
        return value if plain else [type(value).__name__, *map(_exact, value)]
    if isinstance(value, errors.Finding):
        return value.message
    if not isinstance(value, _SCALARS):
        raise TypeError(value)
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        parts = value.index.to_frame(index=False), value
        columns = [[[name, str(c.dtype), c.tolist()] for name, c in part.items()] for part in parts]
        return {"frame": columns}
    return None if value is pd.NA or value is pd.NaT else value.isoformat()


def _typed(saved: dict[str, Any]) -> Any:
    if "frame" not in saved:
        return saved
    keys, table = (
        pd.DataFrame({name: pd.Series(cells, dtype=kind) for name, kind, cells in part})
        for part in saved["frame"]
    )
    return table.set_axis(keys.set_index(list(keys)).index)


def _is_same(one: Any, other: Any) -> bool:
    if not isinstance(one, pd.DataFrame):
        return True
    keys = (table.index.to_frame(index=False) for table in (one, other))
    return one.equals(other) and pd.DataFrame.equals(*keys)


class LastTable:
    """A report needs each series' samples, so a call that writes one has no short cut."""

    def __init__(
        self, source: Source, column: Any, given: Mapping[str, Any], gathered: Gathered
    ) -> None:
        self._given, self._gathered, self._call = given, gathered, None
        if "out" in given and "report" not in given:
            self._folder = TrendFolder(given["out"])
            self._path = self._folder.path / "last_table.json"
            options = {name: given[name] for name in sorted(given) if name not in OF_THE_RUN}
            call = source, column, options, [*gathered.messages], REVISIONS, pd.__version__
            with contextlib.suppress(TypeError, ValueError):
                self._call = fingerprint([_exact(call), program_cache.build()])

    def _key(self, text: str) -> str:
        return fingerprint([self._call, self._folder.listing(), text])

    def _saved(self) -> dict[str, Any] | None:
        with contextlib.suppress(OSError, ValueError):
            key, _, text = self._path.read_text(encoding="utf-8")[2:-1].partition('", ')
            if key == self._key(text):
                return json.loads(text, object_hook=_typed)
        return None

    def recall(self) -> Trends | None:
        """It gives its warnings again."""
        if not (saved := self._call and self._saved()):
            return None
        replay(saved["warnings"])
        rows = zip(saved["answered"], saved["table"].to_dict("records"), strict=True)
        results = {k: Finding(row, None, {} if has else None, False) for (k, has), row in rows}
        years = saved["years"] and Years(saved["annual"], saved["changes"], *saved["years"])
        if Feedback.among(self._given).progress:
            took = f"Took {len(results):,} finished series from {self._given['out']}."
            announce([saved["model"], *saved["notes"], took])
        own = {name: saved[name] for name in _AS_THEY_ARE}
        return Trends(results=results, years=years, cautions=[], **own)

    def keep(self, found: Trends) -> None:
        """Only if it will come back exactly, and holds no failure that a rerun might not meet."""
        if self._call is None:
            return
        annual, changes, *years = found.years or (None, None)
        parts = {name: getattr(found, name) for name in _AS_THEY_ARE}
        parts |= {"annual": annual, "changes": changes, "years": years or None}
        parts["answered"] = [(k, one.answer is not None) for k, one in found.results.items()]
        parts["warnings"] = [
            [m, f.category.__name__, "", ""] for m, f in self._gathered.messages.items()
        ]
        with contextlib.suppress(AttributeError, InputError, OSError, TypeError, ValueError):
            text = json.dumps(parts, default=_plain)
            back = json.loads(text, object_hook=_typed)
            if UNFORESEEN not in text and all(_is_same(parts[k], back[k]) for k in parts):
                write_text(self._path, f'["{self._key(text)}", {text}]')
