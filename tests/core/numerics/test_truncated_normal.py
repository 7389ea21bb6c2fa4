import jax
import numpy as np
import pytest
import scipy.stats

from jaxcens.core.model import innovations
from jaxcens.core.numerics.truncated_normal import log_probability, quantile

pytestmark = pytest.mark.usefixtures("x64")
INF = np.inf
INTERVALS = [(-INF, INF), (-1, 2), (-3, 0.1), (0, INF), (-6, INF), (2, 2.5), (-1e-3, 1e-3)]
INTERVALS += [(a, b) for a in (4, 8, 40, 1000) for b in (INF, a + 1 / a, a + 2.0**-9)]
U = np.concatenate([[1e-6], np.linspace(0.01, 0.99, 15), [1 - 1e-6]])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("interval", INTERVALS)
@pytest.mark.parametrize("shortcut", [False, True])
def test_quantiles_match_scipy(interval, sign, dtype, shortcut):
    # With the near bound at zero, float32 can hold a small distance from it.
    mean = -sign * max(interval[0], 0)
    low, high = np.sort(sign * np.array(interval) + mean).astype(dtype)
    u = U.astype(dtype)
    one_sided = shortcut and bool(np.isinf(interval[1]))
    found = jax.jit(quantile, static_argnums=5)(u, dtype(mean), dtype(1), low, high, one_sided)
    distribution = scipy.stats.truncnorm(float(low) - mean, float(high) - mean, mean)
    assert found.dtype == dtype
    assert ((low <= found) & (found <= high)).all()
    tolerance = 1e-7 if dtype == np.float64 else 1e-3
    np.testing.assert_allclose(distribution.cdf(np.float64(found)), u, atol=tolerance)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_very_narrow_far_interval_is_uniform(dtype):
    found = quantile(U.astype(dtype), dtype(-1000), dtype(1), dtype(0), dtype(1e-12))
    np.testing.assert_allclose(found, U * 1e-12, rtol=1e-5)


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_log_probability_matches_scipy(low, high):
    near, far = scipy.stats.norm.logsf([low, high])
    expected = near + np.log1p(-np.exp(far - near))
    for bounds in ((low, high), (-high, -low)):
        found = jax.jit(log_probability)(0.0, 1.0, *np.float64(bounds))
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-11)


def test_equal_bounds_give_the_density():
    found = log_probability(*np.float64([1, 2, 81, 81]))
    assert found == pytest.approx(scipy.stats.norm.logpdf(81, 1, 2))


@pytest.mark.parametrize("nu", [1.5, 2.1, 4, 10, 50, 1000])
def test_normal_mixture_is_student_t(nu):
    x = np.array([0, 1, 3, 6, 10, 300, 3000.0])
    log_weight, sd = map(np.asarray, innovations.normal_mixture(jax.numpy.float64(nu), 1.0, x))
    found = scipy.special.logsumexp(log_weight + scipy.stats.norm.logpdf(x, 0, sd), 0)
    np.testing.assert_allclose(found, scipy.stats.t.logpdf(x, nu), atol=2e-3)
