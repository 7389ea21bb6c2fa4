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
