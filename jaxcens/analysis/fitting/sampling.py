"""Sample checked data sets, and bring the draws back to the user's units."""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import numpy as np

from jaxcens.analysis.fitting.recentring import about_its_mean, as_stated
from jaxcens.analysis.results.fitted import Fitted, imputed_rows, require_fitted, to_own_units
from jaxcens.analysis.results.health import mixing
from jaxcens.analysis.results.mixtures import Conditionals
from jaxcens.base.errors import Unfitted
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.core.model.variables import State
from jaxcens.core.parts import model_of
from jaxcens.io.data.observations import Observations
from jaxcens.run.batches import Need, plan
from jaxcens.run.choices import sampling_cost
from jaxcens.run.packing import pick
from jaxcens.run.padding import padded
from jaxcens.run.preparation import prepare
from jaxcens.run.runner import Sampled, run_chains
from jaxcens.run.scaling import Scaling

_LONGER = 3  # sweeps for each draw of a second run


def sample(
    datasets: Sequence[Observations],
    settings: Settings,
    numbers: Sequence[int] | None = None,
    progress: bool = False,
    workers: int | None = None,
) -> list[Fitted | Unfitted]:
    """All the data sets, in batches of like length. `numbers` name their random streams.

    Noise leaves ρ loose where the errors are nearly independent, and one such series in a hundred
    needs longer chains, as do some with a slow process. They get them, unless the chains' length
    was asked for, or the noise alone was.
    """
    streams = np.arange(len(datasets)) if numbers is None else np.array(numbers)
    fits, usual = _sample_once(datasets, settings, streams, progress, workers), Settings()
    if any(getattr(settings, name) != getattr(usual, name) for name in ("chains", "draws", "thin")):
        return fits
    assumed = ((i, fit) for i, fit in enumerate(fits) if datasets[i].assumes_noise or settings.slow)
    slow = [i for i, fit in assumed if isinstance(fit, Fitted) and mixing(fit)]
    if slow:
        some, longer = [datasets[i] for i in slow], settings.changed(thin=_LONGER)
        again = _sample_once(some, longer, streams[slow], progress, workers)
        for index, fit in zip(slow, again, strict=True):
            fits[index] = fit
    return fits


def _sample_once(
    datasets: Sequence[Observations],
    settings: Settings,
    streams: np.ndarray,
    progress: bool,
    workers: int | None,
) -> list[Fitted | Unfitted]:
    found: dict[int, Fitted | Unfitted] = {}
    cost = sampling_cost(datasets[0], settings)
    for some, *_ in plan([Need(None, len(data), cost) for data in datasets]):
        centred = [about_its_mean(datasets[i], settings.prior) for i in some]
        fits = sample_batch(centred, settings, streams[some], progress, workers)
        for i, fit in zip(some, fits, strict=True):
            found[i] = as_stated(fit, datasets[i]) if isinstance(fit, Fitted) else fit
    return [found[index] for index in range(len(datasets))]


