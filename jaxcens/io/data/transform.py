"""Monotone transforms of the response, which apply to its limits too and can be undone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Step = tuple[str, Any]
Transform = tuple[Step, ...]

# After a logarithm, these tell the model to take a power of it; see `box_cox`.
MARKERS = ("centre", "boxcox")

_Function = Callable[[np.ndarray, float], np.ndarray]
_STEPS: dict[str, tuple[_Function, _Function]] = {
    "add": (lambda x, c: x + c, lambda x, c: x - c),
    "multiply": (lambda x, c: x * c, lambda x, c: x / c),
    "log": (lambda x, base: np.log(x) / math.log(base), lambda x, base: np.exp(x * math.log(base))),
    "power": (lambda x, c: x**c, lambda x, c: np.maximum(x, 0) ** (1 / c)),
    **dict.fromkeys(MARKERS, (lambda x, _: x, lambda x, _: x)),
}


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
