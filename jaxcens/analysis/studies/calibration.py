"""Simulation-based calibration (Talts and others 2018)."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from jaxcens.analysis.fitting.many_series import checked, fit_checked
from jaxcens.analysis.prediction.prior_draws import draw_prior
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.studies.simulation import POWER_ABOUT_ONE, Latent, observe
from jaxcens.base.arguments import require_known, require_number, require_whole
from jaxcens.base.arrays import per_row
from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.parts import model_of
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.checks import check_process
from jaxcens.io.data.noise import require_noise_for_replicates
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.transform import BoxCox
from jaxcens.io.data.types import Frequency, Labels, Noise, Numbers, Predictors, Times
from jaxcens.run.packing import pick
from jaxcens.run.simulated_series import draw_like

DRAWS, BINS = 99, 10
_USUAL_PRIOR = Prior(beta_sd=1, sigma2_shape=4, sigma2_scale=3)


@dataclasses.dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns. `p_values` and `passed` judge whether its ranks are uniform.

    Attributes:
        ranks: A row for each simulated data set: how many of 99 posterior draws lie below each true
            value.

    Examples:
        >>> import jaxcens as jc
        >>> jc.calibrate(50, replicates=100).p_values.index.tolist()
        ['beta[Intercept]', 'sigma2', 'rho[1]']
    """

    ranks: pd.DataFrame

    @property
    def counts(self) -> pd.DataFrame:
        """Replicates in each tenth of the ranks."""
        return self.ranks.apply(lambda r: np.bincount(r * BINS // (DRAWS + 1), minlength=BINS))

    @property
    def p_values(self) -> pd.Series:
        """For each parameter, the chi-squared test that its ranks are uniform."""
        expected = len(self.ranks) / BINS
        return scipy.special.chdtrc(BINS - 1, ((self.counts - expected) ** 2 / expected).sum())

    @property
    def passed(self) -> bool:
        """Whether no test rejects at 1%, shared among the parameters."""
        return bool(self.p_values.min() > 0.01 / self.ranks.shape[1])

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "failed"
        return f"Calibration {verdict}; p-values:\n{self.p_values.to_string()}"


def calibrate(
    n: int = 100,
    *,
    order: int = 1,
    method: str = "exact",
    prior: Prior = _USUAL_PRIOR,
    X: Predictors | None = None,
    limit: Numbers = -0.3,
    side: str = "left",
    missing: Numbers = 0.0,
    noise: Noise = False,
    time: Times | None = None,
    freq: Frequency | None = None,
    repeats: str = "refuse",
    group: Labels | None = None,
    sigma: Predictors | None = None,
    slopes: Predictors | None = None,
    offset: Numbers | None = None,
    curves: Predictors | None = None,
    boxcox: bool = False,
    hide_limit: bool = False,
    replicates: int = 1000,
    thin: int = 10,
    seed: int = 0,
    progress: bool = True,
    **options: object,
) -> Calibration:
    """Draw parameters from the prior, simulate, fit, and rank the truth among the draws.

    The ranks are uniform if the sampler is right. The limit is fixed, since the model takes it as
    given. The defaults censor about 40% of the rows. A series with an infinite value, or with no
    row on one side of a hidden limit, is left out; a choice by the data alone biases no rank.

    Args:
        n: The number of rows in each series.
        order: The order of the autoregression.
        method: The sampler: "exact" or "gda-msm".
        prior: A proper prior to draw the parameters from. `group_sd_scale` is 0.5 unless given.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        limit: A fixed limit, or one for each row.
        side: left for a detection limit, or right for a ceiling.
        missing: The chance that a row is missing, or a mask of the missing rows.
        noise: Measurement noise, as for `fit`.
        time: Each row's date or time. Without it, the rows are consecutive steps.
        freq: The grid of the times, as for `fit`.
        repeats: What to do with rows that share a time, as for `fit`.
        group: A label for each row, as for `fit`.
        sigma: Predictors of the log of the errors' sd, as for `fit`.
        slopes: Predictors on which each group has its own slope.
        offset: A known term of the mean, for each row.
        curves: The columns of a smooth.
        boxcox: Estimate a Box-Cox power. `limit` is then a logarithm.
        hide_limit: Draw each series' limit from the prior's `limit_range`, by default within 0.5 of
            `limit`, and estimate it.
        replicates: How many data sets to simulate.
        thin: Sweeps between the draws that are ranked.
        seed: The same seed gives the same answer.
        progress: Whether to say what was read, and to show a bar on long runs.
        **options: Any other option of `fit`'s model, such as `ma`, `innovations` or `parts`.

    Returns:
        A `Calibration`, with the ranks and a test of their uniformity.

    Examples:
        >>> import jaxcens as jc
        >>> jc.calibrate(50, replicates=100).ranks.shape
        (100, 3)
    """
    n, count = require_whole("n", n, 1), require_whole("replicates", replicates, 5 * BINS)
    require_known("option", options, Settings.of_model())
    settings = Settings.of({"order": order, "method": method, "prior": prior, **options})
    if settings.lagged:
        raise InputError("A lagged response's start has a prior from the data; use study.")
    settings = settings.changed(chains=1, draws=DRAWS, thin=thin, seed=seed, store=())
    settings = settings.changed(warmup=50 * thin, prior=_fixed(settings.prior, hide_limit, limit))
    rows: dict[str, Any] = {"noise": noise, "time": time, "repeats": repeats, "group": group}
    rows |= {"sigma": sigma, "slopes": slopes, "offset": offset, "curves": curves}

    def build(y: Censored, freq: Any) -> Observations:
        return arrange(y, X, freq=freq, **rows).with_curves()

    steps, hidden = POWER_ABOUT_ONE if boxcox else (), (np.arange(n) == 0) & hide_limit
    lower = np.where(hidden, -np.inf, 0)
    data = build(Censored(lower, np.zeros(n), unknown_limit=hidden, transform=steps), freq)
    check_process(data, order)
    require_noise_for_replicates(data, order, "pass noise=True too")
    random, model = np.random.default_rng(seed), model_of(settings, data)
    for part in model:
        part.check_company(data, settings)
    truth = draw_prior(random, data, settings, count)
    latent = data.in_source_order(draw_like(random, data, model, truth))
    values = BoxCox(power=None if boxcox else 0).to_logs(latent, truth.power)
    limits: Any = truth.limit[:, None] + np.zeros(n) if hide_limit else limit
    kept = _recordable(values, limits, side, hide_limit)
    limits = limits[kept] if hide_limit else limits
    y = observe(
        random, values[kept], 0 if limit is None else None, limits, side, missing, hide_limit
    ).y
    y = Censored(**y.arrays(), transform=steps)
    builders = {index: functools.partial(build, y[place]) for place, index in enumerate(kept)}
    batch = fit_checked(checked(builders, freq, settings), settings, progress)
    for reason in batch.reasons.values():
        raise InputError(f"Leaving a replicate out would bias the ranks, and one failed: {reason}")
    drawn = Fitted(data, settings, pick(truth, np.newaxis), np.ones((1, count)), np.empty(0))
    names, true = drawn.scalars()
    ranks = [(fit.scalars()[1][:, 0] < true[..., i]).sum(1) for i, fit in batch.fitted.items()]
    return Calibration(pd.DataFrame(ranks, columns=names))


def _fixed(prior: Prior, hide_limit: bool, limit: Any) -> Prior:
    """With no default that a fit would take from its data."""
    if hide_limit and np.isinf(prior.limit_range).all():
        middle = require_number("With hide_limit, limit", limit, -np.inf)
        prior = dataclasses.replace(prior, limit_range=(middle - 0.5, middle + 0.5))
    return dataclasses.replace(prior, group_sd_scale=prior.group_sd_scale or 0.5)


def _recordable(values: Latent, limits: Any, side: str, hidden: bool) -> np.ndarray:
    """The numbers of those series. A censored value need not be finite."""
    limits = np.nan if limits is None else per_row("limit", limits, values.shape)
    censored = values <= limits if side == "left" else values >= limits
    mixed = censored.any(1) & ~censored.all(1)
    return np.flatnonzero((np.isfinite(values) | censored).all(1) & (mixed | (not hidden)))
