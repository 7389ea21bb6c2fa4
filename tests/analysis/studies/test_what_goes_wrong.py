"""Studies with other models, and with the user's own generator and estimators."""

import functools
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.analysis.studies import pieces
from jaxcens.analysis.studies.design import make_design
from jaxcens.analysis.studies.fingerprint import fingerprint
from jaxcens.analysis.studies.truth import of_another_meaning
from jaxcens.cli.commands import app
from tests import oracles
from tests.analysis.studies import plain_gda_msm

FIXTURES = Path(__file__).parents[2] / "fixtures"
AR = {"n": 60, "beta": 1, "sigma2": 1, "rho": 0.6, "censoring": 0}
MEAN = "beta[Intercept]"


def t_interval(y, X):
    values = y.recorded
    interval = scipy.stats.t.interval(0.95, len(y) - 1, values.mean(), scipy.stats.sem(values))
    return {MEAN: (values.mean(), *interval), "sigma2": values.var(ddof=1)}


def skewed(rng, n, beta, shape=2):
    x = rng.normal(size=n)
    return beta[0] + beta[1] * x + rng.gamma(shape, size=n) - shape, x


def least_squares(y, X):
    return {"beta[x1]": np.polyfit(X[:, 0], y.recorded, 1)[0]}


OWN = {
    "scenarios": {"n": 60, "beta": [1, 2]},
    "grid": {"shape": [1, 4]},
    "generate": skewed,
    "estimators": {"least squares": least_squares},
    "fit": {"order": 0},
    "replicates": 20,
}


@pytest.mark.slow
def test_models_and_estimators_meet_the_same_replicates():
    models = {"true": {}, "independent": {"order": 0}, "longer": {"order": 2}}
    table = jc.study(AR, models=models, estimators={"t": t_interval}, replicates=200)
    rows = table.set_index(["model", "parameter"])
    ours, own = rows.loc["independent", MEAN], rows.loc["", MEAN]
    # With a flat prior and order 0, the posterior is the t interval, but for 1,000 draws' error.
    assert abs(ours["mean"] - own["mean"]) < 4 * own["width"] / 3.92 / np.sqrt(1000 * 200)
    cov = oracles.covariance(60, [0.6])
    assert abs(own["sd"] - np.sqrt(cov.mean())) < 4 * own["sd_mcse"]
    assert ours["coverage"] + 4 * ours["coverage_mcse"] < rows.loc[("true", MEAN), "coverage"]
    variance = rows.loc["independent", "sigma2"]
    assert variance[["truth", "bias", "mse", "coverage", "bias_mcse"]].isna().all()
    expected = (cov[0, 0] - cov.mean()) * 60 / 57
    assert abs(variance["mean"] - expected) < 4 * variance["mean_mcse"]
    assert rows.loc["longer", "truth"].tolist() == pytest.approx([1, 1, 0.6, 0])
    assert rows.loc["", "sigma2"][["coverage", "width", "detected"]].isna().all()
    labels = [text.get_text() for text in jc.plot_study(table).legends[0].texts]
    assert labels == ["exact: true", "exact: independent", "exact: longer", "t"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "fit", "blank"),
    [
        ({}, {"order": 3}, set()),
        ({"rho": [0.5, 0.2]}, {"order": 1}, {"sigma2", "rho"}),
        ({"rho": 0}, {"order": 0}, set()),
        ({"nu": 4}, {"innovations": "normal"}, {"sigma2"}),
        ({"nu": 4}, {"nu": 4}, set()),
        ({"nu": 4}, {"nu": 9}, {"sigma2"}),
        ({"noise_sd": 1}, {"noise": False}, set()),
        ({"noise_sd": 1, "outliers": True}, {}, set()),
        ({"noise_sd": 1, "outliers": True}, {"outliers": False}, {"noise_sd"}),
    ],
)
def test_a_parameter_of_another_meaning_has_no_truth(scenario, fit, blank):
    design = make_design(AR | scenario, None, "exact", 2, 0, fit)
    (one,) = design.scenarios
    found = of_another_meaning(one, design.true_settings(one), design.settings(one, "exact"))
    assert found & {"beta", "sigma2", "rho", "noise_sd"} == blank


