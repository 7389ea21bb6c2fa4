"""Run the manual's examples: its Python blocks, and its shell lines that start with jaxcens.

A block fenced as `py` needs a cluster, and is only compiled. A `text` block is what the block
before it prints.
"""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page):
    return re.findall(
        r"^```(python|py|sh|toml|text)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S
    )


def assert_same_output(printed, shown):
    """The same words and counts. Other back ends round differently, and so make other draws."""
    number = r"-?\d+\.\d+"
    assert re.sub(number, "#", printed).split() == re.sub(number, "#", shown).split()
    found, expected = (list(map(float, re.findall(number, text))) for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.05, abs=0.015)


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p != "README.md")) for p in PAGES if blocks(p)],
)
def test_examples_run(page, tmp_path, monkeypatch, request, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in blocks(page):
        if language == "toml":
            Path("design.toml").write_text(code)
        elif language == "py":
            compile(code, page, "exec")
        elif language == "text":
            printed = capsys.readouterr()
            assert_same_output(printed.err + printed.out, code)
        elif language == "python":
            capsys.readouterr()
            exec(code, namespace)
        else:
            if real := "$DATA" in code:
                code = code.replace(
                    "$DATA", (request.getfixturevalue("shared") / "data").as_posix()
                )
            for line in re.findall(r"^jaxcens (.*)", code.replace("\\\n", " "), re.M):
                words = shlex.split(line, comments=True) + ["--out", "real.nc"] * real
                done = CliRunner().invoke(app, words, catch_exceptions=False)
                assert done.exit_code == 0, done.output
                capsys.readouterr()
                print(done.output)
                if real and "Cloud" not in line:
                    assert jc.residuals("real.nc").ljung_box.p_value > 0.05, line
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", PAGES[page].read_text("utf-8")):
        assert (PAGES[page].parent / target).exists()


def test_api_page_lists_every_name():
    listed = set(re.findall(r"`(\w+)", PAGES["api.md"].read_text("utf-8")))
    assert set(jc.__all__) <= listed


def test_the_citation_names_this_version():
    assert f"\nversion: {jc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
