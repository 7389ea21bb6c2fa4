"""The wells' true slopes θ, given each one's own estimate b.

    b_i = θ_i + l_i f + s_i e_i     f is the weather that they share, and e_i is Student-t
    θ_i = μ + ω t_i + z_i w         t_i is Student-t(4); z_i is normal at a rare well, and else 0

μ is flat, and ω is half-Cauchy. The rare term, of the fixed size w, lets one leaking well stand
apart however alike the others are. Each Student-t is a normal with a gamma precision. θ is
integrated out of every step, so the chains do not slow down as ω nears zero.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

ByWell = Float[np.ndarray, " well"]
Draws = Float[np.ndarray, "draw well"]
FREEDOM, RARE = 4, 0.05
_CHAINS, _WARMUP, _DRAWS = 50, 40, 80
_PROPOSED = 0.3  # the chance of proposing that a well is rare


class OwnSlopes(NamedTuple):
    b: ByWell
    s: ByWell
    freedom: ByWell
    loadings: Float[np.ndarray, "well factor"]
    omega_scale: float
    rare_sd: float


class _Wells(NamedTuple):
    """By chain and well, the variances of t_i, of z_i w and of s_i e_i."""

    usual: Draws
    rare: Draws
    own: Draws

    @classmethod
    def draw(cls, random: np.random.Generator, given: OwnSlopes, rare: float) -> "_Wells":
        shape = _CHAINS, len(given.b)
        return cls(
            FREEDOM / random.chisquare(FREEDOM, shape),
            given.rare_sd**2 * (random.random(shape) < rare),
            given.s**2 * given.freedom / random.chisquare(given.freedom, shape),
        )

    def between(self, omega: Draws) -> Draws:
        return omega**2 * self.usual + self.rare

    def log_density(self, omega: Draws, residuals: Draws) -> Draws:
        variance = self.between(omega) + self.own
        return -(np.log(variance) + residuals**2 / variance) / 2


def _draw_means(random: np.random.Generator, given: OwnSlopes, variance: Draws) -> Draws:
    """μ and then f, by chain."""
    X = np.column_stack([np.ones(len(given.b)), given.loadings])
    weighted = X.T / variance[:, None]
    precision = weighted @ X + np.diag(np.arange(X.shape[1]) > 0)
    noise = np.linalg.cholesky(precision) @ random.normal(size=(_CHAINS, X.shape[1], 1))
    return np.linalg.solve(precision, weighted @ given.b[:, None] + noise)[..., 0]


def _draw_wells(
    random: np.random.Generator, given: OwnSlopes, wells: _Wells, omega: Draws, residuals: Draws
) -> _Wells:
    """Metropolis-Hastings, proposing from the prior with rare wells made commoner."""
    new, odds = _Wells.draw(random, given, _PROPOSED), RARE / (1 - RARE) * (1 / _PROPOSED - 1)
    after, before = (
        w.log_density(omega, residuals) + np.log(odds) * (w.rare > 0) for w in (new, wells)
    )
    return _Wells(*np.where(random.exponential(size=after.shape) > before - after, new, wells))


def _draw_omega(
    random: np.random.Generator, given: OwnSlopes, wells: _Wells, omega: Draws, residuals: Draws
) -> Draws:
    """Metropolis on its logarithm, with steps of many lengths."""
    reach = 2 * len(given.b) ** (-random.random(omega.shape) / 2)
    both = np.array([omega * np.exp(reach * random.normal(size=omega.shape)), omega])
    prior = np.log(both / (given.omega_scale**2 + both**2))
    after, before = prior + wells.log_density(both, residuals).sum(-1, keepdims=True)
    return np.where(random.exponential(size=omega.shape) > before - after, *both)


def draw_slopes(
    random: np.random.Generator, given: OwnSlopes
) -> tuple[Draws, Float[np.ndarray, " draw"]]:
    """Draws of θ at these wells, and at one more that has no estimate."""
    apart = np.median(np.abs(given.b - np.median(given.b)))
    omega = np.full((_CHAINS, 1), max(apart - np.median(given.s) / 2, given.s.min() / 2))
    wells, kept, new = _Wells.draw(random, given, RARE), [], []
    for sweep in range(_WARMUP + _DRAWS):
        means = _draw_means(random, given, wells.between(omega) + wells.own)
        mu = means[:, :1]
        residuals = given.b - mu - means[:, 1:] @ given.loadings.T
        wells = _draw_wells(random, given, wells, omega, residuals)
        omega = _draw_omega(random, given, wells, omega, residuals)
        if sweep >= _WARMUP:
            share = 1 / (1 + wells.own / wells.between(omega))
            noise = np.sqrt(share * wells.own) * random.normal(size=share.shape)
            kept.append(mu + share * residuals + noise)
            rare = given.rare_sd * random.normal(size=mu.shape) * (random.random(mu.shape) < RARE)
            new.append(mu + omega * random.standard_t(FREEDOM, mu.shape) + rare)
    return np.concatenate(kept), np.ravel(new)
