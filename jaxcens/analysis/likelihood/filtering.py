"""Run the particle filter on one data set, for many parameter values."""

import functools
from typing import Any

import jax
import numpy as np
import scipy.special
from jaxtyping import Array, Float, Int, UInt32

from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.particle_filter import Prediction, predict
from jaxcens.core.model.variables import Packed, State
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
from jaxcens.run import batches, machine, packing, padding
from jaxcens.run.packing import side_by_side

ByRow = Float[np.ndarray, " row"]
PRECISE = 4096  # particles for a single evaluation
_USUAL, _MOST = 64, 1024  # particles for each of many
_TOLERATED_SD = 0.5  # of one total; it biases a mean of totals by half its square
_FEW, _FEW_ROWS, _FEW_SD = 16, 64, 0.2  # particles, tried up to these latent rows, and kept so
_BUDGET = 2**27  # particle steps for many evaluations, which is some seconds
_FEWEST, _DRAWS_A_TERM = 288, 8  # draws that a quadratic is fitted at
_SHORT, _SHARED_LAGS = 256, 3
_BATCH = 2048  # particles that stay in a core's cache


@functools.partial(compiling.Program, static=2)
def _predict_batch(
    particles: int,
    tails: bool,
    seeds: UInt32[Array, "sample 2"],
    series: Packed,
    means: Float[Array, "sample row"],
    states: State,
    rows: Int[Array, "segment step"] | None,
) -> Prediction:
    def one(key: Array, mean: Array, state: State) -> Prediction:
        found = predict(key, series._replace(X=mean[None]), state, rows, particles)
        return found if tails else Prediction(None, found.within, None)  # type: ignore[arg-type]

    return jax.vmap(one)(jax.random.wrap_key_data(seeds, impl="threefry2x32"), means, states)


