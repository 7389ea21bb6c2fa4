"""A series that is several draws a warning, and one whose columns merely vary draws none."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design

TRENDS = Path(__file__).parents[2] / "fixtures" / "trends"
ROW = np.arange(60)
DATE = pd.Series(pd.Timestamp("2010-01-10") + pd.to_timedelta(61 * ROW, "D"))
NOISE, OTHER = np.random.default_rng(0).normal(size=(2, 60))
LATE, ODD = ROW >= 40, OTHER > 0


def mixed(table, formula="log(value) ~ trend(date)", **roles):
    roles = Roles(time="date", freq="uneven", repeats="keep", **roles)
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = read_design(formula, Source.of(table), roles, 1)
        for part in rows.by_series().values() if rows.series.selection.by else [rows]:
            part.observe("uneven")
    return [str(one.message) for one in caught if "'mixed'" in str(one.message)]


def series(shift=0, **columns):
    return pd.DataFrame({"date": DATE, "value": np.exp(0.2 * NOISE + shift), **columns})


def advised(message, option):
    return {option: ast.literal_eval(re.search(rf"{option}=(\[.*?\])", message)[1])}


@pytest.mark.parametrize(
    ("name", "by", "column"),
    [("fractions", ["site", "analyte"], "fraction"), ("two_sites", [], "station")],
)
def test_each_remedy_settles_the_warning(name, by, column):
    table = jc.read_table(TRENDS / f"{name}.csv")
    (message,) = mixed(table, by=by or None)
    assert advised(message, "by") == {"by": [*by, column]}
    assert not mixed(table, **advised(message, "by"))
    assert not mixed(table, **advised(message, "where"))
    assert not mixed(table, group=column)
    assert not mixed(table, f"log(value) ~ trend(date) + {column}")


@pytest.mark.parametrize(
    "name",
    [
        *("ResultSampleFractionText", "MonitoringLocationIdentifier", "SITEID", "medium_cd"),
        *("Sample Depth (m)", "ResultAnalyticalMethod/MethodIdentifier", "lab"),
    ],
)
@pytest.mark.parametrize("labels", [("a", "b"), (10, 20)])
def test_a_modest_difference_counts_under_a_telling_name(name, labels):
    (message,) = mixed(series(0.25 * ODD, **{name: np.where(ODD, *labels)}))
    assert f"{name} varies" in message


@pytest.mark.parametrize("labels", [("a", "b"), (1, 2), (0.5, 7.5), (True, False)])
@pytest.mark.parametrize("rows", [LATE, ODD], ids=["in turn", "interleaved"])
def test_a_large_difference_counts_under_any_name(labels, rows):
    table = series(1.2 * rows, x7=np.where(rows, *labels))
    (message,) = mixed(table)
    assert not mixed(table, **advised(message, "where"))


def test_rows_at_one_time():
    table = pd.concat([series(fraction="Total"), series(-1, fraction="Dissolved")])
    assert len(mixed(table)) == 1


def test_depths_that_are_all_different():
    table = series(1.0 * ODD, depth_m=np.where(ODD, 10, 1) + ROW / 100)
    (message,) = mixed(table)
    assert "depth_m<=" in advised(message, "where")["where"][0]


def test_a_label_whose_rows_are_all_censored():
    table = series(fraction=np.where(LATE, "Dissolved", "Total"))
    assert mixed(table.assign(value=table.value.astype(object).mask(LATE, "<0.6")))


def test_a_code_for_the_censored_rows_is_no_series():
    table = series(status=np.where(NOISE < -0.3, 2, 1))
    assert not mixed(table.assign(value=table.value.astype(object).mask(NOISE < -0.3, "<0.5")))


def test_a_method_that_changes_only_the_limit():
    table = series(method=np.where(LATE, "old", "new"))
    assert not mixed(table.assign(value=table.value.astype(object).mask(LATE, "<5")))


def test_columns_that_merely_vary():
    wet, flow = DATE.dt.month.between(4, 9), np.exp(OTHER)
    table = series(1.5 * wet + 0.1 * OTHER + 0.02 * ROW)
    high = table.value > table.value.median()
    table = table.assign(
        sampler=np.where(ODD, "AB", "CD"),
        sample_id=[f"S{row}" for row in ROW],
        month=DATE.dt.month,
        year=DATE.dt.year,
        half=np.where(wet, "wet", "dry"),
        flow=flow,
        copper=(2 * table.value).round(2),
        lead=np.where(high, "2", "<1"),
        grade=np.where(high, "poor", "good"),
        x=np.where(high, "", "<"),
        method=np.where(ROW % 2, "A", "B"),
        method_detection_limit=np.where(high, 1, 2),
    )
    assert not mixed(table)


def test_a_column_that_repeats_a_used_one():
    table = series(1.0 * ODD, site=np.where(ODD, "A", "B"), site_name=np.where(ODD, "Ash", "Box"))
    assert not mixed(table, group="site")
    assert not mixed(table, "log(value) ~ site")


def test_false_alarms_are_rare_with_correlated_errors():
    errors = np.random.default_rng(1).normal(size=(200, 60))
    for row in ROW[1:]:
        errors[:, row] += 0.6 * errors[:, row - 1]
    table = pd.DataFrame(
        {
            "site": np.repeat(np.arange(200), 60),
            "date": np.tile(DATE, 200),
            "value": np.exp(errors + 0.02 * ROW).ravel(),
            "method": np.tile(np.where(LATE, "new", "old"), 200),
        }
    )
    assert len(mixed(table, by="site", floor=0.6)) <= 4
