"""Programs keep working, and stored data keep opening. Add to the fixtures; never change them."""

import dataclasses
import inspect
import json
import pickle
import re
import shutil
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import typer.main

import jaxcens as jc
from jaxcens.base.settings import Settings
from jaxcens.cli.commands import app

FIXTURES = Path(__file__).parent / "fixtures"
FORMAT_1 = FIXTURES / "format_1"


def surface():
    """Each public name with its arguments and attributes, and each command with its flags."""

    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return [
            f"{place if p.kind < p.VAR_POSITIONAL else '*'}:{p.replace(annotation=p.empty)}"
            for place, p in enumerate(parameters)
            if not isinstance(p.default, jc.Prior)
        ]

    found = {"options": [field.name for field in dataclasses.fields(Settings)]}
    for name in jc.__all__:
        thing = getattr(jc, name)
        found[name] = (
            [] if inspect.isclass(thing) and issubclass(thing, Exception) else arguments(thing)
        )
        if inspect.isclass(thing):
            found[name] += [f".{member}" for member in vars(thing) if not member.startswith("_")]
    for name, command in typer.main.get_command(app).commands.items():
        found[f"jaxcens {name}"] = [flag for option in command.params for flag in option.opts]
    return found


def test_public_names_arguments_and_flags_are_kept():
    pinned, found = json.loads((FIXTURES / "surface.json").read_text()), surface()
    for parts in found.values():  # an argument that was required may gain a default
        parts += [part.partition("=")[0] for part in parts]
    assert {name: sorted(set(parts) - set(found[name])) for name, parts in pinned.items()} == {
        name: [] for name in found
    }


@pytest.mark.parametrize("name", ["arviz_0", "arviz_1", "batch"])
def test_saved_results_open_whole(name):
    result = jc.load(FORMAT_1 / f"{name}.nc")
    expected = pd.read_csv(FORMAT_1 / f"{name}.csv")
    np.testing.assert_allclose(jc.summary(result)["mean"], expected["mean"])
    for group in ("observed_data", "imputed", "log_likelihood"):
        assert result[group]["y"].notnull().any()
    if name == "batch":
        one = result.sel(series=1)
        assert "in 2 groups" in jc.describe(one)
        assert len(jc.forecast(one, time=[99.0], group=1).index) == 1
        assert len(jc.downweighted(one, 2)) == 24
    else:
        assert jc.describe(result).startswith("63 rows")
        assert jc.forecast(result, X={"flow": [9]}).index[0] == pd.Timestamp("2015-04-15")
        assert np.isfinite(jc.log_likelihood(result)).all()


@pytest.mark.parametrize("version", [1, 4, 5, 6])
def test_saved_study_opens_whole(version):
    folder = FIXTURES / f"format_{version}/study"
    expected, found = pd.read_csv(folder / "table.csv"), jc.load_study(folder)
    pd.testing.assert_frame_equal(found[list(expected)], expected, check_dtype=False)


def test_a_newer_format_gets_a_clear_message(tmp_path):
    result = jc.load(FORMAT_1 / "arviz_0.nc")
    result["constant_data"].attrs["jaxcens_format"] = 99
    result.to_netcdf(tmp_path / "newer.nc")
    with pytest.raises(ValueError, match=r"format 99.*upgrade jaxcens"):
        jc.load(tmp_path / "newer.nc")


def test_results_with_noise_and_smooths_open_whole():
    """The years also pin the smooth's curves, which are rebuilt from the saved dates."""
    result, expected = (
        jc.load(FIXTURES / "format_2/fit.nc"),
        pd.read_csv(FIXTURES / "format_2/fit.csv"),
    )
    np.testing.assert_allclose(jc.annual(result)["mean"], expected["mean"])
    assert "noise_sd" in result["posterior"] and "replicates" in jc.describe(result)
    assert np.isfinite(jc.log_likelihood(result)).all()


def test_results_with_outliers_a_slow_process_and_a_power_open_whole():
    result = jc.load(FIXTURES / "format_3/fit.nc")
    expected = pd.read_csv(FIXTURES / "format_3/fit.csv")
    np.testing.assert_allclose(jc.annual(result)["mean"], expected["mean"], rtol=1e-5)
    assert {"noise_nu", "slow_sd", "slow_tau", "power"} <= set(result["posterior"])
    assert jc.outliers(result)["chance"].idxmax() == 20
    assert np.isfinite(jc.log_likelihood(result)).all()


def test_results_with_every_further_term_open_whole():
    """The forecast pins the curves, the lags and the sd's centre, within its Monte Carlo error."""
    result, expected = (
        jc.load(FIXTURES / "format_5/fit.nc"),
        pd.read_csv(FIXTURES / "format_5/fit.csv"),
    )
    assert {"theta", "sigma_beta", "group_slope", "smooth_sd"} <= set(result["posterior"])
    draws = jc.forecast(result, X={"rain": [1, 30], "litres": [1, 2]}, group="b").draws
    assert (np.abs(draws.mean(0) - expected["mean"]) < 4 * expected["sd"] * (2 / 4000) ** 0.5).all()
    np.testing.assert_allclose(draws.std(0), expected["sd"], rtol=0.1)


def test_results_with_a_walk_correlated_effects_and_replicates_open_whole():
    result = jc.load(FIXTURES / "format_6/fit.nc")
    expected = pd.read_csv(FIXTURES / "format_6/fit.csv", index_col=0)["mean"]
    found = jc.summary(result)["mean"]
    assert {"walk_sd", "group_corr[Intercept, t]"} <= set(found.index)
    found["log_likelihood"] = float(result["log_likelihood"]["left_out"].mean())
    np.testing.assert_allclose(found, expected)
    assert len(jc.load_study(FIXTURES / "format_6/study", replicates=True)) == 4


def test_a_saved_table_s_folder_opens_and_keeps_its_answers(tmp_path):
    saved = shutil.copytree(FORMAT_1 / "trends", tmp_path / "trends")
    kept = {path: path.read_bytes() for path in (saved / "folder").rglob("*.json")}
    options = {"time": "date", "by": "site", "scale": "linear", "out": saved / "folder"}
    found = jc.trend_table(saved / "samples.csv", "level", slow=False, **options)
    expected = pd.read_csv(saved / "table.csv", index_col="site")
    assert kept and all(path.read_bytes() == old for path, old in kept.items())
    width = expected["upper"] - expected["lower"]  # of which another seed moves an end by 2%
    assert (found[list(expected)] - expected).abs().lt(0.08 * width, axis=0).all(axis=None)


def test_the_kernels_state_has_the_models_entries_by_name(series):
    kernel = jc.gibbs(**series)
    state = kernel.init(jax.random.key(0))
    assert set(state) == {"beta", "sigma2", "rho", "latent"} and state["rho"] is state.rho
    changed = state._replace(sigma2=2.0)
    assert changed.sigma2 == 2 != state.sigma2 and changed.latent is state.latent
    assert pickle.loads(pickle.dumps(changed)).rho == state.rho
    with pytest.raises(jc.InputError, match="did you mean 'sigma2'"):
        kernel.step(jax.random.key(1), state._replace(sigma=2.0))


def test_no_two_classes_share_a_name():
    texts = (path.read_text("utf-8") for path in Path(jc.__file__).parent.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class _?(\w+)", text, re.M))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
