"""No habit of sampling or reporting passes for a trend."""

import ast
import warnings

import habits
import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.files.reading import Source
from jaxcens.monitoring import reading
from jaxcens.monitoring.trends.estimates import model_of

ROLES = {"time": "date", "flag": "below", "by": "site", "progress": False}
TRUTH = 100 * np.expm1(habits.SLOPE)


def examined(table, **options):
    """Each series' warnings and model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = reading.read(Source.of(table), "conc", ROLES | options)
    choices = (one.choice for one in found.examined.values())
    return found.series.assign(model=[model_of(c) if hasattr(c, "data") else "" for c in choices])


def at_most(share, count):
    """With two binomial standard errors."""
    return share + 2 * np.sqrt(share * (1 - share) / count)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("habit", "column", "word", "least"),
    [
        ("storm samples", "warnings", "sampling", 0.9),
        (lambda random: habits.storms(random, -1.2), "warnings", "sampling", 0.75),
        ("drifting dates", "warnings", "dates", 0.7),
        ("shrinking spread", "model", "sigma='~ trend(date)'", 0.8),
        ("one digit", "model", "rounded='auto'", 0.7),
    ],
)
def test_a_habit_is_modelled_or_named(habit, column, word, least):
    found = examined(habits.records(habit, 60))[column].str.contains(word, regex=False)
    assert (~found).mean() <= at_most(1 - least, 60)


@pytest.mark.slow
@pytest.mark.parametrize(
    "years",
    [
        lambda random: np.sort(random.uniform(0, 10, 40)),
        lambda random: np.arange(18) / 12,
        lambda random: np.arange(12) / 4 + random.uniform(0, 0.03, 12),
        lambda random: np.append(np.arange(60) / 12, np.arange(20, 40) / 4),
        lambda random: (np.arange(10)[:, None] + np.arange(4, 10) / 12).ravel(),
    ],
)
def test_honest_records_keep_the_plain_model_and_pass(years):
    def record(random):
        times = years(random)
        return times, np.exp(habits.logs_at(random, times, 0.5, 1)), 0.3

    found = examined(habits.records(record, 60))
    assert (
        (found["warnings"] != "") | found["model"].str.contains("sigma=|rounded=")
    ).mean() <= 0.1


def test_the_flow_the_routine_samples_or_a_step_answer_for_storms():
    table = habits.records(lambda random: habits.storms(random, 2), 1)
    assert examined(table)["warnings"].item() == "sampling"
    routine = table[~table["date"].dt.to_period("M").duplicated(keep=False)]
    for rows, options in [
        (table.assign(flow=np.arange(160) % 7 + 1), {"flow": "flow"}),
        (table, {"step": "2015-01-01"}),
        (routine, {}),
    ]:
        assert examined(rows, **options)["warnings"].item() == ""


@pytest.mark.parametrize(
    ("years", "doubted"),
    [
        ((2017, 2018, 2019), True),
        ((2010, 2011, 2012), True),
        ((2010, 2014, 2019), True),
        (range(2010, 2020, 2), False),
        (range(2012, 2020), False),
    ],
)
def test_a_window_is_doubted_where_few_of_its_years_were_sampled(years, doubted):
    table = habits.records("clean", 2)
    table = table[(table["site"] == 0) | table["date"].dt.year.isin(years)]
    found = examined(table, last=[10, "all"])["warnings"].str.contains("years")
    assert found.tolist() == [False, False, doubted, False]


def test_two_rounded_values_show_no_size():
    table = habits.records("clean", 1).assign(below=False)
    table["conc"] = np.where(table["conc"] > table["conc"].median(), 20, 10)
    assert "rounding" in examined(table)["warnings"].item()


@pytest.mark.parametrize("value", [1, 14])
def test_constant_values_have_no_habits_and_no_overflow(value, recwarn):
    table = habits.records("clean", 1).assign(conc=value, below=False)
    (series,) = jc.read_samples(table, "conc", **ROLES).attrs["series"]
    assert series["warnings"] == "" and not [w for w in recwarn if w.category is RuntimeWarning]


def test_a_fall_that_ends_unseen_may_be_a_shrinking_spread():
    table = habits.records("shrinking spread", 1)
    late = table["date"] > "2016"
    table.loc[late, ["conc", "below"]] = table["conc"].min(), True
    with pytest.warns(jc.DataWarning, match=r"all those of the last \d\.\d years"):
        jc.read_samples(table, "conc", **ROLES)


@pytest.mark.slow
def test_the_model_that_is_named_is_the_one_that_was_fitted(tmp_path):
    random, years = np.random.default_rng(0), np.arange(150) / 15
    values = 14 * np.exp(habits.logs_at(random, years, 0.7 * 0.85**years, 0))
    table = habits.records(lambda _: (years, np.array([float(f"{v:.1g}") for v in values]), 0), 1)
    options = {"time": "date", "progress": False, "ignore": "shape"}
    row = jc.trend_table(table, "conc", standard=12, report=tmp_path / "a.html", **options).iloc[0]
    call = ast.parse(f"f({row['model'].partition('# ')[2]})").body[0].value
    said = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    usual = {"outliers": True, "slow": True, "prior": {"slow_share_shape": 0.4}}
    assert said == usual | {"sigma": "~ trend(date)", "rounded": "auto"}
    assert row[["censored", "above_standard"]].tolist() == [0, (table["conc"] > 12).sum()]
    again = jc.fit_table(row["model"], table, noise=True, freq="uneven", thin=2, **said, **options)
    trend = jc.summary(again).loc["percent_a_year[trend(date)]"]
    error = 1.25 * trend["sd"] * np.sqrt(2 / trend["ess_bulk"])  # of a difference of medians
    assert abs(trend["median"] - row["percent_a_year"]) < 4 * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("habit", ["shrinking spread", "growing spread", "one digit"])
def test_few_intervals_miss_in_silence(habit):
    found = jc.trend_table(habits.records(habit, 60), "conc", **ROLES)
    missed = pd.Series((found["lower"] > TRUTH) | (found["upper"] < TRUTH))
    assert (missed & (found["warnings"] == "")).mean() <= at_most(0.1, 60)
    two_values = found["warnings"] == "rounding"  # which show no size
    assert found["lower"][~two_values].notna().mean() > 0.9 and two_values.mean() < 0.5
