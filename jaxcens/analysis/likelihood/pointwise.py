"""`log_likelihood`: the observed-data likelihood at given parameters."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcens.analysis.fitting import stated_parameters as stated
from jaxcens.analysis.fitting.result_or_data import is_result
from jaxcens.analysis.likelihood.filtering import PRECISE, Likelihood
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Arrangement
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.kalman import state_space, zero_state
from jaxcens.core.model.likelihood import closed_form, in_range
from jaxcens.core.model.parameters import Parameter
from jaxcens.core.model.variables import Packed, Rows, State
from jaxcens.core.parts import every_part, model_of
from jaxcens.core.parts.part import Part
from jaxcens.io.data.noise import require_noise_for_replicates, with_noise
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.types import Frequency, Labels, Numbers, Predictors, Response, Times
from jaxcens.run import packing


def log_likelihood(
    y: Response | AnyResult,
    X: Predictors | None = None,
    *,
    beta: Numbers | None = None,
    sigma2: float | None = None,
    rho: Numbers | None = None,
    tau: float | None = None,
    nu: float | None = None,
    noise_sd: Numbers | None = None,
    noise_nu: float | None = None,
    slow_sd: float | None = None,
    slow_tau: float | None = None,
    power: float | None = None,
    theta: Numbers | None = None,
    sigma_beta: Numbers | None = None,
    sigma: Predictors | None = None,
    offset: Numbers | None = None,
    intercept: bool = True,
    time: Times | None = None,
    freq: Frequency | None = None,
    repeats: str = "refuse",
    group: Labels | None = None,
    particles: int = PRECISE,
    seed: int = 0,
    seasonal: int = 0,
    parts: Sequence[Part] = (),
    **parameters: Numbers,
) -> Float[np.ndarray, " row"]:
    """log p(y_t | y_<t) for each row, with earlier censored and missing values integrated out.

    The values sum to the log likelihood, and a missing row gives 0. They are in the order of your
    rows. With a result in place of y they are in the order of its rows, and parameters that are
    not given take their posterior means; τ takes its median if a long tail decides its mean.

    `jax.grad`, `jit` and `vmap` may trace the parameters where no particles are needed: with no
    censoring, or with independent errors. The answer is then in your JAX's precision, and is NaN
    for a value out of range.

    Args:
        y: The response, as for `fit`; or a result, for its data and model.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        beta: The coefficients, with the intercept first.
        sigma2: The variance of the innovations; or on uneven times, of the errors.
        rho: The autoregressive coefficients.
        tau: On uneven times, the time over which the correlation falls to 0.37. It takes the place
            of `rho`.
        nu: The degrees of freedom of Student-t innovations.
        noise_sd: The sd of measurement noise: one number, or one for each row.
        noise_nu: The degrees of freedom of Student-t noise.
        slow_sd: The sd of a slow process.
        slow_tau: The time scale of that process.
        power: For a response from `boxcox()`. A density is then that of the value's logarithm.
        theta: The coefficients of a moving average, for ARMA errors.
        sigma_beta: The coefficients of the log of the errors' sd.
        sigma: Their predictors, as for `fit`.
        offset: A known term of the mean, for each row.
        intercept: Whether to add a constant to the predictors.
        time: Each row's date or time. Without it, the rows are consecutive steps.
        freq: The grid of the times, as for `fit`.
        repeats: What to do with rows that share a time, as for `fit`.
        group: A label for each row, as for `fit`.
        particles: The filter's size. It is used only where a row follows a latent one.
        seed: The same seed gives the same answer.
        seasonal: The steps in a season, for `seasonal_rho`. A result has its own.
        parts: Further parts of the model, as for `fit`. A result has its own.
        **parameters: Theirs; or `seasonal_rho`, `phi` or `walk_sd`, as for `simulate`.

    Returns:
        One number for each row.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.log_likelihood(sim.y, beta=2, sigma2=1, rho=0.5).shape
        (100,)
    """
    particles, seed = require_whole("particles", particles, 1), require_whole("seed", seed, 0)
    arguments = dict(locals())
    fit = fitted(y) if is_result(y) else None
    known = every_part(parts if fit is None else fit.settings.parts)
    given = stated.stated_among(arguments, known)
    if _is_traced((y, X, time, group, sigma, offset)):
        raise InputError("Only the parameters can be traced; give the data as plain arrays.")
    traced = {name: value for name, value in given.items() if _is_traced(value)}
    given |= {name: _stand_in(known.parameters[name], value) for name, value in traced.items()}
    noise_sd = given.pop("noise_sd")

    def by_row(data: Observations, settings: Settings, state: State) -> Any:
        if traced:
            return _traced_log_likelihood(data, settings, state, traced)
        return Likelihood(data, settings, seed).at(state, particles)

    if fit is None:
        rows = {name: arguments[name] for name in Arrangement.declared() if name in arguments}
        state = stated.given_state(given, known)
        data, settings, state = stated.arranged_for(y, X, state, noise_sd, parts, seasonal, **rows)
        return data.in_source_order(by_row(data, settings, state))
    if any(option is not None for option in (X, time, freq, group, sigma, offset)):
        raise InputError(
            "A result holds its own data; leave out X, time, freq, group, sigma and offset."
        )
    if parts or seasonal:
        raise InputError("A result holds its own model; leave out parts and seasonal.")
    mean, free = fit.mean(), fit.data.unpenalised
    if fit.data.smooths and beta is not None and np.size(given["beta"]) == free.sum():
        whole = np.array(mean.beta)  # the curves keep their posterior means
        whole[free] = given["beta"]
        given["beta"] = whole
        if "beta" in traced:
            traced["beta"] = jnp.asarray(whole).at[free].set(jnp.asarray(beta))
    values = {name: mean.get(name) if value is None else value for name, value in given.items()}
    state = stated.given_state(values, known)
    resized = any(np.size(state.get(name, 0)) != np.size(mean.get(name, 0)) for name in given)
    if resized or state.keys() - mean.keys():
        raise InputError("These parameters belong to another model; pass y and X, not the result.")
    state = mean._replace(**{name: state.get(name) for name in given})
    data = fit.data
    if noise_sd is not None:
        state, noise = stated.stated_noise(state, noise_sd)
        data = with_noise(data, noise)
        require_noise_for_replicates(data, fit.settings.order, "give a positive noise_sd")
    return by_row(data, stated.settings_for(data, state, fit.settings), state)


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _stand_in(parameter: Parameter, value: Any) -> Float[np.ndarray, "*entry"]:
    """A valid value of the same shape, for the checks that need numbers."""
    name, shape = parameter.name, jnp.asarray(value).shape
    if shape and not parameter.axis:
        raise InputError(f"{name} is traced, and has shape {shape}; trace one number, or use vmap.")
    middle = (parameter.above + parameter.below) / 2
    return np.full(shape, middle if np.isfinite(middle) else max(parameter.above + 1, 0.0))


def _traced_log_likelihood(
    data: Observations, settings: Settings, state: State, traced: dict[str, Any]
) -> Rows:
    """For the fitted rows, with `traced` in place of their stand-ins in `state`."""
    series = packing.pack_series(data, model_of(settings, data))
    values = {name: jnp.asarray(v).reshape(np.shape(state[name])) for name, v in traced.items()}
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), state._replace(**values))
    _require_exact(data, series, state)
    # A traced value cannot be refused, so one out of range makes the answer and its gradient NaN.
    valid = in_range(series.model, state)
    return jax.jit(closed_form)(series, state)[: len(data)] * jnp.where(valid, 1, jnp.nan)


def _require_exact(data: Observations, series: Packed, state: State) -> None:
    model, y = series.model, data.y
    start = jax.eval_shape(lambda *given: zero_state(state_space(*given)), series, state)
    independent = not process.bandwidth(state) and len(start) == 1 and series.steps is None
    if model.tails and not model.banded:
        cause = "Student-t tails together with noise"
    elif not independent and not (y.measured | y.missing).all():
        cause = "censored rows and correlated errors"
    elif not independent and model.tails and y.missing.any():
        cause = "missing rows and correlated Student-t errors"
    else:
        return
    raise InputError(
        f"With {cause} the likelihood needs particles, so it cannot be traced by jax.grad, jit or "
        "vmap. Give plain numbers; or use maximum_likelihood, or gibbs inside your own sampler."
    )
