import numpy as np
import pytest

import jaxcens as jc
from tests import oracles

TIME = np.array([0.0, 5, 1, 1.5, 9, 3])


@pytest.mark.parametrize(
    "model",
    [
        {"rho": [0.6, -0.4, 0.5]},
        {"rho": [0.9], "group": [0, 0, 0, 1, 1, 1]},
        {"tau": 2, "time": TIME},
    ],
)
def test_series_are_stationary_from_the_first_row(model):
    x = np.arange(6.0)
    latent = jc.simulate(6, beta=[1, 2], sigma2=3, X=x, replicates=20_000, **model).latent
    u, cov = latent - 1 - 2 * x, 3 * oracles.covariance(6, **model)
    assert np.abs(oracles.z_score(u)).max() < 4
    assert np.abs(oracles.z_score(u[:, :, None] * u[:, None], cov)).max() < 4
    assert np.abs(oracles.z_score(u[:, :, None] * u[:, None], 1.1 * cov)).max() > 4


def test_censoring_by_share_by_limit_and_missing_rows():
    model = {"n": 100, "beta": 0, "sigma2": 1, "rho": 0.5}
    by_share = jc.simulate(**model, censoring=0.25, side="right")
    assert (by_share.y.right.sum(1) == 25).all()
    limit = np.linspace(-1, 1, 100)
    sim = jc.simulate(**model, limit=limit, missing=0.1)
    assert (sim.y.left == (sim.latent <= limit) & ~sim.y.missing).all()
    assert (sim.y.lower == sim.latent)[sim.y.measured].all()
    assert abs(oracles.z_score(sim.y.missing.ravel(), 0.1)) < 4
    np.testing.assert_array_equal(sim.latent, by_share.latent)
    with pytest.raises(ValueError, match="Both censoring and limit"):
        jc.simulate(**model, censoring=0.2, limit=0)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 3])
def test_exact_sampler_is_calibrated(order):
    assert jc.calibrate(50, order=order).passed


@pytest.mark.slow
def test_the_papers_sampler_is_not():
    found = jc.calibrate(50, method="gda-msm", replicates=300, thin=3)
    assert found.p_values["sigma2"] < 1e-6
    assert len(jc.plot_ranks(found).axes) == 3


@pytest.mark.parametrize("name", ["count", "random", "parameters", "sd"])
def test_an_unknown_keyword_is_refused(name):
    with pytest.raises(jc.InputError, match=f"Unknown argument '{name}'"):
        jc.simulate(10, beta=0, sigma2=1, **{name: 3})
