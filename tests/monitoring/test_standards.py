"""A standard belongs to its row and has a unit; it may be a minimum, or a range."""

import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app
from jaxcens.report.headline import of_limits

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
OPTIONS = {"time": "date", "progress": False}
NOISE = np.random.default_rng(0).lognormal(0, 0.1, 12)


def record(values, **columns):
    dates = pd.date_range("2015", periods=len(values), freq="QS")
    return pd.DataFrame({"date": dates, "conc": values, **columns})


def row_of(table, **options):
    return jc.compliance_table(table, table.columns[1], **OPTIONS, **options).iloc[0]


def counted(table, standard, **options):
    """Four samples are too few for a trend, so nothing is fitted."""
    return jc.trend_table(table, table.columns[1], standard=standard, **OPTIONS, **options)


def sheet(header, cells):
    lines = (f"{year}-01-01,{cells}" for year in range(2015, 2019))
    return pd.read_csv(io.StringIO("\n".join([f"date,{header}", *lines])))


@pytest.mark.parametrize(
    ("header", "cells", "standard"),
    [
        ("As,unit", "0.024,mg/L", "10 ug/L"),
        ("As,unit", "0.024,mg/L", "1e1µg/l"),
        ("As,unit", "0.024,mg/L", {"As": "10 (ug/L)"}),
        ("As,unit,mcl", "0.024,mg/L,10 ug/L", "mcl"),
        ("As,unit,mcl", "0.024,mg/L,<10 ug/L", "mcl"),
        ("As,unit,mcl", "0.024,mg/L,0.01", "mcl"),
        ("As,unit,MCL (µg/L)", "0.024,mg/L,10", "MCL (µg/L)"),
        ("As (mg/L),mcl_ug_l", "0.024,10", "mcl_ug_l"),
        ("As_mgL,goal,units", "0.024,10,ug/L", "goal"),
        ("As,mcl_unit,unit,mcl", "0.024,ug/L,mg/L,10", "mcl"),
        ("As,Units,Action Level,Action Level Units", "0.024,mg/L,10,ug/L", "action level"),
        ("As,unit,criteria_uom,site,gv", "0.024,mg/L,ug/L,A,10", "gv"),
        ("As,unit,standard,standard_unit", "0.024,mg/L,10,ug/L", "standard"),
        ("As,unit,gv,unit", "0.024,mg/L,10,ug/L", "gv"),
        ("As,unit,gv,flow,flow_unit", "0.024,mg/L,0.01,3,m3/s", "gv"),
    ],
)
def test_a_standard_is_converted_to_the_values_unit(header, cells, standard):
    row = counted(sheet(header, cells), standard).iloc[0]
    assert (row["standard"], row["above_standard"]) == (0.01, 4)


def test_each_column_of_a_wide_table_has_its_own_standard():
    table = sheet("As (mg/L),As_mcl,As_mcl_unit,DO (mg/L),least", ">0.02,10,ug/L,<1,5000 ug/L")
    asked = {"standard": {"As (mg/L)": "As_mcl"}, "minimum": {"DO (mg/L)": "least"}}
    found = jc.compliance_table(table, ["As (mg/L)", "DO (mg/L)"], **asked, **OPTIONS)
    assert found["status"].tolist() == ["above", "below"]
    assert (found["standard"].iloc[0], found["minimum"].iloc[1]) == (0.01, 5)


def test_a_standard_is_converted_between_species():
    row = counted(sheet("nitrate,unit", "40,mg/L as NO3"), "10 mg/L as N").iloc[0]
    assert row["standard"] == pytest.approx(10 * 62.004 / 14.007) and row["above_standard"] == 0


def test_a_standard_follows_its_row():
    table = record([0.02, 0.02, 20, 5], unit=["mg/L"] * 2 + ["ug/L"] * 2, mcl=[0.01, 0.01, 10, 10])
    row = counted(table, "mcl", to_unit="mg/L").iloc[0]
    assert (row["standard"], row["above_standard"]) == (0.01, 3)


@pytest.mark.parametrize(
    ("table", "standard", "said"),
    [
        (sheet("As", "0.024"), "10 ug/L", "measured in as unit= (--unit)"),
        (sheet("As,unit", "0.024,mg/L"), "10 ppb", "cannot be converted"),
        (sheet("As,unit,mcl_ugL", "0.024,mg/L,10"), "0.5 * mcl_ugL", "an expression"),
        (
            record([0.02, 0.02, 20, 20], unit=["mg/L"] * 2 + ["ug/L"] * 2, mcl=10),
            "mcl",
            "not clear",
        ),
    ],
)
def test_a_standard_whose_unit_is_in_doubt_gives_no_status(table, standard, said):
    row = row_of(table, standard=standard)
    assert pd.isna(row[["estimate", "status", "complies", "above_standard"]]).all()
    assert said in row["reason"] and pd.isna(counted(table, standard)["above_standard"].item())


