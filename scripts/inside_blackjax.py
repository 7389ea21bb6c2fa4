"""One block of a larger sampler: BlackJAX moves the rate of a decay, and `gibbs` the rest.

w_t = β₀ + β₁ exp(-rate t) + u_t,    log rate ~ N(-3, 1)
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import jaxcens as jc

TIME, RATE = np.arange(150.0), 0.04


def predictor(log_rate: jax.Array) -> jax.Array:
    return jnp.exp(-jnp.exp(log_rate) * TIME)


def sample(y: jc.Censored, chains: int, sweeps: int) -> np.ndarray:
    """Draws of the log rate, as (chain, sweep)."""
    kernel = jc.gibbs(y, np.exp(-0.1 * TIME), prior=jc.Prior(beta_sd=10))

    def sweep(carry: tuple, key: jax.Array) -> tuple[tuple, jax.Array]:
        (log_rate, state), (ours, theirs) = carry, jax.random.split(key)
        state, _ = kernel.step(ours, state, X=predictor(log_rate))

        def log_density(log_rate: jax.Array) -> jax.Array:
            u, rho = (
                state.latent - state.beta[0] - state.beta[1] * predictor(log_rate),
                state.rho[0],
            )
            squares = (1 - rho**2) * u[0] ** 2 + ((u[1:] - rho * u[:-1]) ** 2).sum()
            return -(squares / state.sigma2 + (log_rate + 3) ** 2) / 2

        walk = blackjax.additive_step_random_walk.normal_random_walk(log_density, 0.15)
        log_rate = walk.step(theirs, walk.init(log_rate))[0].position
        return (log_rate, state), log_rate

    def chain(key: jax.Array) -> jax.Array:
        start, steps = jax.random.split(key)
        first = jnp.array(-3.0), kernel.init(start)
        return jax.lax.scan(sweep, first, jax.random.split(steps, sweeps))[1]

    return np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), chains)))


def simulated(censoring: float) -> jc.Censored:
    truth = {"beta": [0, 3], "sigma2": 0.1, "rho": 0.4, "X": np.exp(-RATE * TIME)}
    return jc.simulate(len(TIME), **truth, censoring=censoring, replicates=None).y


if __name__ == "__main__":
    rates = np.exp(sample(simulated(0.3), 8, 1500)[:, 500:])
    print(f"The rate is {rates.mean():.3f} ± {rates.std():.3f}, and the truth is {RATE}.")
