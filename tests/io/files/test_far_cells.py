"""What lies outside the table changes neither the reading nor its cost."""

import re
import zipfile

import openpyxl
import pytest

import jaxcens as jc
from jaxcens.io.files import decoding

ROWS = [["n", "conc"], *([n, n + 0.5] for n in range(1, 9))]
TEXT = "".join(f"{n},{conc}\n" for n, conc in ROWS)
CONC = [conc for _, conc in ROWS[1:]]


def workbook(rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def rewritten(book, path, *changes):
    """With what openpyxl cannot write, or is slow to."""
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for old, new in changes:
                text = re.sub(old, new, text)
            archive.writestr(name, text)
    return path


def widest(path):
    return max(len(row.cells) for row in decoding.read_rows(path, None, None).popitem()[1].rows)


@pytest.mark.parametrize("place", ["XFD1", "XFD3", "ZZ9"])
def test_a_far_cell_adds_one_column(place, tmp_path):
    book = workbook()
    book.active[place] = "x"
    book.save(path := tmp_path / "lab.xlsx")
    assert widest(path) == 3 and jc.read_table(path)["conc"].tolist() == CONC


def test_a_far_cell_makes_no_sheet_the_longest(tmp_path):
    book = workbook()
    book.create_sheet("notes")["A1048576"] = "x"
    book.save(path := tmp_path / "lab.xlsx")
    assert jc.read_table(path)["conc"].tolist() == CONC


def test_a_merged_range_makes_no_cells(tmp_path, monkeypatch):
    merge = "</sheetData>", '</sheetData><mergeCells><mergeCell ref="D1:Z1048576"/></mergeCells>'
    path = rewritten(workbook(), tmp_path / "lab.xlsx", merge)
    monkeypatch.setattr(openpyxl.cell.cell.MergedCell, "__init__", None)
    assert jc.read_table(path)["conc"].tolist() == CONC


@pytest.mark.parametrize("lines", [1, 9])
@pytest.mark.parametrize("empty", [",", ";", "\t", ", ", ',""'])
def test_thousands_of_separators_add_no_columns(empty, lines, tmp_path):
    text = TEXT.replace(",", empty[0]).replace("\n", empty * 16_000 + "\n", lines)
    (path := tmp_path / "lab.csv").write_text(text)
    assert widest(path) == 2 and jc.read_table(path)["conc"].tolist() == CONC


@pytest.mark.parametrize("asks", [True, False])
def test_a_formula_stored_as_zero_has_no_value_if_the_workbook_asks_to_calculate(asks, tmp_path):
    book = workbook([*ROWS, [9, "=B2-B2"], [10, "=B2"]])
    changes = [(r"(B2-B2</f>)<v ?/?>(</v>)?", r"\1<v>0</v>"), (r"<v ?/>|<v></v>", "<v>1.5</v>")]
    changes += [] if asks else [(' fullCalcOnLoad="1"', "")]
    path = rewritten(book, tmp_path / "lab.xlsx", *changes)
    if asks:
        with pytest.warns(jc.DataWarning, match="empty in line 10; it is a formula"):
            jc.read_table(path)
    else:
        assert jc.read_table(path)["conc"].tolist() == [*CONC, 0, 1.5]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("control", "\x00\x01\x08")
def test_a_control_character_spoils_only_its_cell(control, encoding, tmp_path):
    rows = [f"{2010 + n},A,{n + 1.5},café\n" for n in range(9)]

    def read(old, new, **options):
        lines = ["year,site,conc,note\n", rows[0].replace(old, new), *rows[1:]]
        (path := tmp_path / "lab.csv").write_text("".join(lines), encoding)
        return jc.read_samples(path, "conc", time="year", progress=False, **options)

    assert len(read("café", f"caf{control}é")) == 9
    with pytest.raises(jc.InputError, match="cannot be read in line 2"):
        read("1.5", f"1{control}5")
    with pytest.warns(jc.DataWarning, match="site holds a control character in line 2"):
        read("A", f"{control}A", by="site")
    assert set(read("A", "A\0\0", by="site")["site"]) == {"A"}


def test_a_name_keeps_its_apostrophe_and_other_cells_lose_theirs(tmp_path):
    lines = ["'t Zand,'May 5 2020,'0.5", "'s-Gravenhage,'2020-06-05,'ND", "'MW-1,2020-07-05,'<1"]
    (path := tmp_path / "lab.csv").write_text(
        "\n".join(["site,date,v", *lines, "MW-1,2020-08-05,2"])
    )
    table = jc.read_table(path)
    assert table["site"].tolist() == ["'t Zand", "'s-Gravenhage", "MW-1", "MW-1"]
    assert table["date"].dt.month.tolist() == [5, 6, 7, 8]
    assert jc.censor(table["v"], flag=table["v"], limit=0.1).upper.tolist() == [0.5, 0.1, 1, 2]
