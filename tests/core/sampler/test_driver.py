"""The driver against the design written out, and each of its tunings against the plain form."""

import functools

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.base.settings import Settings
from jaxcens.core.sampler import driver
from jaxcens.core.sampler.sweeps import sweep
from jaxcens.core.tunings import compiling
from jaxcens.io.data.arrange import arrange
from jaxcens.run.packing import pick
from jaxcens.run.preparation import prepare
from jaxcens.run.runner import Run
from tests import oracles

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]
CHUNK = driver.Chunk(*np.int32([5, 3, 2]))  # after 5 sweeps, 3 draws of 2 sweeps each


@functools.cache
def plain_form():
    """Four chains on each of two data sets, under JAX's own `jit`, `vmap` and `scan`."""
    each = [jc.censor(oracles.ar_series(seed, 40, [0.6]), limit=-0.5) for seed in range(2)]
    settings = Settings(outliers=True, slow=True, store=())
    run = Run(prepare([arrange(y, noise=True) for y in each], settings), settings, np.arange(2), 1)
    problem, seeds, states, _ = given = run.arguments(run.batches()[0])

    def chain(arrays, seed, state):
        def step(state, count):
            whole = type(problem)(*arrays, problem.tuning)
            state, _ = sweep(run.variant.plan, whole, driver._key(seed, count), state)
            return state, state.beta

        return jax.lax.scan(step, state, np.arange(5, 11))

    return run.variant, given, jax.jit(jax.vmap(chain))(problem[:3], seeds, states)


def assert_is_plain(found):
    (states, draws), (last, betas) = found, plain_form()[2]
    # The rows' normals are float32, which a fused kernel rounds otherwise; so even a latent value
    # near zero has the error of one near 1.
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-6, atol=5e-7), states, last)
    np.testing.assert_allclose(pick(draws, np.s_[:, :3]).parameters.beta, betas[:, 1::2], rtol=1e-6)


@pytest.mark.parametrize("chains_last", [False, True])
def test_with_fused_kernels_and_either_layout_it_gives_the_plain_draws(chains_last):
    variant, given, _ = plain_form()
    assert_is_plain(driver.advance(variant._replace(chains_last=chains_last), *given, CHUNK))
    text = driver.advance.lower(variant._replace(chains_last=chains_last), *given, CHUNK).as_text()
    assert "xla_cpu_small_call" in text


def test_so_does_a_stored_program(monkeypatch):
    variant, given, _ = plain_form()
    driver.advance(variant, *given, CHUNK)
    monkeypatch.setattr(compiling.Program, "lower", None)
    assert_is_plain(compiling.Program(driver.advance.function, 1)(variant, *given, CHUNK))
