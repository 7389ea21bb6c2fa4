"""Tables with the dates across the header."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests import remedies
from tests.tables import observe

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
DATES = pd.date_range("2012-01-15", periods=12, freq="100D")
VALUES = np.exp(np.random.default_rng(0).normal(1, 0.5, (4, 12))).round(2)
CELLS = np.where(VALUES < 2, "<2", VALUES.astype(str))
ISO = list(DATES.strftime("%Y-%m-%d"))


@pytest.fixture
def file(tmp_path):
    def write(*rows):
        (tmp_path / "lab.csv").write_text("\n".join(",".join(row) for row in rows), "utf-8")
        return tmp_path / "lab.csv"

    return write


def assert_holds(found, values, times=DATES):
    np.testing.assert_array_equal(found["upper"], np.ravel(values).clip(2))
    np.testing.assert_array_equal(np.isinf(found["lower"]), np.ravel(values) < 2)
    assert found["time"].tolist() == list(times) * (np.size(values) // len(times))


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%d-%b-%y", "X%Y.%m.%d", "%Y%m%d"])
@pytest.mark.parametrize("title", [[], [["Site 4"], [""]]])
def test_analytes_down_the_side(file, style, title):
    rows = [[name, "ug/L", *cells] for name, cells in zip(("1-DCE", "Na"), CELLS, strict=False)]
    path = file(*title, ["Analyte", "Units", *DATES.strftime(style)], *rows)
    found = jc.read_samples(path, "Na")
    assert_holds(found, VALUES[1])
    assert set(found["source_row"]) == {1} and set(found["unit"]) == {"ug/L"}
    assert_holds(jc.read_samples(jc.read_table(path), "*"), VALUES[:2])
    with pytest.raises(jc.InputError, match="did you mean '1-DCE'"):
        jc.read_samples(path, "1-DCA")


def test_wells_and_analytes_down_the_side(file):
    labels = [(well, analyte) for well in ("MW-1", "MW-2") for analyte in ("TCE", "PCE")]
    path = file(["Well", "Analyte", *ISO], *([*a, *b] for a, b in zip(labels, CELLS, strict=True)))
    assert_holds(jc.read_samples(path, "conc", by=["Well", "Analyte"]), VALUES)
    assert_holds(jc.read_samples(path, "MW-2", where="Analyte=TCE"), VALUES[2])
    with pytest.warns(jc.DataWarning) as caught:
        jc.read_samples(path, "PCE")
    assert_holds(jc.read_samples(path, "PCE", **remedies.keywords(caught[0].message)), VALUES[1::2])
    data = observe("log(TCE) ~ trend(when)", path, where="Well=MW-2", freq="uneven")
    np.testing.assert_allclose(np.exp(data.y.upper), VALUES[2].clip(2))


@pytest.mark.parametrize("merged", [False, True])
def test_wells_above_the_dates(file, merged):
    wells = [w if not merged or i == 0 else "" for w in ("A-1", "B-2") for i in range(12)]
    path = file(["Well ID", *wells], ["Sample Date", *ISO, *ISO], ["TCE", *CELLS[:2].ravel()])
    found = jc.read_samples(path, "TCE", by="Well ID")
    assert_holds(found, VALUES[:2])
    assert found["Well ID"].tolist() == ["A-1"] * 12 + ["B-2"] * 12


def test_a_qualifier_beside_each_date(file):
    cells = [c for v in VALUES[0] for c in (str(max(v, 2)), "U" * bool(v < 2))]
    path = file(["Analyte", *(c for date in ISO for c in (date, "Q"))], ["TCE", *cells])
    with pytest.warns(jc.DataWarning) as caught:
        jc.read_samples(path, "TCE")
    assert_holds(jc.read_samples(path, "TCE", **remedies.keywords(caught[0].message)), VALUES[0])


def test_years_and_a_spreadsheet_s_dates(tmp_path):
    for header in (DATES, np.arange(2001, 2013)):
        sheet = pd.DataFrame(CELLS, pd.Index(list("ABCD"), name="site"), header)
        sheet.to_excel(tmp_path / "lab.xlsx")
        for table in (tmp_path / "lab.xlsx", sheet.reset_index()):
            assert_holds(jc.read_samples(table, "conc", by="site"), VALUES, header)


def test_a_date_that_cannot_be_read_is_never_skipped_in_silence(file):
    with pytest.warns(jc.DataWarning, match="spring cannot be read as dates"):
        jc.read_samples(file(["Analyte", *ISO[:5], "spring", *ISO[6:]], ["TCE", *CELLS[0]]), "TCE")
    with pytest.raises(jc.InputError, match="2013-13-01"):
        jc.read_samples(
            file(["Analyte", *ISO[:5], "2013-13-01", *ISO[6:]], ["TCE", *CELLS[0]]), "TCE"
        )


def test_a_long_table_with_several_dates_is_not_taken_for_one(file):
    rows = [[date, date, date, cell] for date, cell in zip(ISO, CELLS[0], strict=True)]
    path = file(["taken", "received", "analysed", "conc"], *rows)
    assert_holds(jc.read_samples(path, "conc", time="taken"), VALUES[0])


def test_no_row_or_column_of_results_is_lost_or_merged_in_silence(file):
    dry = file(["Well", *ISO], ["MW-1", *["Dry"] * 8, *CELLS[0, 8:]], ["MW-2", *CELLS[1]])
    assert len(jc.read_samples(dry, "value", by="Well", words={"Dry": "missing"})) == 24
    with pytest.raises(jc.InputError, match="No row is labelled 'Benzene'"):
        jc.read_samples(
            file(["Well", "Analyte", *ISO], ["A", "TCE", *CELLS[0]]), "Benzene", by="Well"
        )
    sections = file(
        ["Analyte", *ISO], ["Total"], ["Zn", *CELLS[0]], ["Dissolved"], ["Zn", *CELLS[1]]
    )
    with pytest.warns(jc.DataWarning, match="Several rows hold Zn"):
        jc.read_samples(sections, "Zn")
    header = [c for date in ISO for c in (date, "")]
    pairs = file(["Analyte", *header], ["", *["MW-1", "MW-2"] * 12], ["TCE", *CELLS[:2].T.ravel()])
    assert_holds(jc.read_samples(pairs, "TCE", where="site=MW-2"), VALUES[1])


def test_a_short_table_among_titles_and_notes(file):
    rows = (
        ["Table 3. Results"],
        ["Site X Y"],
        ["Analyte", *ISO],
        ["TCE", *CELLS[0]],
        ["See the text"],
    )
    with pytest.warns(jc.DataWarning, match="Taken as units, notes"):
        assert_holds(jc.read_samples(file(*rows), "TCE"), VALUES[0])
