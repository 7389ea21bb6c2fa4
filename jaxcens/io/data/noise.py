"""Measurement noise as the user states it, and what it needs of the data."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arrays import per_row
from jaxcens.base.errors import InputError
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.base.settings import Settings
from jaxcens.io.data.observations import Observations


def with_noise(data: Observations, noise: Any) -> Observations:
    """`noise` is a switch, or sds in the order of the rows."""
    if isinstance(noise, str):
        raise InputError(
            f"noise is {noise!r}; give True to estimate it, or its known sd: one number, or one "
            "for each row."
        )
    if noise is None or (np.ndim(noise) == 0 and (np.asarray(noise).dtype == bool or noise == 0)):
        return dataclasses.replace(data, estimates_noise=bool(noise), known_noise=None)
    sds = per_row("noise", noise, (len(data),))
    usable = np.isfinite(sds) & (sds > 0)
    refuse_rows(
        ~(usable | data.y.missing),
        "The noise's sd is not a positive number in {rows}; give one for every row with a value "
        "or a limit, or estimate it with noise=True (--noise).",
    )
    known = np.where(usable, sds, np.nan)
    return dataclasses.replace(data, estimates_noise=False, known_noise=known)


def has_replicates(data: Observations) -> bool:
    return bool((np.diff(data.step[~data.y.missing]) == 0).any())


def require_noise_for_replicates(data: Observations, order: int, remedy: str) -> None:
    if data.replicate is not None and order and not data.noisy:
        raise InputError(
            f"Rows that share a time ({name_rows(data.source[data.replicate])}) can differ only "
            f"by measurement noise; {remedy}."
        )


def check_noise(data: Observations, settings: Settings) -> None:
    require_noise_for_replicates(data, settings.order, "pass noise=True (--noise) too")
    for name in ("outliers", "slow"):
        if getattr(settings, name) and not data.noisy:
            raise InputError(f"{name}=True needs measurement noise; pass noise=True (--noise) too.")
    if data.noisy and settings.method != "exact":
        raise InputError("The paper's algorithm has no measurement noise; use method='exact'.")
    if data.estimates_noise and not settings.order and not has_replicates(data):
        raise InputError(
            "With order=0 and no replicates, nothing tells the noise from the errors, and σ² "
            "already holds both; leave out noise, or use order=1."
        )
    if data.estimates_noise and data.replicate is not None:
        _check_replicates_differ(data)


def _check_replicates_differ(data: Observations) -> None:
    """Each tie gains 1 / sd as the noise vanishes, and the prior can pay for only one."""
    y, rows = data.y, data.y.measured
    values = pd.Series(y.lower[rows]).groupby(data.step[rows])
    ties = int((values.size() - 1).sum())
    bounds = pd.DataFrame({"low": y.lower, "high": y.upper}).groupby(data.step)
    if ties > 1 and (bounds["low"].max() <= bounds["high"].min()).all():
        copies = data.source[rows][np.append(False, np.diff(data.step[rows]) == 0)]
        raise InputError(
            f"No two replicates differ ({name_rows(copies)}), so the noise has no proper "
            "posterior. If those rows are copies, remove them; if they are rounded, pass the step "
            "as rounded= (--rounded); or give the noise's known sd as noise=."
        )
