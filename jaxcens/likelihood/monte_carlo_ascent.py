"""Monte Carlo maximum likelihood (Geyer and Thompson 1992), one round of it.

With latent values drawn at θ₀, p(y | θ) / p(y | θ₀) is the mean of the complete likelihood's
ratio. Runs of latent rows that p measured rows part are independent, so each has its own mean,
which keeps the weights even however long the series is.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jaxtyping import Array, Float, Int

from jaxcens.engine import machine
from jaxcens.likelihood.closed_form import Vector, central_differences
from jaxcens.likelihood.ellipse import Ellipse
from jaxcens.model.likelihood import complete_log_likelihood
from jaxcens.model.parameters import Free, Unconstrained
from jaxcens.model.variables import Scalar, Series
from jaxcens.numerics import compiling

_REACH = 2.0  # posterior sds from θ₀, past which the weights are not trusted
_ITERATIONS = 50


class Augmented(NamedTuple):
    series: Series
    form: Unconstrained
    ellipse: Ellipse  # centred on θ₀
    latent: Float[Array, "sample row"]
    run: Int[Array, " row"]


def _log_ratio(sample: Augmented, z: Free) -> Scalar:
    def complete(z: Free) -> Float[Array, "sample row"]:
        state = sample.form.state(z @ sample.ellipse.root + sample.ellipse.centre)
        each = jax.vmap(lambda w: complete_log_likelihood(sample.series, state._replace(latent=w)))
        return each(sample.latent)

    change = complete(z) - complete(jnp.zeros_like(z))
    by_run = jax.ops.segment_sum(change.T, sample.run, len(sample.run), indices_are_sorted=True)
    return (jax.nn.logsumexp(by_run, 1) - jnp.log(len(sample.latent))).sum()


@compiling.Program
def _loss_and_gradient(sample: Augmented, z: Free) -> tuple[Scalar, Free]:
    return jax.value_and_grad(lambda z: -_log_ratio(sample, z))(z)


def _loss(sample: Augmented, z: Vector) -> tuple[float, Vector]:
    machine.check_stop()
    return jax.device_get(_loss_and_gradient(sample, z))


def climb(sample: Augmented) -> tuple[Vector, float]:
    """The best step from θ₀, in the ellipse's units, and the log likelihood that it gains."""
    start, options = np.zeros(len(sample.ellipse.centre)), {"gtol": 2e-3, "maxiter": _ITERATIONS}
    loss, bounds = functools.partial(_loss, sample), [(-_REACH, _REACH)] * len(start)
    found = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, options=options)
    return found.x, -found.fun


def information(sample: Augmented, z: Vector) -> Float[np.ndarray, "free free"]:
    """The observed information."""
    curvature = central_differences(lambda z: _loss(sample, z)[1], z)
    return (curvature + curvature.T) / 2
