"""Piles of equal values, as when a limit or half of it is written in place of a non-detect."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxcens.io.data import transform
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censoring import PILE
from jaxcens.io.data.rounding import decades_of, last_place

Values = Float[np.ndarray, " row"]
Positions = Int[np.ndarray, " tied"]
_TIMES = 3  # a pile holds this many times the ties that rounding makes next to it
_CHANCE = 1e-5  # that rounding alone would put so many rows on one value
_STEPS = 4  # of rounding, between a pile and the typical value beside it
_SHARE = 0.04  # of a series' measured rows, in a pile that is not at its end
_CANDIDATES, _MARGIN = 12, 4  # values that are tried; and rows looked at on each side of a period


class Pile(NamedTuple):
    value: float
    sign: int  # 1 for the lowest value of its period, and -1 for the highest
    rows: Positions
    at_end: bool = False  # of the whole series, as a floor or a ceiling would be
    limit: float = np.nan  # that the value stands for

    def __str__(self) -> str:
        return f"{'<' if self.sign > 0 else '>'}{self.limit:.6g}"


def piles_in(y: Censored) -> list[Pile]:
    """In the file's units. The rows are in order of group and time."""
    measured, values = np.flatnonzero(y.measured), y.untransformed
    levels, counts = np.unique(values[measured], return_counts=True)
    if len(levels) < 2 or counts.max() < PILE:
        return []
    x = values[measured]
    found = _nothing_else(x, levels, counts) or list(_of_periods(x, levels, counts))
    for sign in (1, -1):
        end, nearest = levels[::sign][0], counts[::sign]
        high = len(levels) > 2 and nearest[0] >= max(PILE, len(x) / 40, _TIMES * max(nearest[1:4]))
        claimed = [pile for pile in found if pile.value == end]
        if high and all(pile.sign == sign for pile in claimed):
            found, rows = [pile for pile in found if pile.value != end], np.flatnonzero(x == end)
            old_limit = sign < 0 and np.ptp(rows) < len(rows) and not _is_reached(x, rows)
            found.append(Pile(end + 0, 1 if old_limit else sign, rows, not old_limit))
    if not found:
        return []
    found = _with_limits(sorted(found, key=lambda pile: pile.rows[0]), x)
    found = [pile._replace(rows=measured[pile.rows]) for pile in found]
    meant = not y.side_from or np.allclose(levels, levels.round(), 1e-9)
    return [pile for pile in found if not (meant and _beside_its_limit(pile, y, values))]


def _nothing_else(x: Values, levels: Values, counts: np.ndarray) -> list[Pile]:
    """Long runs of a few values, too far apart to be steps of rounding."""
    changes, runs = np.count_nonzero(np.diff(x)), levels[counts >= PILE]
    few = len(levels) <= 5 and changes < min(2 * len(levels) - 1, len(x) / PILE)
    if not (few and len(runs) > 1 and runs[0] > 0 and (runs[1:] / runs[:-1]).min() > 1.9):
        return []
    return [Pile(value, 1, np.flatnonzero(x == value)) for value in runs]


def _of_periods(x: Values, levels: Values, counts: np.ndarray) -> Iterator[Pile]:
    if counts.max() < _SHARE * len(x):
        return
    usual = np.median(sliding_window_view(np.pad(counts, 3), 7), 1)
    likely = np.flatnonzero((counts >= max(PILE, _SHARE * len(x))) & (counts >= 2 * usual))
    for place in likely[np.argsort(-counts[likely], kind="stable")][:_CANDIDATES]:
        value, gaps = levels[place], np.diff(levels)
        sides = [side for side in (gaps[:place][-8:], gaps[place:][:8]) if len(side) >= 4]
        step = max(_last_figure(levels, value), *map(_grid, sides or [gaps]))
        low, high = (_piled(sign * x, sign * value, step) for sign in (1, -1))
        peak = len(high) and place == len(levels) - 1 and _is_reached(x, high)
        ceiling = len(high) > len(low) or (peak and len(high) == len(low))
        rows = high if ceiling else low
        if 3 * len(rows) >= 2 * counts[place]:
            yield Pile(value + 0, -1 if ceiling else 1, rows)


def _is_reached(x: Values, run: Positions) -> bool:
    """A bare run of the highest value may be an old limit. A ceiling is reached on the way."""
    beside = np.append(x[: run[0]][-3:], x[run[-1] + 1 :][:3])
    others = np.delete(x, run)
    ties = (others == beside[:, None]).sum(1).max() > 2  # the next limit's run
    return bool((others <= beside[:, None]).mean() > 0.78 and not ties)


def _grid(gaps: Values) -> float:
    """The least of the gaps between values, if it may be the step of a grid; or else less."""
    multiples = gaps / gaps.min()
    return float(gaps.min() / (1 if np.allclose(multiples, multiples.round(), 0, 0.05) else 5))


