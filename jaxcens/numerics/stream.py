"""Random numbers for one sweep.

Each call to `jax.random` adds a loop to the program and a third of a second to compiling it,
and `jax.random.gamma` adds two seconds. So a sweep draws one block of uniforms and makes all
it needs from those.
"""

import copy
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcens.numerics.special import fast_log
from jaxcens.numerics.threefry import uniforms

# Marsaglia and Tsang's method rejects under 5% of proposals at shape 1, and 0.03% at shape 100.
_GAMMA_TRIES = 5


class Stream:
    """A stream of random numbers. It is used up while tracing, so the sweep stays pure."""

    def __init__(self, key: Key[Array, ""], dtype: jnp.dtype, reserve: int) -> None:
        self._key: Array | None = jax.random.key_data(key)[:2]
        self._dtype, self._used = dtype, 0
        self._spare = self._block(reserve)

    def _block(self, size: int) -> Float[Array, " size"]:
        assert self._key is not None, "a part has been used up"
        self._used += size
        return uniforms(self._key, self._used - size, size, self._dtype)

    def uniform(self, *shape: int) -> Float[Array, "*shape"]:
        size = math.prod(shape)
        if size > len(self._spare):
            return self._block(size).reshape(shape)
        taken, self._spare = self._spare[:size], self._spare[size:]
        return taken.reshape(shape)

    def part(self, size: int) -> "Stream":
        """A stream of just `size` uniforms, which a branch or a loop may use up."""
        return self.of(self.uniform(size))

    def of(self, uniforms: Float[Array, " size"]) -> "Stream":
        part = copy.copy(self)
        part._spare, part._key = uniforms, None
        return part

    def normal(self, *shape: int) -> Float[Array, "*shape"]:
        radius, angle = self.uniform(2, *shape)
        return jnp.sqrt(jnp.abs(2 * fast_log(radius))) * jnp.cos(2 * math.pi * angle)

    def gamma(self, concentration: Float[Array, ""], *shape: int) -> Float[Array, "*shape"]:
        """Gamma(concentration ≥ 1, rate 1): the first accepted of a fixed number of proposals."""
        d = concentration - 1 / 3
        z = self.normal(_GAMMA_TRIES, *shape)
        cube = jnp.maximum(1 + z / jnp.sqrt(9 * d), 1e-9) ** 3
        log_ratio = z**2 / 2 + d * (1 - cube + fast_log(cube))
        accepted = self.uniform(_GAMMA_TRIES, *shape) < jnp.exp(log_ratio)
        value = jnp.ones(shape, self._dtype)
        for attempt in reversed(range(_GAMMA_TRIES)):
            value = jnp.where(accepted[attempt], cube[attempt], value)
        return d * value
