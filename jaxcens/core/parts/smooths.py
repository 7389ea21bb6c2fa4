"""Smooths: blocks of β that are each N(0, smooth_sd²). Not in the paper."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import priors
from jaxcens.core.model.band import shift
from jaxcens.core.model.parameters import SPREAD, Axis, Role
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, State, bounds, errors
from jaxcens.core.numerics.lattice import lattice_move, random_step
from jaxcens.core.numerics.linear import Vector, gaussian, gram, times
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.part import Part, Usual, not_compiled
from jaxcens.core.parts.regression import block_sd, move_sd
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Plan, Problem, run_length
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

_MARGIN = 2  # rows at the edge of a latent run, which are often near their limit
SMOOTH_SD = block_sd(
    "smooth_sd",
    start=lambda guess: np.ones(len(guess.data.smooths)),
    axis=Axis("smooth", lambda data: data.smooths),
    sentence="The curves of {label} have a scale of {value}.",
)


def _draw_sds(sweep: Sweep, state: State) -> State:
    """Each in turn, taking its coefficients along, since they would pin it. β is drawn next.

    Each coefficient keeps its place in the normal that it would have if they were independent.
    They nearly are, so this mixes as integrating them out does, with no factorisation.
    """
    random, prior = sweep.random, sweep.problem.prior
    precision, linear = conditionals.step_of_beta(
        prior, state._replace(smooth_sd=None), sweep.products
    )

    def draw_sd(now: tuple[Vector, Vector], given: tuple[Array, ...]) -> tuple[Any, Scalar]:
        (beta, slope), (inside, sd, words) = now, given
        pull = slope + times(precision, inside * beta)  # which its own coefficients do not enter

        def normal(log_sd: Scalar) -> tuple[Vector, Vector]:
            variance = 1 / (jnp.diag(precision) + jnp.exp(-2 * log_sd))
            return variance * pull, jnp.sqrt(variance)

        centre, spread = normal(jnp.log(sd))

        def at(log_sd: Scalar) -> tuple[Vector, Vector, Scalar]:
            """The coefficients, the slope of the log density there, and that density."""
            mean, width = normal(log_sd)
            moved = mean + width * (beta - centre) / spread
            step = inside * (moved - beta)
            drop = jnp.matmul(precision, step, precision="highest")
            own = fast_log(width) - log_sd - (moved * jnp.exp(-log_sd)) ** 2 / 2
            height = (step * (slope - drop / 2) + inside * own).sum() + log_sd
            height += priors.log_half_cauchy(jnp.exp(log_sd), prior.block_scale)
            return jnp.where(inside, moved, beta), slope - drop, height

        sd = move_sd(random.of(words), lambda log_sd: at(log_sd)[2], sd, inside.sum())
        return at(jnp.log(sd))[:2], sd

    sweep.relaxation = 0.0  # which needs a β that is drawn given these sds
    each = prior.in_smooth, state.smooth_sd, random.words(len(state.smooth_sd), 6)
    return state._replace(smooth_sd=jax.lax.scan(draw_sd, (state.beta, linear), each)[1])


def _carry_latent(sweep: Sweep, state: State) -> State:
    """Move β, and with it the values inside long latent runs, whose errors stay as they are.

    Otherwise a smooth and the years that it imputes pin each other. β is then normal but for those
    rows' bounds, and moves round an ellipse of that distribution (Murray, Adams and MacKay 2010).
    """
    (series, prior, *_), random = sweep.problem, sweep.random
    lower, upper = bounds(series, state)
    held = jnp.isfinite(lower) & jnp.isfinite(upper) & (series.age >= 0)
    near = [shift(held, lag) for lag in range(-_MARGIN, _MARGIN + 1)]
    carried = ~functools.reduce(jnp.logical_or, near) & (series.age >= 0)
    products = gram(sweep.whiten(jnp.vstack([series.X * ~carried, errors(series, state)])))
    precision, linear = conditionals.step_of_beta(prior, state, products)
    none, normals = jnp.zeros_like(linear), random.normal(len(linear))
    axes = jax.vmap(gaussian, (0, None, 0))(
        jnp.stack([none, normals]), precision, jnp.stack([linear, none])
    )
    on_rows = carried * jnp.matmul(axes, series.X, precision="highest")

    def at(angle: Scalar, axes: Array) -> Array:
        return (1 - jnp.cos(angle)) * axes[0] + jnp.sin(angle) * axes[1]

    def log_density(angle: Scalar) -> Scalar:
        w = at(angle, on_rows) + state.latent
        return jnp.log(((lower <= w) & (w <= upper) | ~carried).all().astype(w.dtype))

    step = random_step(random, jnp.asarray(100, linear.dtype)) / 2
    angle = lattice_move(random, log_density, jnp.zeros_like(step), step, overrelax=True)
    beta, w = state.beta + at(angle, axes), state.latent + at(angle, on_rows)
    return state._replace(beta=beta, latent=w)


@dataclasses.dataclass(frozen=True)
class Smooths(Part):
    sd_scale: float | None = not_compiled()

    title, role, parameters, units = "smooths", Role.MEAN, (SMOOTH_SD,), {"block_scale": SPREAD}
    integrable, instead = False, "a spline of fixed size such as cr(x, df=4)"

    def check(self, data: Observations, settings: Settings) -> None:
        X = data.X[data.y.measured | data.y.interval]
        if not settings.prior.sigma2_scale and len(X) <= min(
            X.shape[1], np.linalg.matrix_rank(X) + 1
        ):
            raise InputError(
                f"The smooths could pass through all {len(X)} measured values, so σ² has no proper "
                "posterior; make them smaller, as in smooth(x, 4) or gp(x, size=4), or use "
                "straight lines."
            )

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        return {"in_smooth": data.in_smooth, "block_scale": self.sd_scale or usual.sd}

    def penalty(self, prior: Hyperparameters, state: State) -> Float[Array, "*sample coef"] | None:
        if "smooth_sd" not in state:
            return None
        return (prior.in_smooth / state.smooth_sd[..., None] ** 2).sum(-2)

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        runs = any(run_length(~data.y.measured) > 2 for data in datasets)
        return plan._replace(carry=plan.carry or runs)

    def moves(self, plan: Plan) -> list[Move]:
        carry = [Move(Stage.WITH_BETA, _carry_latent, "beta")] if plan.carry else []
        return [Move(Stage.PENALTIES, _draw_sds, "beta"), *carry]

    def random_words(self, problem: Problem, state: State) -> int:
        return (2 * len(state.beta) + 8) * len(state.smooth_sd)
