"""Pure JAX: the band, error processes, priors, the truncated normal and likelihoods."""
