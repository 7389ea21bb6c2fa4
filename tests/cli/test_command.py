import json
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.analysis.fitting import sampling
from jaxcens.cli.commands import app

FIT = 'fit simulated_river.csv "log(conc) ~ log(flow) + trend(date)" --time date --order 1'


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    invoke("example")
    return invoke


def test_fit_compare_and_forecast(run, river):
    done = run(f"{FIT} --out one.nc --csv one.csv --json --influence")
    assert "127 measured, 46 left-censored, 7 missing" in done.stderr
    printed, expected = json.loads(done.stdout), jc.summary(river)["mean"].tolist()
    assert [row["mean"] for row in printed["summary"]] == expected
    assert pd.read_csv("one.csv")["mean"].tolist() == pytest.approx(expected)
    assert len(printed["influence"]) == 10

    run(f"{FIT} --order 0 --out zero.nc")
    compared = json.loads(run("compare zero.nc one.nc --json --report c.html").stdout)
    assert [row["model"] for row in compared["comparison"]] == ["one.nc", "zero.nc"]

    pd.DataFrame({"flow": [5, 50]}).to_csv("future.csv", index=False)
    done = run("forecast one.nc --future future.csv --threshold 0.05 --json")
    dry, wet = json.loads(done.stdout)["forecast"]
    assert dry["time"].startswith("2025-01-15")
    assert dry["exceedance"] < wet["exceedance"]


@pytest.mark.slow
def test_extensions_have_options(run):
    table = jc.load_example()
    table["conc"] = table["conc"].where(pd.to_numeric(table["conc"], errors="coerce") > 0.05, "ND")
    table.assign(well=table.index // 30).to_csv("simulated_river.csv", index=False)
    done = run(
        f"{FIT} --innovations t --group well --pooled --limit estimate --prior beta_sd=10 --json"
    )
    printed = json.loads(done.stdout)
    means = {row["parameter"]: row["mean"] for row in printed["summary"]}
    assert {"nu", "group_sd"} <= set(means)
    assert np.exp(means["limit"]) == pytest.approx(0.05, abs=0.002)
    assert "downweighted" in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('fit absent.csv "y ~ 1"', "Cannot read absent.csv"),
        (f"{FIT} --flag nothing", "no column 'nothing'"),
        (f"{FIT} --out absent/fit.nc", "Cannot write"),
        (f"{FIT} --csv simulated_river.csv", "already an input"),
        (f"{FIT} --where flow=-1", "No row has flow"),
        (f"{FIT} --prior sd=1", "Unknown prior 'sd'"),
        (f"{FIT} --prior beta_sd=wide", "beta_sd must hold numbers"),
        ("forecast simulated_river.csv --steps 2", "not a netCDF result"),
        ("study simulated_river.csv --out study", "TOML"),
    ],
)
def test_errors_are_short_and_come_before_sampling(run, line, message, monkeypatch):
    monkeypatch.delattr(sampling, "prepare")
    done = run(line, status=1)
    assert done.stdout == ""
    assert done.stderr.splitlines()[-1].startswith("Error: ")
    assert message in done.stderr


def test_help_imports_neither_jax_nor_arviz(python):
    code = """if True:
        import atexit, sys
        from jaxcens.cli.app import main
        atexit.register(lambda: print({"jax", "arviz", "pandas"} & set(sys.modules)))
        main()"""
    assert python("-c", code, "fit", "--help").strip().endswith("set()")


@pytest.mark.slow
def test_a_second_run_compiles_nothing(run, python, tmp_path):
    def cached():
        python("-m", "jaxcens", *shlex.split(FIT), XDG_CACHE_HOME=str(tmp_path / "cache"))
        return set((tmp_path / "cache" / "jaxcens").rglob("*advance*"))

    first = cached()
    jc.load_example().head(160).to_csv("simulated_river.csv", index=False)
    assert cached() == first != set()
