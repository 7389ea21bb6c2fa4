"""What would bias a trend: the dates of sampling, coarse rounding and a changing spread."""

import dataclasses

import numpy as np

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import counted, listed
from jaxcens.io.data import transform
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations, Side, sampled_years
from jaxcens.io.data.piles import piles_in
from jaxcens.io.data.rounding import unrounded
from jaxcens.io.data.tobit import ByRow, Matrix
from jaxcens.monitoring.quick_fit import QuickFit, trend_place

_SPANNED, _SAMPLED = 0.7, 0.5  # of a window's years, at least
_EDGE, _DENSER = 6, 1.15  # gaps on each side of a change of pace; and the ratio of the two paces
_FAINT, _SHARP = 2, 3.5  # the t of that change
_UNLIKE = 4.5, 3.7  # at each t, a sum of z scores; 1% of sharp changes reach it by chance
_TOUCHED, _CONFOUNDED = 1.15, 1.8  # how many times the waves multiply the trend's variance


def doubt_window(data: Observations, window: float, latest: float) -> None:
    """`last=window` counts back from `latest`."""
    years = sampled_years(data)
    back = np.unique(np.floor(latest - years))
    if np.isfinite(window) and (
        np.ptp(back) + 1 < _SPANNED * window or len(back) < _SAMPLED * window
    ):
        doubt(
            "years",
            f"Too few of the years asked for have a sample: {len(back)} of the last {window:g}. "
            "The figure is for those years alone, so do not quote it for the whole period.",
            "or choose a period that was sampled throughout (last=, --last).",
            brief=counted(len(back), "year"),
        )


def _change_of_pace(visits: ByRow) -> tuple[int, float]:
    """The visit from which the gaps are most clearly longer or shorter, and Welch's t for that."""
    gaps = np.log(np.diff(visits))
    edge = max(_EDGE, len(gaps) // 10)
    if len(gaps) < 2 * edge:
        return 0, 0
    early = np.arange(edge, len(gaps) - edge + 1)
    sums = np.cumsum([gaps**0, gaps, gaps**2], axis=1)
    count, total, squares = np.stack([sums[:, early - 1], sums[:, -1:] - sums[:, early - 1]], 1)
    means = total / count
    variance = ((squares / count - means**2 + 1e-3) / (count - 1)).sum(0)
    shift = np.abs(means[0] - means[1])
    t = np.where(shift > np.log(_DENSER), shift / np.sqrt(variance), 0)
    return int(early[t.argmax()]), float(t.max())


def _off_schedule(visits: ByRow, routine: ByRow) -> ByRow:
    """For each visit, the signs that it was added: another is close, or nearer to its due date."""
    gap = np.median(np.diff(routine))
    turns = np.cumsum(np.round(np.diff(routine, prepend=routine[0]) / gap))
    period, start = np.polyfit(turns, routine, 1)
    due = start + period * np.round((visits - start) / period)
    order = np.lexsort([np.abs(visits - due), due])
    spare = (np.diff(due[order], prepend=-np.inf) == 0)[np.argsort(order)]
    nearest = np.minimum(np.diff(visits, prepend=-np.inf), np.diff(visits, append=np.inf))
    return 1.0 * spare + (nearest < gap / 2)


def _score(errors: ByRow, marked: ByRow, X: Matrix) -> float:
    """A z score for the errors' being higher on the marked rows, beyond what X explains."""
    left = marked - X @ np.linalg.lstsq(X, marked)[0]
    return float(left @ errors / (np.sqrt(left @ left) * errors.std() + 1e-6))


def doubt_sampling(quick: QuickFit, steps: int) -> None:
    """For a model with no flow: one period has more samples, and they are unlike the rest.

    Samples that are added for storms are off the schedule, stand apart, and widen the spread.
    """
    years, errors = quick.years, quick.fit.errors
    visits, visit = np.unique(np.round(years * 365.25) / 365.25, return_inverse=True)
    change, t = _change_of_pace(visits)
    if t < _FAINT:
        return
    gaps, later = np.diff(visits), visit > change
    early, late = np.log(gaps[:change]).mean(), np.log(gaps[change:]).mean()
    dense = (later if late < early else ~later) * 1.0
    own = len(quick.data.names)
    if any(np.mean(step == later) > 0.9 for step in quick.X.T[own - steps : own]):
        return
    added = (
        dense
        * _off_schedule(visits, visits[: change + 1] if late < early else visits[change:])[visit]
    )
    apart = _score(errors, dense, quick.X) + _score(
        errors, added, np.column_stack([quick.X, dense])
    )
    wider = _score(np.abs(errors) - np.abs(errors).mean(), dense, np.ones((len(dense), 1)))
    unlike = (abs(apart) / np.sqrt(2) + wider) / np.sqrt(quick.fit.inflation(quick.trend))
    if unlike > np.interp(t, (_FAINT, _SHARP), _UNLIKE):
        when = f"{'after' if late < early else 'before'} about {visits[change]:.0f}"
        doubt(
            "sampling",
            f"Samples were taken more often {when}, and those differ from the rest, as storm "
            "samples would. That can pass for a trend.",
            "Give the flow (flow=, --flow), or keep only the routine samples (where=, --where).",
            brief=when,
        )


def doubt_season(quick: QuickFit) -> None:
    """Where the dates confound the trend with the waves, and their number decides the figure."""
    place, X = quick.trend, quick.X
    seasonal = [j for j, name in enumerate(quick.data.names) if name.startswith("season(")]
    shown = np.isfinite(quick.upper - quick.lower)
    years, terms = quick.years[shown], np.column_stack([shown, X[:, seasonal]])[shown]
    inflation = years.var() / np.var(years - terms @ np.linalg.lstsq(terms, years)[0])
    if inflation < _TOUCHED:
        return
    own = len(seasonal) // 2
    fits = {own: quick.fit}
    for count in reversed(range(own)):
        fits[count] = quick.with_terms(np.delete(X, seasonal[2 * count :], 1))
    slopes = np.array([fit.parameters[place] for fit in fits.values()])
    # Leaving out a real season moves the figure of any short record, but a second wave should not.
    rivals = slopes if inflation > _CONFOUNDED else slopes[:own]
    if np.ptp(rivals) > 2 * quick.fit.error(place) * min(_CONFOUNDED / inflation, 1) ** 0.5:
        logged = bool(quick.data.y.transform)
        changes = 100 * np.expm1(np.minimum(slopes, 99)) if logged else slopes
        unit = "%" if logged else ""
        each = (
            f"{change:+.3g}{unit} with {counted(count, 'wave') if count else 'none'}"
            for count, change in zip(fits, changes, strict=True)
        )
        doubt(
            "dates",
            "The early and the late samples are from different times of year, so the figure "
            f"depends on how the season is described. A year's change is about {', '.join(each)}.",
            "Use months that were sampled throughout (months=, --months), if there are any.",
        )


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
