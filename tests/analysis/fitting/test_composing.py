import jax
import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.data.observations import design
from tests import oracles
from tests.tables import observe


@pytest.mark.slow
def test_a_kernel_given_new_data_samples_their_posterior(series, result, x64):
    order, random = np.arange(120)[::-1], np.random.default_rng(0)
    kernel = jc.gibbs(5 + random.normal(size=120), random.normal(size=120), time=order)
    y, X = series["y"][order], series["X"][order]

    def chain(key, lower, upper, X):
        def sweep(state, key):
            return kernel.step(key, state, (lower, upper), X)

        return jax.lax.scan(sweep, kernel.init(key), jax.random.split(key, 80))[0]

    run = jax.jit(jax.vmap(chain, (0, None, None, None)))
    last = run(jax.random.split(jax.random.key(0), 400), y.lower, y.upper, X)
    values = np.column_stack([last.beta, last.sigma2, last.rho])
    assert np.abs(oracles.z_score(values, jc.summary(result)["mean"])).max() < 4
    with pytest.raises(jc.InputError, match="a row for each"):
        kernel.step(jax.random.key(0), kernel.init(jax.random.key(0)), X=X[1:])


@pytest.mark.slow
def test_inside_blackjax_the_rate_has_the_posterior_of_quadrature(x64):
    pytest.importorskip("blackjax")
    import inside_blackjax as example

    y = example.simulated(0)
    found = example.sample(y, 32, 700)[:, 200:].mean(1)
    log_rates, log = np.linspace(-4, -2.5, 60), []
    for rho in np.linspace(-0.2, 0.9, 45):
        root = np.linalg.inv(np.linalg.cholesky(oracles.covariance(150, [rho])))
        for log_rate in log_rates:
            X = root @ np.column_stack([np.ones(150), np.exp(-np.exp(log_rate) * example.TIME)])
            squares = np.linalg.lstsq(X, root @ y.lower)[1][0]
            spread = np.linalg.slogdet(X.T @ X)[1] + 148 * np.log(squares) + (log_rate + 3) ** 2
            log.append(np.log(root[0, 0]) - spread / 2)
    weight = np.exp(np.reshape(log, (45, 60)) - np.max(log)).sum(0)
    assert abs(oracles.z_score(found, np.average(log_rates, weights=weight))) < 4


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_tables_read_as_pandas_does(library):
    module, table = pytest.importorskip(library), jc.load_example()
    table = table.assign(flow=table.flow.mask(table.index == 3), lab=["a", "b"] * 86 + [None])
    columns = {k: [None if pd.isna(x) else x for x in v] for k, v in table.items()}
    columns["date"] = [time.date() for time in columns["date"]]
    frame = module.DataFrame(columns) if library == "polars" else module.table(columns)
    with pytest.warns(jc.DataWarning, match="missing in 2 rows"):
        ours, theirs = (
            observe("log(conc) ~ flow + lab + trend(date)", t, time="date") for t in (table, frame)
        )
    assert theirs.names == ours.names
    np.testing.assert_array_equal(theirs.X, ours.X)
    np.testing.assert_array_equal(theirs.y.upper, ours.y.upper)
    np.testing.assert_array_equal(jc.censor(frame["conc"]).left, jc.censor(table.conc).left)
    assert design(frame.select(["flow"]), 173, True)[1] == ("Intercept", "flow")


@pytest.mark.slow
def test_a_kernel_takes_traced_bounds_as_a_pair(x64):
    values = np.random.default_rng(0).normal(size=30)
    kernel, key, lower, upper = jc.gibbs(values), jax.random.key(0), values + 1, values + 1
    lower[:4], upper[:4] = [-np.inf, 2, -1, np.nan], [-2, np.inf, -0.5, np.nan]
    keys = jax.random.split(key, 5)

    def step(y):
        return jax.vmap(lambda key: kernel.step(key, kernel.init(key), y=y)[0].latent)(keys)

    latent = np.asarray(jax.jit(step)((lower, upper)))
    assert ((lower[:3] < latent[:, :3]) & (latent[:, :3] < upper[:3])).all()
    assert (np.ptp(latent[:, :4], axis=0) > 0).all()
    np.testing.assert_allclose(latent[:, 4:], np.tile(lower[4:], (5, 1)))
    np.testing.assert_allclose(latent, step(jc.Censored(lower, upper)))


def test_a_kernel_steps_one_chain_without_vmap(series):
    kernel, (start, step) = jc.gibbs(**series), jax.random.split(jax.random.key(0))
    assert np.isfinite(jax.jit(kernel.step)(step, kernel.init(start))[0].beta).all()
