"""Special functions written so that the CPU back end vectorises them."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float

_KNEE = 5.0  # of the map from [0, inf) to (0, 1]; this one needs the fewest terms


@functools.cache
def _tail_polynomial(degree: int) -> list[float]:
    def ratio(t: Any) -> Any:
        v = (t + 1) / 2
        return scipy.special.erfcx(_KNEE * (1 / v - 1) / np.sqrt(2)) / (2 * v)

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(ratio, degree)).tolist()


@jax.jit  # traced once, however often a program uses it
def scaled_tail(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """P(Z > x) exp(x² / 2) for x ≥ 0: the normal tail without the part that underflows."""
    v = _KNEE / (_KNEE + x)
    t = 2 * v - 1
    # Estrin's scheme: Horner's would wait for each product in turn.
    terms: list[Any] = _tail_polynomial(18 if x.dtype == jnp.float64 else 10)
    while len(terms) > 1:
        pairs = [low + high * t for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, t = pairs + terms[2 * len(pairs) :], t * t
    return terms[0] * v


@jax.jit
def fast_log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The logarithm, to full precision, of x between 1e-37 and 1e38.

    JAX 0.10 calls libm once an element for a float64 log, but vectorises the float32 log and
    the float64 exp that corrects it.
    """
    rough = jnp.log(x.astype(jnp.float32)).astype(x.dtype)
    if x.dtype == jnp.float32:
        return rough
    error = x * jnp.exp(-rough) - 1
    return rough + error * (1 - error / 2)
