"""Situations from real files, through the command. Each remedy is followed as it is printed."""

import json
import re
import shlex
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app

pytestmark = pytest.mark.usefixtures("few_programs")
FIELD = Path(__file__).parents[1] / "fixtures" / "field"
TREND = "log(value) ~ trend(date)"
PERCENT = "percent_a_year[trend(date)]"


class Run(NamedTuple):
    error: str | None
    warnings: list[str]
    read: str
    summary: pd.DataFrame

    @property
    def percent(self):
        return self.summary["median"][PERCENT]


def fit(name, options="", formula=TREND, time="--time date"):
    line = [
        "fit",
        str(FIELD / name),
        formula,
        "--json",
        *shlex.split(f"--order 1 {time} {options}"),
    ]
    done = CliRunner().invoke(app, line, catch_exceptions=False)
    said = re.findall(r"^Warning: (?!The chains|The errors are near)(.*)", done.stderr, re.M)
    if done.exit_code:
        return Run(done.stderr.splitlines()[-1], said, "", pd.DataFrame())
    printed = json.loads(done.stdout)
    summary = pd.DataFrame(printed["summary"]).set_index("parameter").astype(float)
    return Run(None, said, " ".join(printed["read"]), summary)


def remedy(message, flag):
    """The options that the message prints in brackets, from `flag` on."""
    return re.search(rf"\((?:add )?({flag}[ =](?:'[^']*'|[^)'])*)\)", message)[1]


def clean(name, options="", formula=TREND, time="--time date"):
    run = fit(name, options, formula, time)
    assert (run.error, run.warnings) == (None, [])
    return run


def test_mixed_units_are_converted_and_it_is_said():
    run, expected = (
        fit("mixed_units.csv", "--flag flag"),
        clean("mixed_units_converted.csv", "--flag flag"),
    )
    (warning,) = run.warnings
    assert "converted 12 values from mg/L" in warning
    assert "converted 12 values from mg/L" in run.read
    assert run.percent == pytest.approx(expected.percent, abs=1e-6) == pytest.approx(2.4, abs=1.5)
    assert clean("mixed_units.csv", "--flag flag --to-unit mg/L").percent == pytest.approx(
        run.percent
    )
    overruled = fit("mixed_units.csv", "--flag flag --ignore units")
    assert "jump about" in overruled.error
    assert fit("mixed_units.csv", "--flag flag --ignore units --ignore jumps").percent > 1000


def test_a_limit_in_another_unit_is_converted():
    run = fit("limit_in_other_unit.csv", "--flag flag --limit mdl")
    assert "Left limit: 0.0007." in run.read
    assert len(run.warnings) == 1
    overruled = fit("limit_in_other_unit.csv", "--flag flag --limit mdl --ignore units")
    assert "above nearly all measured values" in overruled.error


def test_a_selection_that_drops_non_detects_counts_them():
    options = "--flag condition --limit limit --where unit=mg/l"
    error = fit("no_unit_on_non_detects.csv", options).error
    assert "drops 14 censored rows" in error
    kept = clean("no_unit_on_non_detects.csv", f"{options} {remedy(error, '--where')}")
    assert "22 measured, 14 left" in kept.read


def test_proucl_s_one_means_detected():
    formula = "log(Nickel) ~ trend(date)"
    run = clean("one_means_detected.csv", "--flag D_Nickel", formula)
    assert "25 measured, 11 left" in run.read
    assert "'1' measured (25), '0' left-censored (11)" in run.read
    assert run.percent == pytest.approx(-22, abs=3)
    assert "flag='D_Nickel'" in fit("one_means_detected.csv", "", formula).error


def test_a_ceiling_flag_taken_for_a_floor():
    formula = "log(count) ~ trend(date)"
    error = fit("ceiling_flag.csv", "--flag Flag", formula).error
    run = clean("ceiling_flag.csv", f"--flag Flag {remedy(error, '--side')}", formula)
    assert "10 right" in run.read
    assert run.percent == pytest.approx(110, abs=12)


def test_letters_are_asked_about():
    error = fit("letter_codes.csv", "--flag qualifier").error
    assert all(f"'{letter}'" in error for letter in ("T", "Y", "NN", "G"))
    words = remedy(error, "--word").replace("MEANING", "measured")
    run = clean("letter_codes.csv", f"--flag qualifier {words}")
    assert "29 measured, 7 left" in run.read


@pytest.mark.parametrize("flag", ["note", "remark"])
def test_a_sign_in_a_remark_censors_nothing(flag):
    assert "The flag is not known" in fit("signs_in_remarks.csv", f"--flag {flag}").error


def test_field_blanks():
    refused = fit("field_blanks.csv", "--flag flag --ignore blanks")
    assert re.search(r"share a time.*differ in [\w, ]*sample_type", refused.error)
    run = fit("field_blanks.csv", "--flag flag")
    assert "Left out 6 rows that sample_type marks as blanks" in run.warnings[0]
    assert run.percent == pytest.approx(-4, abs=2)


def test_detects_below_the_limit():
    (warning,) = fit("detects_below_limit.csv", "--limit 0.6").warnings
    assert "3 detected values" in warning
    kept = clean("detects_below_limit.csv", f"--limit 0.6 {remedy(warning, '--flag')}")
    assert "29 measured, 7 left" in kept.read


def test_not_detected_past_a_cycle_threshold():
    options, model = "--limit 40 --side right", ("ct ~ day", "")
    error = fit("cycle_threshold.csv", options, *model).error
    run = clean("cycle_threshold.csv", f"{options} {remedy(error, '--word')}", *model)
    assert run.summary["median"]["beta[day]"] == pytest.approx(1.07, abs=0.03)


