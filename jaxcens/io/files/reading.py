"""`read_table`: find the table among a file's rows, and give its columns their types."""

import itertools
import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_pandas, as_text
from jaxcens.base.doubts import give
from jaxcens.base.errors import Finding, InputError, listed, shareable, warn_of_idle
from jaxcens.base.garbage import not_collecting
from jaxcens.base.input_options import FileOptions
from jaxcens.base.options import documenting
from jaxcens.base.progress import doing
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.files import columns
from jaxcens.io.files.decoding import Content, Row, read_rows
from jaxcens.io.files.header import find_table, rows_of_data, unique_names
from jaxcens.io.files.joining import joined, paths_of
from jaxcens.io.text.cells import RECALCULATE, UNCALCULATED
from jaxcens.io.text.dates import as_times, zone_of
from jaxcens.io.text.numerals import choose_mark, tidy
from jaxcens.io.text.zones import Zone, require_zone

_ZONES = "jaxcens_zones"  # in a DataFrame's attrs
NAMESAKES = "namesakes"  # the origin of the finding that columns share a name


class Source(NamedTuple):
    """A table, and what to tell the user about each column if it turns out to be used."""

    table: pd.DataFrame
    remarks: Mapping[str, list[Finding]]
    dates: str | None = None
    emptied: Mapping[str, pd.Series] = {}  # cells such as NA, which may be labels after all
    origin: np.ndarray | None = None  # each row's position among the user's, if it is not its own
    time_parts: tuple[str, ...] = ()  # the columns from which that of the times was made

    @classmethod
    def of(cls, table: Any, sheet: Any = None) -> "Source":
        """From one or more paths, a DataFrame or a dict of columns."""
        if isinstance(table, Source):
            return table
        table = table if paths_of(table) else as_pandas(table)
        if not isinstance(table, pd.DataFrame | Mapping):
            return read_file(table, FileOptions(sheet=sheet))
        if sheet is not None:
            warn_of_idle("sheet", "the table is no file")
        zones = getattr(table, "attrs", {}).get(_ZONES, {})
        if isinstance(table, Mapping):
            table = {name: as_pandas(column) for name, column in table.items()}
        table = pd.DataFrame(table)
        table.index = as_pandas(table.index)
        if not all(isinstance(name, str) for name in table):
            table = table.set_axis([str(name) for name in table], axis=1)
        if table.columns.has_duplicates:
            repeated = listed(table.columns[table.columns.duplicated()])
            raise InputError(f"Several columns are called {repeated}; rename them.")
        naive = table.select_dtypes("datetime")
        restored = {n: Zone(*zone).restore(table[n]) for n, zone in zones.items() if n in naive}
        return cls(table.assign(**restored), {})

    def with_labels(self, names: Collection[Any]) -> "Source":
        """For columns that name series, where NA is a name like any other."""
        own = {n: _filled(self.table[n], self.emptied[n]) for n in names if n in self.emptied}
        return self._replace(table=self.table.assign(**own)) if own else self

    def warn_of(self, used: Collection[Any]) -> None:
        for remark in dict.fromkeys(r for name in used for r in self.remarks.get(name, ())):
            give(remark)


def _note(message: str) -> Finding:
    return Finding("file", message, withholds=False)


def _filled(column: pd.Series, cells: pd.Series) -> pd.Series:
    return as_text(column.astype(object).where(column.notna(), cells))


@documenting(FileOptions)
def read_table(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    zone: str | None = None,
) -> pd.DataFrame:
    """Read a delimited, RDB, xlsx or xls file, gzipped or not, as laboratories write it.

    Columns of numbers and of dates are converted. Any other column stays text, so a cell such as
    "ND" or a typo is never taken for a missing value. Times with an offset are given in UTC, or
    on the local clock if all are at one time of day; `fit_table` finds their zone in `attrs`.

    Args:
        path: The file. Several, or a pattern such as "lab*.csv", make one table with the further
            column `file`; and `sheet="*"` does so with `sheet`.

    Returns:
        The table.

    Examples:
        >>> import jaxcens as jc
        >>> jc.load_example().to_csv("lab.csv", index=False)
        >>> jc.read_table("lab.csv")["date"].dtype.kind
        'M'
    """
    source = read_file(path, FileOptions.among(locals()))
    source.warn_of(source.table.columns)
    zoned = source.table.select_dtypes("datetimetz")
    table = source.table.assign(**{name: as_times(zoned[name]) for name in zoned})
    table = table.reset_index(drop=True)
    if len(zoned.columns):
        table.attrs[_ZONES] = {name: zone_of(pd.Index(zoned[name])) for name in zoned}
    return table


