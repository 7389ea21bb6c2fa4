"""A coefficient's posterior as the mean of the normals that the sweeps drew it from.

That is Gelfand and Smith's (1990) Rao-Blackwellised estimate. It lacks the noise of the draws
themselves, so an interval's ends settle in far fewer sweeps.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from jaxcens.analysis.results.convergence import effective_size
from jaxcens.run.scaling import Scaling

Draws = Float[np.ndarray, "chain draw"]
Points = Float[np.ndarray, " point"]
_MOST_STEPS, _CLOSE, _NEAR = 100, 1e-9, 1e-4


class Mixture(NamedTuple):
    means: Draws
    sds: Draws

    @property
    def sd(self) -> float:
        return float(np.sqrt(np.mean(self.sds**2) + self.means.var()))

    def _scores(self, x: Points) -> Float[np.ndarray, "point chain draw"]:
        return (x[:, None, None] - self.means) / self.sds

    def above(self, value: float) -> float:
        return float(ndtr((self.means - value) / self.sds).mean())

    def quantiles(self, chances: Points, within: float = _CLOSE) -> Points:
        """By Newton's method, which halves its bracket where a step would leave it."""
        each = self.means + ndtri(chances)[:, None, None] * self.sds
        low, x, high = each.min((1, 2)), each.mean((1, 2)), each.max((1, 2))
        for _ in range(_MOST_STEPS):
            z = self._scores(x)
            excess = ndtr(z).mean((1, 2)) - chances
            if np.abs(excess).max() < within:
                break
            density = (np.exp(-(z**2) / 2) / self.sds).mean((1, 2)) / np.sqrt(2 * np.pi)
            low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
            x = x - excess / (density + 1e-300)
            x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        return x

    def worth(self, chances: Points) -> Points:
        """How many independent draws would give each quantile as precisely."""
        below = ndtr(self._scores(self.quantiles(chances, _NEAR)))
        return effective_size(below) * chances * (1 - chances) / (below.var((1, 2)) + 1e-300)


class Conditionals(NamedTuple):
    """The normal that each sweep drew β from, as `State.conditional` holds them."""

    tables: Float[np.ndarray, "chain draw width width+1"]
    scaling: Scaling

    def of(self, weights: Float[np.ndarray, "sum coef"]) -> list[Mixture]:
        """For weighted sums of the coefficients, in the user's units."""
        coefs, scaled = weights.shape[1], self.scaling.scale * weights @ self.scaling.basis
        own = self.tables.transpose(2, 3, 0, 1)[:coefs]
        table = np.empty((coefs, coefs + 1 + len(weights), *own.shape[2:]))
        table[:, :coefs], table[:, coefs] = own[:, :coefs], own[:, -1]
        table[:, coefs + 1 :] = scaled.T[..., None, None]
        # `linear.eliminated`, but in place: in NumPy it, or solve, takes several times as long.
        for k in range(coefs):
            row = table[k, k:]
            row -= np.einsum("e...,ec...->c...", table[:k, k], table[:k, k:])
            row /= np.sqrt(row[0])
        centre, sums = table[:, coefs, None], table[:, coefs + 1 :]
        means = (centre * sums).sum(0) + (weights @ self.scaling.offset)[:, None, None]
        return list(map(Mixture, means, np.sqrt((sums**2).sum(0))))
