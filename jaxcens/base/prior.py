"""Priors, as the user states them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcens.base.arguments import require_number
from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError, listed

PerCoefficient = float | Sequence[float] | Mapping[str, float]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Prior:
    """A prior, in the units of the response as fitted. The default is the paper's.

    Args:
        beta_mean: The mean of a normal prior on β: one number, one for each coefficient with the
            intercept first, or a dict by name.
        beta_sd: Its sd, in the same forms. An infinite sd is flat.
        beta_covariance: A full matrix, in place of `beta_sd`.
        conjugate: Multiply β's prior covariance by σ², which gives the normal-inverse-gamma prior.
        sigma2_shape: The shape of an inverse gamma prior on σ².
        sigma2_scale: Its scale. With both at zero, the prior is 1 / σ².
        rho_mean: The mean of a normal prior on ρ, cut to where it is stationary: one number, or one
            for each lag.
        rho_sd: Its sd, in the same forms. By default ρ is uniform there.
        theta_mean: The same for a moving average's θ, cut to where it is invertible.
        theta_sd: Its sd.
        nu_shape: The shape of a gamma prior on the degrees of freedom, ν or `noise_nu`, cut to
            above 2. The default is Juárez and Steel's.
        nu_rate: Its rate.
        tau_median: The median of a log-normal prior on τ. By default it is the median gap.
        tau_log_sd: The sd of log τ.
        group_sd_scale: The scale of a half-Cauchy prior on the sd of pooled intercepts, and of each
            smooth's curves. By default it is the sd of the least-squares residuals.
        limit_range: The ends of a uniform prior on an unknown limit.
        slow_tau_median: The median of a log-normal prior on the slow process's time scale. By
            default it is two years, or a fifth of the record where the times are not dates.
        slow_tau_log_sd: The sd of its logarithm.
        slow_share_shape: a, where that process's share of the variance is Beta(a, 3).
        power_mean: The mean of a normal prior on a Box-Cox power.
        power_sd: Its sd.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> fit = jc.fit(sim.y, prior=jc.Prior(beta_mean=2, beta_sd=0.5))
    """

    beta_mean: PerCoefficient = 0.0
    beta_sd: PerCoefficient = np.inf
    beta_covariance: Sequence[Sequence[float]] | None = None
    conjugate: bool = False
    sigma2_shape: float = 0.0
    sigma2_scale: float = 0.0
    rho_mean: float | Sequence[float] = 0.0
    rho_sd: float | Sequence[float] | None = None
    theta_mean: float | Sequence[float] = 0.0
    theta_sd: float | Sequence[float] | None = None
    nu_shape: float = 2.0
    nu_rate: float = 0.1
    tau_median: float | None = None
    tau_log_sd: float = 2.0
    group_sd_scale: float | None = None
    limit_range: Sequence[float] = (-np.inf, np.inf)
    slow_tau_median: float | None = None
    slow_tau_log_sd: float = 0.5
    slow_share_shape: float = 1.0
    power_mean: float = 0.25
    power_sd: float = 0.5

    def __post_init__(self) -> None:
        # Plain lists and floats compare and save as they are.
        for name in ("beta_mean", "beta_sd", "beta_covariance", "limit_range"):
            value = getattr(self, name)
            if isinstance(value, Mapping):
                by_name = {k: as_floats(name, v).item() for k, v in value.items()}
                object.__setattr__(self, name, by_name)
            elif value is not None:
                object.__setattr__(self, name, as_floats(name, value).tolist())
        for lags in ("rho", "theta"):
            self._check_lags(f"{lags}_mean", f"{lags}_sd")
        proper = self.sigma2_shape or self.sigma2_scale
        inverse_gamma = ("sigma2_shape", "sigma2_scale") if proper else ()
        scales = "tau_median", "tau_log_sd", "group_sd_scale", "slow_tau_median", "slow_tau_log_sd"
        others = "slow_share_shape", "nu_shape", "nu_rate", "power_sd", "power_mean"
        for name in (*inverse_gamma, *scales, *others):
            value = getattr(self, name)
            if value is not None:
                least = -np.inf if name == "power_mean" else 0
                object.__setattr__(self, name, require_number(name, value, least))
        if np.shape(self.limit_range) != (2,) or not self.limit_range[0] < self.limit_range[1]:
            raise InputError(f"limit_range is {self.limit_range}; give (lowest, highest).")
        if self.beta_covariance is not None and self.beta_sd != np.inf:
            raise InputError("The prior has both beta_sd and beta_covariance; give one of them.")
        if self.conjugate and self.beta_covariance is None and self.beta_sd == np.inf:
            raise InputError("A conjugate prior needs a spread; give beta_sd or beta_covariance.")

    def _check_lags(self, of_mean: str, of_sd: str) -> None:
        for name, least in ((of_mean, -np.inf), (of_sd, 0)):
            value = getattr(self, name)
            if value is not None or name == of_mean:
                each = [require_number(name, one, least) for one in np.ravel(value).tolist()]
                object.__setattr__(self, name, each if np.ndim(value) else each[0])
        if getattr(self, of_sd) is None and np.any(getattr(self, of_mean)):
            raise InputError(f"{of_mean} needs a spread; give {of_sd} too.")

    def up_to(self, order: int, ma: int) -> "Prior":
        """Without the entries of later lags."""
        most = {"rho_mean": order, "rho_sd": order, "theta_mean": ma, "theta_sd": ma}
        lists = {name: getattr(self, name) for name in most if np.ndim(getattr(self, name))}
        return dataclasses.replace(self, **{k: values[: most[k]] for k, values in lists.items()})

    def stated(self) -> dict[str, Any]:
        """The fields that differ from the default."""
        default = vars(Prior())
        return {name: value for name, value in vars(self).items() if value != default[name]}

    def mean(self, names: Sequence[str]) -> Float[np.ndarray, " coef"]:
        mean = _by_coefficient("beta_mean", self.beta_mean, names, 0.0)
        if not np.isfinite(mean).all():
            raise InputError(f"beta_mean is {self.beta_mean}; give finite numbers.")
        return mean

    def precision(self, names: Sequence[str]) -> Float[np.ndarray, "coef coef"]:
        if self.beta_covariance is None:
            sd = _by_coefficient("beta_sd", self.beta_sd, names, np.inf)
            if not (sd > 0).all():
                raise InputError(f"beta_sd is {self.beta_sd}; give positive numbers.")
            return np.diag(sd**-2.0)
        covariance = np.array(self.beta_covariance)
        square = covariance.shape == (len(names),) * 2
        symmetric = square and np.allclose(covariance, covariance.T, atol=0)
        if not symmetric or not np.linalg.eigvalsh(covariance).min() > 0:
            raise InputError(
                "beta_covariance must be symmetric and positive definite, with a row for each of "
                f"{listed(names, 20)}."
            )
        return np.linalg.inv(covariance)

    def is_flat(self, names: Sequence[str]) -> np.ndarray:
        return np.diag(self.precision(names)) == 0


def _by_coefficient(name: str, value: Any, names: Sequence[str], default: float) -> np.ndarray:
    if isinstance(value, Mapping):
        unknown = set(value) - set(names)
        if unknown:
            raise InputError(
                f"{name} names {listed(sorted(unknown))}; choose from {listed(names, 20)}."
            )
        value = [value.get(coefficient, default) for coefficient in names]
    if np.shape(value) not in ((), (len(names),)):
        raise InputError(
            f"{name} has {np.size(value)} entries; give one, or one for each of "
            f"{listed(names, 20)}."
        )
    return np.broadcast_to(np.array(value, float), len(names))