def test_a_floor_is_not_used_as_a_cap():
    model = ("log(conc) ~ hour", "")
    assert "--ceiling" in fit("above_range_only.csv", "--limit 0.1", *model).error
    run = clean("above_range_only.csv", "--limit 0.1 --ceiling 100", *model)
    assert run.summary["median"]["beta[hour]"] == pytest.approx(0.013, abs=0.002)


def test_mac_roman_signs():
    y = jc.censor(jc.read_table(FIELD / "mac_roman.csv", encoding="mac_roman")["conc"])
    assert (y.upper[0], y.lower[2], y.left[0], y.right[2]) == (0.5, 9, True, True)
    with pytest.warns(jc.DataWarning, match="read as cp1252"):
        table = jc.read_table(FIELD / "mac_roman.csv")
    with pytest.raises(ValueError, match="encoding='mac_roman'"):
        jc.censor(table["conc"])


def test_rdb_has_no_quoting():
    assert jc.read_table(FIELD / "inch_marks.rdb")["value"].tolist() == [1.5, 2.5, 3.5, 4.5]


@pytest.mark.slow
def test_a_rise_and_fall_gives_its_average_slope(tmp_path):
    formula, page = f"{TREND} + I(trend(date)**2)", tmp_path / "page.html"
    run = clean("rise_and_fall.csv", f"--report {page} --out {tmp_path / 'fit.nc'}", formula)
    result = jc.load(tmp_path / "fit.nc")
    beta, years = result["posterior"]["beta"].values, result["constant_data"]["X"].values[:, 1]
    expected = 100 * np.expm1(beta[..., 1] + 2 * beta[..., 2] * years.mean())
    assert run.percent == pytest.approx(np.median(expected), abs=1e-3)
    assert "over 99%" not in page.read_text("utf-8").partition("Diagnostics")[0]


@pytest.mark.slow
def test_a_steep_fall_has_one_sign():
    plain = fit("steep_fall.csv").summary.loc[PERCENT]
    assert plain[["mean", "median"]].tolist() == pytest.approx([-94, -94], abs=3)
    usual = fit("steep_fall.csv", "--noise true").summary.loc[PERCENT]
    assert usual["median"] == pytest.approx(-94, abs=3)
    assert (usual[["mean", "lower", "upper"]] < 0).all()


def test_a_forecast_uses_the_future_limit(tmp_path):
    options = f"--limit stock --side right --out {tmp_path / 'fit.nc'}"
    clean("sales_and_stock.csv", options, "sales ~ price")
    found = jc.forecast(tmp_path / "fit.nc", X={"price": [4, 5, 5], "stock": [100, 100, 10]})
    assert found.summary(scale="recorded")["median"].tolist() == pytest.approx([50, 41, 10], abs=4)


def test_a_floor_and_a_cap(tmp_path):
    model = ("kw ~ sun", "--time time")
    error = fit("floor_and_cap.csv", "--floor 0", *model).error
    assert "23 measured rows are tied at the maximum" in error
    options = f"--floor 0 {remedy(error, '--ceiling')} --out {tmp_path / 'fit.nc'}"
    assert "53 left-censored, 23 right" in clean("floor_and_cap.csv", options, *model).read
    last = pd.Timestamp(pd.read_csv(FIELD / "floor_and_cap.csv")["time"].iloc[-1])
    found = jc.forecast(tmp_path / "fit.nc", X={"sun": [-1, 1]})
    assert found.index[0].isoformat() == (last + pd.Timedelta(hours=1)).isoformat()
    assert (found.recorded.min(), found.recorded.max()) == (0, 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "model", "counts"),
    [
        (
            "low_and_high.csv",
            "--word Low=left --word High=right --floor 70 --ceiling 300",
            ("glucose ~ carbs", "--time t"),
            "7 left-censored, 20 right",
        ),
        ("rise_and_fall.csv", "", ("log(value) ~ bs(trend(date), df=3)",), "36 rows"),
        ("rise_and_fall.csv", "", ("log(value) ~ I(trend(date) > 1.5)",), "36 rows"),
        ("rise_and_fall.csv", "--where 'date>=2019-01-01'", (), "24 rows"),
        ("status_codes.csv", "--flag status --word 2=left --word 1=measured", (), "29 measured, 7"),
        (
            "portal_phrases.csv",
            "--flag condition --limit 0.6 --quantitation-limit 1",
            (),
            "6 left-censored, 8 interval",
        ),
        ("year_month_day.csv", "", (TREND, "--time Year,Month,Day"), "2018-01-10 to 2020-12-10"),
        ("unused_column.csv", "", (), "36 measured"),
    ],
)
def test_ordinary_requests(name, options, model, counts):
    assert counts in clean(name, options, *model).read


def test_a_status_code_that_is_not_mapped_is_asked_about():
    assert "'1'" in fit("status_codes.csv", "--flag status --word 2=left").error


def test_a_word_for_a_missing_predictor():
    run = fit("star_in_predictor.csv", "--word '*=missing'", "log(value) ~ log(flow)")
    assert "35 measured, 1 missing" in run.read


def test_a_limit_of_zero():
    error = fit("zero_limit.csv", "--limit 0.5").error
    assert re.search(r"limit of zero.*lines 6.*--floor", error)
    assert "--limit" not in error
    assert "Left limit: 0.5." in clean("zero_limit.csv", "--floor 0.5").read
