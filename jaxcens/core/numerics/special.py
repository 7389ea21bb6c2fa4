"""Special functions written so that the CPU back end vectorises them."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Float

_KNEE = 5.0  # of the map from [0, inf) to (0, 1]; this one needs the fewest terms
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


def polynomial(terms: list[Any], x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """From the constant term up, by Estrin's scheme: Horner's would wait for each product."""
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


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
    return polynomial(_tail_polynomial(18 if x.dtype == jnp.float64 else 10), 2 * v - 1) * v


@jax.custom_jvp
@jax.jit
def fast_log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The logarithm of a positive, finite x, and else NaN. JAX's float64 one is not vectorised.

    x is 2ᵉ m with m between √½ and √2, and log m = 2 atanh((m - 1) / (m + 1)).
    """
    if x.dtype == jnp.float32:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF
    m = jax.lax.bitcast_convert_type((bits & 2**52 - 1) + _ROOT_HALF, x.dtype)
    s = (m - 1) / (m + 1)
    log = s * polynomial([2 / power for power in range(1, 20, 2)], s * s)
    log += (bits >> 52).astype(jnp.int32) * math.log(2)
    return jnp.where((x > 0) & (x < jnp.inf), log, jnp.nan)


fast_log.defjvps(lambda tangent, _, x: tangent / x)


def log_gamma_ratio(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log Γ(x + ½) - log Γ(x): Stirling's series at x + 8, and the recurrence back down."""
    far, down = x + 8, math.prod((x + k) / (x + k + 0.5) for k in range(8))
    series = polynomial([-1 / 8, 1 / 192, -1 / 640, 17 / 14336, -31 / 18432], far**-2) / far
    return fast_log(far * down**2) / 2 + series


def on_circle(turn: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """The cosine and sine of 2π `turn`, to single precision, for a turn between -½ and ½."""
    half = math.pi * turn
    terms = [(-1) ** (power // 2) / math.factorial(power) for power in range(14)]
    cos, sin = polynomial(terms[::2], half**2), half * polynomial(terms[1::2], half**2)
    return (cos - sin) * (cos + sin), 2 * sin * cos