class Likelihood:
    """log p(y_t | y_<t, θ) for one data set. States are in the user's units.

    The mean is found outside the program, so one serves any predictors. On a short series one also
    serves several orders, and compiling costs more than what that wastes.
    """

    def __init__(self, data: Observations, settings: Settings, seed: int) -> None:
        self._count, self._random = len(data), np.random.default_rng(seed)
        model, length = model_of(settings, data), padding.padded_length(len(data))
        self._series = packing.pack_series(data, model)
        banded, normal, reach = model.banded, not model.tails, model.reach(settings.order)
        after_latent = np.convolve(~data.y.measured, np.ones(reach + 1))[: len(data)]
        chosen = (after_latent * reach > 0) & banded  # the filter takes them all
        self._short = length <= _SHORT and banded and reach == settings.order
        # A core's vectors are already full of particles.
        (rows,) = side_by_side([chosen], 1, length, on_cpu=1)
        spare = -rows.shape[1] % 64 * (self._short and chosen.any())
        self._rows = padding.padded(rows, rows.shape[1] + spare, length - 1)
        uncensored = (data.y.measured | data.y.missing).all()
        self.exact = bool(not chosen.any() if banded else uncensored and normal)
        self._easy = self._short and (~data.y.measured).sum() <= _FEW_ROWS
        self._steps = (self._rows.size if banded else length) * (1 if normal else 8)
        # What a particle, or a row, takes while it is worked on; Student-t has 24 components.
        self._bytes = 8 * (16 + reach) * (1 if normal else 24)

    def _arguments(self, states: State) -> tuple[Packed, np.ndarray, State]:
        series, model = self._series, self._series.model.of(~Role.MEAN)
        means = series.model.mean(series, states, states.beta @ series.X)
        lags = max(states.rho.shape[1], _SHARED_LAGS * (self._short and states.tau is None))
        rho, beta = padding.padded(np.asarray(states.rho), lags, 0), np.ones((len(means), 1))
        plain = model.own(states)._replace(beta=beta, rho=rho)
        return series._replace(model=model, X=None, group=None), means, plain

    def _run(self, states: State, particles: int, tails: bool = False) -> Prediction:
        count, particles = len(states.sigma2), 1 if self.exact else particles
        most = machine.batch_size(_BATCH, self._bytes * len(self._rows)) // max(particles, _FEW)
        lanes = max(1, min(most, machine.batch_size(2**18, self._bytes) // self._count))
        lanes = lanes if self._short and machine.on_cpu() else min(lanes, count)
        seeds = self._random.integers(2**32, size=(count, 2), dtype=np.uint32)
        tails |= self._short and lanes == 1

        def run(chosen: np.ndarray) -> Any:
            rows = None if self.exact else self._rows
            given = seeds[chosen], *self._arguments(packing.pick(states, chosen)), rows
            quick = self._short or self.exact
            found = jax.device_get(_predict_batch(particles, tails, *given, quick=quick))
            bar.add(1)
            return found

        each = batches.cut(count, lanes)
        with Progress("Likelihood", len(each)) as bar:
            parts = machine.in_threads(run, each)
        return jax.tree.map(lambda *part: np.concatenate(part)[:count, : self._count], *parts)

    def predictions(self, state: State) -> Prediction:
        particles = PRECISE if self._short else _MOST
        return packing.pick(self._run(packing.stack([state]), particles, tails=True), 0)

    def at(self, state: State, particles: int = PRECISE) -> ByRow:
        return self.at_each(packing.stack([state]), particles)[0]

    def at_each(self, states: State, particles: int) -> Float[np.ndarray, "sample row"]:
        return np.asarray(self._run(states, particles).within)

    def sizes(self, typical: State, draws: int) -> tuple[int, int]:
        """How many particles the data need, and how many of `draws` evaluations that allows."""
        pilot, particles = packing.stack([typical] * (_BATCH // _USUAL)), _USUAL

        def sd(particles: int) -> float:
            return 0 if self.exact else self.at_each(pilot, particles).sum(1).std()

        if self._easy and sd(_FEW) < _FEW_SD:
            particles = _FEW
        while _FEW < particles < _MOST and sd(particles) > _TOLERATED_SD:
            particles *= 4
        affordable = min(_BUDGET // (particles * self._steps), 2**25 // self._count)
        return particles, min(draws, max(affordable, 100))

    def moments(self, states: State, particles: int) -> tuple[ByRow, ByRow, ByRow]:
        """Over posterior draws: each row's mean log likelihood, its log mean, and its variance.

        It is nearly quadratic in the parameters. A quadratic that is fitted at a few draws stands
        in for the others, and its residuals correct what it misses, as with any control variate.
        """
        z = _standardised(self._series.model, states)
        first, second = np.triu_indices(z.shape[1] + 1)
        few = max(_FEWEST, _DRAWS_A_TERM * len(first))
        # Far out in heavy tails, as near a unit root, a quadratic would be a guess.
        if self.exact or 2 * few > len(z) or np.abs(z).max() > 12:
            each = self.at_each(states, particles)
            return each.mean(0), _log_mean(each), each.var(0, ddof=1)
        z = np.column_stack([np.ones(len(z)), z])
        terms, some = z[:, first] * z[:, second], np.linspace(0, len(z) - 1, few).astype(int)
        each = self.at_each(packing.pick(states, some), particles)
        surface = terms @ np.linalg.lstsq(terms[some], each)[0]
        log_mean = _log_mean(surface) + _log_mean(each) - _log_mean(surface[some])
        variance = surface.var(0, ddof=1) + (each - surface[some]).var(0)
        return surface.mean(0), log_mean, variance


def _log_mean(each: Float[np.ndarray, "sample row"]) -> ByRow:
    return scipy.special.logsumexp(each, 0) - np.log(len(each))


def _standardised(model: Model, states: State) -> Float[np.ndarray, "sample parameter"]:
    values = ((p, np.asarray(states[p.name])) for p in model.present(states))
    flat = np.hstack([(np.log(v) if p.above >= 0 else v).reshape(len(v), -1) for p, v in values])
    flat = flat[:, np.ptp(flat, axis=0) > 0]
    return np.linalg.qr(flat - flat.mean(0))[0] * np.sqrt(len(flat))
