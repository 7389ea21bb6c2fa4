"""Monte Carlo maximum likelihood (Geyer and Thompson 1992), one series at a time.

With latent values drawn at θ₀, p(y | θ) / p(y | θ₀) is the mean of the complete likelihood's
ratio. Runs of latent rows that p measured rows part are independent, so each has its own mean,
which keeps the weights even however long the series is.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcens.analysis.fitting.sampling import sample
from jaxcens.analysis.likelihood import ascent
from jaxcens.analysis.likelihood.ellipse import Ellipse
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.core.model.likelihood import complete_log_likelihood
from jaxcens.core.model.parameters import Free, Unconstrained
from jaxcens.core.model.variables import Packed, Scalar, State, log_jacobian
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.tunings import compiling, kernels
from jaxcens.io.data.observations import Observations
from jaxcens.run import packing
from jaxcens.run.choices import choose_tuning
from jaxcens.run.preparation import Prepared, prepare
from jaxcens.run.runner import run_chains

_RADIUS = 2.0  # posterior sds from θ₀, past which the weights are not trusted
_ROUNDS, _SETTLED = 8, 0.1  # a round that gains less log likelihood than this is the last


class Augmented(NamedTuple):
    series: Packed
    form: Unconstrained
    ellipse: Ellipse  # centred on θ₀
    hidden: dict[str, Float[Array, "sample row"]]  # w, and any weights that the filter is given
    run: Int[Array, " row"]


def _log_ratio(augmented: Augmented, z: Free) -> Scalar:
    series, form, ellipse, hidden, run = augmented
    centre, root = map(jnp.asarray, ellipse)

    def complete(free: Free, hidden: dict[str, Array]) -> Float[Array, " row"]:
        states = (form.state(one)._replace(**hidden) for one in (centre, free))
        state, log_density = series.model.follow(series, *states)
        return complete_log_likelihood(series, state) + log_jacobian(series, state) + log_density

    each = jax.vmap(complete, (None, 0))
    change = each(z @ root + centre, hidden) - each(centre, hidden)
    by_run = jax.ops.segment_sum(change.T, run, len(run), indices_are_sorted=True)
    return (jax.nn.logsumexp(by_run, 1) - jnp.log(len(change))).sum()


@compiling.Program
def _gain(augmented: Augmented, z: Free) -> tuple[Scalar, Free]:
    with kernels.fusing(False):
        return jax.value_and_grad(functools.partial(_log_ratio, augmented))(z)


@compiling.Program
def _start(series: Packed, form: Unconstrained, free: Free, first: State) -> State:
    """The first estimates, carried to these parameters."""
    return series.model.follow(series, first, first._replace(**form.state(free)))[0]


def _in_sds(augmented: Augmented, z: ascent.Points) -> tuple[ascent.Values, ascent.Points]:
    gain, gradient = jax.device_get(_gain(augmented, z[0]))
    return gain[None], gradient[None]


def _within_radius(augmented: Augmented, x: ascent.Points) -> tuple[ascent.Values, ascent.Points]:
    gain, gradient = _in_sds(augmented, _RADIUS * np.tanh(x / _RADIUS))
    return gain, gradient / np.cosh(x / _RADIUS) ** 2


def _is_weighted(series: Packed) -> bool:
    """A filter is given the Student-t weights, where a band integrates them out."""
    return bool(series.model.tails and not series.model.banded)


def _hidden_draws(
    data: Observations, settings: Settings, prepared: Prepared, state: State, stream: int
) -> dict[str, Any]:
    """Of the whole latent series and its weights, at fixed parameters."""
    (series, _, layout, _), start = prepared.problem(0), packing.stack([state])
    plan = Plan(fixed=tuple(series.model.parameters))
    tuning = choose_tuning([data], series.model, start, plan, settings.dtype)
    fixed = prepared._replace(
        plan=plan, stacked=prepared.stacked._replace(tuning=tuning), start=start, scattered=False
    )
    weighted = _is_weighted(series)
    count = int(np.clip(2**19 // len(data), 64, 500)) * (4 if weighted else 1)
    count = 1 if data.y.measured.all() and not weighted else count
    short = settings.changed(draws=count, thin=4, store=("imputed",))
    found: Any = run_chains(fixed, short, np.array([stream + 1])).draws
    latent = np.tile(state.latent, (short.chains * count, 1))
    latent[:, layout.latent_rows] = found.imputed.reshape(len(latent), -1)
    rows = {name: values.reshape(latent.shape) for name, values in found.rows.items() if weighted}
    return {"latent": latent, **rows}


def maximise(
    data: Observations, settings: Settings, form: Unconstrained
) -> tuple[np.ndarray, ...] | None:
    """The free vector at the maximum, with its gradient and information; or None, if unsettled."""
    # Keeping what `fit` keeps reuses its program.
    start = sample([data], settings.changed(store=STORABLE * (len(data) < 1000)))[0]
    if not isinstance(start, Fitted):
        return None
    prepared = prepare([data], settings)
    scaled = prepared.scalings[0].inverse().restore(start.thinned(start.size))
    ellipse, first = Ellipse.around(form, scaled), packing.pick(prepared.start, 0)
    series = prepared.problem(0).series
    latent = np.asarray(series.lower != series.upper)
    depends_on_past = np.convolve(latent, np.arange(series.model.reach(settings.order) + 1) > 0)[
        : len(latent)
    ]
    run: Any = (np.cumsum(depends_on_past == 0) - 1) * series.model.banded  # or all are joined
    # Weights on every row make the ratios uneven within a fraction of an sd.
    settled = _SETTLED / 10 if _is_weighted(series) else _SETTLED
    for number in range(_ROUNDS):
        state = jax.device_get(_start(series, form, ellipse.centre, first))
        draws = _hidden_draws(data, settings, prepared, state, number)
        augmented = jax.device_put(Augmented(series, form, ellipse, draws, run))
        origin = np.zeros((1, len(ellipse.centre)))
        x, gain, _ = ascent.maximise(functools.partial(_within_radius, augmented), origin, 2e-3)
        z = _RADIUS * np.tanh(x / _RADIUS)
        ellipse = ellipse._replace(centre=ellipse.centre + z[0] @ ellipse.root)
        if gain[0] < (_SETTLED if number >= _ROUNDS // 2 else settled):
            per_sd = np.linalg.inv(ellipse.root)
            information = ascent.information(functools.partial(_in_sds, augmented), z)[0]
            return ellipse.centre, 0 * ellipse.centre, per_sd @ information @ per_sd.T
    return None
