"""`maximum_likelihood`: point estimates with standard errors."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxcens.base.arguments import require_known
from jaxcens.base.errors import ConvergenceWarning, InputError, warn
from jaxcens.base.input_options import Arrangement, Conduct
from jaxcens.base.options import documenting
from jaxcens.base.prior import Prior
from jaxcens.base.progress import doing
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.data.censored import Censored
from jaxcens.data.checks import check_model
from jaxcens.data.observations import Observations
from jaxcens.data.transform import has_power
from jaxcens.engine import machine, packing
from jaxcens.engine.preparation import Prepared, prepare
from jaxcens.engine.runner import run_chains
from jaxcens.engine.scaling import Scaling
from jaxcens.engine.tuning import choose_effort
from jaxcens.fitting.result_or_data import data_and_settings
from jaxcens.fitting.sampling import sample_one
from jaxcens.likelihood import closed_form
from jaxcens.likelihood.ellipse import Ellipse
from jaxcens.likelihood.filtering import Filter
from jaxcens.likelihood.monte_carlo_ascent import Augmented, climb, information
from jaxcens.model.parameters import Free, Unconstrained
from jaxcens.model.variables import BY_ROW, State
from jaxcens.numerics import compiling
from jaxcens.sampler.problem import Plan

_SETTINGS = [*(name for name in Settings.of_model() if name not in ("prior", "pooled")), "seed"]
_OPTIONS = [*_SETTINGS, *Arrangement.declared(), "ignore"]
_ROUNDS, _SETTLED = 8, 0.1  # a round that gains less log likelihood than this is the last


@dataclasses.dataclass(frozen=True)
class MaximumLikelihood:
    """The estimates. `table` has each with its standard error from the observed information."""

    beta: Float[np.ndarray, " coef"]
    sigma2: float
    rho: Float[np.ndarray, " lag"]
    tau: float | None
    nu: float | None
    log_likelihood: float
    aic: float
    bic: float
    table: pd.DataFrame
    noise_sd: float | None = None

    @property
    def standard_errors(self) -> pd.Series:
        return self.table["se"]

    def __repr__(self) -> str:
        scores = f"log likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return f"{self.table}\n{scores}"


@documenting(Arrangement, Settings, Conduct, others=_OPTIONS)
@doing("Maximising the likelihood")
def maximum_likelihood(y: Any, X: Any = None, **options: Any) -> MaximumLikelihood:
    """Maximise the observed-data likelihood.

    Args:
        y, X: as for `fit`; or a result in place of y, for its data and model.
    """
    require_known("option", options, _OPTIONS)
    data, asked = data_and_settings(y, X, options)
    if asked.pooled:
        raise InputError(
            "There is no maximum likelihood with pooled intercepts; use the posterior, or give "
            "each group its own coefficient."
        )
    if data.smooths:
        raise InputError(
            "There is no maximum likelihood with smooths; use the posterior, or a spline of fixed "
            "size such as cr(x, df=4)."
        )
    if data.noisy and asked.innovations == "t":
        raise InputError(
            "There is no maximum likelihood for Student-t errors beneath noise; use the "
            "posterior, or normal innovations."
        )
    if asked.outliers or asked.slow or has_power(data.y.transform):
        raise InputError(
            "There is no maximum likelihood with outliers, a slow process or boxcox; use the "
            "posterior."
        )
    settings = Settings.among({name: getattr(asked, name) for name in _SETTINGS})
    check_model(data, settings)
    # An unknown limit is most likely at the most extreme measured value, which its rows hold.
    limit = data.y.recorded[data.y.unknown_limit][:1]
    data = dataclasses.replace(data, y=Censored(data.y.lower, data.y.upper))
    # Keeping what `fit` keeps reuses its program.
    start = sample_one(data, settings.changed(store=STORABLE * (len(data) < 1000)))
    scaling = Scaling.of(data, Prior())
    draws = scaling.inverse().restore(start.thinned(start.size))
    form = Unconstrained.of(packing.pick(draws, 0), settings)
    ellipse = Ellipse.around(form, draws)
    free, curvature, total = machine.call(_maximise, data, settings, form, ellipse)
    jacobian, (estimates, state) = machine.call(_natural, scaling, form, free)
    covariance = _inverse(curvature)
    slope = jacobian @ ellipse.root.T
    se = np.sqrt(np.einsum("ij,jk,ik->i", slope, covariance, slope))
    table = pd.DataFrame(
        {"estimate": estimates, "se": se},
        pd.Index(start.scalars()[0], name="parameter"),
    )
    if len(limit):
        table.loc["limit"] = [limit[0], np.nan]
    if total is None:
        total = float(Filter(data, settings, settings.seed).at(state).sum())
    else:
        total -= float(data.y.measured.sum() * np.log(scaling.scale))
    return MaximumLikelihood(
        state.beta,
        float(state.sigma2),
        state.rho,
        None if state.tau is None else float(state.tau),
        None if state.nu is None else float(state.nu),
        total,
        2 * len(table) - 2 * total,
        float(len(table) * np.log((~data.y.missing).sum()) - 2 * total),
        table,
        None if state.noise_sd is None else float(state.noise_sd),
    )


@compiling.Program
def _natural(
    scaling: Scaling, form: Unconstrained, free: Free
) -> tuple[Float[Array, "free free"], tuple[Free, State]]:
    """The Jacobian of the parameters in the user's units; then those, in a row and as a state."""

    def flat(free: Free) -> tuple[Free, tuple[Free, State]]:
        state = scaling.restore(form.state(free))
        return form.flat(state), (form.flat(state), state)

    return jax.jacfwd(flat, has_aux=True)(free)


