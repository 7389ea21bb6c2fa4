"""Pure JAX: the full conditionals, the sweeps and their driver."""
