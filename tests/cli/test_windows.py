"""What users of Windows and Excel meet, imitated where the tests run elsewhere."""

import codecs
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.base.errors import as_argument
from jaxcens.cli.commands import app
from jaxcens.core.tunings import program_cache
from jaxcens.io.files.datasets import EXAMPLE

CHECK = ["check", "lab.csv", "conc", "--time", "date"]


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE, "lab.csv")


def test_a_file_that_is_open_in_excel_does_not_cost_the_run(monkeypatch):
    Path("out.csv").write_text("old")
    replace = os.replace

    def locked(source, target):
        if Path(target).name == "out.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    done = CliRunner().invoke(app, [*CHECK, "--csv", "out.csv"])
    assert done.exit_code == 0 and re.search("out.csv is open.*out_2.csv", done.stderr)
    assert Path("out.csv").read_text() == "old" and len(pd.read_csv("out_2.csv")) == 173


def test_a_pattern_of_columns_is_not_taken_for_files(monkeypatch, capsys):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    Path("contacts.txt").touch()
    monkeypatch.setattr("typer.core.os", Windows())
    monkeypatch.setattr(sys, "argv", ["jaxcens", "check", "lab.csv", "con*", "--time", "date"])
    with pytest.raises(SystemExit) as ended:
        app()
    assert ended.value.code == 0 and "127 measured" in capsys.readouterr().out


def test_the_micro_sign_survives_a_double_click_and_an_old_console():
    jc.load_example().assign(unit="µg/L").to_csv("lab.csv", index=False, encoding="utf-8")
    line, old = (
        [sys.executable, "-m", "jaxcens", *CHECK, "--csv", "out.csv"],
        {"PYTHONIOENCODING": "cp1252"},
    )
    assert (
        "µg/L".encode("cp1252")
        in subprocess.run(line, env=os.environ | old, capture_output=True).stdout
    )
    assert Path("out.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert set(jc.read_table("out.csv")["unit"]) == {"μg/L"}


@pytest.mark.parametrize("name", ["LAB.CSV", "link.csv"])
def test_the_input_is_never_overwritten(name, monkeypatch):
    os.link("lab.csv", "link.csv")
    with monkeypatch.context() as patch, pytest.raises(jc.InputError, match="already an input"):
        call = jc.trend_table
        patch.setattr(sys, "platform", "win32")
        call("lab.csv", "conc", time="date", report=name)


def test_the_cache_works_where_a_mode_says_nothing(tmp_path, monkeypatch):
    (tmp_path / "programs").mkdir()
    (tmp_path / "programs").chmod(0o777)
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        answers = iter([True, False])
        assert [program_cache.remembered(lambda: next(answers)) for _ in range(2)] == [True, True]


def test_remedies_are_quoted_for_cmd(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        said = as_argument("where", ["status!=Rejected", "site=O'Hare", "year=2019"])
    assert said.endswith("""(--where "status!=Rejected" --where "site=O'Hare" --where year=2019)""")


def test_control_characters_never_reach_the_terminal():
    label = "A\x1b]0;title\x0e\x1b[2J\x9b\u202e"
    table = jc.load_example()
    table = pd.concat([table[:4].assign(site=label), table[:9].assign(site=f"{label}2", conc="x")])
    table.to_csv("lab.csv", index=False)
    for words in (CHECK, ["trend", *CHECK[1:]], [*CHECK, "--where", "site=B"]):
        done = CliRunner().invoke(app, [*words, "--by", "site"], color=True)
        assert "\\x1b[2J" in done.output and not re.search("[\x1b\x0e\x9b\u202e]", done.output)
