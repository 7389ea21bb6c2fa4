"""How often the check `ties` finds limits written as results, or doubts honest ties."""

import numpy as np
import pandas as pd

import jaxcens as jc
from jaxcens.io.data.piles import piles_in

SERIES = 1000
LIMITS = [5, 2, 1], [10, 5, 5], [2, 2, 0.5], [1, 2, 5], [5, 0.1, 0.1], [0.5, 5, 0.5]
random = np.random.default_rng(7)


def rounded(values: np.ndarray, style: str) -> np.ndarray:
    return np.array([float(style.format(value)) for value in values])


def record(rows: int) -> np.ndarray:
    """Log-normal values with a trend and correlated errors."""
    errors = pd.Series(random.normal(size=rows)).ewm(alpha=random.uniform(0.2, 1)).mean().to_numpy()
    trend = random.choice([0, -0.5, -2, 1]) * np.linspace(-0.5, 0.5, rows)
    return np.exp(trend + random.uniform(0.2, 1.2) * errors / errors.std())


def honest(rows: int, style: str) -> bool:
    return bool(piles_in(jc.censor(rounded(record(rows) * np.exp(random.uniform(0, 5)), style))))


def disguised(rows: int, share: float) -> bool:
    """At least a quarter of the rows lie under one of three limits."""
    while True:
        limit = np.repeat(random.choice(LIMITS), rows // 3)
        values = rounded(record(rows) * limit.max() / random.uniform(1, 5), "{:.2g}")
        if (values < limit).mean() >= 0.25:
            return bool(piles_in(jc.censor(np.where(values < limit, share * limit, values))))


if __name__ == "__main__":
    cases = {
        "The limit is written": lambda rows: disguised(rows, 1),
        "Half of it is written": lambda rows: disguised(rows, 0.5),
        "Honest, to one figure": lambda rows: honest(rows, "{:.1g}"),
        "Honest, to two figures": lambda rows: honest(rows, "{:.2g}"),
        "Honest, to one decimal": lambda rows: honest(rows, "{:.1f}"),
    }
    for name, warns in cases.items():
        shares = (np.mean([warns(rows) for _ in range(SERIES)]) for rows in (24, 48, 120))
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |")
