"""One predictor is itself censored. Not in the paper.

It is a normal regression on the other predictors, with AR(1) errors from row to row. Its hidden
values are drawn given that and the response; every other move sees them as a column of X.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.band import (
    Band,
    conditional_mean,
    log_determinant,
    precision_diagonal,
    shift,
    whiten,
)
from jaxcens.core.model.parameters import IDENTITY, LOG, Axis, Parameter, Role, RowValues, Units
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, errors, is_observed
from jaxcens.core.numerics.lattice import move_correlation
from jaxcens.core.numerics.linear import gaussian, gram
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.filtered import slice_step
from jaxcens.core.parts.part import Part, Usual
from jaxcens.core.parts.process import bounded_parameter
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import INTERCEPT, Observations

_WIDE = 10  # the priors' sds, over that of the recorded values; and that over the sd's scale


def _others(data: Observations) -> list[str]:
    return [n for n in data.without_curves().names if n not in (INTERCEPT, data.censored_name)]


def _column(data: Observations, name: str | None) -> Float[np.ndarray, " row"]:
    return data.filled_X[:, data.names.index(str(name))]


def _undrawn(*_: Any) -> Any:
    raise InputError("A censored predictor has no prior draws, which would ignore its limits.")


BETA = Parameter(
    "predictor_beta",
    lambda guess: guess.prior.predictor_centre,
    lambda prior, state: jax.scipy.stats.norm.logpdf(
        state.predictor_beta, prior.predictor_centre, prior.predictor_spread
    ).sum(),
    _undrawn,
    IDENTITY,
    axis=Axis("predictor_coef", lambda data: ["mean", *_others(data)]),
    spread=0,  # it is drawn first, whatever it was
)
SD = Parameter(
    "predictor_sd",
    lambda guess: guess.prior.predictor_scale * _WIDE,
    lambda prior, state: (  # its square is inverse gamma, with the shape 1
        jnp.log(2 * prior.predictor_scale**2 / state.predictor_sd**3)
        - (prior.predictor_scale / state.predictor_sd) ** 2
    ),
    _undrawn,
    LOG,
    above=0,
    sentence="The censored predictor's own innovations have an sd of {value}.",
    sluggish=True,
)
RHO = bounded_parameter("predictor_rho", -1, 1)


def _values(series: Packed, state: State) -> Any:
    """On the series' own rows, which may be padded."""
    if "predictor" not in state:
        raise InputError("This result lacks its group 'imputed_predictor'; pass all its groups.")
    x, (lower, upper) = state.predictor, series.predictor_bounds
    xp = np if isinstance(x, np.ndarray) else jnp
    return xp.clip(x[..., np.minimum(np.arange(len(lower)), x.shape[-1] - 1)], lower, upper)


def _band(series: Packed, state: State) -> Band:
    rho = state.get("predictor_rho", 0.0)
    first = jnp.where(series.predictor_follows, 1, jnp.sqrt((1 - rho) * (1 + rho)))
    band = jnp.stack([series.predictor_known * first, -rho * series.predictor_follows])
    return band / state.predictor_sd


def _residuals(series: Packed, state: State) -> Rows:
    return state.predictor - (state.predictor_beta[:, None] * series.predictor_X).sum(0)


def _complete(sweep: Sweep, state: State) -> State:
    """Put the hidden values into X, in the place of those that it holds."""
    series, x = sweep.series, _values(sweep.series, state)
    X = series.X + series.predictor_direction * (x - series.predictor_recorded)
    sweep.problem = sweep.problem._replace(series=series._replace(X=X, predictor_recorded=x))
    return state._replace(predictor=x)


def _draw_its_model(sweep: Sweep, state: State) -> State:
    (series, prior, *_), random = sweep.problem, sweep.random
    band, weights = _band(series, state), prior.predictor_spread**-2
    products = gram(whiten(band, jnp.vstack([series.predictor_X, _residuals(series, state)])))
    linear = products[:-1, -1] + weights * (prior.predictor_centre - state.predictor_beta)
    step = gaussian(random.normal(len(linear)), products[:-1, :-1] + jnp.diag(weights), linear)
    state = state._replace(predictor_beta=state.predictor_beta + step)

    v = _residuals(series, state) * series.predictor_known
    squares = (whiten(band, v) ** 2).sum() * state.predictor_sd**2
    count = series.predictor_known.sum(dtype=v.dtype)
    sd = jnp.sqrt((prior.predictor_scale**2 + squares / 2) / random.gamma(1 + count / 2))
    if "predictor_rho" not in state:
        return state._replace(predictor_sd=sd)

    first, v = series.predictor_known & ~series.predictor_follows, v / sd
    before, starts = shift(v, 1) * series.predictor_follows, first.sum(dtype=v.dtype)
    sums, old = ((before * v).sum(), (before**2 - first * v**2).sum()), state.predictor_rho
    rho = move_correlation(random, lambda r: starts * jnp.log1p(-(r**2)) / 2, sums, old, count)
    return state._replace(predictor_sd=sd, predictor_rho=rho)


