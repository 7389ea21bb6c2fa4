"""Monotone transforms of the response, which apply to its limits too and can be undone."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

Step = tuple[str, Any]
Transform = tuple[Step, ...]

# After a logarithm, these tell the model to take a power of it; see `BoxCox`.
MARKERS = ("centre", "boxcox")

_Function = Callable[[np.ndarray, float], np.ndarray]
_STEPS: dict[str, tuple[_Function, _Function]] = {
    "add": (lambda x, c: x + c, lambda x, c: x - c),
    "multiply": (lambda x, c: x * c, lambda x, c: x / c),
    "log": (lambda x, base: np.log(x) / math.log(base), lambda x, base: np.exp(x * math.log(base))),
    "power": (lambda x, c: x**c, lambda x, c: np.maximum(x, 0) ** (1 / c)),
    **dict.fromkeys(MARKERS, (lambda x, _: x, lambda x, _: x)),
}
_SLOPES: dict[str, Callable[..., Any]] = {
    "multiply": lambda _, c: c,
    "log": lambda x, base: 1 / (x * math.log(base)),
    "power": lambda x, c: c * x ** (c - 1),
}
Values = Float[np.ndarray, "*sample row"]
Powers = Any  # one for each sample, or None if the power is not estimated


def forward(step: Step, values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return _STEPS[step[0]][0](values, step[1])


def apply(transform: Transform, values: np.ndarray) -> np.ndarray:
    for step in transform:
        values = forward(step, values)
    return values


def undo(transform: Transform, values: np.ndarray) -> np.ndarray:
    """Back to the units of the user's file."""
    for name, constant in reversed(transform):
        with np.errstate(over="ignore"):
            values = _STEPS[name][1](values, constant)
    return values


def log_slope(transform: Transform, values: np.ndarray) -> np.ndarray:
    """What turns a log density at these transformed values into one in the units of the file.

    It is 0 where the slope is not finite, as for the square root of zero.
    """
    total = np.zeros(np.shape(values))
    with np.errstate(all="ignore"):
        for name, constant in reversed(transform):
            values = undo(((name, constant),), values)
            total += np.log(np.abs(_SLOPES.get(name, lambda *_: 1.0)(values, constant)))
    return np.where(np.isfinite(total), total, 0)


def log_base(transform: Transform) -> float | None:
    """The base, if a change in the transformed response is a ratio in the original one."""
    if transform and transform[-1][0] == "log":
        plain = all(name == "multiply" and c > 0 for name, c in transform[:-1])
        return transform[-1][1] if plain else None
    return None


def has_power(transform: Transform) -> bool:
    return "boxcox" in dict(transform)


def reverses(transform: Transform) -> bool:
    """Whether a left limit on the fitted scale is a right one in the file."""
    return sum(name == "multiply" and c < 0 for name, c in transform) % 2 == 1


def is_linear(transform: Transform) -> bool:
    return all(name in ("add", "multiply") for name, _ in transform)


def mean_undone(transform: Transform, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The mean, in the units of the file, of what is normal on the fitted scale."""
    if is_linear(transform):
        return undo(transform, mean)
    if is_linear(transform[:-1]) and transform[-1][0] == "log":
        scale = math.log(transform[-1][1])
        exponent = (mean if scale == 1 else scale * mean) + variance * scale**2 / 2
        with np.errstate(over="ignore"):
            return undo(transform[:-1], np.exp(exponent))
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    each = zip(nodes, weights / weights.sum(), strict=True)
    return sum((w * undo(transform, mean + z * np.sqrt(variance)) for z, w in each), 0 * mean)


def power_of_logs(logs: Any, centre: Any, power: Any, xp: Any = np) -> Any:
    """z. An open end stays open. `xp` is NumPy or `jax.numpy`."""
    power, finite = power + 1e-10 * (power == 0), xp.isfinite(logs)  # which keeps its gradient
    z = centre + xp.expm1(power * (xp.where(finite, logs, centre) - centre)) / power
    return xp.where(finite, z, logs)


class BoxCox(NamedTuple):
    """Box and Cox's power, from the logarithms that the data hold to the scale of the model.

        z = c + ((y / g)^λ - 1) / λ,    c = log g

    g is the geometric mean, so z is close to log y round the middle of the data, whatever λ is.
    The default is no transform.

    Under a positive power, every z below that of y = 0 means zero. A negative power would reach
    an infinite y, so above `top`, where there are no data, z goes on as a line in log y.
    """

    centre: float = 0.0
    power: float | None = 0.0  # None where it is estimated
    top: float = np.inf

    @classmethod
    def of(cls, transform: Transform, logs: Values, limits: Values) -> "BoxCox":
        steps = dict(transform)
        if "boxcox" not in steps or np.isnan(logs).all():
            return cls()
        top = limits[np.isfinite(limits)].max()
        return cls(steps.get("centre", float(np.nanmean(logs))), steps["boxcox"], float(top))

    def _power(self, powers: Powers) -> Any:
        power: Any = self.power if powers is None else np.asarray(powers)[..., None]
        return np.where(power == 0, 1e-20, power)

    def _least_slope(self, power: Any) -> Any:
        """Of z in log y."""
        return np.where(power < 0, np.exp(-np.abs(power) * (self.top - self.centre)), 0)

    def from_logs(self, logs: Values, powers: Powers) -> Values:
        return logs if self.power == 0 else power_of_logs(logs, self.centre, self._power(powers))

    def to_logs(self, z: Values, powers: Powers) -> Values:
        if self.power == 0:
            return z
        power = self._power(powers)
        rise, least = power * (z - self.centre), self._least_slope(power)
        beyond = np.where(least > 0, np.minimum(rise + 1 - least, 0), 0) / np.maximum(least, 1e-30)
        with np.errstate(divide="ignore"):
            return self.centre + (np.log1p(np.maximum(rise, least - 1)) + beyond) / power

    def log_mean(self, mean: Values, variance: Values, powers: Powers) -> Values:
        """log E[y] for a normal z, by Laplace's method. It is exact for the logarithm."""
        power = self._power(powers)
        at_mean, least = 1 + power * (mean - self.centre), self._least_slope(power)
        # The slope of z in log y, where y times the normal density is greatest.
        slope = (at_mean + np.sqrt(np.maximum(at_mean**2 + 4 * power * variance, 0))) / 2
        slope = np.maximum(slope, np.maximum(least, 1e-9))
        shift = variance / slope
        curvature = np.maximum(1 + power * shift / slope * (slope > least), 0.5)
        bend = np.maximum(1 - 1 / curvature, 0)
        next_order = power * bend**2 * (5 / 6 * bend - 3 / 4)
        peak = self.to_logs(mean + shift, powers)
        return peak - (shift / slope + np.log(curvature)) / 2 + next_order
