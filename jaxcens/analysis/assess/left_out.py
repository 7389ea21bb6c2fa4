"""Where each row lies in its distribution given all the other rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxcens.analysis.assess.row_table import row_table
from jaxcens.analysis.fitting.sampling import sample_one, with_stored
from jaxcens.analysis.results.arviz_io import AnyResult, fitted, smoothed_weights
from jaxcens.base.arguments import require_whole
from jaxcens.base.settings import STORABLE
from jaxcens.core.model.likelihood import leave_one_out_log_likelihood
from jaxcens.core.model.variables import Series, State, bounds
from jaxcens.core.tunings import compiling
from jaxcens.run import batches, machine, packing
from jaxcens.run.padding import padded

_DRAWS, _BATCH = 2000, 2**16


@compiling.Program
def _below(series: Series, states: State) -> Float[Array, "sample end row"]:
    """The chance of lying below each end of the row's interval."""

    def one(state: State, end: Array) -> Array:
        finite = jnp.where(jnp.isinf(end), 0, end)
        found = leave_one_out_log_likelihood(series, state, (jnp.full_like(end, -jnp.inf), finite))
        return jnp.where(jnp.isinf(end), end > 0, jnp.exp(found))

    return jax.vmap(lambda s: jax.vmap(one, (None, 0))(s, jnp.stack(bounds(series, s))))(states)


def loo_pit(idata: AnyResult, *, seed: int = 0) -> pd.DataFrame:
    """Leave-one-out probability transforms, as the column `pit`. Each is uniform under the model.

    A censored row takes a random place within its interval's probability. `az.loo_pit` knows
    neither that nor the row's neighbours, and so finds fault with a true model.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        seed: The same seed gives the same answer.

    Returns:
        A row for each observed row, with `pit` and `pareto_k`.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.loo_pit(fit)["pit"].between(0, 1).all())
        True
    """
    fit = fitted(idata)
    # Rows with no predictors have no stored values, and their neighbours' distributions need them.
    filled, whole = fit.data.filled(), fit.data.complete.all()
    fit = with_stored(fit) if whole else sample_one(filled, fit.settings.changed(store=STORABLE))
    assert fit.log_likelihood is not None
    fit.require_draws("Each transform")
    data, (chain, draw) = fit.data, fit.spread(_DRAWS)
    series, seen = packing.pack_series(data, fit.model), np.flatnonzero(~data.y.missing)

    def run(some: np.ndarray) -> np.ndarray:
        states = fit.whole_states(chain[some], draw[some])
        states = fit.model.with_rows(states, lambda values: padded(values, len(series.age), 1))
        return np.asarray(_below(series, states))

    each = batches.cut(len(chain), max(1, _BATCH // len(series.age)))
    below = np.concatenate(machine.in_threads(run, each))[: len(chain)]
    weights, pareto_k = smoothed_weights(fit.log_likelihood[chain, draw].T)
    low, high = np.einsum("rs,ser->er", weights, below[..., seen])
    share = np.random.default_rng([require_whole("seed", seed, 0), 1]).random(len(seen))
    return row_table(data, seen, {"pit": low + share * (high - low), "pareto_k": pareto_k})
