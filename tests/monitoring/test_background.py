"""Limits from background, and the wells that are held to them."""

import json

import compliance
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app

OPTIONS = {"time": "date", "progress": False}
UPSTREAM = [3.1, 4.4, 2.8, 5.2, 3.9, 3.3]


def site(**wells):
    each = (
        pd.DataFrame(
            {"well": k, "date": pd.date_range("2020", periods=len(v), freq="QS"), "conc": v}
        )
        for k, v in wells.items()
    )
    return pd.concat(each, ignore_index=True)


def statuses(table, **options):
    found = jc.background_limits(
        table, "conc", **OPTIONS, background="well=up", since=2020, **options
    )
    return {row["well"]: row["status"] for row in found.attrs["wells"]}


def test_the_textbook_gives_students_and_the_noncentral_limit():
    options = {"retest": "1-of-1", "rate": 0.05, "events": 1, "textbook": True, "scale": "linear"}
    row = jc.background_limits(site(up=UPSTREAM), "conc", **OPTIONS, **options).iloc[0]
    mean, sd, n = np.mean(UPSTREAM), np.std(UPSTREAM, ddof=1), len(UPSTREAM)
    prediction = scipy.stats.t.ppf(0.95, n - 1) * np.sqrt(1 + 1 / n)
    tolerance = scipy.stats.nct.ppf(0.95, n - 1, scipy.stats.norm.ppf(0.95) * n**0.5) / n**0.5
    assert row["prediction_limit"] == pytest.approx(mean + prediction * sd, rel=0.003)
    assert row["tolerance_limit"] == pytest.approx(mean + tolerance * sd, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analyte", "retest", "events", "comparisons", "rate", "limits"),
    [
        ("sulfate", "1-of-3", 2, 500, 0.1, (159.55, 177.07)),
        ("sulfate", "1-of-2", 2, 40, 0.1, (161.58, 177.07)),
        ("chrysene", "1-of-1", 1, 1, 0.05, (43.40, 90.92)),
        ("chrysene", "1-of-2", 2, 3, 0.1, (31.30, 90.92)),
    ],
)
def test_the_guidances_examples(shared, analyte, retest, events, comparisons, rate, limits):
    asked = {"retest": retest, "events": events, "comparisons": comparisons, "rate": rate}
    where, file = {"analyte": analyte, "role": "background"}, shared / "data/unified_guidance.csv"
    found = jc.background_limits(file, "value", **OPTIONS, where=where, textbook=True, **asked)
    np.testing.assert_allclose(found.iloc[0, :2].astype(float), limits, rtol=0.02)
    assert found["warnings"].iloc[0] == ""


@pytest.mark.slow
def test_each_well_is_held_to_the_limit():
    wells = {
        "within": [3, "<1", 4],
        "cleared": [3, 90, 4],
        "awaiting retest": [90, 3, 90],
        "confirmed": [90, "<500", 90, 3],
        "undecided": [3, "<500"],
    }
    table = site(up=UPSTREAM, **wells)
    assert statuses(table, comparisons=5, events=4) == {status: status for status in wells}
    assert statuses(table, comparisons=5, retest="1-of-3")["confirmed"] == "cleared"
    twice = pd.concat([table, table[table.well == "cleared"]], ignore_index=True)
    assert statuses(twice, comparisons=5)["cleared"] == "cleared"  # a duplicate is no retest
    with pytest.warns(jc.DataWarning, match="has 5 tests in a round"):
        statuses(table, comparisons=2)


def test_with_no_detects_counts_give_a_limit_or_two_detects_confirm():
    table = site(up=["<1"] * 4, a=[2, 2], b=["<1", 2])
    assert statuses(table, comparisons=50, retest="1-of-1") == {
        "a": "confirmed",
        "b": "awaiting retest",
    }

    def limits(count):
        options = {"retest": "1-of-1", "rate": 0.051, "events": 1, **OPTIONS}
        return jc.background_limits(site(up=["<1"] * count), "conc", **options).iloc[0]

    # The next sample is the highest of n + 1 with chance 1 / (n + 1).
    assert pd.isna(limits(18)["prediction_limit"]) and "too few" in limits(18)["reason"]
    assert limits(19)["prediction_limit"] == 1 and pd.isna(limits(19)["tolerance_limit"])
    assert limits(59)["tolerance_limit"] == 1 and not limits(59)["reason"]


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        ({"retest": "2-of-3"}, "give 1-of-1"),
        ({"rate": 10}, "rate"),
        ({"sharing": 3}, "of only 1 comparison"),
        ({"tails": "two"}, "choose from"),
        ({"since": "soon"}, "not a date"),
        ({"since": 2050}, "after the last sample"),
        ({"since": 2020, "last": 2}, "one period"),
        ({"background": "well=upp"}, "up"),
        ({"well": "bore"}, "no column 'bore'"),
    ],
)
def test_bad_options_are_refused(bad, said):
    with pytest.raises(jc.InputError, match=said):
        jc.background_limits(site(up=UPSTREAM, a=[1]), "conc", **OPTIONS, **bad)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
def test_correlated_samples_raise_false_alarms_at_the_rate_asked_for():
    found = compliance.false_alarms(60, 1, 24, 0.8)
    assert abs(found["jaxcens"] - 0.1) < 3 * found["jaxcens's error"]
    assert found["textbook"] - 0.1 > 3 * found["textbook's error"]


@pytest.mark.slow
def test_the_command_holds_a_well_to_its_own_past(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site(a=[*UPSTREAM, 4, 90], b=[*UPSTREAM, 80, 90]).to_csv("lab.csv", index=False)
    words = (
        "background lab.csv conc --time date --by well --background date<2021-07 --comparisons 2"
    )
    done = CliRunner().invoke(app, f"{words} --json --csv out.csv --report out.html")
    found = json.loads(done.stdout)
    assert not found["warnings"] and found["limits"][0]["samples"] == 6
    assert pd.read_csv("out_wells.csv")["status"].tolist() == ["awaiting retest", "confirmed"]
    assert "Confirmed: b." in (tmp_path / "out.html").read_text("utf-8")
