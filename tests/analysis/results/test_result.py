import dataclasses

import arviz as az
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.analysis.results.health import concerns
from jaxcens.run.packing import pick


def test_result_is_arviz_own_and_works_as_it_comes(result, series, tmp_path):
    assert type(result).__name__ == ("InferenceData" if az.__version__ < "1" else "DataTree")
    assert result["posterior"]["beta"].dims == ("chain", "draw", "coef")
    assert list(az.summary(result).index) == list(jc.summary(result).index)
    assert az.plot_trace(result) is not None
    assert az.compare({"AR(0)": jc.fit(**series, order=0), "AR(1)": result}).index[0] == "AR(1)"
    result.to_netcdf(tmp_path / "fit.nc")
    assert jc.summary(az.from_netcdf(tmp_path / "fit.nc")).equals(jc.summary(result))


def test_diagnostics_agree_with_arviz(result):
    values = fitted(result).scalars()[1]
    found = convergence.diagnose(values)
    np.testing.assert_allclose(found["ess_bulk"], [az.ess(v) for v in values], rtol=0.01)
    np.testing.assert_allclose(found["r_hat"], [az.rhat(v) for v in values], atol=1e-4)


@pytest.mark.parametrize(
    "change",
    [np.round, lambda draws: draws + 1e12, lambda draws: draws.cumsum(-1)],
    ids=["tied", "apart in the last bits alone", "correlated at long lags"],
)
def test_diagnostics_of_awkward_draws_agree_with_arviz(change):
    values = change(np.random.default_rng(0).normal(size=(3, 4, 600)))
    found = convergence.diagnose(values)
    np.testing.assert_allclose(found["ess_bulk"], [az.ess(v) for v in values], rtol=0.01)
    np.testing.assert_allclose(found["r_hat"], [az.rhat(v) for v in values], atol=1e-9)


def test_chains_too_short_to_judge_draw_a_warning(result):
    fit = fitted(result)
    short = dataclasses.replace(
        fit, draws=pick(fit.draws, np.s_[:, :3]), accepted=fit.accepted[:, :3]
    )
    with np.errstate(invalid="ignore"):
        assert "have not mixed" in concerns(short)[0]


def test_nested_r_hat_sees_chains_that_remember_their_start():
    noise = np.random.default_rng(0).normal(size=(1, 256, 5))
    start = np.tile(np.random.default_rng(1).normal(size=16), 16)[:, None]
    assert convergence.nested_rhat(noise) < 1.02 < 1.1 < convergence.nested_rhat(noise + start)


@pytest.mark.parametrize("stuck", [False, True])
def test_thousands_of_chains_are_judged_by_a_share_of_them(result, stuck, monkeypatch):
    fit, random = fitted(result), np.random.default_rng(0)
    draws = pick(fit.draws, tuple(random.integers(n, size=(2048, 200)) for n in fit.accepted.shape))
    draws.sigma2[::8] += stuck
    many = dataclasses.replace(fit, draws=draws, accepted=np.ones((2048, 200)))
    sizes, diagnose = [], convergence.diagnose
    monkeypatch.setattr(
        convergence, "diagnose", lambda d, **k: sizes.append(d[0].size) or diagnose(d, **k)
    )
    assert ["sigma2" in message for message in concerns(many)] == [True] * stuck
    assert sizes[0] <= 2**17
