"""Records whose trend is -3% a year, sampled or reported in ways that can hide that."""

from collections.abc import Callable

import numpy as np
import pandas as pd

SLOPE = -0.03  # a year, on the log scale
Random = np.random.Generator
Record = tuple[np.ndarray, np.ndarray, float]  # years since 2010, values, and the detection limit


def _monthly(random: Random, first: int = 0, last: int = 10) -> np.ndarray:
    months = np.arange(12 * first, 12 * last)
    return (months + 0.5 + random.uniform(-0.15, 0.15, len(months))) / 12


def logs_at(
    random: Random, years: np.ndarray, sd: float | np.ndarray, season: float = 0.3
) -> np.ndarray:
    """Half of the errors' variance lasts for about two months, and half is noise."""
    correlation = (np.exp(-np.abs(years[:, None] - years) * 6) + np.eye(len(years))) / 2
    errors = np.linalg.cholesky(correlation) @ random.normal(size=len(years))
    return SLOPE * (years - 5) + season * np.sin(2 * np.pi * years) + sd * errors


def _censored(years: np.ndarray, logs: np.ndarray, share: float) -> Record:
    return years, np.exp(logs), float(np.exp(np.quantile(logs, share)))


def clean(random: Random, share: float = 0.2) -> Record:
    return _censored(years := _monthly(random), logs_at(random, years, 0.6), share)


def shrinking_spread(random: Random) -> Record:
    years = _monthly(random)
    return _censored(years, logs_at(random, years, 1.2 - 0.09 * years), 0.8)


def growing_spread(random: Random, share: float = 0.7, growth: float = 0.07) -> Record:
    years = _monthly(random)
    return _censored(years, logs_at(random, years, 0.4 + growth * years), share)


def storms(random: Random, lift: float = 1.0) -> Record:
    """Eight more samples a year from halfway."""
    years = np.append(_monthly(random), random.uniform(5, 10, 40))
    added = (order := np.argsort(years)) >= 120
    return _censored(years[order], logs_at(random, years[order], 0.6) + lift * added, 0.2)


def one_digit(random: Random) -> Record:
    values = 14 * np.exp(logs_at(random, years := _monthly(random), 0.15, season=0))
    return years, np.array([float(f"{value:.1g}") for value in values]), 0


def three_years(random: Random) -> Record:
    """They are the last three, in which a level course has turned down."""
    years = _monthly(random, 7)
    return _censored(years, logs_at(random, years, 0.3) - 0.2 * (years - 7), 0.2)


def campaigns(random: Random) -> Record:
    """The visits drift through the seasons, and the season has a sharp peak."""
    starts = 0.1 + np.arange(6) * 0.58 + random.uniform(-0.02, 0.02, 6)
    years = np.sort((starts[:, None] + random.uniform(0, 0.08, (6, 5))).ravel())
    peak = np.exp(4 * (np.cos(2 * np.pi * (years - random.random())) - 1))
    return _censored(years, logs_at(random, years, 0.3, season=0) + 2 * peak, 0.1)


HABITS: dict[str, Callable[[Random], Record]] = {
    "clean": clean,
    "clean, 80% censored": lambda random: clean(random, 0.8),
    "clean, more samples from halfway": lambda random: storms(random, 0),
    "shrinking spread": shrinking_spread,
    "growing spread": growing_spread,
    "storm samples": storms,
    "one digit": one_digit,
    "three years in ten": three_years,
    "drifting dates": campaigns,
}


def records(habit: str | Callable[[Random], Record], sites: int, seed: int = 0) -> pd.DataFrame:
    random, parts = np.random.default_rng(seed), []
    for site in range(sites):
        years, values, limit = HABITS.get(habit, habit)(random)
        dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(np.floor(365.25 * years), "D")
        own = {"conc": np.maximum(values, limit), "below": values < limit}
        parts.append(pd.DataFrame({"site": site, "date": dates, **own}))
    return pd.concat(parts, ignore_index=True)
