"""Series simulated from the posterior, censored as the data were."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxcens.analysis.results.arviz_io import AnyResult, Result, groups_of, native
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.results.stored_format import SAMPLE, from_groups, row_coordinates
from jaxcens.base.arguments import require_whole
from jaxcens.base.options import switch
from jaxcens.core.model.variables import State
from jaxcens.io.data.observations import instrument_limits
from jaxcens.run.simulated_series import draw_like

Values = Float[np.ndarray, "sample row"]


class Simulated(NamedTuple):
    recorded: Values
    censored: np.ndarray


def limits_by_draw(fit: Fitted, states: State) -> tuple[Values, Values]:
    """The instrument's floors and ceilings, with an estimated limit at each draw's value."""
    floor, ceiling = (limits[None] for limits in instrument_limits(fit.data))
    if states.limit is None:
        return floor, ceiling
    y, estimate = fit.data.y, states.limit[:, None]
    placeholder = y.recorded[y.unknown_limit][0]
    if y.left[y.unknown_limit].any():
        return np.where(floor == placeholder, estimate, floor), ceiling
    return floor, np.where(ceiling == placeholder, estimate, ceiling)


def simulate_from(fit: Fitted, states: State, seed: int, censored: bool = True) -> Simulated:
    """On the rows that are not missing."""
    y = fit.data.y
    latent = draw_like(np.random.default_rng(seed), fit.data, fit.model, states)
    # A zero, which a Box-Cox power allows, is recorded as half of the least value.
    zero = np.nanmin(y.recorded) - np.log(2)
    latent = np.nan_to_num(fit.data.box_cox.to_logs(latent, states.power), nan=np.nan, neginf=zero)
    inside = y.interval & (y.lower <= latent) & (latent <= y.upper)
    recorded = np.where(inside, y.recorded, np.clip(latent, *limits_by_draw(fit, states)))
    recorded = recorded if censored else latent
    return Simulated(recorded[:, ~y.missing], (recorded != latent)[:, ~y.missing])


def as_group(
    fit: Fitted, states: State, seed: int, like: xr.Dataset, censored: bool = True
) -> xr.Dataset:
    """A series for each of `like`'s chains and draws."""
    sample = {axis: np.atleast_1d(like[axis].values) for axis in SAMPLE}
    values = simulate_from(fit, states, seed, censored).recorded
    values = values.reshape(*map(len, sample.values()), -1)
    rows = row_coordinates(fit.data, np.flatnonzero(~fit.data.y.missing))
    return xr.Dataset({"y": ((*SAMPLE, "row"), values)}, sample | rows, {"censored": int(censored)})


def posterior_predictive(idata: AnyResult, *, censored: bool = True, seed: int = 0) -> Result:
    """A copy of the result with the group `posterior_predictive`: a new series for each draw.

    Like `observed_data`, it holds the limit where a value falls past its row's limit, and the
    middle of the row's interval where it falls inside one. The series are new throughout, so
    ArviZ's leave-one-out predictions, such as `az.loo_pit`, refuse the copy: use `loo_pit`.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        censored: False keeps the values past the limits, as `az.plot_ppc_censored` needs.
        seed: The same seed gives the same answer.

    Returns:
        The copy.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.posterior_predictive(fit)["posterior_predictive"]["y"].shape
        (4, 1000, 173)
    """
    groups, seed = groups_of(idata), require_whole("seed", seed, 0)
    fit = from_groups(groups)
    found = as_group(
        fit, fit.thinned(fit.size), seed, groups["posterior"], switch("censored", censored)
    )
    return native(groups | {"posterior_predictive": found})