def test_a_generators_study_resumes_and_refuses_a_changed_function(tmp_path):
    table = jc.study(**OWN, out=tmp_path)
    slope = table[table["parameter"] == "beta[x1]"].set_index(["method", "shape"])
    assert (slope["bias"].abs() < 4 * slope["bias_mcse"]).all()
    gap = slope["mean"]["exact"] - slope["mean"]["least squares"]
    assert (gap.abs() < 4 * slope["width"]["exact"] / 3.92 / np.sqrt(1000 * 20)).all()
    variance = table[table["parameter"] == "sigma2"]
    assert variance["truth"].isna().all()
    assert (abs(variance["mean"] - variance["shape"] * 58 / 56) < 4 * variance["mean_mcse"]).all()
    pd.testing.assert_frame_equal(jc.load_study(tmp_path), table, check_exact=True)
    for piece in (tmp_path / "pieces").glob("2_*"):
        piece.unlink()
    pd.testing.assert_frame_equal(jc.study(**OWN, out=tmp_path), table, check_exact=True)
    changes = {
        "estimators": {"least squares": lambda y, X: {"beta[x1]": 2}},
        "generate": lambda rng, n, beta, shape: skewed(rng, n, beta, shape + 1),
    }
    for key, changed in changes.items():
        with pytest.raises(jc.InputError, match=f"differs in {key}"):
            jc.study(**OWN | {key: changed}, out=tmp_path)


SOURCE = """
import functools, jax, numpy as np, pandas as pd, scipy.stats
SCALE, TABLE, LAW = 2, pd.DataFrame({"a": [11]}), scipy.stats.gamma(12)
class Shift:
    def __init__(self, by): self.by = by
    def __call__(self, x): return x + self.by + 13
shift = Shift(np.array([14]))
@jax.jit
def helper(x): return x * 15
def make(k):
    def f(y, X, power=16):
        return [helper(v) * SCALE + k for v in y], shift(X), TABLE, LAW.mean(), X in {"a", "b"}
    return f
f = functools.partial(make(17), X=18)
"""


def test_a_fingerprint_follows_all_that_a_function_uses(python):
    def of(source):
        exec(source, names := {"__name__": "__main__"})
        return fingerprint(names["f"])

    changed = [SOURCE.replace(old, "99") for old in ("2", *map(str, range(11, 19)))]
    assert len({of(source) for source in [SOURCE, *changed]}) == 10
    assert of("# a comment\n" + SOURCE) == of(SOURCE)
    script = f"{SOURCE}from {fingerprint.__module__} import fingerprint; print(fingerprint(f))"
    assert python("-c", script).strip() == of(SOURCE)


def test_an_estimators_failures_are_counted_and_it_gets_what_it_names():
    def fragile(y, X, time, random):
        if y.recorded[0] > 1.5:
            raise np.linalg.LinAlgError("singular")
        return {MEAN: jax.numpy.asarray(time[-1] + random.normal())}

    given = {"methods": [], "estimators": {"fragile": fragile}, "replicates": 400}
    with pytest.warns(jc.DataWarning, match="'fragile' raised LinAlgError"):
        row = jc.study(AR | {"time": range(60)}, **given).iloc[0]
    assert abs(row["failed"] - scipy.stats.norm.sf(0.5 / 1.25)) < 4 * np.sqrt(0.25 / 400)
    assert abs(row["mean"] - 59) < 4 * row["mean_mcse"] and abs(row["sd"] - 1) < 4 * row["sd_mcse"]


