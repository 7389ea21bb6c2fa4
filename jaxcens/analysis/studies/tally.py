"""From the pieces' sums to a table, with the Monte Carlo errors of Morris and others (2019)."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.studies.design import StudyDesign, scenario_labels
from jaxcens.analysis.studies.pieces import Piece, Sums, list_pieces
from jaxcens.base.errors import warn


def _measures(sums: Mapping[str, float]) -> dict[str, float]:
    count = sums["error0"]
    mean = {key: total / count for key, total in sums.items()}

    def error_of_mean(first: float, second: float) -> float:
        return np.sqrt(max(second - first**2, 0) / (count - 1)) if count > 1 else np.nan

    bias, mse, width = mean["error1"], mean["error2"], mean["width1"]
    bias_mcse = error_of_mean(bias, mse)
    sd = bias_mcse * np.sqrt(count)
    fourth = mean["error4"] - 4 * bias * mean["error3"] + 6 * bias**2 * mse - 3 * bias**4
    found = {
        "mean": (mean["truth"] + bias, bias_mcse),
        "bias": (bias, bias_mcse),
        "sd": (sd, error_of_mean(mse - bias**2, fourth) / (2 * sd)),
        "mse": (mse, error_of_mean(mse, mean["error4"])),
        "coverage": (mean["covered"], error_of_mean(mean["covered"], mean["covered"])),
        "width": (width, error_of_mean(width, mean["width2"])),
        "detected": (mean["detected"], error_of_mean(mean["detected"], mean["detected"])),
    }
    return {"truth": mean["truth"]} | {
        f"{name}{suffix}": value
        for name, pair in found.items()
        for suffix, value in zip(("", "_mcse"), pair, strict=True)
    }


def tally(design: StudyDesign, sums_of: Callable[[Piece], Sums]) -> pd.DataFrame:
    """A row for each scenario, method and parameter. Sums are added in one fixed order."""
    rows: list[dict[str, Any]] = []
    problems = []
    for (scenario, method), pieces in itertools.groupby(list_pieces(design), lambda p: p[:2]):
        totals: dict[str, Counter[str]] = defaultdict(Counter)
        fitted = unconverged = 0
        for sums in map(sums_of, pieces):
            fitted, unconverged = fitted + sums["fitted"], unconverged + sums["unconverged"]
            problems += [(scenario + 1, sums["problem"])] * bool(sums["problem"])
            for name, part in sums["parameters"].items():
                totals[name].update(part)
        shares = {
            "not_converged": unconverged / fitted if fitted else np.nan,
            "failed": 1 - fitted / design.replicates,
            "replicates": fitted,
        }
        measures = {name: _measures(total) for name, total in totals.items()} or {"": {}}
        rows += [
            {"scenario": scenario + 1, "method": method, "parameter": name, **found, **shares}
            for name, found in measures.items()
        ]
    if problems:
        number, problem = problems[0]
        warn(f"Some series could not be fitted; see `failed`. In scenario {number}: {problem}")
    return scenario_labels(design).reset_index().merge(pd.DataFrame(rows), on="scenario")
