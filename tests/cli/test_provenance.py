"""A report, a CSV and the JSON each say what they rest on."""

import contextlib
import hashlib
import html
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
from jaxcens.monitoring import provenance


def checksum(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


@pytest.mark.parametrize(
    "words",
    [
        "trend conc --standard 0.05",
        pytest.param("compliance conc --standard 0.05", marks=pytest.mark.slow),
        pytest.param("background conc", marks=pytest.mark.slow),
        pytest.param("fit 'log(conc) ~ trend(date)' --order 1", marks=pytest.mark.slow),
    ],
)
def test_every_output_leads_back_to_the_file_and_the_command(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = jc.load_example()
    table.assign(conc=table.conc.mask(table.index == 100)).to_csv("my river.csv", index=False)
    command, *own = shlex.split(words)
    typed = [command, "my river.csv", *own, "--time", "date", "--where", "date>=2011"]
    typed += ["--csv", "t.csv", "--json", "--report", "t.html"]
    facts = json.loads(CliRunner().invoke(app, typed, catch_exceptions=False).stdout)["provenance"]

    used = (pd.to_datetime(table.date).dt.year >= 2011).sum() - 1
    assert (facts["file"], facts["sha256"]) == ("my river.csv", checksum("my river.csv"))
    assert (facts["rows"], facts["rows_used"]) == (len(table), used)
    assert sum(facts["rows_left_out"].values()) == len(table) - used
    assert facts["options"]["where"] == ["date>=2011"] and facts["version"] == jc.__version__
    assert shlex.split(facts["command"]) == ["jaxcens", *typed]
    beside = json.loads(Path("t_provenance.json").read_text())
    assert beside == facts | {"tables": {"t.csv": checksum("t.csv")}}
    page = html.unescape(Path("t.html").read_text("utf-8"))
    assert all(facts[name] in page for name in ("sha256", "command", "version", "date"))


@pytest.mark.slow
def test_a_python_call_can_be_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jc.load_example().to_csv(path := tmp_path / "river.csv", index=False)
    first = jc.trend_table(path, "conc", time="date", last=10, seed=3)
    again = eval(first.attrs["provenance"]["command"], {"jaxcens": jc})
    pd.testing.assert_frame_equal(again, first, check_exact=True)


def test_no_output_holds_a_folder_of_this_machine_or_the_scheduler(tmp_path, monkeypatch):
    (folder := tmp_path / "secret client").mkdir()
    jc.load_example().to_csv(path := folder / "river.csv", index=False)
    monkeypatch.setattr("jaxcens.cli.console.cluster", lambda _: contextlib.nullcontext())
    typed = ["trend", path, "conc", "--time", "date", "--scheduler", "tcp://secret:8786"]
    typed += [f"--csv={folder / 't.csv'}", "--report", folder / "t.html", "--out", folder / "kept"]
    done = CliRunner().invoke(app, [*map(str, typed), "--json"], catch_exceptions=False)
    assert json.loads(done.stdout)["provenance"]["command"] == (
        "jaxcens trend river.csv conc --time date --csv=t.csv --report t.html --out kept --json"
    )
    table = jc.trend_table(str(path), "conc", time="date", report=folder / "p.html")
    written = [one.read_text("utf-8") for one in folder.rglob("*.*")]
    assert not any("secret" in text for text in [*written, done.stdout, str(table.attrs)])


def test_a_daily_file_is_only_named(tmp_path):
    for daily in (tmp_path / "days.csv", "../elsewhere/days.csv", r"C:\Users\me\days.csv"):
        facts = provenance.of_call("trend_table", "data/lab.csv", "conc", {"daily": daily})
        assert facts["command"] == "jaxcens.trend_table('data/lab.csv', 'conc', daily='days.csv')"


def test_a_reader_that_stops_early_costs_no_file(tmp_path):
    jc.load_example().to_csv(tmp_path / "river.csv", index=False)
    line = "trend river.csv conc --time date --report r.html --csv t.csv"
    command = [sys.executable, "-m", "jaxcens", *line.split()]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=subprocess.STDOUT) as child:
        child.stdout.close()
    assert child.returncode == 0 and (tmp_path / "r.html").exists()
