"""Priors in the data's own units: one to suggest, and a doubt about one that is far from them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.errors import Finding, for_shell, listed
from jaxcens.base.prior import Prior
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.transform import log_base

_WIDE = 10  # a suggested prior's sd, in sds of the data
_FEW = 6  # measured values, which cannot show the spread
_FAR = 4  # sds of the gap between the prior's mean and the data's estimate


class _Rough(NamedTuple):
    """Least squares on the recorded values."""

    beta: Float[np.ndarray, " coef"]
    beta_variance: Float[np.ndarray, " coef"]
    variance: float  # 0 where the fit is exact

    @classmethod
    def of(cls, data: Observations) -> "_Rough":
        seen = ~data.y.missing
        y, size = (data.y.recorded - data.offset)[seen], np.abs(data.X[seen]).max(0)
        solver = np.linalg.pinv(data.X[seen] / size) / size[:, None]
        squares = np.sum((y - data.X[seen] @ (solver @ y)) ** 2)
        # Censoring hides spread.
        share = max((data.y.measured | data.y.interval)[seen].mean(), 0.1)
        variance = squares / max(len(y) - len(size), 1) / share
        variance *= variance > 1e-20 * np.mean(y**2)
        return cls(solver @ y, variance * (solver**2).sum(1), float(variance))


def _short(value: float, digits: int = 2) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e9 else rounded


def _spread(data: Observations) -> float:
    y = data.y.recorded[~data.y.missing]
    if np.ptp(y) > 1e-10 * np.abs(y).max():
        return float(y.std())
    return 1.0 if log_base(data.y.transform) or not y[0] else abs(y[0]) / 10


def slope_sd(data: Observations, column: int) -> float:
    """An effect of one sd of the response for one sd of this predictor."""
    x = data.X[~data.y.missing, column]
    return _short(_spread(data) / (x.std() or np.abs(x).max()))


def _hidden_spread(data: Observations) -> float:
    """Where a few values pass a limit, the recorded ones hardly vary. Their excess says more."""
    y, values = data.y, data.y.recorded
    seen, limits = values[y.measured | y.interval], values[y.left | y.right]
    if not 0 < len(seen) < min(len(limits), _FEW):
        return 0.0
    # Far in a normal tail, a value passes the limit by about 0.4 sds.
    excess = np.abs(seen - np.median(limits)).mean() / 0.4
    base = log_base(y.transform)
    if base:  # natural logarithms of concentrations have an sd near 1
        return float(max(1, np.sqrt(excess * np.log(base))) / np.log(base))
    return float(excess)


def suggested_prior(data: Observations) -> str:
    """A wide proper prior, as a user would pass it."""
    seen, hidden = ~data.y.missing, _hidden_spread(data)
    y, X = (data.y.recorded - data.offset)[seen], data.X[seen]
    spread = max(_spread(data), hidden)
    # Where the prior alone decides, it must stay near the data.
    wide, shape, scale = _WIDE if np.ptp(y) else 2.0, 2.0, _Rough.of(data).variance or spread**2
    deeper = 1
    if hidden:  # a spread that one or two values gave may be far out, and must not count twice
        known = log_base(data.y.transform)
        wide, shape, scale = (0.6, 1, hidden**2 / 4) if known else (2, 0.5, hidden**2 / 40)
        deeper = 5 if known else 15  # the level lies well inside the limit
    constant, mean = np.ptp(X, axis=0) == 0, np.zeros(X.shape[1])
    if constant.any():
        sd = wide * spread / np.where(constant, np.abs(X[0]), X.std(0))
        first = constant.argmax()
        mean[first] = y.mean() / X[0, first]
        sd[first] *= np.sqrt(deeper**2 + np.sum((X.mean(0)[~constant] / X.std(0)[~constant]) ** 2))
    else:
        sd = wide * deeper * (spread + abs(y.mean())) / np.sqrt(np.mean(X**2, 0))
    digits = 2 + int(np.log10(1 + abs(y.mean()) / spread))
    fields = {
        "beta_mean": [_short(value, digits) for value in mean],
        "beta_sd": [_short(value) for value in sd],
        "sigma2_shape": _short(shape),
        "sigma2_scale": _short(scale),
    }
    shown = {name: str(value).replace(" ", "") for name, value in fields.items()}
    python = ", ".join(f"{name}={value}" for name, value in fields.items())
    command = " ".join(f"--prior {for_shell(f'{name}={value}')}" for name, value in shown.items())
    return f"give a proper prior on the data's scale, such as prior=Prior({python}) ({command})"


def doubts_of_prior(data: Observations, prior: Prior) -> Iterator[Finding]:
    proper = ~prior.is_flat(data.names)
    if not (proper.any() or prior.sigma2_scale):
        return
    rough, far = _Rough.of(data), []
    variance = _hidden_spread(data) ** 2 or rough.variance or _spread(data) ** 2
    if proper.any():
        spread = np.diag(np.linalg.inv(prior.precision(data.names)[proper][:, proper]))
        # Four times the variance allows for the autocorrelation and censoring that it ignores.
        spread = spread * (variance if prior.conjugate else 1) + 4 * rough.beta_variance[proper]
        mean, beta = prior.mean(data.names)[proper], rough.beta[proper]
        names = np.array(data.names)[proper]
        far += [
            f"{names[j]} is about {beta[j]:.3g} in the data and {mean[j]:.3g} in the prior"
            for j in np.flatnonzero(np.abs(beta - mean) > _FAR * np.sqrt(spread))
        ]
    if prior.sigma2_scale and rough.variance:
        shape, scale, half = prior.sigma2_shape, prior.sigma2_scale, (~data.y.missing).sum() / 2
        ratio, typical = (scale / variance + half) / (shape + half), scale / (shape + 1)
        if (ratio > 2 and typical > 10 * variance) or (ratio < 0.7 and typical < variance / 100):
            far.append(f"σ² is about {variance:.3g} in the data and {typical:.3g} in the prior")
    if far:
        yield Finding(
            "prior",
            f"The prior is far from the data, and will pull the estimates: {listed(far)}. It is "
            f"in the units of the response as fitted.",
            f"{suggested_prior(data)}.",
            withholds=False,
        )
