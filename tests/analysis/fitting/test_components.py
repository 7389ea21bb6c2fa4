"""Outliers, the slow process and the Box-Cox power: against oracles, and from the user's side."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app
from jaxcens.io.data.transform import BoxCox
from tests import oracles

DATES = pd.Timestamp("2005") + pd.to_timedelta(
    np.cumsum(np.random.default_rng(0).integers(20, 42, 150)), "D"
)
TRUTH = {"beta": [1, -0.03], "sigma2": 0.06, "tau": 100, "noise_sd": 0.2}
ROWS = {"X": (DATES - DATES[0]).days.to_numpy() / 365.25, "time": DATES}
SPIKES = [20, 75, 140]


def decay(time, tau):
    return np.exp(-np.abs(time[:, None] - time) / tau[:, None, None])


def weighted(values, log_weight):
    """A mean by importance sampling, and its standard error."""
    weight = scipy.special.softmax(log_weight)
    mean = weight @ values
    return mean, np.sqrt(weight**2 @ (values - mean) ** 2)


def agrees(draws, values, log_weight):
    mean, error = weighted(values, log_weight)
    batches = np.reshape(draws, (40, -1)).mean(1)
    return abs(batches.mean() - mean) < 4 * np.hypot(error, batches.std(ddof=1) / 40**0.5)


def integrated(y, cov, random):
    """With a flat mean and a scale of prior 1 / σ²: the log likelihood, and draws of those two."""
    inverse = np.linalg.inv(cov)
    ones, cross = inverse.sum((1, 2)), (inverse @ y).sum(1)
    squares = inverse @ y @ y - cross**2 / ones
    log = (np.linalg.slogdet(inverse)[1] - np.log(ones) - (len(y) - 1) * np.log(squares)) / 2
    sigma2 = squares / random.chisquare(len(y) - 1, len(cov))
    return log, random.normal(cross / ones, np.sqrt(sigma2 / ones)), sigma2, inverse


@pytest.mark.slow
def test_a_slow_process_has_the_posterior_of_dense_importance_sampling():
    random, count = np.random.default_rng(1), 40_000
    time = np.cumsum(random.uniform(20, 120, 36))
    slow = {"slow_sd": 1.5, "slow_tau": 700, "time": time, "replicates": None}
    y = jc.simulate(36, beta=0, sigma2=0.5, tau=50, noise_sd=0.6, **slow).latent
    tau, slow_tau = random.lognormal(np.log(60), 2, count), random.lognormal(6.5, 0.5, count)
    noise, share = (odds := random.random(count)) / (1 - odds), random.beta(1, 3, count)
    cov = decay(time, tau) + noise[:, None, None] * np.eye(36)
    cov += ((1 + noise) * share / (1 - share))[:, None, None] * decay(time, slow_tau)
    log, mean, _, _ = integrated(y, cov, random)

    prior = jc.Prior(tau_median=60, slow_tau_median=np.exp(6.5))
    options = {"time": time, "noise": True, "slow": True, "prior": prior, "draws": 4000}
    p = {k: v.values for k, v in jc.fit(y, **options, store=())["posterior"].items()}
    found = p["slow_sd"] ** 2 / (p["slow_sd"] ** 2 + p["noise_sd"] ** 2 + p["sigma2"])
    assert agrees(found, share, log) and not agrees(found, share, 0 * log)
    assert agrees(np.log(p["slow_tau"]), np.log(slow_tau), log)
    assert agrees(np.abs(p["beta"]), np.abs(mean), log)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The errors are near a unit root")
def test_student_noise_has_the_posterior_of_dense_importance_sampling():
    random, count = np.random.default_rng(2), 600_000
    time, y = np.cumsum(random.uniform(1, 3, 9)), random.normal(size=9) + 9 * np.eye(9)[4]
    nu = random.gamma(2, 10, 2 * count)
    nu, tau = nu[nu > 2][:count], random.lognormal(np.log(2), 2, count)
    noise = (odds := random.random(count)) / (1 - odds)
    own = noise[:, None] / random.gamma(nu[:, None] / 2, 2 / nu[:, None], (count, 9))
    cov = decay(time, tau) + own[..., None] * np.eye(9)
    log, mean, sigma2, inverse = integrated(y, cov, random)
    spread = np.sqrt(sigma2 * np.maximum(own[:, 4] - own[:, 4] ** 2 * inverse[:, 4, 4], 0))
    spike = random.normal(own[:, 4] * (inverse[:, 4] * (y - mean[:, None])).sum(1), spread)

    options = {"time": time, "noise": True, "outliers": True, "draws": 10_000}
    result = jc.fit(y, **options, prior=jc.Prior(tau_median=2), store=())
    found = np.log(result["posterior"]["noise_nu"].values)
    assert agrees(found, np.log(nu), log) and not agrees(found, np.log(nu), 0 * log)
    assert agrees(result["posterior"]["beta"].values, mean, log)
    chance, error = weighted(spike**2 > 16 * sigma2 * (1 + noise), log)
    ours = np.sqrt(chance * (1 - chance) / jc.summary(result)["ess_bulk"].min())
    assert abs(jc.outliers(result)["chance"].iloc[4] - chance) < 4 * np.hypot(error, ours)


@pytest.mark.slow
def test_the_power_has_the_posterior_of_quadrature():
    values = np.random.default_rng(3).gamma(3, 2, 40)
    low = np.where(values < 3, 0, np.where(values > 9, np.floor(values / 3) * 3, values))
    high = np.where(values < 3, 3, np.where(values > 9, low + 3, values))
    y = jc.Censored(np.where(low > 0, low, -np.inf), high).boxcox()
    centre = np.nanmean(y.recorded)
    axes = np.linspace(1, 2.2, 60), np.linspace(-1.3, 0.2, 60), np.linspace(-1.2, 1.9, 60)
    mean, log_sd, power = (part.reshape(-1, 1) for part in np.meshgrid(*axes))
    distribution = scipy.stats.norm(mean, np.exp(log_sd))

    def z(values):
        return centre + scipy.special.boxcox(values / np.exp(centre), power)

    exact, below = low == high, low == 0
    within = ~exact & ~below
    log = distribution.logpdf(z(high[exact])).sum(1) + distribution.logcdf(z(high[below])).sum(1)
    log += np.log(distribution.sf(z(low[within])) - distribution.sf(z(high[within])) + 1e-300).sum(
        1
    )
    log += scipy.stats.norm.logpdf(power[:, 0], 0.25, 0.5)
    jacobian = power[:, 0] * (np.log(high[exact]) - centre).sum()

    posterior = jc.fit(y, order=0, draws=5000, store=())["posterior"]
    batches = posterior["power"].values.reshape(40, -1).mean(1)
    for term, right in ((jacobian, True), (0, False)):
        expected = scipy.special.softmax(log + term) @ power[:, 0]
        assert (abs(oracles.z_score(batches, expected)) < 4) == right


@pytest.mark.slow
def test_the_likelihood_is_that_of_the_dense_covariance():
    random = np.random.default_rng(4)
    time, values = np.cumsum(random.uniform(1, 3, 6)), random.lognormal(size=6)
    stated = {"beta": 0.2, "sigma2": 0.5, "tau": 2, "noise_sd": 0.4, "time": time}
    cov = 0.5 * decay(time, np.array([2]))[0] + 0.49 * decay(time, np.array([30]))[0]
    stated |= {"slow_sd": 0.7, "slow_tau": 30}
    distribution = scipy.stats.multivariate_normal(np.full(6, 0.2), cov + 0.16 * np.eye(6))
    assert jc.log_likelihood(values, **stated).sum() == pytest.approx(distribution.logpdf(values))

    centre = np.log(values).mean()
    z = centre + scipy.special.boxcox(values / np.exp(centre), 0.4)
    found = jc.log_likelihood(jc.Censored(values, values).boxcox(), **stated, power=0.4)
    assert found.sum() == pytest.approx(distribution.logpdf(z))  # the Jacobian of centred logs is 1

    signal = random.multivariate_normal(distribution.mean, cov, 400_000)
    density = scipy.stats.t.pdf(values, 3, signal, 0.4).prod(1)
    each = [jc.log_likelihood(values, **stated, noise_nu=3, seed=seed).sum() for seed in range(8)]
    error = np.hypot(scipy.stats.sem(density) / density.mean(), scipy.stats.sem(each))
    assert abs(np.mean(each) - np.log(density.mean())) < 4 * error
    assert abs(distribution.logpdf(values) - np.log(density.mean())) > 4 * error


@pytest.mark.parametrize("power", [-0.3, 0, 0.1, 0.5, 1])
def test_the_mean_under_a_power_is_within_a_percent_of_quadrature(power):
    box_cox, mean = BoxCox(1.0, None, 4.0), np.array([[0.8, 1.5, 2.5]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    z = mean.T + 0.4 * nodes
    plain = np.e * np.nan_to_num(scipy.special.inv_boxcox(z - 1, power))
    values = np.exp(box_cox.to_logs(z, np.full(3, power)))
    np.testing.assert_allclose(values[z < 2.9], plain[z < 2.9] * (plain[z < 2.9] > 0))
    found = np.exp(box_cox.log_mean(mean, 0.16, np.array([power])))[0]
    within = slice(None if power >= 0 else 2)  # the last is at the bend, past all the data
    np.testing.assert_allclose(found[within], (values @ weights / weights.sum())[within], rtol=0.01)


@pytest.fixture(scope="module")
def table():
    extra = {"slow_sd": 0.15, "slow_tau": 700, "power": 0.3, "replicates": None}
    values = (1 + 0.3 * jc.simulate(150, **TRUTH, **ROWS, **extra).latent) ** (1 / 0.3)
    values[SPIKES] *= 8
    return pd.DataFrame({"date": DATES, "conc": np.maximum(values, 1.6), "below": values < 1.6})


@pytest.fixture(scope="module")
def everything(table):
    options = {"time": "date", "flag": "below", "noise": True, "outliers": True, "slow": True}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return jc.fit_table("boxcox(conc) ~ trend(date)", table, **options)


@pytest.mark.slow
def test_all_three_combine_and_the_spikes_are_found(everything):
    assert {"power", "noise_nu", "slow_sd", "slow_tau"} <= set(jc.summary(everything).index)
    assert np.flatnonzero(jc.outliers(everything)["chance"] > 0.9).tolist() == SPIKES


@pytest.mark.slow
def test_answers_are_in_the_units_of_the_file(everything, table):
    clean = table.drop(SPIKES)
    level = jc.predict(everything, clean, noise=False).original
    assert abs(np.log(np.median(level, 0) / clean["conc"])[~clean["below"]]).mean() < 0.2
    expected, realised = (jc.annual(everything, realised=r)["median"] for r in (False, True))
    for years in (expected, realised):
        assert years.mean() == pytest.approx(clean["conc"].mean(), rel=0.1)
    assert np.corrcoef(realised, clean.groupby(clean["date"].dt.year)["conc"].mean())[0, 1] > 0.9
    ahead = jc.forecast(everything, time=[DATES[-1] + pd.Timedelta(days=30)]).original
    assert np.median(ahead) == pytest.approx(np.median(level[:, -1]), rel=0.25)


@pytest.mark.slow
def test_checks_know_of_all_three(everything, table, tmp_path):
    found = jc.residuals(everything)
    assert scipy.stats.kstest(found.values, "norm").pvalue > 0.01
    plain = jc.fit_table("log(conc) ~ trend(date)", table, time="date", flag="below", noise=True)
    ours, theirs = (jc.criteria(fit, draws=200)["waic"] for fit in (everything, plain))
    assert ours < theirs - 20
    jc.write_report(everything, tmp_path / "page.html")
    assert all(words in (tmp_path / "page.html").read_text() for words in ("Box-Cox", "outlier"))


@pytest.mark.slow
def test_they_save_and_open(everything, tmp_path):
    jc.save(everything, tmp_path / "fit.nc")
    opened = jc.load(tmp_path / "fit.nc")
    for answer in (jc.summary, jc.outliers, jc.annual):
        pd.testing.assert_frame_equal(answer(opened), answer(everything))


@pytest.mark.slow
def test_a_fixed_power_is_a_transform_made_by_hand(table):
    rest = {"time": "date", "order": 0, "draws": 4000}
    table = table[~table["below"]].drop(SPIKES)
    fit = jc.fit_table("boxcox(conc, 0.5) ~ 1", table, **rest)
    by_hand = jc.fit_table("sqrt(conc) ~ 1", table, **rest)
    assert "power" not in fit["posterior"]
    ours, theirs = (jc.annual(one).iloc[0] for one in (fit, by_hand))
    assert abs(ours["mean"] - theirs["mean"]) < 0.05 * (theirs["upper"] - theirs["lower"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("log(conc) ~ 1", {"outliers": True, "order": 1}, "pass noise=True"),
        ("log(conc) ~ 1", {"slow": True, "order": 1}, "pass noise=True"),
        ("log(conc) ~ 1", {"outliers": "yes", "noise": True}, "True or False"),
        ("log(conc) ~ 1", {"outliers": True, "noise": True, "innovations": "t"}, "innovations"),
        (
            "boxcox(conc) ~ 1",
            {"method": "gda-msm", "time": None, "ignore": "columns"},
            "use method='exact'",
        ),
        ("boxcox(conc) ~ 1", {"limit": "estimate"}, "known limits"),
        ("log(boxcox(conc)) ~ 1", {}, "last transform"),
        ("conc ~ boxcox(below)", {}, "boxcox"),
    ],
)
def test_what_cannot_combine_is_refused(formula, options, message, table):
    hidden = table.assign(conc=table["conc"].mask(table["below"] & ("limit" in options)))
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(formula, hidden, **{"time": "date", "flag": "below"} | options)


@pytest.mark.slow
def test_a_study_recovers_each_and_its_folder_opens(tmp_path):
    extra = {"noise_nu": 4, "slow_sd": 0.15, "slow_tau": 700, "power": 0.3, "censoring": 0.2}
    fit = {"chains": 1, "draws": 500}
    found = jc.study(TRUTH | ROWS | extra, replicates=100, fit=fit, out=tmp_path / "study")
    coverage = found.set_index("parameter")["coverage"]
    assert set(extra) - {"censoring"} <= set(coverage.index)
    assert (coverage[["beta[x1]", "power", "slow_sd"]] > 0.95 - 4 * np.sqrt(0.0475 / 100)).all()
    pd.testing.assert_frame_equal(jc.load_study(tmp_path / "study"), found)


@pytest.mark.slow
def test_the_command_takes_them(table, tmp_path):
    table.to_csv(file := tmp_path / "f.csv", index=False)
    words = ["--time", "date", "--flag", "below", "--outliers", "--slow", "--json"]
    done = CliRunner().invoke(app, ["fit", str(file), "boxcox(conc) ~ trend(date)", *words])
    assert all(f'"{name}"' in done.stdout for name in ("power", "noise_nu", "slow_sd"))
