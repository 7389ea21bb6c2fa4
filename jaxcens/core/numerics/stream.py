"""Random numbers for one sweep.

Each call to `jax.random` adds a loop to the program and a third of a second to compiling it,
and `jax.random.gamma` adds two seconds. So a sweep draws one block of words and makes all
it needs from those.

The words are Threefry-2x32's (Salmon and others 2011), which is JAX's own generator. On a CPU JAX
runs its rounds as a loop over arrays. Written out they stay in registers, and take half the time.
"""

import copy
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key, UInt32

from jaxcens.core.numerics.special import fast_log, on_circle
from jaxcens.core.tunings.kernels import apart

# Marsaglia and Tsang's method rejects under 5% of proposals at shape 1, and 0.03% at shape 100.
_GAMMA_TRIES = 5
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


@functools.partial(jax.jit, static_argnums=1)  # traced once, however often a sweep uses it
def _uniform(words: UInt32[Array, "*shape"], dtype: Any) -> Float[Array, "*shape"]:
    """The middles of 2³² equal parts of (0, 1); in float32, of the 2²³ that it tells apart."""
    bits = min(32, jnp.finfo(dtype).nmant)
    signed = ((words >> (32 - bits)) - np.uint32(2 ** (bits - 1))).astype(jnp.int32)
    return (signed.astype(dtype) + 0.5) / 2.0**bits + 0.5


@jax.jit
def _normals(
    length: UInt32[Array, " pair"], angle: UInt32[Array, " pair"]
) -> Float[Array, " size"]:
    """Box and Muller's pairs. Seven digits are plenty, and they reach 6.6 sds."""
    share = ((length >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) / 2.0**31
    radius = jnp.sqrt(jnp.abs(2 * jnp.log(share)))
    # From its bits: XLA would pull a factor of 2⁻²³ out of the polynomials, which then overflow.
    turn = jax.lax.bitcast_convert_type(angle >> 9 | np.uint32(0x3F800000), jnp.float32) - 1.5
    return jnp.concatenate([radius * x for x in on_circle(turn)])


def _hash(key: UInt32[Array, " 2"], counter: UInt32[Array, " size"]) -> tuple[Array, Array]:
    keys = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x, y = jnp.broadcast_to(keys[0], counter.shape), counter + keys[1]
    for turn in range(1, 6):
        for bits in _ROTATIONS[(turn - 1) % 2]:
            x = jax.lax.add(x, y)
            y = jax.lax.bitwise_xor(x, y << bits | y >> (32 - bits))
        x, y = x + keys[turn % 3], y + (keys[(turn + 1) % 3] + turn)
    return x, y


def threefry(key: UInt32[Array, " 2"], first: int, size: int) -> UInt32[Array, " size"]:
    """A part of the key's stream, as `jax.random.bits` gives it."""

    def draw(key: Array) -> Array:
        return jax.lax.bitwise_xor(*_hash(key, first + jnp.arange(size, dtype=jnp.uint32)))

    return apart(draw, key)


class Stream:
    """A stream of random numbers. It is used up while tracing, so the sweep stays pure."""

    def __init__(self, key: Key[Array, ""], dtype: jnp.dtype, reserve: int) -> None:
        self._key: Array | None = jax.random.key_data(key)[:2]
        self._dtype, self._used = dtype, reserve
        self._spare = threefry(self._key, 0, reserve)

    def words(self, *shape: int) -> UInt32[Array, "*shape"]:
        size = math.prod(shape)
        if size <= len(self._spare):
            taken, self._spare = self._spare[:size], self._spare[size:]
            return taken.reshape(shape)
        assert self._key is not None, "a part has been used up"
        self._used += size
        return threefry(self._key, self._used - size, size).reshape(shape)

    def of(self, words: UInt32[Array, " size"]) -> "Stream":
        """A stream of just these words, which a branch or a loop may use up."""
        part = copy.copy(self)
        part._spare, part._key = words, None
        return part

    def uniform(self, *shape: int) -> Float[Array, "*shape"]:
        return _uniform(self.words(*shape), self._dtype)

    def normal(self, *shape: int) -> Float[Array, "*shape"]:
        size = math.prod(shape)
        return _normals(*self.words(2, -(-size // 2)))[:size].reshape(shape).astype(self._dtype)

    def gamma(self, concentration: Float[Array, ""], *shape: int) -> Float[Array, "*shape"]:
        """Gamma(concentration ≥ 1, rate 1): the first accepted of a fixed number of proposals.

        Many draws at once have the normals' seven digits, which halves their cost.
        """
        dtype = jnp.float32 if shape else self._dtype
        d = jnp.asarray(concentration - 1 / 3, dtype)
        z = self.normal(_GAMMA_TRIES, *shape).astype(dtype)
        cube = jnp.maximum(1 + z / jnp.sqrt(9 * d), 1e-9) ** 3
        log_ratio = z**2 / 2 + d * (1 - cube + fast_log(cube))
        accepted = _uniform(self.words(_GAMMA_TRIES, *shape), dtype) < jnp.exp(log_ratio)
        value = jnp.ones(shape, dtype)
        for attempt in reversed(range(_GAMMA_TRIES)):
            value = jnp.where(accepted[attempt], cube[attempt], value)
        return (d * value).astype(self._dtype)
