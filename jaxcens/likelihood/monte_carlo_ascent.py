"""Monte Carlo maximum likelihood (Geyer and Thompson 1992), one round of it.

With latent values drawn at θ₀, p(y | θ) / p(y | θ₀) is the mean of the complete likelihood's
ratio. Runs of latent rows that p measured rows part are independent, so each has its own mean,
which keeps the weights even however long the series is.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from jaxcens.likelihood.unbounded import Chart, Ellipse, Free
from jaxcens.model.likelihood import complete_log_likelihood
from jaxcens.model.variables import Scalar, Series

_REACH = 2.0  # posterior sds from θ₀, past which the weights are not trusted
_ITERATIONS = 50


class Augmented(NamedTuple):
    series: Series
    chart: Chart
    ellipse: Ellipse  # centred on θ₀
    latent: Float[Array, "sample row"]
    run: Int[Array, " row"]


def _log_ratio(sample: Augmented, z: Free) -> Scalar:
    def complete(z: Free) -> Float[Array, "sample row"]:
        state = sample.chart.state(z @ sample.ellipse.root + sample.ellipse.centre)
        each = jax.vmap(lambda w: complete_log_likelihood(sample.series, state._replace(latent=w)))
        return each(sample.latent)

    change = complete(z) - complete(jnp.zeros_like(z))
    by_run = jax.ops.segment_sum(change.T, sample.run, len(sample.run), indices_are_sorted=True)
    return (jax.nn.logsumexp(by_run, 1) - jnp.log(len(sample.latent))).sum()


def _within_reach(free: Free) -> Free:
    return _REACH * jnp.tanh(free / _REACH)


@jax.jit
def climb(sample: Augmented) -> tuple[Free, Scalar]:
    """The best step from θ₀, in the ellipse's units, and the log likelihood that it gains."""

    def loss(free: Free) -> Scalar:
        return -_log_ratio(sample, _within_reach(free))

    def step(carry: tuple[Free, optax.OptState]) -> tuple[Free, optax.OptState]:
        free, state = carry
        value, grad = optax.value_and_grad_from_state(loss)(free, state=state)
        update, state = solver.update(grad, state, free, value=value, grad=grad, value_fn=loss)
        return free + update, state

    def unfinished(carry: tuple[Free, optax.OptState]) -> Array:
        count, grad = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
        return (count == 0) | (count < _ITERATIONS) & (jnp.abs(grad).max() > 2e-3)

    search = optax.scale_by_backtracking_linesearch(15, store_grad=True)
    solver = optax.lbfgs(linesearch=search)
    start = jnp.zeros(len(sample.ellipse.centre))
    free, state = jax.lax.while_loop(unfinished, step, (start, solver.init(start)))
    return _within_reach(free), -optax.tree.get(state, "value")


@jax.jit
def information(sample: Augmented, z: Free) -> Float[Array, "free free"]:
    """The observed information, a column at a time so that memory does not grow with them."""
    gradient = jax.grad(functools.partial(_log_ratio, sample))
    return -jax.lax.map(lambda axis: jax.jvp(gradient, (z,), (axis,))[1], jnp.eye(len(z)))
