"""What every command does around its work: check outputs, show warnings, print results."""

import contextlib
import hashlib
import json
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import typer

from jaxcens.base.atomic import check_outputs, write_text
from jaxcens.base.errors import ConvergenceWarning, DataWarning, InputError, warn
from jaxcens.cli.terminal import fitted
from jaxcens.io.files.joining import paths_of
from jaxcens.report.tables import footnotes, records, write_csv


class _Outlasting:
    """A stream whose reader may stop, as `head` does, while there are files still to write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)


@contextlib.contextmanager
def running(
    inputs: Sequence[Any], outputs: Sequence[Path | None], fits: bool = True
) -> Iterator[list[str]]:
    """Turn bad input into a short message and exit status 1. Yields the warnings given so far."""
    given: list[str] = []

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DataWarning | ConvergenceWarning) and str(message) not in given:
            given.append(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    os.environ["MPLBACKEND"] = "agg"  # plots go to files, with or without a display
    try:
        check_outputs(
            [path for one in inputs for path in paths_of(one)], [path for path in outputs if path]
        )
        with (
            warnings.catch_warnings(),
            contextlib.redirect_stdout(_Outlasting(sys.stdout)),
            contextlib.redirect_stderr(_Outlasting(sys.stderr)),
        ):
            warnings.simplefilter("always")
            warnings.showwarning = show
            if fits:
                _use_cache()
            yield given
    except (InputError, MemoryError) as error:
        message = error if isinstance(error, InputError) else _out_of_memory(error)
        print(f"Error: {message}", file=sys.stderr)
        raise typer.Exit(1) from None


def _out_of_memory(error: MemoryError) -> str:
    """Fewer draws help only if it was the draws that did not fit."""
    frames = traceback.walk_tb(error.__traceback__)
    modules = {frame.f_globals.get("__name__") for frame, _ in frames}
    if "jaxcens.run.runner" in modules:
        return "Out of memory while sampling; keep fewer draws, or use a machine with more memory."
    if "jaxcens.io.files.reading" in modules:
        return (
            "Out of memory while reading the file; make one with only the rows and columns that "
            "you need, or use a machine with more memory."
        )
    return "Out of memory; close other programs, or use a machine with more memory."


def _use_cache() -> None:
    from jaxcens.run import machine

    if not machine.on_cpu():
        machine.enable_cache()


def cluster(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client

        return Client(address, timeout=15)
    except ImportError:
        raise InputError("--scheduler needs Dask; install jaxcens[dask].") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach the scheduler: {error}. Check its address.") from None


def deliver(
    tables: Mapping[str, pd.DataFrame], as_json: bool, csv: Path | None, **facts: Any
) -> None:
    """The first table is the result; the others are printed under their names."""
    first = next(iter(tables))
    if csv:
        write_csv(tables[first].reset_index(), csv)
    if as_json:
        print(json.dumps({name: records(t) for name, t in tables.items()} | facts, indent=2))
        return
    for name, table in tables.items():
        title = "" if name == first else f"\n{name.capitalize()}:\n"
        print(title + (fitted(table) if len(table) else "No rows."))
    for note in footnotes(tables[first]):
        print(note, file=sys.stderr)


def beside(csv: Path | None, names: Iterable[str]) -> list[Path]:
    """The paths of the tables with these suffixes, and then of their provenance."""
    if csv is None:
        return []
    tables = (csv.with_stem(f"{csv.stem}_{name}") if name else csv for name in names)
    return [*tables, csv.with_name(f"{csv.stem}_provenance.json")]


def _remove_stale(path: Path, provenance: Path) -> None:
    """An earlier run's table would pass for this one's. One that is not as we wrote it stays."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        written = json.loads(provenance.read_text(encoding="utf-8"))["tables"][path.name]
        if written == hashlib.sha256(path.read_bytes()).hexdigest():
            path.unlink()
            return
    warn(f"{path} is not from this run; remove it if it is out of date.")


def write_tables(
    csv: Path | None, tables: Mapping[str, pd.DataFrame | None], provenance: Mapping[str, Any]
) -> None:
    """Each table goes to `csv` with its name as a suffix; their provenance has their checksums."""
    if csv is None:
        return
    sums, (*paths, own) = {}, beside(csv, tables)
    for table, path in zip(tables.values(), paths, strict=True):
        if table is not None:
            text = write_csv(table.reset_index(), path)
            sums[path.name] = hashlib.sha256(text.encode()).hexdigest()
        elif path.is_file():
            _remove_stale(path, own)
    write_text(own, json.dumps({**provenance, "tables": sums}, indent=2))
