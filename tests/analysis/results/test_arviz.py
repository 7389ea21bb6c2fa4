"""Whatever ArviZ computes from a result is right, or is refused."""

import dataclasses
from pathlib import Path

import arviz as az
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.special
import scipy.stats
import xarray as xr

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import as_result, fitted
from jaxcens.analysis.results.fitted import Batch
from tests import oracles

OLD = az.__version__ < "1"
REFUSALS = TypeError, ValueError, KeyError, IndexError
newer = pytest.mark.skipif(OLD, reason="ArviZ 1 added it")
pytestmark = pytest.mark.usefixtures("few_programs")
VALUES = np.exp(1 + 0.3 * oracles.ar_series(3, 120, [0.6]))
X = np.random.default_rng(3).normal(size=120)


def elpd(idata, **options):
    found = az.loo(idata, **options)
    return found.elpd_loo if OLD else found.elpd


def sensitivity(idata):
    found = az.psens(idata, component="likelihood") if OLD else az.psense(idata, group="likelihood")
    return float(found["sigma2"])


def tree(**groups):
    return az.InferenceData(**groups) if OLD else xr.DataTree.from_dict(groups)


@pytest.fixture
def scales():
    formulas = "y", "I(1000 * y)", "log(y)", "log10(y)", "sqrt(y)"
    table = pd.DataFrame({"y": np.where(VALUES < 2, "<2", VALUES.astype(str)), "x": X})
    return {one: jc.fit_table(f"{one} ~ x", table, order=1, progress=False) for one in formulas}


def test_densities_are_of_the_response_in_its_own_units():
    y = jc.censor(VALUES, limit=2)
    result = jc.fit(y.transformed(("log", 10)), X, order=0)
    beta, sd = result["posterior"]["beta"].values, result["posterior"]["sigma2"].values ** 0.5
    mean, sd = np.log(10) * (beta[..., :1] + beta[..., 1:] * X), np.log(10) * sd[..., None]
    law = scipy.stats.lognorm(sd, scale=np.exp(mean))
    expected = np.where(y.measured, law.logpdf(VALUES), law.logcdf(2))
    np.testing.assert_allclose(result["log_likelihood"]["y"], expected, atol=1e-6)
    assert sensitivity(jc.log_prior(result)) > 0.05


def test_transforms_can_be_compared(scales):
    table = jc.compare(scales)
    for same in (["y", "I(1000 * y)"], ["log(y)", "log10(y)"]):
        assert np.ptp(table.loc[same, ["elpd_loo", "waic", "dic"]].values, axis=0).max() < 0.1
    assert list(table.index[2:3]) == ["sqrt(y)"] and "log" in table.index[0]
    assert az.compare(scales).index[2] == "sqrt(y)"
    assert elpd(scales["log10(y)"]) == pytest.approx(table["elpd_loo"]["log10(y)"])
    with pytest.raises(jc.InputError, match="use compare"):
        jc.log_bayes_factor(scales["log(y)"], scales["log10(y)"])


def test_a_power_is_compared_in_the_same_units(scales):
    y = jc.censor(VALUES, limit=2)
    table = jc.compare({"root": scales["sqrt(y)"], "power": jc.fit(y.boxcox(0.5), X)})
    assert table["elpd_loo_diff"].abs().max() < 1 and table["waic_diff"].abs().max() < 1


@pytest.mark.parametrize("batch", [False, True])
def test_an_older_file_gains_the_units_on_opening(batch, tmp_path):
    fit = fitted(jc.fit(jc.censor(VALUES, limit=2).log(), X))
    old = dataclasses.replace(
        fit, log_likelihood=fit.log_likelihood + np.log(VALUES) * (VALUES > 2)
    )
    saved = as_result(Batch({"a": old, "b": old}) if batch else old)
    saved["constant_data"].attrs["jaxcens_format"] = 5
    saved.to_netcdf(tmp_path / "old.nc")
    jc.save(jc.load(tmp_path / "old.nc"), tmp_path / "again.nc")
    found = jc.load(tmp_path / "again.nc")["log_likelihood"]["y"]
    np.testing.assert_allclose(found.sel(series="b") if batch else found, fit.log_likelihood)


def test_a_released_file_gains_them_too():
    path = Path(__file__).parents[2] / "fixtures/format_2/fit.nc"
    y, before = fitted(path).data.y, xr.open_dataset(path, group="log_likelihood")["y"]
    gain = (jc.load(path)["log_likelihood"]["y"] - before).mean(["chain", "draw"])
    np.testing.assert_allclose(gain, np.where(y.measured, -y.lower, 0)[~y.missing], atol=1e-9)


def test_sensitivity_is_to_the_likelihood_itself():
    result = jc.fit(np.log(VALUES), X)
    posterior, with_prior = result["posterior"], jc.log_prior(result)
    beta, rho = posterior["beta"].values, posterior["rho"].values
    u, sd = np.log(VALUES) - beta[..., :1] - beta[..., 1:] * X, posterior["sigma2"].values ** 0.5
    total = scipy.stats.norm.logpdf(u[..., 1:], rho * u[..., :-1], sd[..., None]).sum(-1)
    total += scipy.stats.norm.logpdf(u[..., 0], 0, sd / np.sqrt(1 - rho[..., 0] ** 2))
    plain = posterior if OLD else posterior.to_dataset()
    likelihood = xr.Dataset({"y": plain["sigma2"].copy(data=total).expand_dims("row", -1)})
    expected = sensitivity(tree(posterior=plain, log_likelihood=likelihood))
    assert sensitivity(with_prior) == pytest.approx(expected, rel=1e-4)
    assert sensitivity(jc.posterior_predictive(with_prior)) == pytest.approx(expected, rel=1e-4)
    assert elpd(with_prior, var_name="y") == elpd(result)
    with pytest.raises(TypeError, match="var_name"):
        elpd(with_prior)