def _error_step(to_mean: Array, variance: Array, slope: Array, weight: Array, *own: Array) -> Array:
    """What a step in x does to its row's error, given the normal of each."""
    own_step, own_precision, *rest = own
    precision = own_precision + slope**2 * weight / variance
    mean = (own_step * own_precision - slope * to_mean * weight / variance) / precision
    return -slope * slice_step(mean, 1 / precision, *rest)


def _draw_hidden(sweep: Sweep, state: State) -> State:
    """By colour, as the latent response is. With a filter, u and the noise are integrated out."""
    series, uniforms = sweep.series, sweep.random.uniform(2, len(state.latent))
    e, x, v = errors(series, state), state.predictor, _residuals(series, state)
    slope = jnp.full_like(x, (state.beta * series.predictor_direction[:, 0]).sum())
    band, banded = _band(series, state), series.model.banded
    root = process.weighted_band(series, state)
    own_precision, precision = precision_diagonal(band), precision_diagonal(root)
    weight = (1 if banded else is_observed(series)) / state.sigma2 + 0 * x
    colours = series.model.colours(max(process.bandwidth(state), 1) if banded else 1)
    for colour in range(colours):
        room = jnp.where(np.arange(len(x)) % colours == colour, series.predictor_bounds - x, 0)
        own = conditional_mean(band, own_precision, v) - v, own_precision, *room
        given = slope, weight, *own, -2 * fast_log(uniforms[0]), uniforms[1]
        if banded:
            change = _error_step(conditional_mean(root, precision, e) - e, 1 / precision, *given)
        else:
            change = sweep.notes["filter"].one_by_one(e, _error_step, *given)
        e, x, v = e + change, x - change / slope, v - change / slope
    return _complete(sweep, state._replace(predictor=x))


@dataclasses.dataclass(frozen=True)
class CensoredPredictor(Part):
    ordered: bool = True  # or the rows' order means nothing, and its errors are independent

    title, role = "a censored predictor", Role.MEAN
    integrable, instead = False, "leave that predictor out"
    units = {"predictor_direction": Units(of_predictors=True)}
    rows = (RowValues("predictor", "predictor_recorded", Units(), ("imputed_predictor", "x")),)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        rho = dataclasses.replace(RHO, sentence="Its correlation from row to row is {value}.")
        return (BETA, SD, rho)[: 2 + self.ordered]

    def check(self, data: Observations, settings: Settings) -> None:
        lower, upper = np.asarray(data.predictor_bounds).T
        count, needed = len(np.unique(lower[lower == upper])), len(_others(data)) + 3
        if count < needed:
            raise InputError(
                f"The predictor {data.censored_name} has {count} distinct measured values, and its "
                f"own model needs {needed}; leave it out, or put it in C() if it holds categories."
            )

    def arrays(self, data: Observations) -> dict[str, Any]:
        recorded, bounds = _column(data, data.censored_name), np.asarray(data.predictor_bounds).T
        known, columns = ~np.isnan(bounds[0]), (_column(data, name) for name in _others(data))
        follows = known & np.roll(known, 1) & np.append(False, np.diff(data.group) == 0)
        return {
            "predictor_recorded": recorded,
            "predictor_bounds": np.where(known, bounds, recorded),
            "predictor_known": known,
            "predictor_follows": follows & self.ordered,
            "predictor_direction": 1.0 * (np.array(data.names) == data.censored_name)[:, None],
            "predictor_X": np.vstack([np.ones(len(data)), *(z - z.mean() for z in columns)]),
        }

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        x = _column(data, data.censored_name)
        sizes = np.array([1, *(_column(data, name).std() or 1 for name in _others(data))])
        return {
            "predictor_centre": np.append(x.mean(), 0 * sizes[1:]),
            "predictor_spread": _WIDE * x.std() / sizes,
            "predictor_scale": x.std() / _WIDE,
        }

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        if "predictor_recorded" not in series:  # new rows, whose values are all known
            return mean
        slope = (state.beta * series.predictor_direction[:, 0]).sum(-1)[..., None]
        return mean + slope * (_values(series, state) - series.predictor_recorded)

    def log_density(self, series: Packed, state: State) -> Scalar:
        band, x = _band(series, state), state.predictor
        inside = jnp.isclose(x, _values(series, state)) | ~series.predictor_known
        found = log_determinant(band) - (whiten(band, _residuals(series, state)) ** 2).sum() / 2
        return jnp.where(inside.all(), found, -jnp.inf)

    def moves(self, plan: Plan) -> list[Move]:
        return [
            Move(Stage.GIVEN, _complete),
            Move(Stage.VARIANCE, _draw_its_model),
            Move(Stage.VARIANCE, _draw_hidden),
        ]

    def random_words(self, problem: Problem, state: State) -> int:
        return 2 * len(state.latent) + len(state.predictor_beta) + 32
