"""Innovations and noise are normal, or Student-t as a scale mixture of normals."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.model.variables import Rows, Scalar
from jaxcens.core.numerics.special import fast_log, log_gamma_ratio
from jaxcens.core.tunings.kernels import apart

Components = Float[Array, "component row"]


def _log_peak(nu: Scalar, variance: Array) -> Array:
    return log_gamma_ratio(nu / 2) - fast_log(math.pi * nu * variance) / 2


def log_density(nu: Scalar | None, variance: Array, values: Rows) -> Rows:
    """With the weights integrated out. `variance` is the squared scale."""
    square = values**2 / variance
    if nu is None:
        return -(square + jnp.log(2 * math.pi * variance)) / 2
    return _log_peak(nu, variance) - (nu + 1) / 2 * fast_log(1 + square / nu)


def log_likelihood(nu: Scalar, variance: Scalar, squares: Rows, count: Scalar) -> Scalar:
    """The sum of `log_density` over `count` rows; any others have a square of 0."""

    def total(squares: Rows, precision: Scalar) -> Scalar:
        # Products save logarithms, where they have the range of float64.
        parts = jnp.split(squares, math.gcd(len(squares), 8 if squares.dtype == jnp.float64 else 1))
        return fast_log(math.prod(1 + part * precision for part in parts)).sum()

    # Fused with the sum, the functions of ν would be computed again for each row.
    logs = apart(total, squares, 1 / (nu * variance))
    return count * _log_peak(nu, variance) - (nu + 1) / 2 * logs


def weight_mixture(nu: Scalar | None, square: Rows) -> tuple[Components, Components]:
    """The weights' log probabilities and nodes, accurate for a value with this square.

    For Student-t this is the trapezoid rule over the log of the gamma weight, with its nodes
    where that weight lies given such a value. It is good to three digits at any distance.
    """
    if nu is None:
        return jnp.zeros_like(square[None]), jnp.ones_like(square[None])
    node = (3.6 - 1.1 * jnp.arange(24, dtype=nu.dtype)[:, None]) * jnp.sqrt(2 / (nu + 1.5))
    total = jax.nn.logsumexp(nu / 2 * (node - jnp.expm1(node)))
    growth = 1 + square / nu
    weight = jnp.exp(node) / growth
    return nu / 2 * (node - fast_log(growth) + 1 - weight) - total, weight


def normal_mixture(nu: Any, sigma2: Scalar, innovation: Rows) -> tuple[Components, Components]:
    """The innovations as a mixture: log weights and sds, accurate around `innovation`."""
    log_chance, weight = weight_mixture(nu, innovation**2 / sigma2)
    return log_chance, jnp.sqrt(sigma2 / weight)