def test_new_series_are_not_taken_for_leave_one_out_predictions(result, tmp_path):
    jc.save(jc.posterior_predictive(result), tmp_path / "fit.nc")
    for copy in (jc.posterior_predictive(result), az.from_netcdf(tmp_path / "fit.nc")):
        assert elpd(copy) == pytest.approx(elpd(result))
        assert len(az.compare({"copy": copy, "fit": result})) == 2
        assert jc.loo_pit(copy).equals(jc.loo_pit(result))
        names = "loo_pit plot_loo_pit loo_expectations loo_metrics loo_score plot_loo_interval"
        for name in (name for name in names.split() if hasattr(az, name)):
            with pytest.raises(REFUSALS):
                getattr(az, name)(copy, **{"y": "y"} if OLD else {})


@pytest.mark.skipif(not OLD, reason="ArviZ 1 dropped it")
@pytest.mark.filterwarnings("ignore:For one or more samples")
def test_waic_estimates_what_leave_one_out_does(result):
    assert az.waic(result).elpd_waic == pytest.approx(elpd(result), abs=0.5)


def test_the_status_marks_right_censored_rows_and_no_others(result):
    status = jc.fit(jc.censor(VALUES, limit=3.5, side="right"), X)["constant_data"]["y"]
    np.testing.assert_array_equal(status, VALUES < 3.5)
    assert result["constant_data"]["y"].size == 0


@newer
def test_survival_curves_respect_a_ceiling(result):
    ceiling = np.where(np.arange(120) % 2, 3.0, 4.0)
    right = jc.fit(jc.censor(VALUES, limit=ceiling, side="right"), X)
    sample = scipy.stats.CensoredData.right_censored(np.fmin(VALUES, ceiling), ceiling < VALUES)
    at, chance = az.kaplan_meier(right, "y")["y"].values
    np.testing.assert_allclose(chance, scipy.stats.ecdf(sample).sf.evaluate(at))
    whole = jc.posterior_predictive(right, censored=False)
    assert whole["posterior_predictive"]["y"].max() > 4
    assert az.plot_ppc_censored(whole, num_samples=2, extrapolation_factor=None) is not None
    for unfit in (jc.posterior_predictive(right), jc.posterior_predictive(result)):
        with pytest.raises(REFUSALS):
            az.plot_ppc_censored(unfit, num_samples=2)


def test_student_t_terms_have_the_weights_integrated_out():
    values = np.log(VALUES) + 2 * (np.arange(120) == 50)
    y = jc.censor(values, limit=0.7)
    fit = fitted(jc.fit(y, order=2, innovations="t", draws=100))
    (w,), state = fit.latent(np.array([0]), np.array([0])), fit.thinned(1)

    def density(value, row):
        u = np.where(np.arange(120) == row, value, w)[row - 2 : row + 3] - state.beta[0]
        innovations = np.convolve(u, [1, *-state.rho[0]], "valid") / state.sigma2[0] ** 0.5
        return np.prod((1 + innovations**2 / state.nu[0]) ** (-(state.nu[0] + 1) / 2))

    for row in [*range(45, 55), *np.flatnonzero(y.left[5:-5])[:5] + 5]:
        below, above = (
            scipy.integrate.quad(density, *ends, (row,))[0] for ends in ((-9, 0.7), (0.7, 9))
        )
        own = below if y.left[row] else density(values[row], row)
        assert fit.log_likelihood[0, 0, row] == pytest.approx(
            np.log(own / (below + above)), abs=0.01
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_student_t_innovations_cost_few_parameters_on_the_cloud_series(cloud):
    found = az.loo(jc.fit(**cloud, innovations="t"))
    assert (found.p_loo if OLD else found.p) < 35


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_plot_that_can_be_right_takes_a_whole_result(series):
    prior = jc.Prior(beta_sd=2, sigma2_shape=3, sigma2_scale=2)
    whole = jc.fit(**series, prior=prior, draws=200)
    whole = jc.log_prior(jc.posterior_predictive(jc.prior_predictive(whole, draws=200)))
    names = ["autocorr", "ess", "forest", "mcse", "pair", "rank", "trace"]
    if OLD:
        names += ["bpv", "density", "dist_comparison", "posterior", "ppc", "violin"]
    else:
        names += [
            "convergence_dist",
            "dist",
            "ess_evolution",
            "ppc_dist",
            "ppc_interval",
            "ppc_pit",
        ]
        names += [
            "parallel",
            "ppc_tstat",
            "prior_posterior",
            "psense_dist",
            "psense_quantities",
            "ridge",
        ]
    for name in names:
        assert getattr(az, f"plot_{name}")(whole) is not None, name
        matplotlib.pyplot.close("all")