def sample_batch(
    datasets: Sequence[Observations],
    settings: Settings,
    streams: np.ndarray,
    progress: bool,
    workers: int | None,
    like: Sequence[Observations] = (),
    watch: Callable[[Observations], np.ndarray] | None = None,
    weights: Sequence[np.ndarray] = (),
    enough: Sequence[Callable[[Fitted], bool]] = (),
) -> list[Fitted | Unfitted]:
    """The batch has room for `like` too, so that several batches share one compiled program.

    Streams beyond the data sets' fill spare places, and their draws are dropped. `watch` gives the
    rows, as many for each data set, that `Fitted.watched` is for. `weights` are each one's for
    `Fitted.between`, and keep `Fitted.conditionals` too. `enough` has a test of each data set's fit
    so far, which ends its chains early.
    """
    places = padded(np.arange(len(datasets)), len(streams))
    every = [datasets[i] for i in places]
    prepared = prepare(every, settings, like)
    if watch is not None:
        prepared = prepared.watching(np.array(list(map(watch, every)), np.int32))
    if weights:
        prepared = prepared.keeping_conditionals([weights[i] for i in places])
    if weights and "sigma" not in every[0].sides:  # a trend alone needs fewer proposals
        prepared = prepared._replace(plan=prepared.plan._replace(tries=min(prepared.plan.tries, 6)))
    settings = settings.changed(warmup=prepared.warmup)
    slots = np.asarray(prepared.stacked.layout.latent_rows)

    def fit_of(i: int, found: Sampled) -> Fitted | Unfitted:
        return restored(settings, found, datasets[i], prepared.scalings[i], slots[i])

    def may_end(i: int, found: Sampled) -> bool:
        if i >= len(datasets):  # a spare place
            return True
        fit = fit_of(i, found)
        return isinstance(fit, Unfitted) or enough[i](fit)

    found = run_chains(prepared, settings, streams, progress, workers, may_end if enough else None)
    return [fit_of(i, pick(found, i)) for i in range(len(datasets))]


def sample_one(data: Observations, settings: Settings, progress: bool = False) -> Fitted:
    return require_fitted(sample([data], settings, progress=progress)[0])


def with_stored(fit: Fitted) -> Fitted:
    """The fit with its imputed values and log likelihood, sampled again if they were not kept."""
    whole = all(values.name in fit.rows for values in fit.model.rows if values.stored)
    if whole and fit.imputed is not None and fit.log_likelihood is not None:
        return fit
    again = sample_one(fit.data, fit.settings.changed(store=STORABLE))
    return dataclasses.replace(again, encoding=fit.encoding)


def restored(
    settings: Settings, found: Sampled, data: Observations, scaling: Scaling, slots: np.ndarray
) -> Fitted | Unfitted:
    draw, coefs = pick(found.draws, np.s_[:, : found.made]), len(data.names)
    if found.made < settings.draws:
        settings = settings.changed(draws=int(found.made))
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(draw)):
        precision = "use dtype='float64', or " if settings.dtype == "float32" else ""
        return Unfitted(
            "The sampler gave draws that are not finite, which happens when the data barely bound "
            f"the posterior; {precision}give a tighter prior or a simpler model."
        )
    y, imputed, log_likelihood = data.y, None, None
    own = model_of(settings, data).own(draw.parameters)
    parameters = scaling.restore(own._replace(beta=own.beta[..., :coefs]))
    if draw.imputed is not None:
        rows = imputed_rows(data)
        order = np.argsort(slots)
        imputed = np.take(draw.imputed, order[np.searchsorted(slots[order], rows)], -1)
        imputed *= scaling.scale
        imputed += scaling.centre
        ends = (data.box_cox.from_logs(end[rows], parameters.power) for end in (y.lower, y.upper))
        np.clip(imputed, *ends, out=imputed)
    if draw.log_likelihood is not None:
        log_likelihood = np.take(draw.log_likelihood, np.flatnonzero(~y.missing), -1)
        log_likelihood += to_own_units(y) - np.log(scaling.scale) * y.measured[~y.missing]
    by_row = scaling.restore(State(**draw.rows, **found.shares))
    return Fitted(
        data,
        settings,
        parameters,
        np.asarray(draw.accepted),
        np.asarray(draw.last_error[:, :, : len(data.starts)] * scaling.scale),
        imputed,
        {name: values[..., : len(data)] for name, values in by_row.items()},
        log_likelihood,
        completed=scaling.centre + scaling.scale * found.completed[: len(data)],
        watched=None if draw.watched is None else scaling.scale * np.asarray(draw.watched),
        conditionals=None
        if draw.conditional is None
        else Conditionals(np.asarray(draw.conditional), scaling),
        between=None if draw.between is None else draw.between * scaling.scale ** np.r_[1, 2],
    )
