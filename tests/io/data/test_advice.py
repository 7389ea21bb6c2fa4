"""Advice guesses no meaning, and what it offers to paste gives the right rows."""

import ast
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.base.input_options import FileOptions
from jaxcens.cli.commands import app
from jaxcens.io.files.reading import read_file
from tests.tables import observe

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
TRENDS = Path(__file__).parents[2] / "fixtures" / "trends"


def file(name):
    return jc.read_table(TRENDS / f"{name}.csv")


def read(table, response="log(value)", **roles):
    return observe(f"{response} ~ trend(date)", table, time="date", freq="uneven", **roles)


def refusal(*arguments, **roles):
    with pytest.raises(jc.InputError) as caught:
        read(*arguments, **roles)
    return str(caught.value)


def said(*arguments, **roles):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(*arguments, **roles)
    return " ".join(str(one.message) for one in caught)


def offered(message, option):
    text = re.search(rf"\b{option}=(\{{.*?\}}|\[.*?\]|'.*?'|-?\d[\d.]*)", message)[1]
    return {option: ast.literal_eval(text)}


@pytest.mark.parametrize("code", [-9, -1, -99, -9.99, -888])
@pytest.mark.parametrize("dtype", ["float64", "float32", "str"])
def test_a_code_is_offered_as_missing_and_outweighs_the_flag(code, dtype):
    table = file("minus_nine")
    table["value"] = table["value"].replace(-9, code).astype(dtype)
    message = refusal(table, flag="flag")
    assert "--floor" not in message
    counts = read(table, flag="flag", **offered(message, "words")).y.counts()
    assert (counts["measured"], counts["left"], counts["missing"]) == (47, 1, 12)


@pytest.mark.parametrize("code", [-9, 9999])
def test_a_code_is_no_floor_without_the_logarithm(code):
    table = file("minus_nine").dropna(subset="value").drop(columns="flag").replace(-9, code)
    message = said(table, "value")
    assert not re.search("--floor|--ceiling", message)
    assert read(table, "value", **offered(message, "words")).y.missing.sum() == 12


def test_a_code_that_stands_for_every_non_detect_is_not_dropped_in_silence():
    table = file("minus_nine")
    table["flag"] = np.where(table["value"] < 0, "<", "")
    assert "leaving out non-detects" in said(table, flag="flag", words={-9: "missing"})
    assert read(table.replace(-9, np.nan), flag="flag", limit=0.5).y.left.sum() == 12


def test_an_unknown_flag_gets_no_guess():
    table = file("unknown_flag")
    words = offered(refusal(table, flag="qual"), "words")
    assert "MEANING" in refusal(table, flag="qual", **words)
    assert read(table, flag="qual", words={"Q": "left"}).y.left.sum() == 10


@pytest.mark.parametrize("cell", ["0.3 Q", "Q"])
def test_an_unknown_word_in_a_cell_gets_no_guess(cell):
    with pytest.raises(jc.InputError, match=r"words={'Q': 'MEANING'}"):
        jc.censor(["1", cell])


def test_units_in_cells_are_not_offered_as_words():
    with pytest.raises(jc.InputError, match="several units") as caught:
        jc.censor(["1 mg/L", "900 ug/L"])
    assert "words=" not in str(caught.value)


def test_every_series_is_asked_for_the_same_words():
    one = file("unknown_flag")
    table = pd.concat([one.assign(site="A"), one.replace({"Q": "Z", "<": ""}).assign(site="B")])
    with pytest.warns(jc.DataWarning, match="no answer"):
        found = jc.trend_table(table, "value", time="date", flag="qual", by="site", progress=False)
    for reason in found["reason"]:
        assert offered(reason, "words") == {"words": {"Q": "MEANING", "Z": "MEANING"}}


def test_a_column_of_units_is_named():
    table = file("warning_lost")
    assert read(table, **offered(said(table), "unit")).y.upper.max() < 0


@pytest.mark.parametrize(
    "spelling", ["flag{}", "{}Flag", "{}_flag", "FLAG{}", "{}.cen", "r{}", "{} remark", "{}ND"]
)
@pytest.mark.parametrize("names", [("Cu", "Zn"), ("N", "TN"), ("NO3 N", "NO3"), ("Cd", "Pb")])
def test_each_column_has_its_own_flag(spelling, names):
    other, own = (spelling.format(name) for name in names)
    table = file("wide_flags").set_axis(["date", other, names[0], own, names[1]], axis=1)
    response = f"log(`{names[1]}`)"
    assert offered(said(table, response), "flag") == {"flag": own}
    assert offered(said(table, response, flag=other), "flag") == {"flag": own}
    assert read(table, response, flag=own).y.left.sum() == 7


def test_each_column_has_its_own_limit():
    table = file("wide_flags").assign(Cu_mdl=1.5, Zn_mdl=1.2, mdl=1.2)
    message = said(table, "log(Zn)", flag="flagZn", limit="Cu_mdl")
    assert offered(message, "limit") == {"limit": "Zn_mdl"}
    assert read(table, "log(Zn)", flag="flagZn", limit="mdl").y.left.sum() == 7


@pytest.mark.parametrize("roles", [{}, {"by": "analyte"}, {"group": "analyte"}])
def test_a_row_that_holds_only_an_index_is_skipped(roles):
    with pytest.warns(jc.DataWarning, match="Skipped row 16"):
        assert len(read(file("empty_last_row"), **roles)) == 16


