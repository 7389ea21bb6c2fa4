"""Which samples may be faults, such as a slipped decimal point, and not what the river did.

One value cannot say which it is, so each gets a chance, from its distance to the straight model.
Real events are about as common and as large as in the daily records of the Maumee, the Blanchard
and Honey Creek. The rate of faults is an assumption.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from scipy import special

from jaxcens.base.doubts import note
from jaxcens.base.errors import counted, listed
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.data import transform
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.tobit import ByRow
from jaxcens.monitoring.quick_fit import QuickFit

Mask = Bool[np.ndarray, " row"]

# Sizes are in natural logs.
_EVENTS, _EVENT_SD = 0.01, 0.6  # the share of days with a real event, and what it adds to the sd
_PRIOR_SAMPLES = 100  # what that share is worth, against the record's own
_FAULTS, _LEAST_FAULT = 2e-4, np.log(8)  # their density, which is flat beyond that size
_LINEAR_SDS = 2  # what stands for one natural log on a linear scale
_BARS = (np.arange(10) + 0.5) / 10  # a chance is rounded to tenths, so that few fits are needed


class Account(NamedTuple):
    """One view of which samples are faults, and the share of the draws that take it."""

    faults: Mask
    share: float


def _normal(x: ByRow, sd: ByRow) -> ByRow:
    """Its log density."""
    return -((x / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def _flood_factor(flows: ByRow) -> ByRow:
    """How many times commoner a high event is: e for each sd of log flow above the mean."""
    if not (flows > 0).all() or not np.ptp(flows):
        return np.ones(len(flows))
    logs = np.log(flows)
    return np.exp(np.clip((logs - logs.mean()) / logs.std(), 0, 3))


def chances_of_fault(data: Observations, flows: ByRow | None) -> ByRow:
    """By Bayes's rule, between an ordinary day, a real event and a fault."""
    quick, seen, chances = QuickFit.of(data), ~data.y.missing, np.zeros(len(data))
    if quick.exact:
        return chances
    unit = 1 if data.y.transform else _LINEAR_SDS * quick.fit.sd
    apart, sd = quick.apart / unit, quick.fit.sd / unit
    high = data.y.lower[seen] > quick.fit.mean
    rate = _EVENTS * np.where(high, 1 if flows is None else _flood_factor(flows[seen]), 1)
    ordinary, event = _normal(apart, sd), np.log(rate) + _normal(apart, sd + _EVENT_SD)
    fault = np.log(_FAULTS) + special.log_ndtr((apart - _LEAST_FAULT) / sd)
    # Where the other samples show more events than is usual, this one is likelier to be real.
    events, prior = special.softmax([ordinary, event, fault], 0)[1], _EVENTS * _PRIOR_SAMPLES
    event += np.log((prior + events.sum() - events) / (prior + rate.sum() - rate))
    chances[seen] = special.softmax([ordinary, event, fault], 0)[2]
    return chances


def accounts_of(chances: ByRow) -> list[Account]:
    """Each sample is a fault in its own share of the draws.

    Each account has the faults of the one before, and more. That spans the most with fewest fits.
    """
    sets, counts = np.unique(chances > _BARS[:, None], axis=0, return_counts=True)
    return [Account(rows, n / len(_BARS)) for rows, n in zip(sets, counts.tolist(), strict=True)]


def without(data: Observations, rows: Mask) -> Observations:
    """With those rows' values missing."""
    if not rows.any():
        return data
    return dataclasses.replace(data, y=data.y.without(rows))


def note_faults(data: Observations, accounts: list[Account]) -> None:
    shares = np.sum([account.faults * account.share for account in accounts], 0)
    rows = np.flatnonzero(shares)
    if not len(rows):
        return
    rows = rows[np.argsort(-shares[rows], kind="stable")]
    y = data.y
    values = transform.undo(y.transform, y.recorded)
    signs = np.select([y.left, y.right], ["<", ">"], "")
    with rows_labelled(data.labels):
        each = [
            f"{shares[i]:.0%} for {name_rows(data.source[[i]])} ({signs[i]}{values[i]:.4g})"
            for i in rows
        ]
        brief = name_rows(data.source[rows])
    note(
        "outliers",
        f"The annual figures allow for {counted(len(rows), 'far value')}, which may be real or a "
        f"fault such as a slipped decimal point. The chance of a fault is about {listed(each)}, "
        "and a value is left out of that share of the draws. Correct any that is a mistake. "
        "Without this check, all count as real.",
        brief=brief,
    )
