"""Simulation-based calibration (Talts and others 2018)."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from jaxcens.analysis.fitting.many_series import checked, fit_checked
from jaxcens.analysis.prediction.prior_draws import draw_prior
from jaxcens.analysis.studies.simulation import draw_rows, observe
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.parts import model_of
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.checks import check_process
from jaxcens.io.data.noise import require_noise_for_replicates
from jaxcens.io.data.observations import design
from jaxcens.io.data.types import Frequency, Noise, Numbers, Predictors, Times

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
    replicates: int = 1000,
    thin: int = 10,
    seed: int = 0,
    progress: bool = True,
) -> Calibration:
    """Draw parameters from the prior, simulate, fit, and rank the truth among the draws.

    The ranks are uniform if the sampler is right. The limit is fixed, since the model takes it as
    given. The defaults censor about 40% of the rows.

    Args:
        n: The number of rows in each series.
        order: The order of the autoregression.
        method: The sampler: "exact" or "gda-msm".
        prior: A proper prior to draw the parameters from.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        limit: A fixed limit, or one for each row.
        side: left for a detection limit, or right for a ceiling.
        missing: The chance that a row is missing, or a mask of the missing rows.
        noise: Measurement noise, as for `fit`.
        time: Each row's date or time. Without it, the rows are consecutive steps.
        freq: The grid of the times, as for `fit`.
        repeats: What to do with rows that share a time, as for `fit`.
        replicates: How many data sets to simulate.
        thin: Sweeps between the draws that are ranked.
        seed: The same seed gives the same answer.
        progress: Whether to say what was read, and to show a bar on long runs.

    Returns:
        A `Calibration`, with the ranks and a test of their uniformity.

    Examples:
        >>> import jaxcens as jc
        >>> jc.calibrate(50, replicates=100).ranks.shape
        (100, 3)
    """
    n, count = require_whole("n", n, 1), require_whole("replicates", replicates, 5 * BINS)
    settings = Settings(
        order=order, method=method, prior=prior, chains=1, draws=DRAWS, thin=thin, seed=seed
    ).changed(warmup=50 * thin, store=())
    rows: dict[str, Any] = {"noise": noise, "time": time, "repeats": repeats}
    random, data = np.random.default_rng(seed), arrange(np.zeros(n), X, freq=freq, **rows)
    check_process(data, order)
    require_noise_for_replicates(data, order, "pass noise=True too")
    truth = draw_prior(random, data, settings, count)
    latent = draw_rows(random, data, settings, truth, design(X, n, True)[0][None])
    y = observe(random, latent, 0 if limit is None else None, limit, side, missing).y
    builders = {index: functools.partial(arrange, y[index], X, **rows) for index in range(count)}
    batch = fit_checked(checked(builders, freq, settings), settings, progress)
    for reason in batch.reasons.values():
        raise InputError(f"Leaving a replicate out would bias the ranks, and one failed: {reason}")
    parameters = model_of(settings, data).present(truth)
    values, ranks = np.column_stack([truth[p.name] for p in parameters]), []
    for index, fit in batch.fitted.items():
        names, draws = fit.scalars()
        ranks.append((draws[:, 0] < values[index, :, None]).sum(1))
    return Calibration(pd.DataFrame(ranks, columns=names))
