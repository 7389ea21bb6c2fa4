import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcens.core.numerics import linear
from jaxcens.core.tunings import compiling, kernels
from jaxcens.core.tunings.chains_last import chains_last

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("error::RuntimeWarning")]


def test_it_gives_what_vmap_does():
    def work(shared, given):
        x, rows = given
        running = kernels.scan_rows(lambda c, r: (c / 2 + r, c), lambda: jnp.zeros(3), x)
        scanned = jax.lax.scan(lambda c, r: (c + r * shared * x[0], c), x[1], x, reverse=True)
        return {
            "scans": (running, scanned, linear.gram_of_rows(x)),
            "sums": (x.sum(0), x.sum(1), x.sum(), x[:0].sum(0), (x > 0).sum(0), x.max(0)),
            "indexing": (x[rows], x[rows, 1], x.T[:, rows], x[:, 0].at[rows].max(x[:4, 1])),
            "shapes": (x.reshape(6, 6)[::-1], jnp.stack([x, 0 * x + shared], 1), jnp.pad(x, 1)),
            "shared branch": jax.lax.cond(shared > 0, lambda: x, lambda: jnp.zeros_like(x)),
            "own branch": jax.lax.cond(x[0, 0] > 0, lambda: x[1], lambda: -x[2]),
            "shared loop": jax.lax.fori_loop(1, (2 * shared).astype(int), lambda i, y: i * y, x),
            "no rule": (jax.lax.fori_loop(0, rows[0], lambda _, y: y / 2, x), jnp.sort(x[:, 0])),
            "the same for all": shared * jnp.ones(2),
        }

    @compiling.Program
    def both(shared, given):
        one = jax.tree_util.Partial(work, shared)
        return chains_last(one)(given), jax.vmap(one)(given)

    random = np.random.default_rng(0)
    found = both(1.5, (random.normal(size=(5, 12, 3)), random.integers(12, size=(5, 4))))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12, strict=True), *found)
