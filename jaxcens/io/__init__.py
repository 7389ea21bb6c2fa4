"""From a file or an array to checked observations. Nothing here imports JAX."""
