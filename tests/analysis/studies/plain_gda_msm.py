"""The paper's Algorithm 1 for an intercept and AR(1) errors. Nothing here imports jaxcens."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp
from scipy.stats import truncnorm


def _draw_rho(random, u, sigma2, rho):
    """Its conditional is a normal on (-1, 1) times √(1 - ρ²). Metropolis proposes the normal."""
    squares = (u[1:-1] ** 2).sum(0)
    mean, sd = (u[1:] * u[:-1]).sum(0) / squares, np.sqrt(sigma2 / squares)
    proposed = truncnorm.ppf(random.random(len(rho)), (-1 - mean) / sd, (1 - mean) / sd, mean, sd)
    accepted = random.random(len(rho)) ** 2 * (1 - rho**2) < 1 - proposed**2
    return np.where(accepted, proposed, rho)


def sample(random, y, censored, draws, warmup=100, m=5):
    """A chain for each row of y, which holds the limit where it is left-censored.

    Returns β, σ² and ρ, with axes (parameter, chain, draw). The paper's (6) has no past for the
    first row, which takes the stationary law that its Q implies.
    """
    y, censored, z, kept = y.T, censored.T, y.T.copy(), []
    sigma2, rho = y.var(0), np.zeros(y.shape[1])

    def times_q(v):
        return np.vstack([np.sqrt(1 - rho**2) * v[0], v[1:] - rho * v[:-1]])

    for _ in range(warmup + draws):
        x, w = times_q(np.ones_like(z)), times_q(z)
        beta = random.normal((x * w).sum(0) / (x**2).sum(0), np.sqrt(sigma2 / (x**2).sum(0)))
        sigma2 = ((w - x * beta) ** 2).sum(0) / random.chisquare(len(z), len(rho))
        rho = _draw_rho(random, z - beta, sigma2, rho)
        for t, own in enumerate(censored):
            mean = (beta + rho * (z[t - 1] - beta) if t else beta)[own]
            sd = np.sqrt(sigma2 if t else sigma2 / (1 - rho**2))[own]
            log_u = log_ndtr((y[t, own] - mean) / sd) - random.exponential(size=(m, own.sum()))
            z[t, own] = mean + sd * ndtri_exp(log_u).mean(0)
        kept.append((beta, sigma2, rho))
    return np.moveaxis(kept[warmup:], 0, -1)
