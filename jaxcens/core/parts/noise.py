"""e: measurement noise, independent from row to row. Its sd is estimated, or known for each row.

The paper has none. u pins the variances, and a small noise pins u. So the parameters are drawn with
u integrated out by the filter, and the latent values move both given u and given the noise.
"""

import dataclasses
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.rows import name_rows
from jaxcens.base.settings import Settings
from jaxcens.core.model import process, variables
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.parameters import LOG, SPREAD, Parameter, Role, RowValues
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, bounds, errors, unscaled
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.filtered import Filtered, draw_censored
from jaxcens.core.parts.part import BySample, Usual, log_prior_of_errors, not_compiled
from jaxcens.core.sampler import conditionals, latent
from jaxcens.core.sampler.problem import Plan, Problem, when
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.noise import has_replicates, require_noise_for_replicates
from jaxcens.io.data.observations import Observations

_FIRST_SHARE = 0.3


def _log_prior(_: Hyperparameters, state: State) -> Scalar:
    """The noise's share of the variance is uniform."""
    variance = process.marginal_variance(state)
    return fast_log(2 * state.noise_sd * variance / (state.noise_sd**2 + variance) ** 2)


def _draw(random: np.random.Generator, _: Any, states: Any) -> np.ndarray:
    share = random.random(states.noise_sd.shape)
    return np.sqrt(process.error_variance(states) * share / (1 - share))


NOISE_SD = Parameter(
    "noise_sd",
    lambda guess: np.sqrt(_FIRST_SHARE) if guess.data.estimates_noise else None,
    _log_prior,
    _draw,
    LOG,
    SPREAD,
    spread=0.5,
    above=0,
    sentence="The sd of the measurement noise, on the scale of {response}, is {value}.",
    relative=True,
)


def noise_sds(series: Packed, state: State) -> Rows:
    """With weights, the scales of a Student-t noise."""
    if state.noise_sd is None:
        return series.known_noise
    return jnp.broadcast_to(state.noise_sd * series.model.scale(series, state), series.age.shape)


def processes(series: Packed, state: State) -> list[Rows]:
    """The values of those beside u."""
    return [state[part.name] for part in series.model.of(Role.PROCESS)]


def _draw_signal(sweep: Sweep, state: State) -> State:
    """u and every other process, given w, all at once."""
    series, found = sweep.series, sweep.notes["filter"]
    normals = sweep.random.normal(found.space.normals, len(series.age))
    u, *others = found.draw_blocks(errors(series, state), jnp.sqrt(state.sigma2) * normals)
    names = [part.name for part in series.model.of(Role.PROCESS)]
    return state._replace(signal=u * (series.age >= 0), **dict(zip(names, others, strict=True)))


def _go_beneath(sweep: Sweep, state: State) -> State:
    """Given the rest of the errors, u is a censored series of the paper's kind, a row to a step."""
    series, steps = sweep.series, sweep.series.steps
    model = series.model.of(Role.U)
    below, above = (
        unscaled(series, state, bound - state.latent) for bound in bounds(series, state)
    )
    own = {values.name: state[values.name] for values in model.rows}
    u, age, gap, own = by_row = unscaled(series, state, state.signal), series.age, series.gap, own
    if steps is not None:  # each replicate's bounds hold the step
        u, age, gap, own = jax.tree.map(lambda values: values[steps.first_row], by_row)
        far = jnp.where(age >= 0, jnp.inf, 0).astype(u.dtype)
        below = (-far).at[steps.of_row].max(below, indices_are_sorted=True)
        above = far.at[steps.of_row].min(above, indices_are_sorted=True)
    plain = Packed(model=model, lower=u + below, upper=u + above, X=series.X[:0], age=age, gap=gap)
    sweep.notes["above"] = sweep.problem, state
    sweep.problem = sweep.problem._replace(series=plain)
    return state.only(series.model.parameters)._replace(latent=u, **own)


def _draw_rho(sweep: Sweep, state: State) -> State:
    """ρ given u, which moves many lags at once. Metropolis-Hastings adds the other priors."""
    if len(state.rho) < 2:
        return state
    plain, never = sweep.problem, cast("Any", False)
    uniform, tuning = plain.prior._replace(of_rho=None), plain.tuning._replace(walk=never)
    reversible = plain._replace(prior=uniform, tuning=tuning)
    moved, _ = conditionals.draw_rho(sweep.random, reversible, state)
    new, old = (log_prior_of_errors(plain.prior, one) for one in (moved, state))
    accepted = sweep.random.uniform() < jnp.exp(new - old)
    return state._replace(rho=jnp.where(accepted, moved.rho, state.rho))


def _impute_beneath(sweep: Sweep, state: State) -> State:
    random = sweep.random.of(sweep.random.words(sweep.problem.layout.slots.size))

    def drawn() -> Rows:
        return latent.draw_latent(random, sweep.plan, sweep.problem, state).latent

    return state._replace(latent=when(sweep.problem.tuning.beneath, drawn, lambda: state.latent))


