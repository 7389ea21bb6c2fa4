"""The mathematics, in pure JAX."""

from jaxcens.core import parts as parts  # so that they are known before any model is made