@pytest.mark.parametrize("only_non_detects", [False, True])
def test_a_row_with_no_limit_can_be_left_out_alone(only_non_detects):
    table, roles = file("one_limit_absent"), {"flag": "flag", "limit": "limit"}
    table["limit"] = table["limit"].mask(table["flag"].isna() & only_non_detects)
    message = refusal(table, **roles)
    assert "row 20" in message
    assert "--limit" not in message
    y = read(table, **roles, **offered(message, "where")).y
    assert (y.measured.sum(), y.left.sum()) == (28, 1)


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.mark.slow
def test_temperatures_are_sent_to_a_fit_that_works():
    path = TRENDS / "temperature.csv"
    done = command("trend", path, "temp_c", "--time", "date")
    assert "--floor" not in done.stderr
    advice = shlex.split(re.search(r"\((--scale .*?)\)", done.stderr)[1])
    assert "change_a_year" in command("trend", path, "temp_c", "--time", "date", *advice).stdout
    done = command("fit", path, "log(temp_c) ~ trend(date)", "--time", "date")
    advice = shlex.split(re.search(r"\(jaxcens fit FILE (.*?)\), with", done.stderr)[1])
    assert advice[0] == "temp_c ~ trend(date)" and command("fit", path, *advice).exit_code == 0


def test_a_file_s_line_can_be_left_out():

    table = read_file(TRENDS / "one_limit_absent.csv", FileOptions()).table
    where = offered(refusal(table, flag="flag", limit="limit"), "where")
    assert where == {"where": ["line!=22"]}
    assert len(read(table, flag="flag", limit="limit", **where)) == 29


def test_true_counts_at_the_limit_are_not_ties():
    table = file("counts_ties")
    assert not said(table)
    # Where the signs stop, the fives may be non-detects that lost them.
    table["value"] = sorted(table["value"], key=lambda cell: cell != "<5")
    assert read(table, **offered(said(table), "floor")).y.left.sum() == 26


@pytest.mark.parametrize("limit", [1, 1000])
@pytest.mark.parametrize("layout", ["cell", "sign", "word", "name", "bounds"])
def test_a_side_that_the_file_states_is_never_flipped(layout, limit):
    table = file("old_high_limit")
    below = table["value"] == "<1"
    table["value"] = table["value"].mask(below, str(limit)).astype(float)
    columns, roles = {
        "cell": ({"value": table["value"].astype(object).mask(below, f"<{limit}")}, {}),
        "sign": ({"f": np.where(below, "<", "")}, {"flag": "f"}),
        "word": (
            {"value": table["value"].astype(object).mask(below, "ND")},
            {"flag": "value", "limit": limit},
        ),
        "name": ({"nondetect": below}, {"flag": "nondetect"}),
        "bounds": ({"low": table["value"].mask(below)}, {"lower": "low"}),
    }[layout]
    message = said(table.assign(**columns), **roles)
    assert "--side" not in message
    assert ("Check the limit's unit" in message) == (limit == 1000)


@pytest.mark.parametrize(
    ("sign", "side", "edge"), [(">", "left", "ceiling"), ("<", "right", "floor")]
)
def test_a_sign_on_the_other_side_is_given_its_own_limit(sign, side, edge):
    limits = {"left": 1, "right": 9}
    options = {"limit": limits.pop(side), "side": side}
    with pytest.raises(jc.InputError, match=f"--{edge}") as caught:
        jc.censor(["4", "5", sign], **options)
    assert "words=" not in str(caught.value)
    (own,) = limits.values()
    assert jc.censor(["4", "5", sign], **options, **{edge: own}).recorded[2] == own


def holders():
    yield "numpy", lambda values: np.array(values, np.float32)
    yield "pandas", lambda values: pd.Series(values, dtype="Float32")
    yield "arrow", lambda values: pytest.importorskip("pyarrow").array(np.float32(values))
    yield "polars", lambda values: pytest.importorskip("polars").Series(np.float32(values))
    yield (
        "pandas on arrow",
        lambda values: (
            pytest.importorskip("pyarrow") and pd.Series(values, dtype="float32[pyarrow]")
        ),
    )


@pytest.mark.parametrize("narrow", [pytest.param(make, id=name) for name, make in holders()])
@pytest.mark.parametrize("edge", [0.1, 0.7])  # float32 rounds one up and the other down
def test_a_float32_value_at_a_limit_is_censored(narrow, edge):
    beside = np.nextafter(np.float32(edge), np.float32([0, 1])).tolist()
    values = [beside[0], edge, beside[1]]
    for y, limit in ((narrow(values), edge), (values, narrow([edge] * 3))):
        assert jc.censor(y, floor=limit).left.tolist() == [True, True, False]
        assert jc.censor(y, limit=limit).left.tolist() == [True, True, False]
        assert jc.censor(y, ceiling=limit).right.tolist() == [False, True, True]


@pytest.mark.parametrize("narrow", ["value", "mdl"])
@pytest.mark.parametrize("edge", [0.1, 0.7])
def test_float32_columns_of_a_table(narrow, edge):
    table = pd.DataFrame({"value": [edge, 2, 3, 4], "mdl": edge, "unit": "mg/L"})
    table = table.astype({narrow: "float32"})
    for roles in ({}, {"to_unit": "ug/L"}):
        assert observe("log(value) ~ 1", table, floor="mdl", **roles).y.left.sum() == 1
