"""Several files or sheets, two rows of names, and old workbooks, each as the one clean table."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app

TABLE = jc.load_example()[["date", "conc"]][:48].assign(site=["1", "2"] * 23 + ["1", "A"])
PARTS = {"2010": TABLE[:5], "2011": TABLE[5:30], "2012": TABLE[30:]}


def samples(table, **options):
    found = jc.read_samples(table, "conc", time="date", by="site", **options)
    return found[["site", "time", "lower", "upper"]].astype({"site": "str"})


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(list(row))
    book.save(path)
    return path


@pytest.fixture
def files(tmp_path):
    """Each in a layout of its own."""
    first, second, third = paths = [tmp_path / f"{name}.csv" for name in PARTS]
    PARTS["2010"].to_csv(first, index=False)
    commas = PARTS["2011"].assign(conc=PARTS["2011"]["conc"].str.replace(".", ","))
    commas.to_csv(second, sep=";", index=False, date_format="%d.%m.%Y")
    PARTS["2012"].rename(columns=str.title).iloc[:, ::-1].to_csv(third, index=False)
    return paths


def test_several_files_are_one_table(files, tmp_path):
    for given in (files, str(tmp_path / "20*.csv")):
        pd.testing.assert_frame_equal(samples(given), samples(TABLE))
    assert jc.read_table(files)["file"].value_counts()["2011.csv"] == 25
    words = ["check", *map(str, files), "conc", "--time", "date", "--by", "site", "--json"]
    assert len(json.loads(CliRunner().invoke(app, words).stdout)["samples"]) == 48


def test_a_fault_is_named_with_its_file(files):
    with pytest.raises(jc.InputError, match="named twice"):
        samples([*files, files[0]])
    files[0].write_text("date,conc,site\n2010-01-15,0.2,1\n2010-02-15,oops,1\n")
    with pytest.warns(jc.DataWarning, match="line 3 of 2010.csv"):
        samples(files)
    files[0].write_text("date,nitrate,site\n2010-01-15,0.2,1\n")
    with pytest.warns(jc.DataWarning, match="no column conc in the file 2010.csv"):
        samples(files)


def test_every_sheet_is_one_table(tmp_path):
    sheets = {name: [part.columns, *part.to_numpy()] for name, part in PARTS.items()}
    path = workbook(tmp_path / "lab.xlsx", sheets | {"Notes": [["Method"], ["ICP-MS"]]})
    with pytest.warns(jc.DataWarning, match="Left out the sheets Notes"):
        pd.testing.assert_frame_equal(samples(path, sheet="*"), samples(TABLE))


def test_analytes_may_stand_above_their_units(tmp_path):
    rows = [[None, None, "conc", None, "pH"], ["site", "date", "µg/l", "flag", "-"]]
    rows += [[site, date, conc, None, 7.1] for date, conc, site in TABLE.to_numpy()]
    path = workbook(tmp_path / "lab.xlsx", {"lab": rows})
    assert {"conc", "conc flag", "conc unit", "pH"} < set(jc.read_table(path))
    pd.testing.assert_frame_equal(samples(path), samples(TABLE))
    assert set(jc.read_samples(path, "conc", time="date")["unit"]) == {"μg/l"}


def test_the_shared_sheets_are_read(shared):
    folder = shared / "inputs" / "sheets"
    found = jc.read_samples(folder / "two_header_rows.xlsx", "TP", time="Date")
    assert (len(found), *set(found["unit"])) == (24, "μg/l")
    assert (
        len(jc.read_samples(folder / "sheet_a_year.xlsx", "nitrate", time="date", sheet="*")) == 72
    )


def test_an_old_workbook_keeps_its_dates_and_the_limits_that_only_its_formats_show(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book, styles = (
        xlwt.Workbook(),
        [xlwt.easyxf(num_format_str=s) for s in ("YYYY-MM-DD", '"<"0.00')],
    )
    page = book.add_sheet("lab")
    for place, name in enumerate(TABLE):
        page.write(0, place, name)
    for row, (date, conc, site) in enumerate(TABLE.to_numpy(), 1):
        page.write(row, 0, datetime.date(date.year, date.month, date.day), styles[0])
        page.write(row, 1, float(conc.lstrip("<")), *styles[1:] * conc.startswith("<"))
        page.write(row, 2, int(site) if site.isdigit() else site)
    book.save(tmp_path / "lab.xls")
    found = samples(tmp_path / "lab.xls")
    pd.testing.assert_frame_equal(found, samples(TABLE))
    assert np.isinf(found["lower"]).any()
    (tmp_path / "cut.xls").write_bytes((tmp_path / "lab.xls").read_bytes()[:700])
    with pytest.raises(jc.InputError, match="not a workbook that can be read"):
        jc.read_table(tmp_path / "cut.xls")


@pytest.mark.parametrize("first", [None, "dd/mm/yyyy"])
def test_a_row_of_units_beneath_the_names_is_kept_for_each_sheet(tmp_path, first):
    def sheet(year, unit, value):
        return [["date", "P"], [first, unit], *([f"{year}-0{m}-15", value + m] for m in (1, 2, 3))]

    sheets = {"old": sheet(2020, "mg/L", 0), "new": sheet(2021, "(ug/L)", 999)}
    path = workbook(tmp_path / "lab.xlsx", sheets)
    with pytest.warns(jc.DataWarning, match="Taken as units"):
        found = jc.read_samples(path, "P", time="date", sheet="*", to_unit="mg/L")
    assert found["upper"].tolist() == pytest.approx([1, 2, 3, 1, 1.001, 1.002])


def test_units_that_change_across_a_header_of_dates_are_refused(tmp_path):
    rows = [["Analyte", "2020-01-15", "2020-04-15", "2020-07-15"], [None, "mg/L", "mg/L", "ug/L"]]
    path = workbook(tmp_path / "lab.xlsx", {"lab": [*rows, ["Zn", 1, 2, 3000]]})
    with pytest.raises(jc.InputError, match="change from date to date"):
        jc.read_samples(path, "Zn")
