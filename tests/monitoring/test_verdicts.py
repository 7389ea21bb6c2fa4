"""No figure or verdict that the record cannot bear."""

import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.base.doubts import about, doubt, gathering
from jaxcens.cli.commands import app
from jaxcens.monitoring import shape, verdicts
from tests import oracles

FILES = Path(__file__).parents[1] / "fixtures" / "trends"


def record(dates, seed=0):
    values = np.random.default_rng(seed).lognormal(1, 0.3, len(dates))
    return pd.DataFrame({"date": pd.to_datetime(dates), "value": values})


UNIDENTIFIED = {
    "13 months cannot tell a step": lambda: jc.read_table(FILES / "short_step.csv"),
    "measured on 3 days": lambda: record(["2010-05-01", "2012-05-03", "2015-05-02"] * 3),
    "from different seasons": lambda: record(
        [f"{year}-{'01' if year < 2006 else '07'}-15" for year in range(2000, 2012)]
    ),
}


@pytest.mark.parametrize("reason", UNIDENTIFIED)
def test_a_record_that_cannot_identify_a_trend_gets_no_figure(reason):
    with pytest.warns(jc.DataWarning, match="1 of 1 series have no answer"):
        row = jc.trend_table(UNIDENTIFIED[reason](), "value", time="date", standard=1).iloc[0]
    assert reason in row["reason"] and "draws" not in row["reason"] and row["samples"] > 8
    assert row[["percent_a_year", "lower", "upper", "p_increase", "verdict", "level"]].isna().all()


@pytest.mark.parametrize(
    ("apart", "draws", "words"),
    [(3, 1000, "failed.*does not suit"), (3, 50, "failed.*raise draws"), (0.22, 1000, None)],
)
def test_chains_that_disagree_get_more_draws_only_if_those_would_help(river, apart, draws, words):
    fit = fitted(river)
    fit = dataclasses.replace(fit, settings=fit.settings.changed(draws=draws))
    slope = np.random.default_rng(0).normal(size=(4, 1000)) + apart * np.arange(4)[:, None]
    if words:
        with pytest.raises(jc.InputError, match=words):
            verdicts.judge_chains(fit, slope)
    else:
        with pytest.warns(jc.ConvergenceWarning, match="doubtful.*raise draws"):
            assert "doubtful" in verdicts.judge_chains(fit, slope)


def test_groups_have_no_one_level():
    table = jc.read_table(FILES / "two_sites.csv")
    with pytest.raises(jc.InputError, match="give station as by="):
        jc.trend_table(table, "value", time="date", group="station", standard=5)


def test_one_message_serves_the_series_that_share_a_cause():
    with pytest.warns(jc.DataWarning) as caught, gathering() as gathered:
        doubt("file", "The encoding was guessed.")
        for label, cause in {"a": "4 rows are tied.", "b": "1 row is tied."}.items():
            with about(label):
                doubt("ties", cause)
        with about("c"):
            doubt("ties", "Odd.")
    assert [str(w.message)[:45] for w in caught][1:] == [
        "This warning is for 2 series (a, b). Series '",
        "Series 'c': Odd. To fit without this check, p",
    ]
    assert (gathered.checks("a"), gathered.checks("d")) == (["file", "ties"], ["file"])


def test_few_straight_records_are_doubted_and_most_changes_are_found():
    years, found = 2000 + np.arange(60) / 4, {"straight": [], "steps": [], "bends": []}
    courses = {"straight": 0, "steps": 4.0 * (years > 2008), "bends": -np.abs(years - 2008)}
    for seed in range(100):
        errors = oracles.ar_series(seed, 60, [0.25]) + 0.1 * years
        for name, course in courses.items():
            found[name].append(
                shape.change_in(years, np.vander(years - 2000, 2), errors + course, 0.25)
            )
    assert np.mean([change is not None for change in found.pop("straight")]) <= 0.08
    for name, changes in found.items():
        assert (
            np.mean([bool(c and c.kind == name and abs(c.year - 2008) < 1) for c in changes]) > 0.8
        )


@pytest.fixture(scope="module")
def network():
    names = "rise_then_fall", "method_step", "one_spike"
    parts = {name: pd.read_csv(FILES / f"{name}.csv") for name in names}
    parts["tied"] = parts["one_spike"].assign(value=lambda t: t.value.clip(lower=1.7))
    parts["short"] = pd.read_csv(FILES / "short_step.csv")
    return pd.concat(parts, names=["site"]).reset_index("site")


@pytest.mark.slow
def test_every_output_names_the_checks_that_doubt_each_row(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network.to_csv("lab.csv", index=False)
    words = "trend lab.csv value --time date --by site --json --csv out.csv --report out.html"
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    found, expected = json.loads(done.stdout), ["shape", "shape", "jumps", "jumps, ties", ""]
    assert [row["warnings"] for row in found["trends"]] == expected
    assert pd.read_csv("out.csv")["warnings"].fillna("").tolist() == expected
    (bent,) = (message for message in found["warnings"] if "not straight" in message)
    assert "rise_then_fall: 2018, method_step: 2016" in bent and "--last 4" in bent
    page = (tmp_path / "out.html").read_text("utf-8")
    assert (
        page.count('"notes">The course is not straight') == 2 and page.count('class="chart"') == 5
    )

    # The remedy gives the fall, with nothing left to doubt.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recent = jc.trend_table(FILES / "rise_then_fall.csv", "value", time="date", last=4).iloc[0]
    assert recent["lower"] < -13 < recent["upper"] and recent["percent_a_year"] < 0
    assert recent["warnings"] == ""


@pytest.mark.slow
def test_a_step_in_a_short_record_gets_no_figure_where_all_is_measured():
    table = record(pd.date_range("2019-03-06", periods=56, freq="7D"))
    table["value"] *= np.where(table.index > 25, 100, 1)
    with pytest.warns(jc.DataWarning, match="13 months cannot tell so large a change"):
        assert jc.trend_table(table, "value", time="date", ignore="dates")["verdict"].isna().all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda flow: flow * 35.31, "35.3"),
        (lambda flow: flow.mask(flow.index < 4, -999999), "missing"),
    ],
)
def test_a_daily_file_that_cannot_be_right_is_refused_before_sampling(change, words, no_sampling):
    samples, daily = (pd.read_csv(FILES / f"river_{name}.csv") for name in ("samples", "daily"))
    daily["flow"] = change(daily["flow"])
    with pytest.raises(jc.InputError, match=words):
        jc.trend_table(samples, "conc", time="date", flow="flow", daily=daily)
