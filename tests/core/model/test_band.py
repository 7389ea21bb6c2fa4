import jax
import numpy as np
import pytest

from jaxcens.core.model import band, process
from jaxcens.core.model.parameters import Unconstrained
from jaxcens.core.model.variables import State
from jaxcens.core.parts import EVERY_PART
from tests import oracles
from tests.problems import make_problem

pytestmark = pytest.mark.usefixtures("x64")
N = 14


def dense_q(state, **layout):
    series = make_problem(np.arange(N) ** 2.0, order=process.bandwidth(state), **layout).series
    rows = np.asarray(jax.jit(process.process_band)(series, state))[:, :N]
    return rows, sum(np.diag(rows[lag, lag:], -lag) for lag in range(len(rows)))


def with_rho(order):
    partial = np.random.default_rng(order).uniform(-0.9, 0.9, order)
    return State(np.zeros(1), 1.0, np.asarray(process.from_partial(partial)))


@pytest.mark.parametrize("order", range(6))
@pytest.mark.parametrize("group", [None, np.repeat([0, 1, 2], [9, 1, 4])])
def test_band_whitens_the_toeplitz_covariance(order, group):
    state = with_rho(order)
    rows, Q = dense_q(state, group=group)
    cov = oracles.covariance(N, state.rho, group=group)
    np.testing.assert_allclose(Q @ cov @ Q.T, np.eye(N), atol=1e-9)
    assert band.log_determinant(rows) == pytest.approx(-np.linalg.slogdet(cov)[1] / 2, abs=1e-9)


def test_band_whitens_exponential_correlation():
    time = np.cumsum(np.random.default_rng(0).exponential(size=N))
    _, Q = dense_q(State(np.zeros(1), 1.0, np.zeros(0), tau=1.7), time=time)
    cov = oracles.covariance(N, tau=1.7, time=time)
    np.testing.assert_allclose(Q @ cov @ Q.T, np.eye(N), atol=1e-9)


def test_band_operations_match_matrices():
    rows, Q = dense_q(with_rho(3))
    x, precision = np.random.default_rng(0).normal(size=N), Q.T @ Q
    np.testing.assert_allclose(band.whiten(rows, x), Q @ x)
    np.testing.assert_allclose(band.whiten_transposed(rows, x), Q.T @ x)
    np.testing.assert_allclose(band.unwhiten(rows, x), np.linalg.solve(Q, x))
    for lag, found in enumerate(band.precision_band(rows)):
        np.testing.assert_allclose(found[lag:], np.diag(precision, -lag))
    mean = band.conditional_mean(rows, band.precision_diagonal(rows), x)
    np.testing.assert_allclose(mean, x - precision @ x / np.diag(precision))


@pytest.mark.parametrize(("order", "volume"), [(1, 2), (2, 4), (3, 16 / 3), (4, 64 / 9)])
def test_prior_is_uniform_on_the_stationarity_region(order, volume):
    state = with_rho(order)
    form = Unconstrained(EVERY_PART, state, ("rho",))
    jacobian = jax.jit(jax.jacfwd(lambda free: form.state(free).rho))(form.free(state))
    density = form.log_prior({}, form.free(state)) - np.linalg.slogdet(jacobian)[1]
    assert np.exp(density) == pytest.approx(1 / volume)
