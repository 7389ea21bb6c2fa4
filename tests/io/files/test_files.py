import gzip
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.files import decoding
from jaxcens.io.files.datasets import EXAMPLE
from tests.tables import observe

INPUTS = Path(__file__).parents[2] / "fixtures" / "inputs"
TEXT = EXAMPLE.read_text(encoding="utf-8").partition("\n")[2]


def observed(path, where=None, **roles):
    data = observe("conc ~ flow", jc.read_table(path), where, time="date", **roles)
    columns = {
        "date": data.time,
        "flow": data.X[:, 1],
        "lower": data.y.lower,
        "upper": data.y.upper,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in_cell.csv", {}),
        ("semicolon_title_rows.csv", {}),
        ("unicode_text.txt", {}),
        ("remark_column.rdb", {"flag": "remark"}),
        ("words.csv", {"flag": "censored"}),
        (
            "portal_long_unsorted.csv",
            {
                "where": {"analyte": "Phosphorus"},
                "flag": "ResultDetectionConditionText",
                "limit": "limit",
            },
        ),
    ],
)
def test_every_layout_gives_the_same_series(name, options):
    expected = pd.read_csv(INPUTS / "expected.csv", parse_dates=["date"])
    expected["date"] = expected["date"].dt.as_unit("us")  # pandas 2 reads nanoseconds
    pd.testing.assert_frame_equal(observed(INPUTS / name, **options), expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no_limit", r"no limit for the censored lines? \d+.*--limit"),
        ("zero_under_log", r"no logarithm in line \d+.*censor them"),
        ("typo", r"line \d+ \('0.O7'\); correct the cell"),
        ("day_or_month", "day first and month first.*--dates"),
        ("all_censored", "no measured value.*proper prior"),
    ],
)
def test_files_that_must_be_refused(name, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table("log(conc) ~ log(flow)", INPUTS / f"refuse_{name}.csv", time="date")


EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
SAVED_AGAIN = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "Windows": ("Mühlbach, µg\n\n" + TEXT).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": TEXT.replace("\n", "\r").encode(),
    "semicolons": EUROPEAN.encode(),
    "declared separator": ("sep=;\n" + EUROPEAN).encode(),
    "quoted decimal commas": re.sub("[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ",").encode(),
    "spaces": TEXT.replace(",", "   ").replace("<", "< ").encode(),
    "upper case": TEXT.upper().encode(),
    "day first": re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", TEXT).encode(),
    "empty rows and columns": TEXT.replace("\n", ",,\n,,,,\n").encode(),
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_the_example_saved_again(way, tmp_path):
    (tmp_path / "file").write_bytes(SAVED_AGAIN[way])
    pd.testing.assert_frame_equal(observed(tmp_path / "file"), observed(EXAMPLE))


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("conc\n", "conc\n,m3/s,mg/L\n"),
        TEXT.replace("conc\n", "conc\n,-,\n"),
        TEXT + "Total,2500,11\nSource: nowhere\n",
        re.sub(
            r"\d{4}-\d\d-\d\d",
            lambda d: str((np.datetime64(d[0]) - np.datetime64("1899-12-30")).astype(int)),
            TEXT,
        ),
    ],
    ids=["units", "dashes", "total", "serial dates"],
)
def test_what_is_skipped_or_reinterpreted_gets_a_warning(text, tmp_path):
    (tmp_path / "file").write_text(text)
    with pytest.warns(jc.DataWarning, match="not as samples|spreadsheet's dates"):
        pd.testing.assert_frame_equal(observed(tmp_path / "file"), observed(EXAMPLE))


def test_the_example_as_a_spreadsheet(tmp_path):
    table = jc.load_example()
    table["conc"] = [cell if "<" in cell else float(cell) for cell in table["conc"]]
    table.to_excel(tmp_path / "book.xlsx", index=False, startrow=2, startcol=1)
    pd.testing.assert_frame_equal(observed(tmp_path / "book.xlsx"), observed(EXAMPLE))


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "file").write_text("conc\n0,5\n<0,1\nND\n1,25\n")
    y = jc.censor(jc.read_table(tmp_path / "file")["conc"], limit=0.05)
    np.testing.assert_array_equal(y.upper, [0.5, 0.1, 0.05, 1.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no table"),
        (b"\x89PNG\x00\x01\x8f" * 9, "is a binary file|Cannot read"),
        (b"a,b\n1,2\n3,4,5\n6,7\n", "line 3"),
        (b'a,b\n1,"2\n3,4\n5,6\n', "line 2.*not closed"),
        (b"1,2\n3,4\n", "no row of column names"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 10**6), "more than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_files_are_refused(content, message, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "SIZE_LIMIT", 2**20)
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(jc.InputError, match=message):
        jc.read_table(tmp_path / "file")


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("Site:,Avon\nAnalyte:,Zinc\n\nn,conc\n" + "1,2\n" * 9, ["n", "conc"], 9),
        ("Site,Avon\n\nn,conc\n" + "1,2\n" * 9, ["n", "conc"], 9),
        ("n,Zn,,Cu,\n,mg/L,flag,mg/L,flag\n" + "1,2,<,3,<\n" * 9, ["n", "Zn mg/L", "Zn flag"], 9),
        ("q,conc\n1,1\n#N/A,ND\n4,3\n# a note, with a comma\n", ["q", "conc"], 3),
        ("id,conc\n#1,1\n#2,ND\n#3,3\n", ["id", "conc"], 3),
        ("q conc\n1 0.5 1\n2 0.7 3\n", ["column_1", "q", "conc"], 2),
    ],
)
def test_headers_and_rows_are_found(text, columns, rows, tmp_path):
    (tmp_path / "file").write_text(text)
    table = jc.read_table(tmp_path / "file")
    assert (list(table)[: len(columns)], len(table)) == (columns, rows)