def _maximise(
    data: Observations, settings: Settings, form: Unconstrained, ellipse: Ellipse
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """The free vector at the maximum, the information there, and its height if that is exact."""
    prepared = prepare([data], settings)
    series = prepared.problem(0).series
    normal = settings.innovations == "normal"
    if closed_form.has_closed_form(data, settings.order, normal):
        return closed_form.maximise(series, form, ellipse)
    latent = np.asarray(series.lower != series.upper)
    depends_on_past = np.convolve(latent, np.arange(settings.order + 1) > 0)[: len(latent)]
    run: Any = (np.cumsum(depends_on_past == 0) - 1) * (not data.noisy)  # noise joins them all
    for number in range(_ROUNDS):
        state = jax.device_get(_natural(Scaling.identity(len(data.names)), form, ellipse.centre))[
            1
        ][1]
        draws = _latent_draws(data, settings, prepared, state, number)
        sample = jax.device_put(Augmented(series, form, ellipse, draws, run))
        z, gain = climb(sample)
        ellipse = ellipse._replace(centre=ellipse.centre + z @ ellipse.root)
        if gain < _SETTLED:
            break
    return ellipse.centre, information(sample, z) * (gain < _SETTLED), None


def _inverse(curvature: np.ndarray) -> np.ndarray:
    if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 0:
        return np.linalg.inv(curvature)
    warn(
        "The likelihood has no clear maximum, so there are no standard errors; use a simpler "
        "model, or the posterior.",
        ConvergenceWarning,
    )
    return curvature * np.nan


def _latent_draws(
    data: Observations, settings: Settings, prepared: Prepared, state: State, stream: int
) -> Any:
    """Draws of the whole latent series at fixed parameters."""
    plan, problem = Plan("augment"), prepared.problem(0)
    start = packing.stack([state])._replace(**{n: getattr(prepared.start, n) for n in BY_ROW})
    effort = choose_effort([data], start, plan, settings.dtype)
    fixed = prepared._replace(
        plan=plan, stacked=prepared.stacked._replace(effort=effort), start=start, scattered=False
    )
    count = 1 if data.y.measured.all() else int(np.clip(2**19 // len(data), 64, 500))
    short = settings.changed(draws=count, thin=4, store=("imputed",))
    imputed: Any = run_chains(fixed, short, np.array([stream + 1]))[0].imputed
    latent = np.tile(problem.series.lower, (short.chains * count, 1))
    latent[:, problem.layout.latent_rows] = imputed.reshape(len(latent), -1)
    return latent
