"""Simulate the example file that ships with the package."""

import numpy as np
import pandas as pd

import jaxcens as jc
from jaxcens.io.files.datasets import EXAMPLE

HEADER = (
    "# Simulated data from no real river. True values: flow exponent 0.4; trend -4.9% a year; "
    "AR(1) errors with rho 0.5 and variance 0.25.\n"
)


def main() -> None:
    random = np.random.default_rng(1)
    dates = pd.date_range("2010-01-01", periods=180, freq="MS") + pd.Timedelta(days=14)
    season = np.cos(2 * np.pi * (dates.month.to_numpy() - 3) / 12)
    flow = np.exp(2.5 + 0.6 * season + random.normal(0, 0.5, len(dates))).round(1)
    limit = np.where(dates.year < 2017, 0.05, 0.03)
    simulation = jc.simulate(
        len(dates),
        beta=[-3.5, 0.4, -0.05],
        sigma2=0.25,
        rho=0.5,
        X=np.column_stack([np.log(flow), np.arange(len(dates)) / 12]),
        limit=np.log(limit),
        missing=0.03,
        replicates=None,
    )
    y = simulation.y
    cells = [
        f"{'<' * int(left)}{np.exp(v):.3f}" for left, v in zip(y.left, y.recorded, strict=True)
    ]
    table = pd.DataFrame({"date": dates, "flow": flow, "conc": cells})[~y.missing]
    EXAMPLE.write_text(HEADER + table.to_csv(index=False), encoding="utf-8")


if __name__ == "__main__":
    main()
