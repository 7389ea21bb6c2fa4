"""Rows that are no samples are left out, and named."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests.tables import observe

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")

DATES = pd.date_range("2015-01-12", periods=24, freq="91D")
VALUES = np.random.default_rng(1).lognormal(1, 0.3, (2, 24)).round(2)
ONE = pd.DataFrame({"date": DATES, "conc": VALUES[0]})


def across(name, labels):
    table = pd.DataFrame([*VALUES, VALUES.sum(0)], columns=DATES.strftime("%Y-%m-%d"))
    return table.assign(**{name: labels})[[name, *table]]


def read(table, **options):
    return jc.read_samples(table, "conc", progress=False, **options)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("well", ["North", "South", "Total"]),
        ("ID", ["MW-1", "MW-2", "Average"]),
        ("name", ["North", "South", "Grand total:"]),
    ],
)
def test_a_total_is_no_site(name, labels, long):
    table = across(name, labels)
    table = table.melt(name, var_name="date", value_name="conc") if long else table
    with pytest.warns(jc.DataWarning, match=f"Left out .* sums up the others.* 2 .'{labels[2]}'"):
        found = read(table, by=name, time="date" if long else None)
    assert set(found[name]) == set(labels[:2])
    kept = read(table, by=name, time="date" if long else None, ignore="selection")
    assert set(kept[name]) == set(labels)


@pytest.mark.parametrize(
    ("name", "labels"),
    [("part", ["Dissolved", "Suspended", "Total"]), ("fraction", ["A", "B", "Total"])],
)
def test_total_is_also_a_fraction(name, labels):
    assert set(read(across(name, labels), by=name)[name]) == set(labels)


@pytest.mark.parametrize("time", ["date", "date,clock"])
def test_rows_with_no_date_are_named_and_the_rest_are_fitted(time):
    table = ONE.assign(clock="10:30")
    table.loc[[4, 9], ["date", "clock"]] = None
    with pytest.warns(jc.DataWarning, match="Left out 2 rows with no time: rows 4, 9"):
        data = observe("conc ~ 1", table, time=time, freq="uneven")
        (series,) = read(table, time=time).attrs["series"]
    assert data.source.tolist() == table.dropna().index.tolist()
    assert data.y.lower.tolist() == table.dropna()["conc"].tolist()
    assert (series["samples"], series["reason"]) == (22, "")


def test_many_rows_with_no_date_leave_no_answer():
    with pytest.warns(jc.DataWarning, match="12 rows with no time"):
        found = read(ONE.assign(date=ONE["date"].where(ONE.index % 2 == 0)), time="date")
    assert "write it in each" in found.attrs["series"][0]["reason"]


def test_an_undated_value_that_might_decide_a_status_leaves_no_answer():
    table = ONE.copy()
    table.loc[4] = pd.NaT, 50
    with pytest.warns(jc.DataWarning, match="row 4. A value there is far"):
        assert read(table, time="date").attrs["series"][0]["reason"]
