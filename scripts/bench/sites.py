"""A simulated monitoring network."""

import numpy as np
import pandas as pd


def sites(count: int, months: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Sites with noise, duplicates and a falling limit; and their true trends in percent a year."""
    random, parts = np.random.default_rng(0), []
    slopes = random.uniform(-0.06, 0.04, count)
    for site, slope in enumerate(slopes):
        days, u = np.cumsum(random.integers(20, 42, months)), [random.normal()]
        for correlation in np.exp(-np.diff(days) / 136):
            u.append(correlation * u[-1] + np.sqrt(1 - correlation**2) * random.normal())
        years, flow = days / 365.25, random.lognormal(2, 0.7, months)
        level = slope * years + 0.3 * np.log(flow) + 0.2 * np.sin(2 * np.pi * years)
        rows = np.sort(np.append(np.arange(months), np.arange(0, months, 10)))
        conc = np.exp((level + 0.35 * np.array(u))[rows] + 0.35 * random.normal(size=len(rows)))
        limit = np.where(rows < months / 2, 1.5, 1.0)
        cells = [f"<{b:g}" if c < b else f"{c:.5g}" for c, b in zip(conc, limit, strict=True)]
        dates = pd.Timestamp("2005") + pd.to_timedelta(days[rows], "D")
        parts.append(pd.DataFrame({"site": site, "date": dates, "flow": flow[rows], "conc": cells}))
    return pd.concat(parts, ignore_index=True), 100 * np.expm1(slopes)