def test_one_number_may_be_the_standard_of_two_analytes_in_two_units():
    each = {"As": "ug/L", "nitrate": "mg/L"}
    table = pd.concat(record([9, 12, 8, 7], analyte=k, unit=v, mcl=10) for k, v in each.items())
    assert counted(table, "mcl", by="analyte")["above_standard"].tolist() == [1, 1]


def test_each_sample_is_held_to_its_own_standard():
    guideline = np.array([1.5, 2.5, 1.2, 2.0] * 3) * np.linspace(1, 1.6, 12)
    table = record(1.3 * guideline * NOISE, guideline=guideline).sample(frac=1, random_state=0)
    row = row_of(table, standard="guideline")
    assert row[["status", "complies", "above_standard"]].tolist() == ["above", "no", 12]
    assert row["lower_limit"] < 1.3 * row["standard"] < row["upper_limit"]
    assert table["conc"].mean() < guideline[-1]  # so the last one alone would pass it
    assert counted(table[:4], "guideline")["above_standard"].item() == 4
    table.loc[3, "guideline"] = np.nan
    assert "there is none in row 3" in row_of(table, standard="guideline")["reason"]


@pytest.mark.parametrize(
    ("level", "asked", "status", "complies"),
    [
        (9, {"minimum": 5}, "above", "yes"),
        (2, {"minimum": "5000 ug/L"}, "below", "no"),
        (2, {"standard": ">5"}, "below", "no"),
        (5, {"minimum": 5}, "undecided", "undecided"),
        (7, {"minimum": 5, "standard": 9}, "within", "yes"),
        (3, {"minimum": 5, "standard": 9}, "below", "no"),
        (3, {"standard": "5-9"}, "below", "no"),
        (12, {"minimum": {"conc": 5}, "standard": 9}, "above", "no"),
        (3, {"standard": 9}, "below", "yes"),
    ],
)
def test_a_minimum_and_a_range(level, asked, status, complies):
    row = row_of(record(level * NOISE[::-1], unit="mg/L"), **asked)
    assert (row["status"], row["complies"]) == (status, complies)


def test_a_range_that_varies_keeps_each_samples_standing():
    low = np.resize([1.0, 10], 12)
    row = row_of(record(2 * low * NOISE, low=low, high=4 * low), minimum="low", standard="high")
    assert row[["status", "below_minimum", "above_standard"]].tolist() == ["within", 0, 0]
    assert "swap them" in row_of(record(NOISE), minimum=9, standard=5)["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last_year", "complies"),
    [([14, 15, 13, 16], "no"), ([6, 7, 15, 16], "undecided"), (["<50"] * 4, "undecided")],
)
def test_a_record_complies_only_if_its_last_year_does(last_year, complies):
    early = np.random.default_rng(0).lognormal(1, 0.3, 56).round(2)
    row = row_of(record([*early, *last_year]), standard=10, ignore="limits")
    assert (row["status"], row["complies"]) == ("below", complies) and "--last 1" in row["reason"]


@pytest.mark.parametrize(
    ("cell", "asked", "status", "complies"),
    [
        (">100", {"standard": 10}, "above", "no"),
        (">100", {"standard": 100}, "above", "no"),
        (">100", {"standard": 10, "statistic": "median"}, "above", "no"),
        (">100", {"standard": 10, "statistic": 0.95}, "above", "no"),
        (">100", {"standard": 500}, "undecided", "undecided"),
        (">20", {"minimum": 5}, "above", "yes"),
        ("<1", {"minimum": 5}, "below", "no"),
    ],
)
def test_a_series_with_nothing_measured_has_a_status(cell, asked, status, complies):
    row = row_of(record([cell] * 8), **asked)
    assert (row["status"], row["complies"]) == (status, complies)


def test_a_wild_latest_sample_asks_for_a_retest():
    row = row_of(record([*NOISE, 30]), standard=10)
    assert pd.isna(row["complies"]) and "may be a new leak" in row["reason"]


def test_a_doubted_series_reaches_no_headline():
    table = record([">100"] * 8)
    doubted = jc.compliance_table(table, "conc", standard="10 ug/L", **OPTIONS)
    assert of_limits(doubted, None) == ["Of 1 series: 1 with no answer."]
    assert row_of(table, standard="10 ug/L", ignore="units")["status"] == "above"


@pytest.mark.parametrize("values", [[3] * 6, [2, 3, "<1", "<1", "<1"]])
def test_a_remedy_names_only_options_that_the_command_has(values):
    reason = row_of(record(values), textbook=True)["reason"]
    assert "leave out textbook" in reason and "prior" not in reason
    assert pd.notna(row_of(record(values))["upper_limit"])


def test_the_command_names_the_site_that_fails_its_minimum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites = (record(level * NOISE, site=name) for name, level in {"fine": 9, "choked": 2}.items())
    pd.concat(sites).to_csv("do.csv", index=False)
    words = "compliance do.csv conc --time date --by site --minimum conc=5 --report do.html"
    assert "Below the minimum: choked.\n" in CliRunner().invoke(app, words).stdout
    page = (tmp_path / "do.html").read_text("utf-8")
    assert "below the minimum of 5" in page and 'class="standard"' in page
