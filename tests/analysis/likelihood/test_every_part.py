"""Maxima, the jackknife and Bayes factors with a slow process, heavy tails or a power."""

import numpy as np
import pytest
import scipy.linalg
import scipy.special
import scipy.stats

import jaxcens as jc
from tests import oracles

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chains have not mixed")]
norm, student, GRID = scipy.stats.norm, scipy.stats.t, np.linspace(-9, 9, 181)


def oracle_maximum(log_likelihood, x):
    """Newton's method from a start nearby: the estimates, their standard errors and the height."""
    for _ in range(3):
        steps = np.diag(sizes := 1e-3 * np.maximum(np.abs(x), 0.1))
        up, down = ([log_likelihood(*x + sign * step) for step in steps] for sign in (1, -1))
        height, second = log_likelihood(*x), np.zeros(steps.shape)
        for i, j in zip(*np.triu_indices(len(x)), strict=True):
            ends = sum(log_likelihood(*x + sign * (steps[i] + steps[j])) for sign in (1, -1))
            second[i, j] = second[j, i] = ends - up[i] - up[j] - down[i] - down[j] + 2 * height
        covariance = np.linalg.inv(-second / (2 * np.outer(sizes, sizes)))
        x = x + covariance @ (np.subtract(up, down) / (2 * sizes))
    return x, np.sqrt(np.diag(covariance)), height


def assert_agrees(found, log_likelihood, within, se_within):
    """`within` is in standard errors."""
    estimate, se, height = oracle_maximum(log_likelihood, found.table["estimate"].to_numpy())
    assert np.abs((found.table["estimate"] - estimate) / se).max() < within
    np.testing.assert_allclose(found.table["se"], se, rtol=se_within)
    assert found.log_likelihood == pytest.approx(height, abs=within)


def box_cox(y, power):
    """The bounds on the model's scale, and each row's log Jacobian."""
    centre, measured = dict(y.transform).get("centre", np.nanmean(y.recorded)), y.lower == y.upper
    lower, upper = (centre + np.expm1(power * (end - centre)) / power for end in (y.lower, y.upper))
    jacobian = power * np.where(measured, y.lower - centre, 0)
    return np.where(np.isinf(y.lower), -np.inf, lower), upper, jacobian


def test_the_maximum_with_a_slow_process_is_the_dense_one():
    n, truth = 400, {"beta": 1, "sigma2": 0.5, "rho": 0.6, "noise_sd": 0.6}
    y = jc.simulate(n, **truth, slow_sd=1.5, slow_tau=60, replicates=None).latent

    def dense(beta, sigma2, rho, noise_sd, slow_sd, slow_tau):
        cov = sigma2 * oracles.covariance(n, [rho]) + noise_sd**2 * np.eye(n)
        root = np.linalg.cholesky(cov + slow_sd**2 * oracles.covariance(n, (), slow_tau, range(n)))
        white = scipy.linalg.solve_triangular(root, y - beta, lower=True)
        return norm.logpdf(white).sum() - np.log(root.diagonal()).sum()

    found = jc.maximum_likelihood(y, noise=True, slow=True)
    assert found.slow_sd == found.table.loc["slow_sd", "estimate"] and found.power is None
    assert_agrees(found, dense, 0.01, 0.01)


def powered(n, seed=0, **model):
    values = 1 + 0.5 * jc.simulate(n, beta=4, sigma2=1, **model, seed=seed, replicates=None).latent
    return jc.censor(values**2, limit=np.quantile(values**2, 0.3)).boxcox()


def independent(y, beta, sigma2, power, distribution=norm, rows=None):
    lower, upper, jacobian = box_cox(y, power)
    w = distribution(beta, np.sqrt(sigma2))
    return np.where(lower == upper, w.logpdf(upper) + jacobian, w.logcdf(upper))[..., :rows].sum(-1)


def test_the_maximum_with_a_power_and_censoring_is_the_exact_one():
    y = powered(200)
    found = jc.maximum_likelihood(y, order=0)
    assert_agrees(found, lambda *x: independent(y, *x), 0.01, 0.01)
    heavy = jc.maximum_likelihood(y, order=0, innovations="t", nu=4)
    assert_agrees(heavy, lambda *x: independent(y, *x, lambda *w: student(4, *w)), 0.01, 0.01)


def test_a_centre_far_from_the_data_hides_no_maximum():
    y = jc.simulate(100, beta=4, sigma2=0.5, power=0.5, censoring=0.2, replicates=8).y
    found = jc.maximum_likelihood_many(y, order=0)
    assert found["converged"].all()
    for index in range(8):
        own = found.loc[index, "estimate"].to_numpy()
        usual = jc.Censored(y[index].lower, y[index].upper, transform=y.transform[::2])
        alone = jc.maximum_likelihood(usual, order=0)
        assert independent(y[index], *own) == pytest.approx(alone.log_likelihood, abs=1e-6)
        assert found.loc[(index, "power"), "se"] == pytest.approx(alone.table["se"]["power"], 1e-3)


