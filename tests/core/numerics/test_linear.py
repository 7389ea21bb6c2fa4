import re

import jax
import numpy as np

from jaxcens.core.numerics import linear


def test_a_cpu_never_gets_a_batch_of_factorisations():
    """It deadlocks when every thread runs one, which no test could wait for."""

    def both(precision, term):
        return linear.gaussian(term, precision, term), linear.log_integral(precision, term)

    arguments = np.ones((3, 8, 1, 1)) * np.eye(40), np.ones((3, 8, 40))
    text = jax.jit(jax.vmap(jax.vmap(both))).lower(*arguments).as_text()
    batch_axes = re.findall(r'lapack.*?num_batch_dims = "(\d+)"', text)
    assert batch_axes and set(batch_axes) == {"0"}


def test_a_solver_of_either_size_inverts_for_each_chain():
    for size in (3, 20):
        roots, sides = np.random.default_rng(0).normal(size=(2, 2, size, size)).astype("float32")
        precisions = roots @ roots.mT + size * np.eye(size, dtype="float32")
        found = jax.vmap(lambda matrix, own: jax.vmap(linear.solver(matrix))(own))(
            precisions, sides
        )
        np.testing.assert_allclose(found @ precisions, sides, atol=1e-4)
