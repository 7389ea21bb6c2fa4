"""The law of the innovations: normal, or Student-t as a scale mixture of normals."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.model.special import fast_log
from jaxcens.model.variables import Rows, Scalar, State

Components = Float[Array, " component"]


def log_density(state: State, innovation: Rows) -> Rows:
    """log p(ε_t | σ², ν), with the weights integrated out."""
    square, nu = innovation**2 / state.sigma2, state.nu
    if nu is None:
        return -(square + jnp.log(2 * math.pi * state.sigma2)) / 2
    ratio = jax.lax.lgamma((nu + 1) / 2) - jax.lax.lgamma(nu / 2)
    constant = ratio - jnp.log(math.pi * nu * state.sigma2) / 2
    return constant - (nu + 1) / 2 * fast_log(1 + square / nu)


def normal_mixture(sigma2: Scalar, nu: Scalar | None) -> tuple[Components, Components]:
    """The innovations' law as the log weights and the sds of a mixture of normals.

    For Student-t this is the trapezoid rule over the log of the gamma weight. It is good to
    three digits out to 30 scales from the centre, and much further for small ν.
    """
    if nu is None:
        return jnp.zeros(1, sigma2.dtype), jnp.sqrt(sigma2)[None]
    node = (3.6 - 1.1 * jnp.arange(24, dtype=nu.dtype)) * jnp.sqrt(2 / (nu + 1.5))
    return jax.nn.log_softmax(nu / 2 * (node - jnp.expm1(node))), jnp.sqrt(sigma2 / jnp.exp(node))
