"""Several files, or the sheets of a workbook, as one table."""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxcens.base.arrays import as_text
from jaxcens.base.errors import Finding, InputError, listed


def paths_of(table: Any) -> list[Path]:
    """Those of a path, a list of them, or a pattern such as lab*.csv. A table has none."""
    each = table if isinstance(table, list | tuple) else [table]
    found: list[Path] = []
    for one in each if all(isinstance(one, str | os.PathLike) for one in each) else ():
        matches = [] if os.path.lexists(one) else sorted(glob.glob(os.fspath(one)))  # noqa: PTH207
        found += map(Path, matches or [one])
    if len({path.resolve() for path in found}) < len(found):
        raise InputError(f"A file is named twice in {listed(found)}; give each once.")
    return found


def _stacked(parts: list[pd.Series]) -> pd.Series:
    """Where the kinds differ, labels and dates are text again. Numbers have lost their marks."""
    kinds = {"f" if part.dtype.kind in "iuf" else str(part.dtype) for part in parts}
    if len(kinds) > 1:
        whole = (p.dtype.kind != "f" or (p.dropna() % 1 == 0).all() for p in parts)
        each = zip(parts, whole, strict=True)
        parts = [as_text(p.convert_dtypes()) if plain else p for p, plain in each]
    return pd.concat(parts)


def joined(
    tables: Mapping[str, pd.DataFrame], noun: str
) -> tuple[pd.DataFrame, dict[str, list[Finding]]]:
    """With a column called `noun`, unless they have one; and doubts of those that some lack."""
    spelt: dict[str, str] = {}
    for table in tables.values():
        spelt = {name.casefold(): name for name in table} | spelt
    columns: dict[str, dict[str, pd.Series]] = {}
    for label, table in tables.items():
        for name, column in table.items():
            usual = spelt[str(name).casefold()]
            columns.setdefault(str(name) if usual in table else usual, {})[label] = column
    index = pd.Index([line for table in tables.values() for line in table.index], name="line")
    found, doubts = {}, {}
    for name, parts in columns.items():
        filled = [part for part in parts.values() if part.notna().any()]
        found[name] = _stacked(filled or [*parts.values()]).reindex(index)
        if lacking := [label for label in tables if label not in parts]:
            cause = f"There is no column {name} in the {noun} {listed(lacking)}."
            remedy = "Give it the same name in each, or add it there as an empty column."
            doubts[name] = [Finding("file", cause, remedy)]
    if noun not in spelt:
        found[noun] = pd.Series([k for k, one in tables.items() for _ in one.index], index, "str")
    return pd.DataFrame(found, index), doubts
