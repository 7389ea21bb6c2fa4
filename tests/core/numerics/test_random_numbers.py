import jax
import numpy as np
import pytest
import scipy.stats

from jaxcens.core.numerics import special, stream
from jaxcens.core.numerics.stream import Stream
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")


def test_the_words_are_jaxs_own():
    key = jax.random.key(2**40 + 7, impl="threefry2x32")
    expected = jax.random.bits(key, (1000,), np.uint32)[300:]
    np.testing.assert_array_equal(stream.threefry(jax.random.key_data(key), 300, 700), expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_uniforms_never_reach_an_end(dtype):
    ends = np.array([0, 2**31, 2**32 - 1], np.uint32)
    low, middle, high = Stream(jax.random.key(0), dtype, 1).of(ends).uniform(3)
    assert 0 < low == 1 - high < 1e-7 and middle == pytest.approx(0.5, abs=1e-7)


def test_normals_are_independent_and_normal():
    z = np.asarray(
        jax.jit(lambda key: Stream(key, np.float64, 1).normal(2, 10**6))(jax.random.key(0))
    )
    assert scipy.stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    moments = np.stack([z[0] * z[1], (z[0] * z[1]) ** 2, z[0] ** 4, np.abs(z[1]) > 3.5], 1)
    assert np.abs(oracles.z_score(moments, [0, 1, 3, 2 * scipy.stats.norm.sf(3.5)])).max() < 4


def test_the_logarithm_has_full_precision_and_a_gradient():
    x = np.append(np.logspace(-300, 300, 5001), 1 + np.linspace(-0.4, 0.5, 5001) ** 3)
    np.testing.assert_allclose(special.fast_log(x), np.log(x), rtol=1e-15)
    assert jax.grad(special.fast_log)(4.0) == 0.25
    assert np.isnan(special.fast_log(np.array([-1, 0, np.nan, np.inf]))).all()
