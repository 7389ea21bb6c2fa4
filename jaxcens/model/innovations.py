"""The law of the innovations: normal, or Student-t as a scale mixture of normals."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.model.variables import Rows, State
from jaxcens.numerics.special import fast_log

Components = Float[Array, "component row"]


def log_density(state: State, innovation: Rows) -> Rows:
    """log p(ε_t | σ², ν), with the weights integrated out."""
    square, nu = innovation**2 / state.sigma2, state.nu
    if nu is None:
        return -(square + jnp.log(2 * math.pi * state.sigma2)) / 2
    ratio = jax.lax.lgamma((nu + 1) / 2) - jax.lax.lgamma(nu / 2)
    constant = ratio - jnp.log(math.pi * nu * state.sigma2) / 2
    return constant - (nu + 1) / 2 * fast_log(1 + square / nu)


def normal_mixture(state: State, innovation: Rows) -> tuple[Components, Components]:
    """The innovations' law as the log weights and sds of normals, accurate around `innovation`.

    For Student-t this is the trapezoid rule over the log of the gamma weight, with its nodes
    where that weight lies given such an innovation. It is good to three digits at any distance.
    """
    sigma2, nu, size = state.sigma2, state.nu, jnp.abs(innovation)[None]
    if nu is None:
        return jnp.zeros_like(size), jnp.full_like(size, jnp.sqrt(sigma2))
    node = (3.6 - 1.1 * jnp.arange(24, dtype=nu.dtype)[:, None]) * jnp.sqrt(2 / (nu + 1.5))
    total = jax.nn.logsumexp(nu / 2 * (node - jnp.expm1(node)))
    growth = 1 + size**2 / (nu * sigma2)
    weight = jnp.exp(node) / growth
    return nu / 2 * (node - fast_log(growth) + 1 - weight) - total, jnp.sqrt(sigma2 / weight)
