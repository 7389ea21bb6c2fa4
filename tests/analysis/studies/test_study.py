import json
import os
import shutil
import subprocess
import sys
import threading
import time
import tomllib

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.fitting import many_series
from jaxcens.analysis.studies import running
from jaxcens.analysis.studies.design import make_design

SCENARIO = {
    "n": 60,
    "beta": [2, 1],
    "sigma2": 2,
    "rho": 0.5,
    "X": "uniform(0, 3)",
    "censoring": 0.4,
}
DESIGN = """
replicates = 800
methods = ["limit"]
fit = { chains = 1, draws = 50 }
scenarios = [{ n = 30, beta = [1], sigma2 = 1, censoring = 0.3 }]
grid = { rho = [0.2, 0.6] }
"""


def finished(folder):
    return sorted((folder / "pieces").glob("[!.]*.json"))


def wait_for_a_piece(folder):
    deadline = time.monotonic() + 300
    while not finished(folder):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def design():
    return tomllib.loads(DESIGN)


@pytest.fixture(scope="module")
def local(design):
    return jc.study(**design)


@pytest.mark.slow
def test_exact_covers_where_the_others_do_not():
    methods = ["exact", "gda-msm", "limit", "half-limit"]
    table = jc.study(SCENARIO, methods=methods, replicates=200, fit={"draws": 250})
    rows = table.set_index(["method", "parameter"])
    assert (np.abs(rows.loc["exact", "coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)).all()
    variance = rows.xs("sigma2", level=1)
    assert variance["mean"]["limit"] < variance["mean"]["gda-msm"] < variance["mean"]["exact"]
    assert rows.loc[("limit", "beta[x1]"), "coverage"] < 0.5
    assert (table["failed"] == 0).all()


def test_the_table_is_what_the_draws_of_each_replicate_give(design, monkeypatch):
    seen, sample = [], many_series.sample
    monkeypatch.setattr(many_series, "sample", lambda *a: seen.append(sample(*a)) or seen[-1])
    row = jc.study(**design | {"replicates": 200, "grid": {"rho": [0.6]}}).iloc[2]
    draws = np.array([fit.draws.rho.ravel() for piece in seen for fit in piece])
    error, (low, high) = draws.mean(1) - 0.6, np.quantile(draws, [0.025, 0.975], 1)
    expected = {
        "bias": error.mean(),
        "bias_mcse": scipy.stats.sem(error),
        "sd": error.std(ddof=1),
        "mse": np.mean(error**2),
        "mse_mcse": scipy.stats.sem(error**2),
        "coverage": np.mean((low <= 0.6) & (high >= 0.6)),
        "width": np.mean(high - low),
        "detected": np.mean((low > 0) | (high < 0)),
    }
    assert (row["parameter"], len(draws)) == ("rho[1]", 200)
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.slow
def test_monte_carlo_errors_match_theory():
    """The mean of 20 independent normals has a known distribution."""
    scenario = {"n": 20, "beta": 1, "sigma2": 5, "censoring": 0}
    row = jc.study(scenario, replicates=1000, fit={"chains": 1}).iloc[0]
    expected = {"bias": (0, 0.5), "sd": (0.5, 0.5 / 2**0.5), "mse": (0.25, 0.25 * 2**0.5)}
    power = 1 - scipy.stats.nct.cdf(2.093, 19, 2)
    expected |= {"coverage": (0.95, 0.218), "detected": (power, 0.5)}
    for name, (value, sd) in expected.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_mcse"]
        assert row[f"{name}_mcse"] == pytest.approx(sd / 1000**0.5, rel=0.2)


def test_series_that_cannot_be_fitted_are_counted():
    scenario = {"n": 20, "beta": 0, "sigma2": 1, "limit": 50}
    with pytest.warns(jc.DataWarning, match=r"could not be fitted.*Every value is censored"):
        assert jc.study(scenario, replicates=3)["failed"].tolist() == [1]


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_table(local, tmp_path, python):
    (tmp_path / "design.toml").write_text(DESIGN)
    command, out = ["-m", "jaxcens", "study", "design.toml", "--out", "out"], tmp_path / "out"
    with subprocess.Popen([sys.executable, *command], cwd=tmp_path) as child:
        try:
            wait_for_a_piece(out)
        finally:
            child.kill()
    kept = {path: path.stat().st_mtime_ns for path in finished(out)}
    assert len(kept) < 16
    with pytest.raises(ValueError, match="run it again"):
        jc.load_study(out)
    python(*command)
    pd.testing.assert_frame_equal(jc.load_study(out), local, check_exact=True)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    assert (out / "plot.png").stat().st_size and len(pd.read_csv(out / "table.csv")) == 6


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(design, local, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim, done_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_a_piece(tmp_path)
            os.kill(victim, 9)
            done_at_kill.append(len(finished(tmp_path)))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        table = jc.study(**design, out=tmp_path, client=client)
        killer.join()
        shutil.rmtree(tmp_path / "pieces")
        (tmp_path / "d.toml").write_text(DESIGN)
        command = [
            "study",
            tmp_path / "d.toml",
            "--out",
            tmp_path,
            "--scheduler",
            cluster.scheduler_address,
        ]
        subprocess.run([sys.executable, "-m", "jaxcens", *command], check=True)
    assert done_at_kill[0] < 16
    pd.testing.assert_frame_equal(table, local, check_exact=True)
    pd.testing.assert_frame_equal(jc.load_study(tmp_path), local, check_exact=True)


def test_a_folder_of_another_design_is_refused(design, tmp_path, monkeypatch):
    nothing = {"fitted": 0, "problem": None, "unconverged": 0, "parameters": {}}
    monkeypatch.setattr(running, "run_pieces", lambda *_: [nothing])
    jc.study(**design, out=tmp_path)
    with pytest.raises(ValueError, match="another design, which differs in seed"):
        jc.study(**design, seed=1, out=tmp_path)
    saved = json.loads((tmp_path / "design.json").read_text())
    (tmp_path / "design.json").write_text(json.dumps(saved | {"jaxcens_study_format": 99}))
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        jc.load_study(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": SCENARIO | {"sigma": 1}}, "scenario 1: sigma is 1.*itself is sigma2"),
        ({"scenarios": SCENARIO | {"sigma22": 1}}, "scenario 1: Unknown key 'sigma22'.*'sigma2'"),
        ({"scenarios": [SCENARIO, SCENARIO | {"rho": 1.2}]}, "scenario 2: rho is"),
        ({"scenarios": SCENARIO | {"censoring": 40}}, "censoring is 40"),
        ({"scenarios": SCENARIO | {"X": "gamma(1, 2)"}}, "X is 'gamma"),
        ({"scenarios": {"n": 10, "beta": 0}}, "sigma2 is not given"),
        ({"grid": {"nu": 4}}, "grid: nu is 4"),
        ({"grid": {"n": [10]}}, "n is both"),
        ({"methods": ["exakt"]}, "methods is 'exakt'"),
        ({"fit": {"chains": 0}}, "fit: chains is 0"),
        ({"replicates": "many"}, "replicates is 'many'"),
    ],
)
def test_mistakes_are_named_by_key(arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.study(**{"scenarios": SCENARIO} | arguments)


@pytest.mark.slow
def test_maximum_likelihood_is_a_method(tmp_path):
    scenario = {"n": 200, "beta": 2, "sigma2": 2, "rho": 0.5, "censoring": 0.4}
    table = jc.study(scenario, methods="maximum-likelihood", replicates=100, out=tmp_path)
    assert table["parameter"].tolist() == ["beta[Intercept]", "sigma2", "rho[1]"]
    assert (table["bias"].abs() < 0.3 * table["sd"] + 3 * table["bias_mcse"]).all()
    assert (table["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)).all()
    np.testing.assert_allclose(table["width"], 3.92 * table["sd"], rtol=0.25)
    assert not table["not_converged"].any()
    pooled = {"group": np.arange(200) // 50, "group_sd": 1}
    with pytest.raises(jc.InputError, match="no maximum likelihood with pooled"):
        jc.study(scenario | pooled, methods="maximum-likelihood")


def test_the_papers_algorithm_takes_a_stated_limit_but_no_heavy_tails():
    scenario = {"n": 40, "beta": 2, "sigma2": 1, "rho": 0.5, "limit": 1.5}
    assert make_design(scenario, None, "gda-msm", 2, 0, None).methods == ["gda-msm"]
    with pytest.raises(jc.InputError, match="not defined with Student-t"):
        make_design(scenario | {"nu": 4}, None, "gda-msm", 2, 0, None)
