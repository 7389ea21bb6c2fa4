"""One fit, its stored format, ArviZ and convergence."""