def _last_figure(levels: Values, value: float) -> float:
    """The step of rounding at `value`, if all have the same few significant figures."""
    if not value:
        return 0.0
    own = np.append(levels[levels != 0], value)
    sizes = decades_of(own)
    return last_place(own / sizes) * float(sizes[-1])


def _piled(
    x: Values, value: float, step: float, start: int = 0, stop: int | None = None
) -> Positions:
    """The ties at `value`, in the periods in which it is a floor that rounding does not explain."""
    from scipy.special import betainc

    # The period with most ties, in which a lower value, such as an estimate, costs two of them.
    score = np.append(0, np.cumsum((x == value)[start:stop] - 2.0 * (x < value)[start:stop]))
    end = int(np.argmax(score - np.minimum.accumulate(score)))
    rows = start + np.flatnonzero(x[start : start + end] == value)
    rows = rows[rows >= start + np.argmin(score[: end + 1])]
    if len(rows) < PILE:
        return rows[:0]
    inside = x[rows[0] : rows[-1]]
    near = np.unique(inside[inside > value], return_counts=True)[1][:3].max(initial=1)
    around = x[max(rows[0] - _MARGIN, 0) : rows[-1] + _MARGIN + 1]
    others = np.abs(around[around != value] - value)
    # An early period may be rounded more coarsely, and a bare run may then be one step of that.
    coarse = last_place(inside) if (inside != value).sum() > 2 else 0
    bare = min(last_place(np.array([value])), abs(value) / 4) / _STEPS
    steps = np.median(others) / max(step, coarse or bare)
    # Half of the others lie on that many steps, so each step has its share of them.
    chance = betainc(len(rows), len(others) / 2 + 1, 1 / (steps + 1))
    if len(rows) < _TIMES * near or steps < _STEPS or chance > _CHANCE:
        return rows[:0]
    before, after = (
        _piled(x, value, step, start, rows[0]),
        _piled(x, value, step, rows[-1] + 1, stop),
    )
    return np.concatenate([before, rows, after])


def _with_limits(piles: list[Pile], x: Values) -> list[Pile]:
    """A value is half its limit, or the limit over √2, if its period has nothing between them."""
    floors = [pile for pile in piles if pile.sign > 0 and pile.value > 0]
    ratios = np.concatenate([[], *(x[p.rows[0] : p.rows[-1]] / p.value for p in floors)])
    ratios, factor = np.unique(ratios[ratios > 1]), 1.0
    if floors and not (ratios < 1.99).any():
        near = ratios[ratios < 4]
        fine = not np.allclose(near, near.round())  # whole multiples skip that gap anyway
        quarters = any(f"{pile.value:e}".startswith("2.50") for pile in floors)
        factor = 2 if quarters or fine else 1
    roots = [pile.value * 2**0.5 / _rounded(pile.value * 2**0.5, 1) for pile in floors]
    if floors and not (ratios < 1.4).any() and np.allclose(roots, 1, atol=0.012):
        uneven = all(_rounded(pile.value, 1) != _rounded(pile.value, 9) for pile in floors)
        factor = 2**0.5 if uneven else factor

    def limit(pile: Pile) -> float:
        scaled = pile.value * (factor if pile.sign > 0 and pile.value > 0 else 1)
        return _rounded(scaled, 1 if scaled != pile.value and factor < 2 else 12)

    return [pile._replace(limit=limit(pile)) for pile in piles]


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def _beside_its_limit(pile: Pile, y: Censored, values: Values) -> bool:
    """A file that writes both 5 and <5 in one period means each, as counts of colonies do."""
    left = (pile.sign > 0) != transform.reverses(y.transform)
    censored = (y.left if left else y.right) & ~y.unknown_limit
    marked = np.flatnonzero(censored & np.isclose(values, pile.value, 1e-6, 0))
    if not len(marked):
        return False
    return (len(marked) < PILE and len(pile.rows) < 10) or (
        marked[0] < pile.rows[-1] and pile.rows[0] < marked[-1]
    )


def with_piles_censored(y: Censored, order: Int[np.ndarray, " row"]) -> Censored:
    """`y` has no transform, and `order` sorts it by group and time."""
    while piles := piles_in(y.take(order)):
        lower, upper = y.lower.copy(), y.upper.copy()
        for pile in piles:
            rows = order[pile.rows]
            lower[rows] = -np.inf if pile.sign > 0 else pile.limit
            upper[rows] = pile.limit if pile.sign > 0 else np.inf
        each = ", ".join(f"{pile.value:.6g} as {pile} ({len(pile.rows):,})" for pile in piles)
        y = y.changed(lower=lower, upper=upper).noted(
            f"Runs of equal values were censored: {each}."
        )
        y.side_from = ""  # the piles have shown their side
    return y