def _come_above(sweep: Sweep, beneath: State) -> State:
    """Take u and the parameters from `beneath`."""
    sweep.problem, state = sweep.notes["above"]
    series = sweep.series
    step = slice(None) if series.steps is None else series.steps.of_row
    own = {values.name: beneath[values.name][step] for values in series.model.of(Role.U).rows}
    signal = beneath.latent[step] * series.model.scale(series, state)
    return state._replace(**beneath.only(series.model.parameters), **own, signal=signal)


def _without_noise(series: Packed, state: State) -> Rows:
    return sum(processes(series, state), variables.regression_mean(series, state) + state.signal)


def _draw_latent(sweep: Sweep, state: State) -> State:
    """Each latent w_t, given all but its noise."""
    series, rows = sweep.series, sweep.problem.layout.latent_rows
    mean, sd = _without_noise(series, state), noise_sds(series, state)
    if series.model.of(Role.NOISE).tails:
        sd /= jnp.sqrt(state.weight)
    chosen = (part[rows] for part in (mean, sd, *bounds(series, state)))
    drawn = latent.truncated(sweep.plan, sweep.problem, sweep.random.uniform(len(rows)), *chosen)
    return state._replace(latent=state.latent.at[rows].set(drawn, mode="promise_in_bounds"))


def _add_up(sweep: Sweep, state: State) -> State:
    series = sweep.series
    return state._replace(latent=jnp.clip(_without_noise(series, state), *bounds(series, state)))


class _Noise(Filtered):
    """Its moves draw u and any further processes too."""

    role, rows, takes_over = (
        Role.NOISE,
        (RowValues("signal"),),
        (*Filtered.takes_over, Stage.LATENT),
    )

    def covariance(self, states: State, gap: Any) -> BySample:
        return 0.0

    def moves(self, plan: Plan) -> list[Move]:
        return [
            *super().moves(plan),
            Move(Stage.SIGNAL, _draw_signal),
            Move(Stage.BENEATH, _go_beneath),
            Move(Stage.CORRELATION, _draw_rho, "sigma2"),
            Move(Stage.LATENT, _impute_beneath),
            Move(Stage.ABOVE, _come_above),
        ]

    def random_words(self, problem: Problem, state: State) -> int:
        return 2 * len(state.signal) + len(problem.layout.latent_rows) + 24


class NoNoise(_Noise):
    """Beside a further process, a noise of zero. The latent values move given the other rows."""

    title = "further processes"

    def check_company(self, data: Observations, settings: Settings) -> None:
        require_noise_for_replicates(data, 1, "pass noise=True too")

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.SIGNAL, draw_censored), *super().moves(plan), Move(Stage.ABOVE, _add_up)]


@dataclasses.dataclass(frozen=True)
class MeasurementNoise(_Noise):
    shares_prior: bool = not_compiled(True)  # a known noise is part of the total that has 1 / σ²

    title, phrase = "measurement noise", ", plus measurement noise"
    parameters, units = (NOISE_SD,), {"known_noise": SPREAD}

    def check(self, data: Observations, settings: Settings) -> None:
        if data.estimates_noise and not settings.order and not has_replicates(data):
            raise InputError(
                "With order=0 and no replicates, nothing tells the noise from the errors, and σ² "
                "already holds both; leave out noise, or use order=1."
            )
        if data.estimates_noise and data.replicate is not None:
            _check_replicates_differ(data)

    def arrays(self, data: Observations) -> dict[str, Any]:
        known = data.known_noise
        if known is None:
            return {}
        return {"known_noise": np.nan_to_num(known, nan=float(np.nanmedian(known)))}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        if data.known_noise is None or not self.shares_prior:
            return {}
        return {"known_variance": np.nanmedian(data.known_noise) ** 2}

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        added = noise_sds(series, state) ** 2 * (1 / state.sigma2)
        return space._replace(noise=space.noise + added)

    def variance(self, states: State) -> BySample:
        """Of an estimated noise. A known one belongs to its rows, and not to the model."""
        return np.square(states.get("noise_sd", 0))

    def moves(self, plan: Plan) -> list[Move]:
        return [*super().moves(plan), Move(Stage.ABOVE, _draw_latent)]


def _check_replicates_differ(data: Observations) -> None:
    """Each tie gains 1 / sd as the noise vanishes, and the prior can pay for only one."""
    y, rows = data.y, data.y.measured
    values = pd.Series(y.lower[rows]).groupby(data.step[rows])
    ties = int((values.size() - 1).sum())
    bounds = pd.DataFrame({"low": y.lower, "high": y.upper}).groupby(data.step)
    if ties > 1 and (bounds["low"].max() <= bounds["high"].min()).all():
        copies = data.source[rows][np.append(False, np.diff(data.step[rows]) == 0)]
        raise InputError(
            f"No two replicates differ ({name_rows(copies)}), so the noise has no proper "
            "posterior.",
            "If those rows are copies, remove them; if they are rounded, pass the step "
            "as rounded= (--rounded); or in a fit of your own, give the known sd as noise=.",
        )
