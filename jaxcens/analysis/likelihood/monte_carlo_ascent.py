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
from jaxcens.core.model.variables import BY_ROW, Scalar, Series, State
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
from jaxcens.run import packing
from jaxcens.run.choices import choose_tuning
from jaxcens.run.preparation import Prepared, prepare
from jaxcens.run.runner import run_chains

_RADIUS = 2.0  # posterior sds from θ₀, past which the weights are not trusted
_ROUNDS, _SETTLED = 8, 0.1  # a round that gains less log likelihood than this is the last


class Augmented(NamedTuple):
    series: Series
    form: Unconstrained
    ellipse: Ellipse  # centred on θ₀
    latent: Float[Array, "sample row"]
    run: Int[Array, " row"]


def _log_ratio(augmented: Augmented, z: Free) -> Scalar:
    def complete(z: Free) -> Float[Array, "sample row"]:
        state = augmented.form.state(z @ augmented.ellipse.root + augmented.ellipse.centre)
        each = jax.vmap(
            lambda w: complete_log_likelihood(augmented.series, state._replace(latent=w))
        )
        return each(augmented.latent)

    change = complete(z) - complete(jnp.zeros_like(z))
    by_run = jax.ops.segment_sum(
        change.T, augmented.run, len(augmented.run), indices_are_sorted=True
    )
    return (jax.nn.logsumexp(by_run, 1) - jnp.log(len(augmented.latent))).sum()


@compiling.Program
def _gain(augmented: Augmented, z: Free) -> tuple[Scalar, Free]:
    return jax.value_and_grad(functools.partial(_log_ratio, augmented))(z)


@compiling.Program
def _state(form: Unconstrained, free: Free) -> State:
    return form.state(free)


def _in_sds(augmented: Augmented, z: ascent.Points) -> tuple[ascent.Values, ascent.Points]:
    gain, gradient = jax.device_get(_gain(augmented, z[0]))
    return gain[None], gradient[None]


def _within_radius(augmented: Augmented, x: ascent.Points) -> tuple[ascent.Values, ascent.Points]:
    gain, gradient = _in_sds(augmented, _RADIUS * np.tanh(x / _RADIUS))
    return gain, gradient / np.cosh(x / _RADIUS) ** 2


def _latent_draws(
    data: Observations, settings: Settings, prepared: Prepared, state: State, stream: int
) -> Any:
    """Draws of the whole latent series at fixed parameters."""
    plan, problem = Plan("augment"), prepared.problem(0)
    start = packing.stack([state])._replace(**{n: getattr(prepared.start, n) for n in BY_ROW})
    tuning = choose_tuning([data], start, plan, settings.dtype)
    fixed = prepared._replace(
        plan=plan, stacked=prepared.stacked._replace(tuning=tuning), start=start, scattered=False
    )
    count = 1 if data.y.measured.all() else int(np.clip(2**19 // len(data), 64, 500))
    short = settings.changed(draws=count, thin=4, store=("imputed",))
    imputed: Any = run_chains(fixed, short, np.array([stream + 1]))[0].imputed
    latent = np.tile(problem.series.lower, (short.chains * count, 1))
    latent[:, problem.layout.latent_rows] = imputed.reshape(len(latent), -1)
    return latent


def maximise(
    data: Observations, settings: Settings, form: Unconstrained
) -> tuple[np.ndarray, ...] | None:
    """The free vector at the maximum, with its gradient and information; or None, if unsettled."""
    # Keeping what `fit` keeps reuses its program.
    start = sample([data], settings.changed(store=STORABLE * (len(data) < 1000)))[0]
    if not isinstance(start, Fitted):
        return None
    prepared = prepare([data], settings)
    ellipse = Ellipse.around(
        form, prepared.scalings[0].inverse().restore(start.thinned(start.size))
    )
    series = prepared.problem(0).series
    latent = np.asarray(series.lower != series.upper)
    depends_on_past = np.convolve(latent, np.arange(settings.order + 1) > 0)[: len(latent)]
    run: Any = (np.cumsum(depends_on_past == 0) - 1) * (not data.noisy)  # noise joins them all
    for number in range(_ROUNDS):
        state = jax.device_get(_state(form, ellipse.centre))
        draws = _latent_draws(data, settings, prepared, state, number)
        augmented = jax.device_put(Augmented(series, form, ellipse, draws, run))
        origin = np.zeros((1, len(ellipse.centre)))
        x, gain, _ = ascent.maximise(functools.partial(_within_radius, augmented), origin, 2e-3)
        z = _RADIUS * np.tanh(x / _RADIUS)
        ellipse = ellipse._replace(centre=ellipse.centre + z[0] @ ellipse.root)
        if gain[0] < _SETTLED:
            per_sd = np.linalg.inv(ellipse.root)
            information = ascent.information(functools.partial(_in_sds, augmented), z)[0]
            return ellipse.centre, 0 * ellipse.centre, per_sd @ information @ per_sd.T
    return None
