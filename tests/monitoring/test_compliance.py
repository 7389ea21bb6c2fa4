"""Tables of compliance: the Guidance's examples, quadrature, and records with known answers."""

import json
import warnings

import compliance
import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app

OPTIONS = {"time": "date", "progress": False}


def record(values):
    dates = pd.date_range("2015", periods=len(values), freq="QS")
    return pd.DataFrame({"date": dates, "conc": values})


def row_of(values, **options):
    return jc.compliance_table(record(values), "conc", **OPTIONS, **options).iloc[0]


def test_the_textbook_gives_students_limits():
    values = [19.9, 29.6, 18.7, 24.2, 21.0]
    row = row_of(values, textbook=True, scale="linear", standard=18, confidence=0.9)
    lower, upper = scipy.stats.t.interval(0.8, 4, np.mean(values), scipy.stats.sem(values))
    assert (row["lower_limit"], row["upper_limit"]) == pytest.approx((lower, upper), rel=0.003)
    below = scipy.stats.ttest_1samp(values, 18, alternative="greater").pvalue
    assert row["p_exceed"] == pytest.approx(1 - below, abs=0.003) and row["status"] == "above"


@pytest.mark.slow
def test_the_guidances_examples(shared):
    table = jc.read_table(shared / "data/unified_guidance.csv")
    options = {"column": "value", "textbook": True, **OPTIONS}
    wells = jc.compliance_table(
        table, where="analyte=aldicarb", by="well", scale="linear", **options
    )
    np.testing.assert_allclose(wells["lower_limit"], [17.29, 21.96, 2.05], rtol=0.02)
    sulfate = jc.compliance_table(
        table, where="analyte=sulfate", ignore=["mixed", "repeats"], **options
    )
    assert sulfate["upper_limit"].iloc[0] == pytest.approx(92.67, rel=0.02)


def test_three_detects_have_the_limit_that_quadrature_gives():
    detects, hidden = np.log([1.4, 2.2, 3.9]), 9
    log_sd, z = np.meshgrid(np.linspace(-3, 2.5, 400), np.linspace(-4, 2, 400))
    sd, mean = np.exp(log_sd), z * np.exp(log_sd)
    density = hidden * scipy.special.log_ndtr(-z) + log_sd  # the grid is of mean / sd
    density += scipy.stats.norm.logpdf(detects[:, None, None], mean, sd).sum(0)
    density -= (log_sd / np.where(log_sd < 0, 1, 0.45)) ** 2 / 2
    chances, means = scipy.special.softmax(density), np.exp(mean + sd**2 / 2)
    table = jc.compliance_table(record(["<1"] * hidden + [1.4, 2.2, 3.9]), "conc", **OPTIONS)
    for name, level in (("lower_limit", 0.05), ("estimate", 0.5), ("upper_limit", 0.95)):
        error = np.sqrt(level * (1 - level) / 2000)  # of its 13,200 draws, so many are effective
        assert abs(chances[means < table[name].iloc[0]].sum() - level) < 4 * error
    assert "between 0.12 and 2.2" in table.attrs["notes"][1]


@pytest.mark.parametrize(
    ("cells", "statistic", "status", "upper", "reason"),
    [
        (["<1"] * 5, "median", "below", 1, ""),
        (["<1"] * 4, "median", "undecided", np.nan, "only from 5 samples"),
        (["<1"] * 5 + ["<50"], "median", "below", 1, ""),
        (["<50"] * 6, "median", "undecided", 50, "limits are above the standard"),
        (["<1"] * 59, 0.95, "below", 1, ""),
        (["<1"] * 58, 0.95, "undecided", np.nan, "only from 59 samples"),
        (["<50"] * 20, "mean", "undecided", np.nan, "cannot bound a mean"),
    ],
)
def test_no_detects_are_judged_by_counts(cells, statistic, status, upper, reason):
    row = row_of(cells, standard=2, statistic=statistic)
    assert row["status"] == status and row["upper_limit"] == pytest.approx(upper, nan_ok=True)
    assert reason in row["reason"] and bool(reason) == bool(row["reason"])


@pytest.mark.parametrize(
    "bad", [{"statistic": 95}, {"statistic": "max"}, {"confidence": 95}, {"outliers": True}]
)
def test_bad_options_are_refused(bad):
    with pytest.raises(jc.InputError, match=next(iter(bad))):
        row_of([1, 2, 3, 4], **bad)


def test_two_samples_get_a_reason():
    with pytest.warns(jc.DataWarning, match="a limit needs 3"):
        assert pd.isna(row_of([1, 2], standard=5)["status"])