def returning(value):
    return {"estimators": {"mine": lambda y, X: value}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (returning(1.5), "'mine' returned 1.5.*Return a dict"),
        (returning({"beta[x2]": 1}), r"did you mean 'beta\[x1\]'"),
        (returning({"sigma2": (1, 2)}), "not one or three"),
        (returning({"sigma2": (1, 3, 2)}), "above its upper end"),
        (returning({"sigma2": "high"}), "numbers only"),
        ({"estimators": {"mine": lambda y: 1}}, "must take y, X"),
        ({"estimators": {"mine": lambda y, X: 1 / 0}}, "raised ZeroDivisionError"),
        ({"estimators": {"mine": 3}}, "give a function"),
        ({"estimators": {"exact": least_squares}}, "rename it"),
        ({"methods": [least_squares]}, "pass it as estimators"),
        ({"generate": lambda rng, shape: None}, "generate returned None"),
        ({"generate": lambda rng, shape: np.ones((3, 9))}, "Return one replicate"),
        ({"generate": lambda rng, shape: {"y": np.ones(9), "x": 1}}, "Unknown key 'x'"),
        ({"generate": lambda rng, shape: rng.normal(size=9)}, "beta needs one entry"),
        ({"generate": lambda rng, shape, size: 1}, "missing a required argument: 'size'"),
        ({"generate": lambda _, shape: np.random.default_rng().normal(size=9)}, "from one seed"),
        ({"grid": {"censoring": [0.3]}}, "Unknown key 'censoring'"),
        ({"models": {"a": {"ordre": 1}}}, "model 'a': Unknown key 'ordre'"),
        ({"models": {"a": {"innovations": "t"}}, "methods": "gda-msm"}, "not defined with Stu"),
    ],
)
def test_mistakes_are_met_before_a_folder_is_made(change, message, tmp_path):
    with pytest.raises(jc.InputError, match=message):
        jc.study(**OWN | change, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_own_functions_run_on_a_cluster():
    from distributed import Client, LocalCluster

    local = {"generate": lambda rng, n, beta, shape: skewed(rng, n, beta, shape)}
    local |= {"estimators": {"least squares": functools.partial(least_squares)}}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        table = jc.study(**OWN | local, client=client)
    pd.testing.assert_frame_equal(table, jc.study(**OWN), check_exact=True)


@pytest.mark.slow
def test_the_command_takes_models(tmp_path):
    (tmp_path / "d.toml").write_text(
        "replicates = 20\nmodels = { independent = { order = 0 } }\n"
        "scenarios = [{ n = 60, beta = 1, sigma2 = 1, rho = 0.6, censoring = 0 }]"
    )
    done = CliRunner().invoke(app, ["study", str(tmp_path / "d.toml"), "--out", str(tmp_path)])
    assert done.exit_code == 0 and "independent" in done.output and "diverged" in done.output


def test_an_older_folder_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "format_1/study", tmp_path / "study")
    saved, before = (folder / "design.json").read_text(), jc.load_study(folder)
    (folder / "pieces/2_exact_0.json").unlink()
    table = jc.study(**json.loads(saved)["design"], out=folder)
    pd.testing.assert_frame_equal(table[table["scenario"] == 1], before[before["scenario"] == 1])
    assert table["truth"].equals(before["truth"]) and (folder / "design.json").read_text() == saved


def test_a_folder_that_lists_a_priors_defaults_resumes(tmp_path):
    design = {"replicates": 2, "fit": {"prior": jc.Prior(beta_sd=9)}, "out": tmp_path}
    before = jc.study(AR, **design)
    saved = json.loads((tmp_path / "design.json").read_text())
    saved["design"]["fit"]["prior"] |= {"tau_log_sd": 2.0, "conjugate": False}  # as format 5 did
    (tmp_path / "design.json").write_text(json.dumps(saved))
    pd.testing.assert_frame_equal(jc.study(AR, **design), before)


def test_older_pieces_do_not_claim_that_none_diverged(tmp_path):
    assert not jc.study(AR, methods="gda-msm", replicates=2, out=tmp_path)["diverged"].any()
    piece = tmp_path / "pieces/1_gda-msm_0.json"
    piece.write_text(piece.read_text().replace(', "diverged": 0', ""))
    with pytest.warns(jc.ConvergenceWarning, match="older jaxcens"):
        assert jc.load_study(tmp_path)["diverged"].isna().all()


@pytest.mark.slow
def test_the_papers_algorithm_diverges_as_a_plain_one_does_and_is_counted(monkeypatch):
    seen, of_posterior = [], pieces._of_posterior
    monkeypatch.setattr(
        pieces, "_of_posterior", lambda fit, prob: seen.append(fit) or of_posterior(fit, prob)
    )
    scenario, count = {"n": 100, "beta": 2, "sigma2": 2, "rho": 0.8, "censoring": 0.4}, 1000
    with pytest.warns(jc.ConvergenceWarning, match="diverged, and are left out"):
        row = jc.study(scenario, methods="gda-msm", replicates=count).iloc[1]
    y, left = (np.array([getattr(fit.data.y, k) for fit in seen]) for k in ("upper", "left"))
    plain = plain_gda_msm.sample(np.random.default_rng(0), y.repeat(2, 0), left.repeat(2, 0), 500)
    draws = np.stack([fit.scalars()[1] for fit in seen], 1), plain
    ours, plain = (one.reshape(3, count, -1) for one in draws)
    assert np.abs(oracles.z_score((np.median(ours, 2) - np.median(plain, 2)).T)).max() < 4
    astray = np.array([[*map(pieces.has_diverged, one[1])] for one in (ours, plain)])
    assert abs(oracles.z_score(astray[0] * 1.0 - astray[1])) < 4
    assert plain[1].max() > 1000 and left[astray.any(0), 0].all()
    assert (row["diverged"], row["failed"]) == (astray[0].mean(), 0)
    assert row["replicates"] == (~astray[0]).sum()
    assert row["mean"] == pytest.approx(ours[1, ~astray[0]].mean())
