"""Measurement noise as the user states it, and what it needs of the data."""

import dataclasses
from typing import Any

import numpy as np

from jaxcens.base.arrays import per_row
from jaxcens.base.errors import InputError
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.io.data.observations import Observations


def with_noise(data: Observations, noise: Any) -> Observations:
    """`noise` is a switch, or sds in the order of the rows."""
    if isinstance(noise, str):
        raise InputError(
            f"noise is {noise!r}; give True to estimate it, or its known sd: one number, or one "
            "for each row."
        )
    data = dataclasses.replace(data, assumes_noise=False)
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


def without_assumed_noise(data: Observations) -> Observations:
    """For errors that are now stated."""
    return with_noise(data, False) if data.assumes_noise else data


def has_replicates(data: Observations) -> bool:
    return bool((np.diff(data.step[~data.y.missing]) == 0).any())


def require_noise_for_replicates(data: Observations, order: int, remedy: str) -> None:
    if data.replicate is not None and order and not data.noisy:
        raise InputError(
            f"Rows that share a time ({name_rows(data.source[data.replicate])}) can differ only "
            f"by measurement noise; {remedy}."
        )
