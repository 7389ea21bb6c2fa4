"""Maximise the likelihoods of a batch of series, and find their standard errors."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxcens.analysis.likelihood import ascent, monte_carlo_ascent
from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.core.model import expectation_propagation as ep
from jaxcens.core.model.likelihood import closed_form
from jaxcens.core.model.parameters import Free, Unconstrained
from jaxcens.core.model.variables import Packed, State
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.core.tunings import compiling, kernels
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine, packing
from jaxcens.run.batches import Bundle, Need, plan
from jaxcens.run.padding import padded, padded_length
from jaxcens.run.preparation import prepare
from jaxcens.run.scaling import Scaling

_TOLERANCE = 1e-6  # of the gradient, where the residuals have sd 1
_NEAR = 1e-4  # the log likelihood that a Newton step may still promise at a maximum
_FLAT = 1e-2  # information, under which a parameter on the log scale has run to its edge
_ROWS, _BYTES_A_ROW = 2**14, 2**11  # in a batch on a CPU; and what a row takes on a GPU
_COST = 6e3  # of a row, in sweeps
_TINY = 256  # rows in all, which are not worth optimising the program for
_MOST_NU = 2e3  # the normal distribution, for any purpose


class Maximum(NamedTuple):
    """In the user's units. A parameter at the edge of its range has no standard error."""

    state: State
    names: list[str]
    estimates: Float[np.ndarray, " parameter"]
    standard_errors: Float[np.ndarray, " parameter"]
    converged: bool
    log_likelihood: float | None  # where it is exact


@functools.partial(compiling.Program, static=1)
def heights(
    parallel: bool,
    series: Packed,
    form: Unconstrained,
    free: Float[Array, "series free"],
    sites: ep.Sites,
) -> tuple[Float[Array, " series"], Float[Array, "series free"], ep.Sites]:
    """Each series' log likelihood and its gradient; and the sites that the next call starts at."""

    def one(series: Packed, form: Unconstrained, free: Free, sites: ep.Sites) -> Any:
        tails, rest = series.model.tails, jnp.zeros(())
        if not tails:
            settled, rest = ep.settled_sites(series, form.state(free), sites, parallel)
            sites = optax.tree.where(jnp.isfinite(rest), settled, sites)

        def log_likelihood(free: Free) -> Array:
            state = form.state(free)
            if not tails:
                return ep.log_likelihood(series, state, sites, parallel)
            if tails.name in form.names:  # or it would run on for ever where the tails are light
                state = state._replace(**{tails.name: jnp.minimum(state[tails.name], _MOST_NU)})
            return closed_form(series, state, parallel).sum()

        with kernels.fusing(False):
            value, gradient = jax.value_and_grad(log_likelihood)(free)
        return value + rest, gradient, sites

    return jax.vmap(one)(series, form, free, sites)


@functools.partial(compiling.Program, static=1)
def _natural(model: Model, *each: Any) -> Any:
    """The Jacobian of the parameters in the user's units; then those, in a row and as a state."""

    def flat(free: Free, scaling: Scaling, form: Unconstrained, notes: list[Any]) -> Any:
        state = scaling.restore(form.state(free))
        for part, note in zip(model, notes, strict=True):
            state = part.restated(model, state, note)
        return form.flat(state), (form.flat(state), state)

    return jax.vmap(jax.jacfwd(flat, has_aux=True))(*each)


@compiling.Program
def _free(form: Unconstrained) -> Float[Array, "series free"]:
    return jax.vmap(lambda form: form.free(form.like))(form)


def _standard_errors(
    information: Float[np.ndarray, "free free"],
    gradient: np.ndarray,
    jacobian: np.ndarray,
    coefs: int,
) -> tuple[np.ndarray, bool]:
    """And whether this is a maximum. The first `coefs` parameters have no edge."""
    unknown = np.full(len(gradient), np.nan)
    if not all(np.isfinite(part).all() for part in (information, gradient, jacobian)):
        return unknown, False
    flat = (np.abs(information.diagonal()) < _FLAT) & (np.abs(gradient) < _FLAT)
    inner = ~flat | (np.arange(len(flat)) < coefs)
    sizes, axes = np.linalg.eigh(information[np.ix_(inner, inner)])
    if (
        sizes.min() <= 1e-7 * sizes.max()
        or ((gradient[inner] @ axes) ** 2 / sizes).sum() > 2 * _NEAR
    ):
        return unknown, False
    return np.where(inner, np.sqrt(((jacobian[:, inner] @ axes) ** 2 / sizes).sum(1)), np.nan), True


def arguments(datasets: Sequence[Observations], settings: Settings) -> tuple[Any, ...]:
    """The scalings, and then what `heights` takes, at the start."""
    prepared = prepare(datasets, settings)
    model = prepared.stacked.series.model
    like = prepared.start.only(model.parameters)
    form = Unconstrained(model, like, Unconstrained.of(model, packing.pick(like, 0)).names)
    sites = ep.Sites.at_limits(prepared.start.latent)
    return packing.stack(prepared.scalings), prepared.stacked.series, form, _free(form), sites


