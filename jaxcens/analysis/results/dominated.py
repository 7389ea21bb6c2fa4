"""Means that a few draws decide."""

import numpy as np
from jaxtyping import Bool, Float

NOTE = "A mean that a few extreme draws would decide is left out, with its sd; use the median."


def is_dominated(draws: Float[np.ndarray, "quantity sample"]) -> Bool[np.ndarray, " quantity"]:
    """Whether one draw in 400 holds a third of the total distance from the median."""
    count = draws.shape[1]
    if count < 100:
        return ~np.isfinite(draws).all(1)
    few = max(count // 400, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        distance = np.abs(draws - np.median(draws, 1, keepdims=True))
        extreme = np.partition(distance, -few, 1)[:, -few:].sum(1)
        return ~np.isfinite(extreme) | (extreme > distance.sum(1) / 3)


def moments(
    draws: Float[np.ndarray, "quantity sample"], blank: Bool[np.ndarray, " quantity"], ddof: int = 0
) -> dict[str, np.ndarray]:
    kept = np.where(blank[:, None], np.nan, draws)
    with np.errstate(over="ignore"):
        sd = kept.std(1, ddof=ddof) if draws.shape[1] > ddof else np.full(len(draws), np.nan)
    return {"mean": kept.mean(1), "sd": sd}
