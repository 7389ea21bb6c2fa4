"""Pure JAX that knows nothing of the model: random numbers, small algebra, the compiler."""