@pytest.mark.slow
def test_the_period_is_the_one_asked_for_and_a_fall_is_followed():
    years = np.arange(40) / 4
    values = np.exp(3 - 0.2 * years + 0.4 * np.sin(2 * np.pi * years + 1))
    values *= np.random.default_rng(0).lognormal(0, 0.1, 40)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = jc.compliance_table(record(values), "conc", **OPTIONS, standard=2, last=["all", 3])
    for (_, row), own in zip(table.iterrows(), (values, values[-12:]), strict=True):
        assert row["lower_limit"] < own.mean() < row["upper_limit"] and row["status"] == "above"
    row = table.iloc[0]
    assert "trend(date) + season(date" in row["model"]
    met = 2015 + (3 + np.log(np.mean(np.exp(0.4 * np.sin(np.pi * np.arange(4) / 2 + 1))) / 2)) / 0.2
    width = row["year_at_standard_upper"] - row["year_at_standard_lower"]
    assert abs(row["year_at_standard"] - met) < width < 3
    assert pd.isna(row_of(values[::-1], standard=2)["year_at_standard"])


@pytest.mark.slow
def test_a_busy_spell_counts_for_the_time_that_it_lasted():
    random, dates = np.random.default_rng(0), pd.date_range("2015", "2024-12-31", freq="D")
    days = pd.Series(np.exp(3 - 0.3 * np.arange(len(dates)) / 365.25), dates)
    taken = pd.concat([days[:365:7], days[365::91]])
    table = pd.DataFrame(
        {"date": taken.index, "conc": taken * random.lognormal(0, 0.05, len(taken))}
    )
    row = jc.compliance_table(table, "conc", **OPTIONS).iloc[0]
    assert (
        row["estimate"] == pytest.approx(days.mean(), rel=0.05) and taken.mean() > 1.5 * days.mean()
    )


@pytest.mark.slow
def test_a_wild_value_is_doubted():
    values = np.random.default_rng(0).lognormal(0, 0.2, 20)
    values[7] *= 100
    with pytest.warns(jc.DataWarning, match="far from all the others"):
        assert "outliers" in row_of(values)["warnings"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
def test_upper_limits_hold_and_are_of_use():
    found = compliance.upper_limits(100, 8, 0.5, 1.3)
    assert found["held"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100) > found["half the limit"]
    assert found["times the mean"] < 5 and not found["unanswered"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
def test_the_year_and_next_years_chance_are_right():
    found = compliance.outlook(60)
    assert found["its interval holds"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)
    share = found["next year's share"]
    assert abs(found["next year's chance"] - share) < 3 * np.sqrt(share * (1 - share) / 120)


def test_the_report_of_one_series_has_its_title_and_its_answer_in_words(tmp_path):
    options = {"time": "date", "standard": 5, "title": "Zinc <at> MW-1", "progress": False}
    jc.compliance_table(record([9, 12, 14, 11, 10]), "conc", report=tmp_path / "a.html", **options)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<h1>Zinc &lt;at&gt; MW-1</h1>" in page and "conc is above the standard of 5." in page


@pytest.mark.slow
def test_the_command_keeps_its_answers_and_writes_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wells = {"high": [9, 12, 14, 11, 10], "<b>": ["<1", 1.2, "<1", 1.5, 1.1], "none": ["<1"] * 5}
    pd.concat([record(v).assign(well=k) for k, v in wells.items()]).to_csv("lab.csv", index=False)
    words = "compliance lab.csv conc --time date --by well --standard 5 --out kept --json"
    first = CliRunner().invoke(app, f"{words} --csv out.csv --report out.html")
    again = CliRunner().invoke(app, words)
    found = [json.loads(done.stdout) | {"provenance": None} for done in (first, again)]
    assert found[0] == found[1] and "Took 2" in again.stderr
    status = pd.read_csv("out.csv").set_index("well")["status"].to_dict()
    assert status == {"high": "above", "<b>": "below", "none": "undecided"}
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "Above: high." in page and "<b>" not in page and "between 0.12 and 2.2" in page


@pytest.mark.slow
def test_a_record_with_no_clear_trend_says_what_it_could_have_found():
    found = compliance.power(60)
    for name in ("found", "then found"):
        assert abs(found[name] - 0.8) < 3 * np.sqrt(0.8 * 0.2 / 60)
    clear = jc.trend_table(jc.load_example(), "conc", **OPTIONS, flow="flow")
    assert clear[["smallest_trend", "years_needed"]].isna().all(axis=None)


@pytest.mark.slow
def test_duplicates_do_not_make_a_season():
    table = record([2.9, 2.3, 3.6, 3.3, 2.2, 3.2])
    twice = pd.concat([table, table.assign(conc=table.conc * 1.05)], ignore_index=True)
    assert (
        jc.compliance_table(twice, "conc", **OPTIONS)["model"].iloc[0].startswith("log(conc) ~ 1,")
    )


@pytest.mark.slow
def test_many_non_detects_on_the_linear_scale_are_doubted():
    with pytest.warns(jc.DataWarning, match="far below zero"):
        assert "scale" in row_of(["<1"] * 4 + [2, 3], scale="linear")["warnings"]
