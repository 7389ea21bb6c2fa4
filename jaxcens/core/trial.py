"""Try fused kernels on this JAX. Run as a module, it fails unless they are right and fast."""

import functools
import sys
import timeit
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcens.core.model import kalman
from jaxcens.core.numerics.linear import gram_of_rows
from jaxcens.core.tunings import compiling, kernels
from jaxcens.core.tunings.chains_last import chains_last


def _every_loop(values: Float[Array, "column row"]) -> Any:
    space = kalman.StateSpace((kalman.Block(values[0, :, None], values[1]),), values[2], None)
    found = kalman.Filter.of(space)
    sums = kalman.likelihood_sums(space, values[3], False)
    return sums, gram_of_rows(found.whiten(values).T), found.draw_signal(values[3], values[:2])


def _run(fused: bool, values: Float[np.ndarray, "chain column row"]) -> tuple[list[Any], float]:
    """Every loop that is marked, under both kinds of batching; and the seconds that they take."""
    loops = functools.partial(_every_loop)  # a new function, or JAX would reuse the other trace
    both = jax.jit(lambda x: (jax.vmap(loops)(x[:1]), chains_last(loops)(x)))
    with kernels.fusing(fused):
        program = compiling.with_options(both.lower(values), quick=True)
    each = timeit.repeat(lambda: jax.block_until_ready(program(values)), number=1, repeat=25)
    return jax.tree.leaves(program(values)), min(each)


if __name__ == "__main__":
    with compiling.double_precision():
        given = np.random.default_rng(0).uniform(0.1, 0.9, (2, 4, 2048))
        (plain, before), (tuned, after) = _run(False, given), _run(True, given)
    print(f"{before / after:.1f} times as fast")
    sys.exit(not (all(map(np.allclose, plain, tuned)) and 1.2 * after < before))
