import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import robustness
from typer.testing import CliRunner

import choptank
import jaxcens as jc
from bench.sites import sites
from jaxcens.cli.commands import app
from jaxcens.report.headline import in_words

QUICK = {"chains": 2, "draws": 400, "warmup": 100}


@pytest.fixture(scope="module")
def messy():
    """Two good sites, and four that have no answer."""
    table, truth = sites(2, 100)
    one = table[table.site == 0]
    broken = {
        2: one.assign(conc="<9"),
        3: one.head(9),
        4: one.assign(conc="0"),
        5: one.assign(flow=0.0),
    }
    table = pd.concat([table, *(part.assign(site=site) for site, part in broken.items())])
    return table.assign(analyte="zinc").sample(frac=1, random_state=0), truth


def test_each_series_gets_an_answer_or_a_reason(messy):
    table, truth = messy
    with pytest.warns(jc.DataWarning, match="4 of 6 series have no answer"):
        found = jc.trend_table(
            table, "conc", time="date", flow="flow", by=["site", "analyte"], standard=1e3, **QUICK
        ).sort_index()
    assert found.index[0] == (0, "zinc") and found.index.names == ["site", "analyte"]
    good = found.iloc[:2]
    assert (np.abs(good["percent_a_year"] - truth) < 0.8 * (good["upper"] - good["lower"])).all()
    formula = "log(conc) ~ trend(date) + season(date, 2) + log(flow)"
    assert set(good["model"]) == {
        f"{formula}  # outliers=True, slow=True, prior={{'slow_share_shape': 0.4}}"
    }
    assert good["samples"].tolist() == [110, 110] and (good["p_exceed"] == 0).all()
    assert good["censored"].iloc[0] == table[table.site == 0].conc.str.startswith("<").sum()
    causes = ["", "", "0 measured values", "", "no logarithm", "flow is zero"]
    assert all(cause in reason for cause, reason in zip(causes, found["reason"], strict=True))
    assert found["percent_a_year"].iloc[2:].isna().all() and found["limits"].iloc[2] == "9"


@pytest.mark.slow
def test_the_command_gives_a_window_a_standard_and_every_output(messy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = messy[0].query("site < 2")
    table.to_csv("lab.csv", index=False)
    words = "trend lab.csv conc --time date --flow flow --by site --last 7 --standard 0.001 --json"
    words += " --csv out.csv --report out.html --chains 2 --draws 400 --warmup 100 --ignore shape"
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    rows = json.loads(done.stdout)["trends"]
    start = table.date.max() - pd.DateOffset(years=7)
    assert sum(row["samples"] for row in rows) == (table.date > start).sum()
    assert [row["p_exceed"] for row in rows] == [1, 1]
    assert pd.read_csv("out.csv")["lower"].tolist() == pytest.approx([row["lower"] for row in rows])
    page = (tmp_path / "out.html").read_text("utf-8")
    assert page.index("<table") < page.index("<svg") and page.count('class="chart"') == 2


@pytest.mark.slow
def test_one_spike_is_counted_and_hardly_moves_the_trend():
    table = jc.read_table(Path(__file__).parents[1] / "fixtures/trends/one_spike.csv")
    clean = table.drop(table["value"].astype(float).idxmax())
    robust, plain, without = (
        jc.trend_table(rows, "value", time="date", outliers=outliers, ignore="jumps").iloc[0]
        for rows, outliers in ((table, True), (table, False), (clean, False))
    )
    assert robust["outliers"] == 1 and pd.isna(plain["outliers"])
    assert "outliers" not in plain["model"]
    ends = ["percent_a_year", "lower", "upper"]
    assert (robust[ends] - without[ends]).abs().max() < 0.3
    assert (plain[ends] - without[ends]).abs().max() > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning", "ignore::jaxcens.ConvergenceWarning")
@pytest.mark.parametrize(
    ("case", "right", "wrong"),
    [((30, 0, 0.04), {}, {"outliers": False}), ((14, 0.3, 0), {}, {"slow": False})],
)
def test_outliers_and_slow_errors_are_allowed_for(case, right, wrong):
    table = robustness.network(120, *case)
    good, bad = (robustness.scores(robustness.ours(**how), table) for how in (right, wrong))
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / 120)
    assert good["coverage"] > least
    assert bad["coverage"] < least or bad["error"] > 1.4 * good["error"]


def test_a_standard_needs_one_unit(messy):
    table = messy[0].assign(unit=lambda t: np.where(t.site == 0, "mg/L", "ug/L"))
    with pytest.raises(jc.InputError, match="to_unit="):
        jc.trend_table(table, "conc", time="date", by="site", standard=5)


def test_chances_in_words():
    assert [in_words(p) for p in (0.96, 0.08, 0.7, 0.4)] == [
        "a rise is highly likely",
        "a fall is very likely",
        "a rise is likely",
        "a rise is about as likely as a fall",
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_the_intervals_cover_the_true_trends():
    table, truth = sites(200, 100)
    found = jc.trend_table(table, "conc", time="date", flow="flow", by="site")
    covered = ((found["lower"] < truth) & (truth < found["upper"])).mean()
    doubted = (found["warnings"] != "").mean()
    print(f"trend_table covers {covered:.1%}, and doubts {doubted:.1%}")
    assert doubted < 0.1
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_choptank_agrees_with_egret(shared):
    samples, daily = (
        jc.read_table(shared / f"data/choptank_{n}.csv") for n in ("nitrate", "daily_flow")
    )
    years, formula = choptank.years(samples, daily, **QUICK)
    apart = choptank.against_egret(years, pd.read_csv(shared / "reference/choptank_annual.csv"))
    assert apart["fn_conc"] < 0.07 and apart["flux_1e6kg"] < 0.12
    assert 0.275 < years["normalised_mean"][[1985, 2009]].diff().iloc[1] < 0.438
    errors = choptank.held_out(samples, daily, formula)
    print(errors)
    assert errors["jaxcens"] < errors["WRTDS"]
