"""Measurement noise as the user states it, and the rows that share a time."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcens.base.arrays import per_row
from jaxcens.base.doubts import doubt, refusing
from jaxcens.base.errors import InputError, counted, listed
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import show_time

Mask = Bool[np.ndarray, " row"]
_KEEP = "fit them all with repeats='keep' and noise=True (--repeats keep --noise)"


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
            f"by measurement noise.",
            f"{remedy}.",
        )


def with_repeats_settled(
    data: Observations, moment: np.ndarray, repeats: str, table: pd.DataFrame | None
) -> Observations:
    """`data` is sorted, and `table` holds the user's columns, to say how the rows differ."""
    assert data.time is not None
    again = np.append(False, moment[1:] == moment[:-1]) & (data.age > 0)
    if not again.any():
        return data
    involved = again | np.append(again[1:], False)
    shared = listed(dict.fromkeys(map(show_time, data.time[again])))
    where = f"{shared} ({name_rows(data.source[involved])})"
    if repeats == "refuse":
        binned = (data.time[again] != data.time[np.flatnonzero(again) - 1]).any()
        raise InputError(
            f"Several rows share a time: {where}. {_differences(data, again, table)}".rstrip(),
            "If they are "
            "different series or kinds of sample, use where=, by= or group= (--where, --by, "
            f"--group). If they are replicates, {_KEEP}"
            + (", or keep their own times with freq='uneven' (--freq uneven)." if binned else "."),
        )
    if repeats == "keep":
        note = f"Rows that share a time are replicates: {where}."
        return dataclasses.replace(data, replicate=again).noted(note)
    if data.y.unknown_limit[involved].any():
        raise InputError(f"Rows at an unknown limit cannot be averaged: {where}.", f"{_KEEP}.")
    note = f"Rows that share a time were replaced with their mean: {where}."
    return _averaged(data, np.flatnonzero(~again)).noted(note)


def _differences(data: Observations, again: Mask, table: pd.DataFrame | None) -> str:
    rows = np.flatnonzero(again)
    if table is None:
        table, later, earlier = pd.DataFrame(data.X, columns=data.names), rows, rows - 1
    else:
        later, earlier = data.source[rows], data.source[rows - 1]
    codes = {name: pd.factorize(table[name].astype("str"))[0] for name in table}
    differ = [name for name, code in codes.items() if (code[later] != code[earlier]).any()]
    differ.sort(key=lambda name: codes[name].max())  # those with few values tell series apart
    return f"They differ in {listed(differ, 12)}. " if differ else ""


def _averaged(data: Observations, first: np.ndarray) -> Observations:
    """Rows at one time become their mean, which lies between the means of their bounds."""
    seen = ~data.y.missing
    count = np.add.reduceat(seen.astype(float), first)

    def mean(values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.add.reduceat(np.where(seen, values.T, 0), first, axis=-1) / count

    kept, means = data.take(first), data.with_predictors(lambda X: mean(X).T)
    y = kept.y.changed(lower=mean(data.y.lower), upper=mean(data.y.upper))
    y.side_from = ""  # a mean of limits is no limit that the file stated
    lost = y.missing & (count > 0)
    if lost.any():
        raise InputError(
            "Rows at one time are censored on opposite sides, from "
            f"{name_rows(kept.source[lost])}; correct or remove one of them."
        )
    mixed = (y.left | y.right) & np.logical_or.reduceat(data.y.measured | data.y.interval, first)
    with refusing():  # of arrays too, since the fault would be in our mean and not in the data
        if mixed.any():
            doubt(
                "repeats",
                "A non-detect or other censored row shares its time with a measured one at "
                f"{counted(int(mixed.sum()), 'time')}, from {name_rows(kept.source[mixed])}. Their "
                "mean would count as censored because one row is, which biases the level, and the "
                f"trend too if the limit changes.",
                f"In place of the mean, {_KEEP}.",
            )
    if data.known_noise is not None:
        kept = dataclasses.replace(kept, known_noise=np.sqrt(mean(data.known_noise**2) / count))
    return dataclasses.replace(kept, y=y, X=means.X, sides=means.sides)
