"""Find how values were rounded, and the interval that each stands for."""

import numpy as np
from jaxtyping import Float, Int

from jaxcens.io.data import transform
from jaxcens.io.data.censored import Censored

Values = Float[np.ndarray, " row"]
Bounds = Float[np.ndarray, "2 row"]
AUTO = "auto"
_RUN = 10  # values on a coarser grid, which chance would hardly put there


def last_place(values: Values) -> float:
    """The largest power of ten of which all are multiples, or 0."""
    top = np.abs(values).max()
    if not top:
        return 0.0
    places = 10.0 ** (np.floor(np.log10(top)) - np.arange(7))
    whole = (p for p in places if np.allclose(values / p, np.round(values / p), 0, 1e-6))
    return float(next(whole, 0))


def decades_of(x: Values) -> Values:
    return 10 ** np.floor(np.log10(np.abs(np.where(x, x, 1e-300))) + 1e-9)


def _bounds(x: Values) -> Bounds:
    """The widest that a common step or a count of significant digits allows."""
    step, decades = last_place(x), decades_of(x)
    if step and len(x) >= _RUN:  # of 0.5, say
        step *= np.gcd(np.gcd.reduce(np.round(x / step).astype(int)), 100)
    outward = last_place(x / decades) * decades
    inward = np.where(np.isclose(np.abs(x) / decades, 1), outward / 10, outward)  # 9.5 rounds to 10
    below, above = np.where(x > 0, [inward, outward], [outward, inward])
    return np.array([x - np.maximum(below, step) / 2, x + np.maximum(above, step) / 2])


def _coarser_start(x: Values) -> int:
    """How many of the first values have a digit fewer than the record as a whole."""
    each = [(values, last_place(values)) for values in (x, x / decades_of(x))]
    steps = [values / (10 * place) for values, place in each if place]
    runs = [int(np.argmin(np.abs(values - values.round()) < 1e-6)) for values in steps]
    longest = max(runs, default=0)
    return longest if longest >= _RUN else 0


def bounds_of(x: Values) -> Bounds:
    """For values in order of time. An early or a late period may be coarser than the rest."""
    bounds = _bounds(x)
    for values, ends in ((x, bounds), (x[::-1], bounds[:, ::-1])):
        count = _coarser_start(values)
        if count and len(np.unique(values[:count])) > 1:
            ends[:, :count] = _bounds(values[:count])
    return bounds


def unrounded(y: Censored, order: Int[np.ndarray, " row"]) -> Censored:
    """With each measured value as an interval. `order` sorts the rows by group and time."""
    rows = order[y.measured[order]]
    if not len(rows):
        return y
    values = y.untransformed
    low, high = bounds_of(values[rows])
    # A detected value is not beneath the limit in force, which the nearest non-detects show.
    marked = np.flatnonzero(y.left[order])
    limits = values[order][marked]
    if len(marked):
        after = np.searchsorted(marked, np.flatnonzero(y.measured[order]))
        near = limits[np.clip([after - 1, after], 0, len(marked) - 1)]
        low = np.maximum(low, np.where(near <= values[rows] * (1 + 1e-9), near, -np.inf).min(0))
    lower, upper = y.lower.copy(), y.upper.copy()
    lower[rows], upper[rows] = (transform.apply(y.transform, end) for end in (low, high))
    note = "Each measured value stands for all those that round to it."
    return y.changed(lower=lower, upper=upper).noted(note)
