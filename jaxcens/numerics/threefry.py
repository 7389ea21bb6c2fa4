"""Uniforms from Threefry-2x32 (Salmon and others 2011), which is JAX's own generator.

On a CPU JAX runs its rounds as a loop over arrays. Written out they stay in registers, and take
under half the time.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxcens.numerics.compiling import apart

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


def uniforms(
    key: UInt32[Array, " 2"], first: int, size: int, dtype: jnp.dtype
) -> Float[Array, " size"]:
    """A part of the key's stream, as `jax.random.uniform` gives it, moved by half a step off 0."""

    def draw(key: Array) -> Array:
        x, y = _hash(key, first + jnp.arange(size, dtype=jnp.uint32))
        about = jnp.finfo(dtype)
        bits = x ^ y if about.bits == 32 else x.astype(jnp.uint64) << 32 | y
        one = np.ones((), dtype).view(bits.dtype)
        above_one = jax.lax.bitcast_convert_type(bits >> (about.bits - about.nmant) | one, dtype)
        return above_one - (1 - about.eps / 2)

    return apart(draw, key)
