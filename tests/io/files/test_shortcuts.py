"""The quick ways through plain cells give what the careful ways give."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.input_options import FileOptions
from jaxcens.io.files import decoding, long_files, reading
from jaxcens.io.text import dates, numerals

NUMBERS = ["0", "-0.5", "12", "1.234", "1234.567", "0.000001", "7.50", "123456789012345", ""]
EXTRAS = ["1", "<0.5", "1,5", "007", "1e3", "NA", " 2 ", "1 234", "inf", "-", "3.1*10^3", "ND"]
DATES = ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%b %d, %Y %I:%M %p"]


def read(path):
    table = jc.read_table(path)
    try:
        return table, pd.DataFrame(jc.censor(table["value"], limit=-9).arrays())
    except jc.InputError as error:
        return table, pd.DataFrame([str(error)])


@pytest.mark.parametrize("number", range(len(EXTRAS)))
def test_a_file_reads_the_same_either_way(number, tmp_path, monkeypatch):
    times = pd.date_range("2020-01-09", periods=10, freq="31h").strftime(DATES[number % 5])
    table = pd.DataFrame({"date": times, "value": [*NUMBERS, EXTRAS[number]], "count": range(10)})
    table.to_csv(path := tmp_path / "lab.csv", index=False, sep=",;\t"[number % 3])
    quick = read(path)
    monkeypatch.setattr(numerals, "PLAIN", "never")
    monkeypatch.setattr(long_files, "is_tidy", lambda *_: False)
    monkeypatch.setattr(dates, "_ISO", "never")
    monkeypatch.setattr(
        dates, "_each_as_iso", lambda texts, o: (dates._as_iso(t, o) for t in texts)
    )
    for one, other in zip(quick, read(path), strict=True):
        pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize("extra", ["<0.5", "007", "1e3", " 2 ", "1 234", "ND"])
def test_a_long_column_reads_as_a_short_one(extra):
    cells = [*NUMBERS, extra]
    short = jc.censor(pd.Series(cells, dtype="string"), limit=-9)
    many = [*cells, *map(str, range(numerals.FEW_CELLS))]
    long = jc.censor(pd.Series(many, dtype="string"), limit=-9)
    np.testing.assert_equal(long[: len(cells)].arrays(), short.arrays())


ODD_LINES = [
    "",
    "  ",
    ",,,",
    "date,site,value,note",
    "2020-03-01,A",
    "2020-03-01,A,1,x,,",
    "2020-03-01,A,1,x,extra",
    '2020-03-01,"A, upper", <0.5 ,"say ""no"""',
    '2020-03-01,A,1,"two\nlines"',
    '2020-03-01,A,1,6" pipe',
    '2020-03-01,A,1,"open',
    '2020-03-01,A,"1"5,x',
    "2020-03-01,µ,−2\u00a0,'x",
    '2020-03-01,NA,="007",True',
    "# a comment",
    " # a, comment",
    "#12,A,1,x",
]


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = reading.read_file(path, FileOptions()).table
        except jc.InputError as error:
            table = pd.DataFrame([str(error)])
    return table, [str(one.message) for one in caught]


@pytest.mark.parametrize("place", [40, 150, 290])
@pytest.mark.parametrize("odd", ODD_LINES)
def test_the_middle_of_a_long_file_reads_as_its_ends_do(odd, place, tmp_path, monkeypatch):
    lines = [f"2020-01-{1 + i % 28:02},{'AB'[i % 2]},{i / 8}," for i in range(300)]
    lines.insert(place, odd)
    lines = ["# From a laboratory", "date,site,value,note", ",,mg/L,", *lines, "Total,,9,", ""]
    (path := tmp_path / "lab.csv").write_text("\n".join(lines), encoding="utf-8")
    table, warned = outcome(path)
    monkeypatch.setattr(long_files, "ENDS", 50)
    assert odd not in ODD_LINES[:5] or len(decoding.read_rows(path, None, None)[""].middle) > 200
    quick = outcome(path)
    pd.testing.assert_frame_equal(quick[0], table)
    assert quick[1] == warned


def test_a_styled_empty_cell_adds_no_rows_and_makes_no_sheet_the_longest(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], *np.arange(10).reshape(5, 2).tolist()]:
        book.active.append(row)
    for page in (book.active, book.create_sheet("blank")):
        page.cell(1_000_000, 50).number_format = "0.00"
    book.save(tmp_path / "lab.xlsx")
    assert len(decoding.read_rows(tmp_path / "lab.xlsx", None, None).popitem()[1].rows) == 6
    assert jc.read_table(tmp_path / "lab.xlsx")["y"].tolist() == [1, 3, 5, 7, 9]