@pytest.mark.parametrize("by_simulation", [False, True])
def test_the_maximum_with_a_power_beneath_noise_is_that_of_quadrature(by_simulation, monkeypatch):
    y = powered(200, rho=0.5)
    monkeypatch.setattr("jaxcens.analysis.likelihood.maximum._ERROR_ALONE", 1 - by_simulation)

    def quadrature(beta, sigma2, rho, power):
        lower, upper, jacobian = box_cox(y, power)
        errors = norm(0, sigma2**0.5), norm(0, 0.1)
        return (oracles.grid_filter(lower, upper, beta, rho, *errors, GRID / 4) + jacobian).sum()

    assert_agrees(jc.maximum_likelihood(y, noise=0.1), quadrature, 0.15, 0.15)


def heavy(y, beta, sigma2, rho, noise_sd, nu, outliers):
    scales = (0, sigma2**0.5), (0, noise_sd)
    both = (norm(*scales[0]), student(nu, *scales[1]))
    both = both if outliers else (student(nu, *scales[0]), norm(*scales[1]))
    return oracles.grid_filter(y.lower, y.upper, beta, rho, *both, GRID * (1 if outliers else 2))


TAILS = pytest.mark.parametrize(
    ("truth", "options"), [({"noise_nu": 3}, {"outliers": True}), ({"nu": 3}, {"innovations": "t"})]
)
SERIES = {
    "beta": 1,
    "sigma2": 0.4,
    "rho": 0.8,
    "noise_sd": 0.6,
    "censoring": 0.2,
    "replicates": None,
}


@TAILS
def test_the_maximum_with_heavy_tails_and_noise_is_that_of_quadrature(truth, options):
    y = jc.simulate(300, **SERIES, **truth, seed=1).y  # seed 0's ν has no finite maximum
    found = jc.maximum_likelihood(y, noise=True, **options)
    assert_agrees(found, lambda *x: heavy(y, *x, "outliers" in options).sum(), 0.2, 0.3)


def assert_same_mean(log_score, chances):
    """The jackknife's own error is at most that of as many independent draws of the chance."""
    batches = np.reshape(chances, (20, -1)).mean(1)
    assert abs(np.exp(log_score) - batches.mean()) < 4 * np.sqrt(2) * scipy.stats.sem(batches)


@TAILS
def test_the_jackknife_with_heavy_tails_and_noise_scores_as_quadrature_does(truth, options):
    y = jc.simulate(60, **SERIES, **truth).y
    found = jc.jackknife(jc.fit(y, noise=True, **options), 59, draws=20_000)
    past = jc.fit(y[:59], noise=True, **options, draws=100, thin=40)["posterior"]
    draws = zip(*(values.values.ravel() for values in past.values()), strict=True)
    chances = [np.exp(heavy(y, *draw, "outliers" in options)[-1]) for draw in draws]
    assert_same_mean(found.log_score, chances)
    assert np.isfinite(found.ssjr)


def log_evidence(y, powers, rows=None):
    """By quadrature, with the priors 1, 1 / σ² and, if there are several powers, N(0.25, 0.5²)."""
    axes = np.linspace(1.6, 2.8, 70), np.linspace(-4, 0, 70), powers
    beta, log_sigma2, power = (x.reshape(-1, 1) for x in np.meshgrid(*axes))
    log = independent(y, beta, np.exp(log_sigma2), power, rows=rows)
    if len(powers) > 1:
        log += norm.logpdf(power[:, 0], 0.25, 0.5) + np.log(powers[1] - powers[0])
    return scipy.special.logsumexp(log)


POWERS = np.linspace(-1.6, 2.4, 50)


def test_a_bayes_factor_for_the_power_is_that_of_quadrature():
    y = powered(60)
    logs = jc.Censored(y.lower, y.upper, transform=y.transform[:1])
    found = jc.log_bayes_factor(jc.fit(y, order=0), jc.fit(logs, order=0))
    assert found == pytest.approx(log_evidence(y, POWERS) - log_evidence(y, [1e-9]), abs=0.03)


def test_the_jackknifes_scores_under_a_power_add_up_to_a_ratio_of_evidence():
    y = powered(60)
    found = jc.jackknife(jc.fit(y, order=0), 56, draws=20_000)
    expected = log_evidence(y, POWERS) - log_evidence(y, POWERS, rows=56)
    assert found.log_score == pytest.approx(expected, abs=0.03)
