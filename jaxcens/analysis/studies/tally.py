"""From the pieces' sums to a table, with the Monte Carlo errors of Morris and others (2019)."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.studies.design import StudyDesign, scenario_labels
from jaxcens.analysis.studies.pieces import Outcome, Piece, Sums, list_pieces
from jaxcens.analysis.studies.truth import of_another_meaning
from jaxcens.base.errors import ConvergenceWarning, InputError, warn

_OF_TRUTH = "truth", "bias", "mse", "coverage"


@np.errstate(all="ignore")  # an estimator may be constant, or wild
def _measures(sums: Mapping[str, float], comparable: bool) -> dict[str, float]:
    count = sums["error0"]
    mean = {key: np.float64(total) / count for key, total in sums.items()}

    def error_of_mean(first: float, second: float) -> float:
        return np.sqrt(max(second - first**2, 0) / (count - 1)) if count > 1 else np.nan

    bias, mse, width = mean["error1"], mean["error2"], mean["width1"]
    bias_mcse = error_of_mean(bias, mse)
    sd = bias_mcse * np.sqrt(count)
    fourth = mean["error4"] - 4 * bias * mean["error3"] + 6 * bias**2 * mse - 3 * bias**4
    found = {
        "mean": (np.nan_to_num(mean["truth"]) + bias, bias_mcse),
        "bias": (bias, bias_mcse),
        "sd": (sd, error_of_mean(mse - bias**2, fourth) / (2 * sd)),
        "mse": (mse, error_of_mean(mse, mean["error4"])),
        "coverage": (mean["covered"], error_of_mean(mean["covered"], mean["covered"])),
        "width": (width, error_of_mean(width, mean["width2"])),
        "detected": (mean["detected"], error_of_mean(mean["detected"], mean["detected"])),
    }
    measures = {"truth": mean["truth"]} | {
        f"{name}{suffix}": value
        for name, pair in found.items()
        for suffix, value in zip(("", "_mcse"), pair, strict=True)
    }
    blank = () if comparable and not np.isnan(mean["truth"]) else _OF_TRUTH
    return {k: np.nan if k.removesuffix("_mcse") in blank else v for k, v in measures.items()}


def _incomparable(
    design: StudyDesign, index: int, method: str, model: str
) -> Callable[[str], bool]:
    """Whether the fitted model gives an entry another meaning than its truth has."""
    scenario, other = design.scenarios[index], set()
    if method not in design.estimators:
        settings = design.true_settings(scenario), design.settings(scenario, method, model)
        other = of_another_meaning(scenario, *settings)
    stated = design.truth[index] if design.truth else {}
    return lambda name: name.partition("[")[0] in other and name not in stated


def each_replicate(design: StudyDesign, sums_of: Callable[[Piece], Sums]) -> pd.DataFrame:
    """A row for each replicate, method and parameter. One that failed has NaN."""
    rows = []
    for (index, method, model), pieces in itertools.groupby(list_pieces(design), lambda p: p[:3]):
        kept: list[Any] = [sums_of(piece).get("replicates") for piece in pieces]
        if None in kept:
            raise InputError(
                "An older jaxcens ran this study, and kept only sums; run it in a new folder."
            )
        fits, other = [*itertools.chain(*kept)], _incomparable(design, index, method, model)
        names = dict.fromkeys(itertools.chain(*fits)) or [""]
        labels = {"scenario": index + 1, **({"model": model} if design.models else {})}
        for (number, fit), name in itertools.product(enumerate(fits), names):
            row = Outcome(*fit.get(name, ()))._asdict() | ({"truth": np.nan} if other(name) else {})
            about = {"method": method, "replicate": number, "parameter": name}
            rows.append(labels | about | row | {"failed": name not in fit})
    return _labelled(design, pd.DataFrame(rows))


def _labelled(design: StudyDesign, table: pd.DataFrame) -> pd.DataFrame:
    labels = scenario_labels(design).reset_index()
    return labels.merge(table, on="scenario", suffixes=("_given", ""))


def tally(design: StudyDesign, sums_of: Callable[[Piece], Sums]) -> pd.DataFrame:
    """A row for each scenario, model, method and parameter. Sums are added in one fixed order."""
    rows: list[dict[str, Any]] = []
    problems = []
    for (index, method, model), pieces in itertools.groupby(list_pieces(design), lambda p: p[:3]):
        each: list[Sums] = [sums_of(piece) | {"replicates": ()} for piece in pieces]  # for memory
        problems += [(index + 1, sums["problem"]) for sums in each if sums["problem"]]
        unsaid = np.nan if method == "gda-msm" else 0  # before format 5
        diverged = np.array([sums.get("diverged", unsaid) for sums in each])
        each = [sums.get("sound", sums) for sums in each]  # format 5 summed the diverged fits too
        totals: dict[str, Counter[str]] = defaultdict(Counter)
        for sums in each:
            for name, part in sums["parameters"].items():
                totals[name].update(part)
        fitted, unconverged = (sum(sums[k] for sums in each) for k in ("fitted", "unconverged"))
        shares = {
            "not_converged": unconverged / fitted if fitted else np.nan,
            "failed": 1 - (fitted + np.nansum(diverged)) / design.replicates,
            "diverged": diverged.sum() / design.replicates,
        }
        other = _incomparable(design, index, method, model)
        labels = {"scenario": index + 1, **({"model": model} if design.models else {})}
        for name, total in (totals or {"": Counter()}).items():
            found = _measures(total, not other(name)) if name else {}
            counts = shares | {"replicates": int(total["error0"])}
            rows.append({**labels, "method": method, "parameter": name, **found, **counts})
    table = pd.DataFrame(rows)
    _warn_of(table, problems)
    return _labelled(design, table)


def _warn_of(table: pd.DataFrame, problems: list[tuple[int, str]]) -> None:
    if problems:
        number, problem = problems[0]
        warn(f"Some series could not be fitted; see `failed`. In scenario {number}: {problem}")
    if (table["diverged"] > 0).any():
        worst = table.iloc[table["diverged"].argmax()]
        warn(
            f"Some fits diverged, and are left out; see `diverged`. In scenario {worst.scenario}, "
            f"{100 * worst['diverged']:.2g}% of those by {worst['method']} did.",
            ConvergenceWarning,
        )
    if table["diverged"].isna().any():
        warn(
            "An older jaxcens ran this study, and averaged in any fits of gda-msm that diverged; "
            "run it in a new folder to count them.",
            ConvergenceWarning,
        )
