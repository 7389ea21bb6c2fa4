"""A period is described by its samples, and no limit rests on a shape that they contradict."""

import compliance
import numpy as np
import pandas as pd
import pytest
import rivers
import scipy.stats

import jaxcens as jc

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
OPTIONS = {"time": "date", "progress": False}
SURVEY = np.random.default_rng(0).lognormal(4.6, 0.55, 40).round(-1)


def low_summers(months):
    """Near 0.8, but for summers that fall to nearly nothing."""
    random, dates = np.random.default_rng(0), pd.date_range("2020", periods=months, freq="MS")
    low = np.isin(dates.month, (1, 2, 3))
    values = np.where(low, random.lognormal(-4.5, 1, months), random.uniform(0.6, 1, months))
    return pd.DataFrame({"date": dates, "no3": values})


@pytest.mark.parametrize("months", [60, pytest.param(24, marks=pytest.mark.slow)])
def test_a_percentile_is_among_the_samples_whatever_their_shape(months):
    table = low_summers(months)
    row = jc.compliance_table(table, "no3", standard=1.5, statistic=0.95, **OPTIONS).iloc[0]
    assert row["estimate"] == pytest.approx(np.quantile(table["no3"], 0.95, method="hazen"))
    ranks = scipy.stats.binom.cdf(np.arange(months), months, 0.95)
    lower = np.interp(0.05, ranks, np.sort(table["no3"]))
    assert row["lower_limit"] == pytest.approx(lower, rel=1e-3) and row["upper_limit"] < 1.3
    assert row["complies"] == "yes" and row["p_exceed_next_year"] < 0.03


def test_a_long_record_s_mean_has_the_bayesian_bootstrap_s_limits():
    values = (table := low_summers(60))["no3"].to_numpy()
    row = jc.compliance_table(table, "no3", **OPTIONS).iloc[0]
    means = np.random.default_rng(1).dirichlet(np.ones(60), 40_000) @ values
    assert row["estimate"] == pytest.approx(values.mean())
    for name, level in (("lower_limit", 0.05), ("upper_limit", 0.95)):
        assert abs((means < row[name]).mean() - level) < 4 * np.sqrt(0.05 * 0.95 / 3600)


@pytest.mark.parametrize("columns", [{}, {"date": pd.Timestamp("2024-06-03")}])
def test_a_survey_needs_no_dates(columns, tmp_path):
    table = pd.DataFrame({"location": [f"SS-{i}" for i in range(40)], "lead": SURVEY, **columns})
    options = {"standard": 200, "report": tmp_path / "page.html", "progress": False}
    row = jc.compliance_table(table, "lead", **options).iloc[0]
    margin = scipy.stats.t.ppf(0.95, 39) * scipy.stats.sem(SURVEY)
    assert row["estimate"] == pytest.approx(SURVEY.mean()) and row["samples"] == 40
    assert 0.9 < (row["upper_limit"] - SURVEY.mean()) / margin < 1.5 and row["complies"] == "yes"
    assert pd.isna(row["p_exceed_next_year"]) and pd.isna(row["first"]) == (not columns)
    assert "From 2000" not in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"Year": np.arange(40) // 8 + 2019}, {}, "may be in Year"),
        ({}, {"last": 2}, "last needs the samples' dates"),
    ],
)
def test_dates_are_asked_for_where_they_matter(columns, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.compliance_table(pd.DataFrame({"lead": SURVEY, **columns}), "lead", **options)


@pytest.mark.slow
def test_a_background_that_is_not_log_normal_gets_its_limits_by_ranks():
    table = low_summers(60)
    row = jc.background_limits(table, "no3", tails="both", **OPTIONS).iloc[0]
    assert row["model"].startswith("ranks") and 0.9 < row["prediction_limit"] < 1
    assert row["lower_prediction_limit"] in table["no3"].nsmallest(5).tolist()


@pytest.mark.slow
def test_the_model_widens_a_short_record_s_limit_until_it_holds():
    found = compliance.upper_limits(100, 20, 0, 1.3)
    assert found["held"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)


@pytest.mark.slow
def test_a_real_river_s_percentile_is_as_near_as_the_plain_one(shared):
    samples, truth = rivers.records(shared / "data", ("maumee",), "M", (1, 2))
    found = rivers.compliance(samples, truth, 0.95).loc["all"]
    assert found["error"] < 1.05 * found["plain error"] and found["lower holds"] >= 0.85


@pytest.mark.slow
def test_the_mean_of_real_solids_allows_for_storms_that_were_missed(shared):
    every = rivers.CHOSEN_ON + rivers.HELD_OUT
    samples, truth = rivers.records(shared / "data", every, "M", (1, 2, *range(15, 25)))
    samples, truth = samples[samples["analyte"] == "ss"], truth.query("analyte == 'ss'")
    held = rivers.compliance(samples, truth, "mean").loc["ss", "upper holds"]
    shares = np.random.default_rng(0).exponential(size=(2000, 60))
    plain = samples.groupby(rivers.KEYS)["conc"].agg(
        lambda v: np.quantile(shares[:, : len(v)] @ v / shares[:, : len(v)].sum(1), 0.95)
    )
    wrong = (plain.reindex(truth.index) >= truth["mean"]).mean()
    print(held, wrong)
    assert held > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / len(truth)) > wrong
