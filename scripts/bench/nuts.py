"""The same posterior in NumPyro. Run alone, it is a whole analysis of the cloud ceiling series.

Usage: python nuts.py CloudCeiling.txt.gz CORES DRAWS
"""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

WARMUP = 500


def model(
    lower: np.ndarray, upper: np.ndarray, X: np.ndarray, order: int, noise: bool = False
) -> None:
    """The paper's priors and the stationary start, with latent values as bounded parameters."""
    constraints, lag = dist.constraints, np.arange(1, order + 1)
    beta = numpyro.sample("beta", dist.ImproperUniform(constraints.real, (), (X.shape[1],)))
    log_sd = numpyro.sample("log_sd", dist.ImproperUniform(constraints.real, (), ()))
    partial = 2 * numpyro.sample("unit", dist.Beta((lag + 1) // 2 * 1.0, lag // 2 + 1.0)) - 1
    w = jnp.where(lower == upper, lower, 0.0)
    for name, rows, support in (
        ("left", np.isinf(lower) & np.isfinite(upper), lambda r: constraints.less_than(upper[r])),
        (
            "right",
            np.isfinite(lower) & np.isinf(upper),
            lambda r: constraints.greater_than(lower[r]),
        ),
        ("missing", np.isinf(lower) & np.isinf(upper), lambda r: constraints.real),
    ):
        if rows.any():
            distribution = dist.ImproperUniform(support(rows), (), (int(rows.sum()),))
            w = w.at[np.flatnonzero(rows)].set(numpyro.sample(name, distribution))
    u, sd, rho = w - X @ beta, jnp.exp(log_sd), jnp.zeros(0)
    if noise:
        return _beneath_noise(u, beta, sd, partial[0])
    for t in range(order):
        start = dist.Normal(rho @ u[:t][::-1], sd / jnp.sqrt(1 - partial[t:] ** 2).prod())
        numpyro.factor(f"start{t}", start.log_prob(u[t]))
        rho = jnp.append(rho - partial[t] * rho[::-1], partial[t])
    mean = sum(rho[j - 1] * u[order - j : -j] for j in lag)
    numpyro.factor("steady", dist.Normal(mean, sd).log_prob(u[order:]).sum())
    numpyro.deterministic("parameters", jnp.hstack([beta, sd**2, rho]))


def _beneath_noise(errors: jax.Array, beta: jax.Array, sd: jax.Array, rho: jax.Array) -> None:
    """AR(1), integrated out by a Kalman filter, which spares NUTS the funnel of the two scales."""
    share, variance = numpyro.sample("share", dist.Uniform()), sd**2 / (1 - rho**2)
    noise = variance * share / (1 - share)

    def step(belief: tuple, error: jax.Array) -> tuple[tuple, tuple]:
        mean, total = belief[0], belief[1] + noise
        gain = belief[1] / total
        return (rho * (mean + gain * (error - mean)), rho**2 * gain * noise + sd**2), (mean, total)

    mean, total = jax.lax.scan(step, (0.0, variance), errors)[1]
    numpyro.factor("filtered", dist.Normal(mean, jnp.sqrt(total)).log_prob(errors).sum())
    numpyro.deterministic("parameters", jnp.hstack([beta, sd**2, rho, jnp.sqrt(noise)]))


def chains(arrays: tuple, draws: int, count: int = 1) -> Callable[[jax.Array], jax.Array]:
    """Vectorised chains as a function of a key, so that they compile once and run on any core."""

    # With noise, a random start can segment a chain at a negative ρ.
    start = {"unit": jnp.full(1, 0.9), "share": 0.5, "beta": jnp.zeros(arrays[2].shape[1])}
    noisy = arrays[4:] == (True,)
    kernel = NUTS(
        model, init_strategy=init_to_value(values=start | {"log_sd": 0.0} if noisy else {})
    )

    def run(key: jax.Array) -> jax.Array:
        mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=draws, progress_bar=False)
        mcmc.run(key, *arrays)
        return mcmc.get_samples()["parameters"]

    def each(key: jax.Array) -> jax.Array:
        return jax.vmap(run)(jax.random.split(key, count)) if count > 1 else run(key)[None]

    return jax.jit(each).lower(jax.random.key(0)).compile()


def main(path: str, cores: int, draws: int) -> None:
    numpyro.set_host_device_count(cores)
    numpyro.enable_x64()
    table = np.genfromtxt(path, names=True, usecols=None, missing_values="NA")
    y, censored = table["y"], table["cc"] == 1
    lower, upper = np.where(np.isnan(y), -np.inf, y), np.where(np.isnan(y) | censored, np.inf, y)
    mcmc = MCMC(
        NUTS(model), num_warmup=WARMUP, num_samples=draws, num_chains=cores, progress_bar=False
    )
    mcmc.run(jax.random.key(0), lower, upper, np.ones((len(y), 1)), 2)
    found = np.asarray(mcmc.get_samples(group_by_chain=True)["parameters"])
    print(numpyro.diagnostics.effective_sample_size(found).min())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
