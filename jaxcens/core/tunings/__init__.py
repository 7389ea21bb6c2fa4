"""What makes the plain form fast. A tuning changes no result, and one that fails is left out."""

import functools
import warnings

import jax


@functools.cache
def say_off(tuning: str, cost: str) -> None:
    """Once in a process. It is no doubt about the data, so no table keeps it among its own."""
    warnings.warn(
        f"jaxcens cannot use {tuning} with JAX {jax.__version__}. Results are the same, but "
        f"{cost}. To mend that, upgrade jaxcens, or install JAX 0.10.",
        RuntimeWarning,
        stacklevel=2,
    )
