"""Whether a record and its chains can bear a figure, and what to doubt about it if they can."""

import numpy as np

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import ConvergenceWarning, InputError
from jaxcens.base.input_options import Trend
from jaxcens.base.periods import A_YEAR
from jaxcens.io.data.observations import sampled_years
from jaxcens.io.data.transform import log_base
from jaxcens.monitoring.choice import SHORT, too_short
from jaxcens.monitoring.shape import Change

_DOUBTED, _FAILED = (1.02, 1.1, 200), (1.05, 1.2, 50)  # R-hat of the trend, and of any; its ESS
_SETTLED = 1.05, 80  # R-hat and ESS of every parameter
_WIDEST = (
    100  # the ratio of a year's growth at the interval's two ends; in a short record, its root
)


def _require_bounded(fit: Fitted, slope: np.ndarray) -> None:
    low, middle, high = np.quantile(slope, [0.025, 0.5, 0.975])
    short = np.ptp(sampled_years(fit.data)) < SHORT
    if short and (high - low > np.log(_WIDEST) / 2 or abs(middle) > np.log(_WIDEST) / 1.5):
        raise InputError(too_short(fit.data, "so large a change"))
    if high - low > np.log(_WIDEST):
        raise InputError(
            f"The record does not bound the trend: a year's growth may differ over {_WIDEST} times "
            "between the ends of its interval. It needs more measured values, over more years."
        )


def _diagnosed(fit: Fitted, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and ESS: of these draws, and then of each parameter."""
    found = convergence.diagnose(np.concatenate([draws[None], fit.scalars()[1]]), nested=False)
    return found["r_hat"], found["ess_bulk"]


def _meets(rhat: np.ndarray, ess: np.ndarray, of_trend: float, of_any: float, least: float) -> bool:
    return bool(rhat[0] <= of_trend and rhat.max() <= of_any and ess[0] >= least)


def have_settled(fit: Fitted, draws: np.ndarray) -> bool:
    """Well enough to end early, which asks more than to pass with no doubt."""
    rhat, ess = _diagnosed(fit, draws)
    return _meets(rhat, ess, *_DOUBTED) and bool(
        rhat.max() <= _SETTLED[0] and ess.min() >= _SETTLED[1]
    )


def judge_chains(fit: Fitted, draws: np.ndarray, of: str = "trend") -> str:
    """Refuse chains that failed. Returns what is doubtful about the others, or ''."""
    rhat, ess = found = _diagnosed(fit, draws)
    if _meets(*found, *_DOUBTED):
        return ""
    # Chains that never meet have an ESS of about their number, however long they run.
    short = fit.settings.draws * fit.settings.thin < Trend.DRAWS / 2
    moving = ess.min() > 5 * fit.settings.chains
    figures = f"(R-hat {rhat.max():.2f}, the {of}'s ESS {ess[0]:.0f})"
    if not (short or moving):
        raise InputError(f"The chains failed {figures}; the record does not suit the model.")
    if not _meets(*found, *_FAILED):
        raise InputError(f"The chains failed {figures}.", "raise draws.")
    doubtful = f"The chains are doubtful {figures}"
    note("chains", f"{doubtful}.", "raise draws.", category=ConvergenceWarning)
    return f"{doubtful}; raise draws."


def judge(fit: Fitted) -> str:
    """As `judge_chains`, for all of a straight trend."""
    (slope,) = trend_slopes(fit).values()
    # Fewer draws may be wide only because they have not settled.
    if fit.size >= 400 and log_base(fit.data.y.transform):
        _require_bounded(fit, slope)
    return judge_chains(fit, slope)


def doubt_shape(change: Change, latest: float, unit: str | None, of_trend: bool = False) -> None:
    """`last` counts back from `latest`. `unit` is that of times that are numbers."""
    since, year = int(latest - change.year - 0.1), f"{change.year:.0f}"
    year = f"{float(f'{change.year * A_YEAR[unit]:.3g}'):g} {unit}" if unit else year
    recent = (
        f"For the years since, pass last={since} (--last {since}); for " if since >= 2 else "For "
    )
    method = (
        " If the method changed then, give that date as step= (--step); if the water did, as "
        "intervention= (--intervention)."
    )
    (doubt if of_trend and change.misleads else note)(
        "shape",
        f"The course is not straight: it {change.kind} {'at' if unit else 'in'} about {year}, so "
        f"one figure a year may mislead.",
        f"{recent}the whole curve, fit a smooth of the "
        f"date with fit_table (jaxcens fit).{method if change.kind == 'steps' else ''}",
        brief=year,
    )
