"""Exports that hide their non-detects, codes or dates. Each remedy is pasted as it is printed."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app
from jaxcens.io.files.datasets import EXAMPLE
from tests import remedies

pytestmark = pytest.mark.usefixtures("few_programs")
EXPORTS = Path(__file__).parents[1] / "fixtures" / "exports"


def run(command, name, words, *pasted):
    words = [*shlex.split(words), *pasted]
    words += ["--time", "date"] * ("--time" not in words and name != "cross_tab")
    line = [command, str(EXPORTS / f"{name}.csv"), *words, "--json"]
    done = CliRunner().invoke(app, line, catch_exceptions=False)
    if not done.stdout:
        return None, [done.stderr.splitlines()[-1]]
    printed = json.loads(done.stdout)
    said = [text for text in printed["warnings"] if "The course is not" not in text]
    return pd.DataFrame(printed["trends" if command == "trend" else "series"]), said


# The file and its command; the check and some words of the one warning; the trend after the remedy.
MENDED = [
    ("limit_as_result", "result", "ties", "36 at 5, 31 at 2", 0),
    ("limit_as_result_with_column", "result", "ties", "equal their detection_limit", 0),
    ("half_limit_with_column", "result", "ties", "half of their detection_limit", 0),
    ("failed_runs", "copies --limit lod", "ties", "-99 stands for a missing", 12),
    ("failed_runs", "copies --floor lod", "ties", "-99 stands for a missing", 12),
    ("failed_runs_9999", "copies --limit lod", "ties", "-9999 in lines", 12),
    ("already_logged", "log10_copies", "scale", "look like logarithms", -20),
    ("speciation", "Result_Measure --time Activity_StartDate", "units", "as NO3 and as N", 0),
    ("detect_flag", "report_result_value --time sample_date", "columns", "Y means detected", -12),
    ("lab_report_number", "Result --time 'Sampled Date'", "mixed", "Total or Filtered", None),
    ("days_since_start", "conc --time days", None, "--time-unit days", -8),
]


@pytest.mark.parametrize(("name", "words", "check", "says", "truth"), MENDED)
def test_one_warning_and_its_remedy_settles_it(name, words, check, says, truth):
    table, (message,) = run("check", name, words)
    assert says in message and "Report" not in message
    assert check is None or table["warnings"].tolist() == [check]
    table, said = run("check", name, words, *remedies.flags(message))
    assert said == [] and set(table["warnings"]) == set(table["reason"]) == {""}


@pytest.mark.slow
def test_rejected_rows_are_left_out():
    table, (message,) = run("trend", "rejected_rows", "value")
    assert "Left out 10 rows" in message and table["samples"][0] == 110
    assert table["percent_a_year"][0] == pytest.approx(-2.8, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "words", "check", "says", "truth"), MENDED)
def test_the_pasted_remedy_gives_the_right_trend(name, words, check, says, truth):
    table, (message, *_) = run("trend", name, words)
    assert says in message and (check is None or check in table["warnings"][0])
    assert check is None or table[["percent_a_year", "verdict", "q_value"]].isna().all(axis=None)
    table, said = run("trend", name, words, *remedies.flags(message))
    assert said == []
    if truth is not None:
        row = table.iloc[0]  # one simulated record, so within three posterior sds
        assert abs(row["percent_a_year"] - truth) < 3 * (row["upper"] - row["lower"]) / 3.92


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("quantitation_spelling", "value --flag condition --limit limit"),
        ("sign_twice", "Value"),
        ("other_analyte_no_group", "result --by analyte --where group=Metals"),
        ("cross_tab", "TCE PCE"),
    ],
)
def test_no_false_alarm(name, words):
    table, said = run("check", name, words)
    assert said == [] and set(table["warnings"]) == set(table["reason"]) == {""}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words", "truths"),
    [
        ("quantitation_spelling", "value --flag condition --limit limit", [-10]),
        ("cross_tab", "TCE PCE", [-20, 0]),
        ("zero_with_flag", "copies --flag result --limit 1000", [-21]),
        ("near_zero_readings", "pm25 --floor 1", [-8]),
    ],
)
def test_right_trends(name, words, truths):
    table, _ = run("trend", name, words)
    assert ((table["lower"] < truths) & (truths < table["upper"])).all()
    assert table["percent_a_year"][0] == pytest.approx(truths[0], abs=5)


@pytest.mark.parametrize(
    ("name", "says"), [("only_two_limits", "all 0.00033 or 0.002"), ("mostly_one_value", "0.0002")]
)
def test_limits_alone_give_no_figure(name, says):
    table, _ = run("trend", name, "result")
    reason = table["reason"][0]
    assert table["percent_a_year"].isna().all() and says in reason and "limit" in reason
    table, said = run("check", name, "result", *remedies.flags(reason))
    assert said == [] and "measured values, and a trend needs" in table["reason"][0]


def test_a_non_detect_is_never_offered_as_missing():
    reason = run("trend", "zero_with_flag", "copies --flag result")[0]["reason"][0]
    assert "--limit" in reason and "missing" not in reason
    assert "missing" not in run("trend", "zero_with_flag", "copies")[0]["reason"][0]


def test_readings_round_zero_are_offered_a_floor_or_their_own_scale():
    table, (message,) = run("check", "near_zero_readings", "pm25")
    assert "--floor" in message and "--scale linear" in message and table["samples"][0] == 120


def test_a_row_with_no_label_is_left_out_aloud():
    table, (message,) = run("check", "one_blank_site", "value --by site")
    assert "line 122" in message and table["samples"].sum() == 120


def test_check_shows_the_samples_and_needs_no_jax(tmp_path):
    code = "import sys; sys.modules['jax'] = None; from jaxcens.cli.app import main; main()"
    words = ["check", EXAMPLE, "conc", "--time", "date", "--flow", "flow", "--csv", "read.csv"]
    done = subprocess.run(
        [sys.executable, "-c", code, *words], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "127 measured, 46 left-censored" in done.stdout
    assert "2010-04-15 <0.050 left -inf 0.05" in " ".join(done.stdout.split())
    expected = jc.read_samples(EXAMPLE, "conc", time="date")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "read.csv").drop(columns="time"), expected.drop(columns="time")
    )