def test_what_a_file_leaves_open_can_be_stated(tmp_path):
    (tmp_path / "file").write_text("1;00608\n1;1.200\n2;350\n")
    with pytest.raises(ValueError, match="--header-line"):
        jc.read_table(tmp_path / "file")
    with pytest.warns(jc.DataWarning, match="--decimal"):
        jc.read_table(tmp_path / "file", header_line=1)
    assert jc.read_table(tmp_path / "file", header_line=1, decimal=",")["00608"].tolist() == [
        1200,
        350,
    ]


def test_censoring_in_a_spreadsheets_display_format(tmp_path):
    formats = [
        '0.00" U"',
        '[Red]"<"0.00',
        r"\<0.00",
        '[<0.05]"<0.05";0.00',
        '[>1]">1";0.00',
        '0.0" mg/L"',
    ]
    book = openpyxl.Workbook()
    book.active.append(["conc"])
    for row, code in enumerate(formats, 2):
        book.active.cell(row, 1, 0.02).number_format = code
    book.save(tmp_path / "book.xlsx")
    y = jc.censor(jc.read_table(tmp_path / "book.xlsx")["conc"])
    assert y.upper.tolist() == [0.02, 0.02, 0.02, 0.05, 0.02, 0.02]
    assert y.left.tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize("separator", [",", "\t"])
def test_stray_quotes_swallow_no_rows_and_a_true_cell_of_two_lines_stays(separator, tmp_path):
    text = 'n,note\n1,"6 in pipe\n2,ok\n3,depth 6"\n4,"two\nlines"\n5,ok\n'
    (tmp_path / "file").write_text(text.replace(",", separator))
    with pytest.warns(jc.DataWarning, match="Lines 2 to 4"):
        assert jc.read_table(tmp_path / "file")["n"].tolist() == [1, 2, 3, 4, 5]


def test_a_formula_with_no_stored_value_is_not_missing(tmp_path):
    book = openpyxl.Workbook()
    for row in [("n", "conc", "other"), *[(n, n % 3, "=A2") for n in range(9)], (9, "=B2*2", 1)]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(jc.DataWarning, match="no stored value"):
        with pytest.raises(jc.InputError, match=r"conc is empty in line 11.*recalculate"):
            observe("conc ~ n", tmp_path / "book.xlsx")
        with pytest.raises(jc.InputError, match="other is empty"):
            observe("n ~ other", jc.read_table(tmp_path / "book.xlsx"))


@pytest.mark.parametrize("start", [b"%PDF\x9d", b"PK\x03\x04", b"\x00" * 99, bytes(range(256))])
def test_a_binary_file_is_named_as_one(start, tmp_path):
    (tmp_path / "file.csv").write_bytes(start + b"a,b\n1,2\n")
    with pytest.raises(jc.InputError, match="is a binary file"):
        jc.read_table(tmp_path / "file.csv")


def test_utf_16_with_no_mark_is_read_once_it_is_named(tmp_path):
    (path := tmp_path / "file.csv").write_text("a,b\n1,2\n3,4\n", "utf-16-le")
    with pytest.raises(jc.InputError, match="encoding='utf-16-le'"):
        jc.read_table(path)
    assert jc.read_table(path, encoding="utf-16-le")["b"].tolist() == [2, 4]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("unit", ["°C", "‰", "μS/cm"])
def test_a_table_that_is_mostly_signs_keeps_its_letters(encoding, unit, tmp_path):
    text = "site;v;unit\n" + f"Rivière à l'Île;<3;{unit}\n" * 12
    (path := tmp_path / "file.csv").write_text(text.replace("μ", "µ"), encoding)
    with warnings.catch_warnings(action="ignore"):
        assert jc.read_table(path).iloc[0].tolist() == ["Rivière à l'Île", "<3", unit]


def test_a_quoted_cell_may_end_on_a_line_that_starts_like_a_comment(tmp_path):
    table = pd.DataFrame({"conc": [1.5, 2.5, 3.5], "note": ["a", "x\n# 2 bottle", "b"]})
    (path := tmp_path / "lab.csv").write_text('# a 6" pipe\n' + table.to_csv(index=False))
    assert jc.read_table(path).to_dict("list") == table.to_dict("list")


def test_one_value_under_a_name_with_a_space(tmp_path):
    (path := tmp_path / "future.csv").write_text("Flow (m3/s)\n7\n")
    assert jc.read_table(path).to_dict("list") == {"Flow (m3/s)": [7]}