def _has_closed_form(data: Observations, order: int, model: Model) -> bool:
    """The errors are normal and none is censored, or no observed row depends on a latent one."""
    latent, follows = ~data.y.measured, np.full(len(data), not model.banded)
    for lag in range(1, model.reach(order) + 1):
        follows[lag:] |= latent[:-lag] & (data.age[lag:] >= lag)
    uncensored = (data.y.measured | data.y.missing).all()
    return bool(not (follows & ~data.y.missing).any() or (not model.tails and uncensored))


def _propagation_error(data: Observations, model: Model, state: State) -> float:
    """About how many standard errors expectation propagation is off by.

    Each pair of correlated censored neighbours adds a little bias, which outgrows the standard
    error as the series lengthens. The factor was measured against Monte Carlo maxima.
    """
    censored = ~data.y.measured & ~data.y.missing
    gaps = np.nan_to_num(data.gaps[1:]) if data.uneven else data.step_length
    lagged = model.correlation(state, gaps)
    return 0.005 * float(np.sqrt(((censored[1:] & censored[:-1]) * lagged**2).sum()))


def _climb(series: Packed, form: Unconstrained, start: Any, sites: ep.Sites) -> list[np.ndarray]:
    """The free vectors at the maxima, with the values, gradients and information there."""
    series, form = jax.device_put((series, form))
    quick = series.age.size < _ROWS / 4

    def function(free: np.ndarray) -> tuple[Any, Any]:
        nonlocal sites
        *found, sites = heights(not machine.on_cpu(), series, form, free, sites, quick=quick)
        return found[0], found[1]

    with compiling.run_once(series.age.size <= _TINY):
        found = ascent.maximise(function, np.asarray(start), _TOLERANCE)
        return [*map(np.array, found), ascent.information(function, found[0])]


def _simplified(
    whole: Model, data: Observations, settings: Settings
) -> tuple[Observations, list[Any]]:
    """Data that are easier to maximise, and what each part needs to restate their maximum."""
    notes, own = [], model_of(settings, data)
    for part in whole:
        data, note = part.simplified(data) if part in own else (data, None)
        notes.append(note)
    return data, notes


def _maximise_batch(
    given: Sequence[Observations], settings: Settings, size: int, tolerated: float
) -> list[Maximum]:
    whole, places = model_of(settings, *given), padded(np.arange(len(given)), size)
    datasets, notes = zip(*(_simplified(whole, data, settings) for data in given), strict=True)
    scalings, series, form, start, sites = arguments([datasets[i] for i in places], settings)
    model, free = series.model, np.array(start)
    units = scalings, form, packing.stack([notes[i] for i in places])
    exact = [_has_closed_form(data, settings.order, model) for data in datasets]
    gradients, information = 0 * free, np.zeros((*free.shape, free.shape[1]))
    if not model.tails or any(exact):
        free, values, gradients, information = _climb(series, form, start, sites)
    states = jax.device_get(_natural(whole, free, *units))[1][1]
    for i, data in enumerate(datasets):
        state = packing.pick(states, i)
        if not exact[i] and (model.tails or _propagation_error(data, model, state) > tolerated):
            own = dataclasses.replace(form, like=packing.pick(form.like, i))
            found = monte_carlo_ascent.maximise(data, settings, own)
            if found is not None or model.tails:
                free[i], gradients[i], information[i] = found or (free[i], np.nan, np.nan)
    jacobians, (estimates, states) = jax.device_get(_natural(whole, free, *units))
    maxima = []
    for i, data in enumerate(given):
        errors = _standard_errors(information[i], gradients[i], jacobians[i], len(data.names))
        shift = data.y.measured.sum() * np.log(scalings.scale[i])
        total = float(values[i] - shift) if exact[i] else None
        names = [entry for name in form.names for entry in model.parameters[name].entries(data)]
        maximum = Maximum(packing.pick(states, i), names, estimates[i], *errors, total)
        maxima.append(_with_limit(maximum, data) if data.y.unknown_limit.any() else maximum)
    return maxima


def _with_limit(maximum: Maximum, data: Observations) -> Maximum:
    """Which `_simplified` took out."""
    limit = data.y.recorded[data.y.unknown_limit][0]
    return maximum._replace(
        state=maximum.state._replace(limit=limit),
        names=[*maximum.names, "limit"],
        estimates=np.append(maximum.estimates, limit),
        standard_errors=np.append(maximum.standard_errors, np.nan),
    )


def maximise(
    datasets: Sequence[Observations], settings: Settings, tolerated: float, workers: int | None
) -> list[Maximum]:
    """The data sets have one model. They go in batches of like length, a batch to a core.

    A series that would be off by more than `tolerated` standard errors is finished by simulation.
    """
    workers, lengths = workers or machine.worker_count(), list(map(len, datasets))
    rows = machine.batch_size(_ROWS, _BYTES_A_ROW)
    needs = [Need(None, n, _COST, rows // padded_length(n)) for n in lengths]

    def run(bundle: Bundle) -> dict[int, Maximum]:
        some = [datasets[i] for i in bundle.members]
        found = _maximise_batch(some, settings, bundle.size, tolerated)
        bar.add(len(some))
        return dict(zip(bundle.members, found, strict=True))

    bundles = plan(needs, workers if len(datasets) >= 16 * workers else 1)
    with Progress("Maximising the likelihood", len(datasets)) as bar:
        each = machine.in_threads(run, bundles, workers)
    found = {i: one for some in each for i, one in some.items()}
    return [found[i] for i in range(len(datasets))]
