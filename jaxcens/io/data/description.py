"""Say what was understood of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.base.errors import counted, listed
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import is_dated, show_time

_SHOWN = 10
_KINDS = {"left": "left-censored", "right": "right-censored", "interval": "interval-censored"}


def describe_data(data: Observations) -> list[str]:
    groups = f" in {counted(len(data.group_names), 'group')}" if data.group_names else ""
    rows, *limits = describe_counts(data.y, groups)
    return [rows, _times(data), *limits, *_noise(data), *data.notes]


def describe_counts(y: Censored, groups: str = "") -> list[str]:
    shown = {kind: n for kind, n in y.counts().items() if n or kind not in _KINDS}
    counts = ", ".join(f"{n:,} {_KINDS.get(kind, kind)}" for kind, n in shown.items())
    return [f"{counted(len(y), 'row')}{groups}: {counts}.", *_limits(y)]


def _times(data: Observations) -> str:
    if data.time is None:
        return "No times were given, so the rows are consecutive steps."
    ends = np.array([data.time.min(), data.time.max()])
    span = "From {} to {}".format(*(data.zone.restore(ends) if data.zone else map(show_time, ends)))
    span += f" {data.time_unit}" if data.time_unit else ""
    if data.spacing is not None:
        return f"{span}, {data.spacing}."
    gaps, unit = data.gaps[~np.isnan(data.gaps)], " days" if is_dated(data.time) else ""
    if not len(gaps):
        return f"{span}."
    least, median, most = np.quantile(gaps, [0, 0.5, 1])
    return f"{span}, unevenly: gaps of {least:.4g} to {most:.4g}{unit}, median {median:.4g}."


def _limits(y: Censored) -> list[str]:
    lines = []
    for side, rows in (("Left", y.left), ("Right", y.right)):
        limits = np.unique(y.untransformed[rows & ~y.unknown_limit])
        if len(limits):
            shown = dict.fromkeys(f"{limit:.6g}" for limit in limits)
            noun = "limits" if len(shown) > 1 else "limit"
            lines.append(f"{side} {noun}: {listed(shown, 8)}.")
    if y.unknown_limit.any():
        lines.append(f"The limit of {counted(int(y.unknown_limit.sum()), 'row')} is estimated.")
    return lines


def _noise(data: Observations) -> list[str]:
    if data.assumes_noise:
        return ["Measurement noise is allowed for; noise=False (--noise false) leaves it out."]
    if data.known_noise is None:
        return []
    sds = dict.fromkeys(f"{end(data.known_noise):.3g}" for end in (np.nanmin, np.nanmax))
    return [f"The noise has a known sd of {' to '.join(sds)}, on the fitted scale."]


def describe_batch(datasets: Mapping[Any, Observations]) -> list[str]:
    first = list(datasets.items())[:_SHOWN]
    shown = [f"{label}: {' '.join(describe_data(data))}" for label, data in first]
    if len(datasets) > _SHOWN:
        shown.append(f"… and {len(datasets) - _SHOWN:,} more series.")
    return shown
