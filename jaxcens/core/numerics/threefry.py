"""Random words from Threefry-2x32 (Salmon and others 2011), which is JAX's own generator.

On a CPU JAX runs its rounds as a loop over arrays. Written out they stay in registers, and take
under half the time.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from jaxcens.core.tunings.kernels import apart

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def _hash(key: UInt32[Array, " 2"], counter: UInt32[Array, " size"]) -> tuple[Array, Array]:
    keys = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x, y = jnp.broadcast_to(keys[0], counter.shape), counter + keys[1]
    for turn in range(1, 6):
        for bits in _ROTATIONS[(turn - 1) % 2]:
            x = jax.lax.add(x, y)
            y = jax.lax.bitwise_xor(x, y << bits | y >> (32 - bits))
        x, y = x + keys[turn % 3], y + (keys[(turn + 1) % 3] + turn)
    return x, y


def words(key: UInt32[Array, " 2"], first: int, size: int) -> UInt32[Array, " size"]:
    """A part of the key's stream, as `jax.random.bits` gives it."""

    def draw(key: Array) -> Array:
        return jax.lax.bitwise_xor(*_hash(key, first + jnp.arange(size, dtype=jnp.uint32)))

    return apart(draw, key)
