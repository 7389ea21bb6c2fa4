"""Dense, slow and obviously right versions of the model. Nothing here imports jaxcens."""

import numpy as np
import scipy.stats


def autocovariance(rho, lags):
    """Of AR(p) with unit innovations, from the Yule-Walker equations. Batched over rho."""
    rho = np.asarray(rho, float)
    order = rho.shape[-1]
    system = np.broadcast_to(np.eye(order + 1), (*rho.shape[:-1], order + 1, order + 1)).copy()
    for k in range(order + 1):
        for j in range(1, order + 1):
            system[..., k, abs(k - j)] -= rho[..., j - 1]
    gamma = list(np.moveaxis(np.linalg.inv(system)[..., 0], -1, 0))
    while len(gamma) < lags:
        gamma.append(sum((rho[..., j] * gamma[-1 - j] for j in range(order)), 0 * gamma[0]))
    return np.stack(gamma[:lags], -1)


def arma_covariance(n, rho, theta):
    """Of a moving average of n + q values of the autoregression. Batched over rho and theta."""
    weights = np.insert(np.asarray(theta, float), 0, 1, -1)
    lags = weights.shape[-1]
    averaging = sum(
        weights[..., j, None, None] * np.eye(n, n + lags - 1, lags - 1 - j) for j in range(lags)
    )
    return averaging @ covariance(n + lags - 1, rho) @ averaging.swapaxes(-1, -2)


def covariance(n, rho=(), tau=None, time=None, group=None, theta=None):
    """The errors' covariance for σ² = 1."""
    if theta is not None:
        matrix = arma_covariance(n, rho, theta)
    elif tau is None:
        matrix = autocovariance(rho, n)[..., np.abs(np.subtract.outer(range(n), range(n)))]
    else:
        matrix = np.exp(-np.abs(np.subtract.outer(time, time)) / np.asarray(tau)[..., None, None])
    return matrix if group is None else matrix * np.equal.outer(group, group)


def stationary_uniform(random, count, order):
    """ρ uniform on the stationarity region, by rejection from a box round it."""
    if not order:
        return np.empty((count, 0))
    box = scipy.special.comb(order, np.arange(1, order + 1))
    kept = np.empty((0, order))
    while len(kept) < count:
        rho = random.uniform(-box, box, (4 * count, order))
        companion = np.tile(np.eye(order, k=-1), (len(rho), 1, 1))
        companion[:, 0] = rho
        kept = np.vstack([kept, rho[np.abs(np.linalg.eigvals(companion)).max(1) < 1]])
    return kept[:count]


def conditional(mean, cov, wanted, given, values):
    """The mean and covariance of some coordinates of a normal, given others."""
    gain = np.linalg.solve(cov[np.ix_(given, given)], cov[np.ix_(given, wanted)]).T
    rest = cov[np.ix_(wanted, wanted)] - gain @ cov[np.ix_(given, wanted)]
    return mean[wanted] + gain @ (values - mean[given]), rest


def log_likelihood(lower, upper, mean, cov):
    """The density of the measured rows, times the probability of the others given them."""
    measured = np.flatnonzero(lower == upper)
    censored = np.flatnonzero((lower < upper) & (np.isfinite(lower) | np.isfinite(upper)))
    normal = scipy.stats.multivariate_normal
    density = normal.logpdf(lower[measured], mean[measured], cov[np.ix_(measured, measured)])
    if not len(censored):
        return density
    distribution = normal(*conditional(mean, cov, censored, measured, lower[measured]), seed=0)
    return density + np.log(distribution.cdf(upper[censored], lower_limit=lower[censored]))


def ar_series(seed, n, rho, df=None):
    random = np.random.default_rng(seed)
    noise = random.normal(size=n + 500) if df is None else random.standard_t(df, n + 500)
    return scipy.signal.lfilter([1], [1, *-np.array(rho, float)], noise)[500:]


def z_score(values, expected=0.0):
    """How many standard errors the mean of independent values lies from `expected`."""
    values = np.asarray(values, float)
    return (values.mean(0) - expected) / values.std(0, ddof=1) * np.sqrt(len(values))


def follows_density(draws, grid, log_density):
    """The Kolmogorov-Smirnov p-value of draws against an unnormalised density on a grid."""
    density = np.exp(log_density - np.max(log_density))
    cdf = scipy.integrate.cumulative_trapezoid(density, grid, initial=0)
    return scipy.stats.kstest(np.asarray(draws), lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue


def grid_filter(lower, upper, mean, rho, innovation, noise, grid):
    """log p(y_t | y_<t) for AR(1) errors beneath noise, by quadrature over u on an even grid.

    `innovation` and `noise` are frozen distributions. The first u is the innovation over √(1 - ρ²).
    """
    width, shrink, found = grid[1] - grid[0], np.sqrt(1 - rho**2), []
    moves = innovation.pdf(grid[:, None] - rho * grid) * width
    low, high = ((end - mean)[:, None] - grid for end in (lower, upper))
    seen = np.where(low == high, noise.pdf(low), noise.cdf(high) - noise.cdf(low))
    mass = innovation.pdf(grid * shrink) * shrink * width
    for chance in seen:
        found.append(mass @ chance)
        mass = moves @ (mass * chance / found[-1])
    return np.log(found)
