"""Signs that the data were misread, whatever layout they came in."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxcens.base.errors import Finding, as_argument, counted, listed
from jaxcens.base.rows import name_rows
from jaxcens.io.data import transform
from jaxcens.io.data.censoring import PILE
from jaxcens.io.data.domain import as_missing, is_code
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.piles import piles_in
from jaxcens.io.text.cells import PLACEHOLDERS
from jaxcens.io.text.vocabulary import as_options

Values = Float[np.ndarray, " row"]
_FEWEST = 5  # measured values; fewer show nothing
_JUMP, _GAP = 2.5, 1.5  # in powers of ten: between two levels, and between their nearest values
_WINDOW = 5
_STRAY = 0.02  # of the rows. So few count for little as outliers, wherever they should lie.
_OLD_LIMIT = 30  # times the median; an older method's limit may well lie below that


def doubts_of_data(data: Observations, outliers: bool = False) -> Iterator[Finding]:
    """`outliers` says that the model allows for them."""
    y = data.y
    if y.measured.sum() < _FEWEST:
        return
    values = y.untransformed
    left, right = (y.right, y.left) if transform.reverses(y.transform) else (y.left, y.right)
    for sign, rows in ((1, left & ~y.unknown_limit), (-1, right & ~y.unknown_limit)):
        yield from _misplaced_limits(data, sign * values, rows, sign)
    yield from doubts_of_ties(data)
    yield from _negative_limits(data, values, left & ~y.unknown_limit)
    yield from _jumps(data, values, outliers)


def _share_distinct(values: Values) -> float:
    return len(np.unique(values)) / len(values)


def _misplaced_limits(
    data: Observations, values: Values, rows: np.ndarray, sign: int
) -> Iterator[Finding]:
    """For left limits; right ones come mirrored."""
    if not rows.any():
        return
    side, other, beyond = ("left", "right", "above") if sign > 0 else ("right", "left", "below")
    measured, limits = np.sort(values[data.y.measured]), values[rows]
    passed = np.searchsorted(measured, limits) / len(measured)
    varied = rows.sum() >= _FEWEST and _share_distinct(limits) > 0.5
    side_from = data.y.side_from
    varied &= side_from in ("flag", "detection")
    # Limits that vary censor the values past each of them, so an old one may lie beyond the rest.
    stated = np.unique(np.fmax(data.y.floor, data.y.ceiling)[~data.y.missing])
    assumed = side_from == "flag" or (side_from == "limit" and np.isfinite(stated).sum() < 2)
    if varied and (passed.mean() > 0.85 or passed.mean() > 0.6 > 2 * _share_distinct(measured)):
        yield Finding(
            "flags",
            f"The flag looks inverted: the {counted(int(rows.sum()), f'{side}-censored row')} have "
            f"varied values that lie {beyond} the measured ones.",
            f"If yes means detected, say so, as in {as_options({'yes': 'measured', 'no': side})}.",
        )
        return
    far = passed >= 0.9
    if far.mean() < 0.5:
        far = passed == 1
    typical = sign * np.median(measured)
    if not assumed and typical > 0:
        far &= limits > _OLD_LIMIT * typical if sign > 0 else -limits < typical / _OLD_LIMIT
    # Each group has its own level, so its limits are judged against its own values.
    if far.any() and data.group_names:
        highest = np.full(len(data.starts), -np.inf)
        np.maximum.at(highest, data.group[data.y.measured], values[data.y.measured])
        far &= limits >= highest[data.group[rows]]
    if far.any():
        flip = f"; if these rows are {other}-censored, pass side={other!r} (--side {other})"
        check = " and that the flag is not inverted" if side_from == "flag" else ""
        check += flip if assumed else ""
        # A few high limits, as of diluted samples or an old method, only say little.
        flipped = assumed and far.mean() > 0.9 and far.sum() > 1
        misread = sign > 0 and limits[far].min() > 10**_JUMP * np.median(measured) > 0
        yield Finding(
            "limits",
            f"The {side} limit lies {beyond} nearly all measured values in "
            f"{name_rows(data.source[rows][far])}: it is {sign * limits[far][0]:.6g}, and their "
            f"median is {typical:.6g}.",
            f"Check the limit's unit{check}.",
            withholds=bool(flipped or misread),
        )


def _negative_limits(data: Observations, values: Values, left: np.ndarray) -> Iterator[Finding]:
    measured = np.sort(values[data.y.measured])
    # A series that does go below zero would have values between the limit and the lowest ones.
    spread = measured[min(5, len(measured) // 4)] - measured[0]
    rows = left & ((values < 0) | (values == 0) & (values[left] > 0).any())
    rows &= measured[0] - values > spread
    if measured[0] > 0 and rows.any():
        yield Finding(
            "limits",
            f"The limit is {values[rows][0]:.6g} in {name_rows(data.source[rows])}, but every "
            "measured value is positive. A negative or zero limit is often a code for one that is "
            "not known, or a minus sign written for '<'.",
            "Give the true limit as floor= (--floor).",
        )


def _code_at_end(data: Observations, values: Values, sign: int) -> Iterator[Finding]:
    measured = sign * values[data.y.measured]
    levels, counts = np.unique(measured, return_counts=True)
    if len(levels) < 3:
        return
    piled = counts[0] >= max(PILE, 0.025 * len(measured), 3 * counts[1:4].max())
    value = sign * levels[0] + 0
    apart = levels[0] < 0 and levels[1] > (-1e-300 if sign > 0 else levels[0] / 3)
    if apart and (is_code(value) or (piled and sign > 0 and value == round(value))):
        rows = data.source[data.y.measured][measured == levels[0]]
        end = "minimum" if sign > 0 else "maximum"
        message = f"The {end}, {value:.7g}, lies apart from the other values, in {name_rows(rows)}."
        # Reading the cells has warned of the commonest codes.
        known = np.isclose(value, PLACEHOLDERS).any()
        yield Finding("ties", "" if known else message, as_missing([value]))


def doubts_of_ties(data: Observations) -> Iterator[Finding]:
    """A code at one end, or else piles that look like limits."""
    values = data.y.untransformed
    codes = {sign: list(_code_at_end(data, values, sign)) for sign in (1, -1)}
    yield from (found for each in codes.values() for found in each if found.cause)
    piles = [pile for pile in piles_in(data.y) if not (pile.at_end and codes[pile.sign])]
    if not piles or data.ties_explained:
        return
    if data.numbers_serve and all(
        pile.at_end and pile.limit == float(f"{pile.value:.12g}") for pile in piles
    ):
        for pile in piles:
            end, edge = ("minimum", "floor") if pile.sign > 0 else ("maximum", "ceiling")
            level = f"{pile.value:.12g}"
            yield Finding(
                "ties",
                f"{len(pile.rows):,} measured rows are tied at the {end}, {level}, which is likely "
                f"a limit.",
                f"If it is a {edge}, censor them: {edge}={level} (--{edge} {level}). If "
                "it stands for values past another limit, give that one instead.",
            )
        return
    runs = listed(f"{len(pile.rows):,} at {pile.value:.6g}" for pile in piles)
    rows = name_rows(np.sort(data.source[np.concatenate([pile.rows for pile in piles])]))
    how = "flag them" if data.labels is None else f"pass {as_argument('substituted', True)}"
    yield Finding(
        "ties",
        f"Runs of equal values are tied at an end of their period's range, and are likely limits "
        f"written as results: {runs}, in {rows}. A limit that changes then passes for a trend.",
        f"To read them as {listed(piles)}, {how}.",
    )


def _jumps(data: Observations, values: Values, outliers: bool) -> Iterator[Finding]:
    rows = np.flatnonzero(data.y.measured & (values != 0))
    if len(rows) < _FEWEST or values[rows].min() < 0:
        return
    size = np.log10(values[rows])
    if np.ptp(size) < _JUMP:
        return
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(data.group[rows])) + 1):
        found = len(part) >= _FEWEST and (_step(size[part]) or _two_levels(size[part]))
        if found:
            place, powers = found
            apart = (np.abs(size[part] - np.median(size[part])) > _GAP).sum()
            yield Finding(
                "jumps",
                f"The values jump about {float(f'{10**powers:.1g}'):,.0f} times at "
                f"{name_rows(data.source[rows[part[[place]]]])}, as they would if the unit or the "
                "decimal mark changed.",
                "Convert them to one unit, or name the column of units (unit=, --unit).",
                withholds=not (outliers and apart <= max(1, _STRAY * len(part))),
            )
            return


def _step(size: Values) -> tuple[int, float] | None:
    """Where the level changes for good, and by how many powers of ten."""
    for place in np.flatnonzero(np.abs(np.diff(size)) >= _GAP) + 1:
        if _WINDOW <= place <= len(size) - _WINDOW:
            sides = sliding_window_view(size, _WINDOW)[[place - _WINDOW, place]]
            low, high = sorted(sides, key=np.median)
            powers = np.median(high) - np.median(low)
            if powers >= _JUMP and high.min() - low.max() >= _GAP - 0.5:
                return int(place), float(powers)
    return None


def _two_levels(size: Values) -> tuple[int, float] | None:
    """Rows on another scale, wherever they lie."""
    ordered = np.sort(size)
    cut = int(np.diff(ordered).argmax()) + 1
    low, high = ordered[:cut], ordered[cut:]
    # Values that can come near zero leave wide gaps among the smallest by chance.
    by_chance = len(low) < 3 and len(low) < len(high) and np.ptp(high) > _GAP
    powers = np.median(high) - np.median(low)
    if high[0] - low[-1] < _GAP or powers < _JUMP or by_chance:
        return None
    fewer = size <= low[-1] if len(low) < len(high) else size >= high[0]
    return int(fewer.argmax()) or int(fewer.argmin()), float(powers)
