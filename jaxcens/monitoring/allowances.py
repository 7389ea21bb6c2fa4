"""Two things that bias a trend unless the model has them: coarse rounding and a changing spread."""

import dataclasses

import numpy as np

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import listed
from jaxcens.io.data import transform
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations, Side
from jaxcens.io.data.piles import piles_in
from jaxcens.io.data.rounding import unrounded
from jaxcens.monitoring.quick_fit import QuickFit, trend_place

_COARSE = 0.75  # a step of rounding, in sds of the errors
_FEWEST = 10  # uncensored values, to show a change in their spread
_PLAIN, _LIKELY = 12, 4  # twice the log likelihood ratio for such a change
_CLEAR = 2.5  # a trend, in standard errors
_SOME, _MOSTLY = 0.3, 0.65  # censored shares from which a spread biases a trend, and mimics one


def as_rounded(quick: QuickFit) -> Censored | None:
    """The response as intervals, where their width matters."""
    y = quick.data.y
    levels = np.unique(transform.undo(y.transform, y.recorded[y.measured]))
    if len(levels) == y.measured.sum() or y.unknown_limit.any():
        return None
    wide = unrounded(y, np.arange(len(y)))
    widths = (wide.upper - wide.lower)[y.measured]
    if np.sqrt(np.mean(widths**2)) < _COARSE * quick.fit.sd[0] or piles_in(y):
        return None
    if len(levels) + (y.left.any() or y.right.any()) > 2:
        return wide
    doubt(
        "rounding",
        f"The values are all {listed(f'{level:.6g}' for level in levels)}, which can show the "
        "direction of a trend but not its size. Use the results as they were before rounding.",
    )
    return None


def spread_matters(quick: QuickFit) -> bool:
    """Whether the errors' sd plainly changes, or may change enough to move the trend.

    Where most values are censored, the few above the limit are fewer both when the level falls and
    when the spread shrinks. A clear trend must then hold under either account.
    """
    shown = (1 - quick.censored) * len(quick.years)
    if shown < _FEWEST:
        return False
    steady, place = quick.fit, quick.trend
    changing = quick.with_spread((quick.years - quick.years.mean()) / np.ptp(quick.years))
    evidence = 2 * (changing.log_likelihood - steady.log_likelihood) / changing.inflation(-1)
    if evidence * (1 - len(changing.parameters) / len(quick.years)) ** 2 > _PLAIN:  # for few rows
        return True
    if quick.censored < _SOME:
        return False
    before, after = (fit.parameters[place] / steady.error(place) for fit in (steady, changing))
    lost, least = np.sign(before) * (before - after), -0.5 if quick.censored > _MOSTLY else 1.25
    clear = abs(before) > _CLEAR and lost > least
    return bool(clear or (evidence > _LIKELY and abs(lost) > 1))


def doubt_unseen_end(quick: QuickFit) -> None:
    """For a spread that may change. Where nothing is measured, the level is a guess."""
    years, shown = quick.years, quick.years[np.isfinite(quick.upper - quick.lower)]
    early, late = shown[0] - years[0], years[-1] - shown[-1]
    if quick.censored > _MOSTLY and max(early, late) > np.ptp(years) / 4:
        end = f"{'last' if late > early else 'first'} {max(early, late):.1f} years"
        note(
            "spread",
            f"Most values are censored, and all those of the {end}. A change in their spread "
            "would look the same as a trend, so the figure rests on the model. Quote the counts "
            "of detections beside it.",
            brief=end,
        )


def with_changing_spread(data: Observations) -> Observations:
    """As `sigma="~ trend(date)"` would make it."""
    place = trend_place(data)
    side = Side.of((data.names[place],), data.X[:, [place]], centred=True)
    return dataclasses.replace(data, sides={"sigma": side})