def _cells(
    path: Path, content: Content, options: FileOptions
) -> tuple[list[str], pd.DataFrame, str, bool]:
    """The names, the text under them, the separator, and whether the encoding is a guess."""
    rows, separator, guessed, is_tidy, middle = content
    if options.sheet is not None and separator:
        warn_of_idle("sheet", f"{path.name} is not a spreadsheet")
    if options.encoding is not None and not separator:
        warn_of_idle("encoding", f"{path.name} is a spreadsheet")
    if not is_tidy:
        rows = [Row(line, list(map(tidy, cells))) for line, cells in rows]
    header, body, units = find_table(path, rows, separator, options.header_line)
    width, lines = len(header), np.array([row.line for row in body])
    even = (c if len(c) == width else (c + [""] * width)[:width] for _, c in body)
    cells = np.array(list(itertools.chain.from_iterable(even)), object).reshape(-1, width)
    text = pd.DataFrame(cells, lines, dtype="str")
    if middle is not None:
        before = lines < middle.index[0]
        between = rows_of_data(path, middle, header, separator)
        text = pd.concat([text[before], between, text[~before]])
    for place, unit in enumerate(units.values(), width):
        text[place] = pd.Series(unit, text.index, "str")
    return [*header, *units], text.rename_axis("line"), separator, guessed


@doing("Reading the file")
def read_file(files: Any, options: FileOptions) -> Source:
    """The table is indexed by the file's line numbers, and its times keep their zone."""
    if not (paths := paths_of(files)):
        raise InputError(f"Cannot read a table from a {type(files).__name__}; give a file's path.")
    apart, each = len({path.name for path in paths}) == len(paths), {}
    for path in paths:
        with not_collecting():
            sheets = read_rows(path, options.encoding, options.sheet, options.header_line)
            cells = {name: _cells(path, content, options) for name, content in sheets.items()}
        del sheets  # whose rows take more room than the table
        file = (path.name if apart else shareable(path)) * (len(paths) > 1)
        for name, own in cells.items():
            label = " ".join(filter(None, [file, name * (len(cells) > 1)]))
            each[label] = _typed(*own, options)
    return each[""] if "" in each else _joined(each, "file" if paths[1:] else "sheet")


def _joined(each: Mapping[str, Source], noun: str) -> Source:
    """Each part was read alone, since its marks and its order of dates are its own."""

    def placed(label: str, rows: Any) -> Any:
        return rows.set_axis([f"{line} of {label}" for line in rows.index])

    table, remarks = joined({k: placed(k, one.table) for k, one in each.items()}, noun)
    emptied = defaultdict[str, list[pd.Series]](list)
    for label, one in each.items():
        for name, own in one.remarks.items():
            remarks[name] = [*remarks.get(name, ()), *own]
        for name, cells in one.emptied.items():
            emptied[name].append(placed(label, cells))
    words = {name: pd.concat(parts) for name, parts in emptied.items() if name in table}
    return Source(table, remarks, next(iter(each.values())).dates, words)


def _typed(
    header: list[str], text: pd.DataFrame, separator: str, guessed: bool, options: FileOptions
) -> Source:
    dates, decimal = options.dates, options.decimal
    marks = {column: columns.marks_of(text[column]) for column in text}
    usual = choose_mark(set().union(*marks.values()))
    names, found, emptied = unique_names(header), {}, {}
    remarks: dict[str, list[Finding]] = defaultdict(list)
    namesakes: dict[str, dict[str, int]] = defaultdict(dict)
    for i, (name, original) in enumerate(names.items()):
        namesakes[original][name] = i
    for i, (name, original) in enumerate(names.items()):
        cells, mark = text[i], decimal or (choose_mark(marks[i]) if marks[i] else usual)
        if not (header[i] or (cells != "").any()):
            continue
        if mark is None or (not mark and separator == ";"):
            remarks[name] += columns.doubtful_points(name, cells)
        if guessed:
            remarks[name] += columns.doubtful_encoding(name, cells)
        if len(twins := namesakes[original]) > 1:
            said = f"Some columns share a name, so they are called {listed(twins)}."
            alike = (text[j] for j in twins.values())
            unclear = name == next(iter(twins)) and not all(map(cells.equals, alike))
            remedy = f" {name} may mean any of them, so give each its own name in the file."
            remarks[name].append(
                Finding("file", said + remedy * unclear, withholds=unclear, origin=NAMESAKES)
            )
        if (lacking := (cells == UNCALCULATED).to_numpy()).any():
            with rows_labelled(text.index):
                remarks[name].append(
                    _note(f"{name} is empty in {name_rows(lacking)}; {RECALCULATE}.")
                )
        found[name] = columns.typed(cells, mark, dates)
        remarks[name] += (
            Finding("file", said) for said in columns.damaged_labels(name, found[name])
        )
        if (words := columns.lookalikes(cells, found[name])) is not None:
            emptied[name] = words
        if (dated := columns.from_serials(name, found[name])) is not None:
            found[name] = dated
            remarks[name].append(
                _note(
                    f"The numbers in {name} were read as a spreadsheet's dates, from "
                    f"{dated.min():%Y-%m-%d}; if they are not, rename the column."
                )
            )
    labels = {name: emptied[name] for name in emptied if columns.holds_labels(found[name])}
    for name, words in labels.items():
        if len(words := columns.real_labels(name, found[name], words, len(labels) < len(emptied))):
            found[name] = _filled(found[name], words)
    if options.zone is not None:
        require_zone(options.zone)
        zoned = [name for name in found if isinstance(found[name].dtype, pd.DatetimeTZDtype)]
        found |= {name: found[name].dt.tz_convert(options.zone) for name in zoned}
    return Source(pd.DataFrame(found, text.index), remarks, dates, labels)
