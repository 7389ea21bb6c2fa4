"""Pictures of one series, as SVG. Thousands of them take a few seconds to draw.

The marks stretch to any box and the lettering keeps its size, so one picture serves as a thumbnail,
on a phone and on paper.
"""

import calendar
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.io.data.censored import Censored

_SIZE = 1000  # of the view box in the template
_MARGIN = 0.04
_MOST_TICKS = 6


class Ruler(NamedTuple):
    title: str
    low: float
    high: float
    logged: bool

    @classmethod
    def over(cls, title: str, values: np.ndarray, logged: bool = False) -> "Ruler":
        values = values[np.isfinite(values)]
        return cls(title, values.min(), values.max(), bool(logged and values.min() > 0))

    def shares(self, values: np.ndarray) -> np.ndarray:
        scale = np.log if self.logged else np.asarray
        low, high = scale([self.low, self.high])
        share = (scale(values) - low) / (high - low) if high > low else values * 0 + 0.5
        return _MARGIN + (1 - 2 * _MARGIN) * share

    def ticks(self, least: float = 0) -> np.ndarray:
        """Round numbers, no closer than `least`."""
        low, high, choices = self.low, self.high, list[np.ndarray]()
        if not high > low:
            return np.array([low])
        if self.logged and high > 8 * low:
            decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
            choices = [np.outer(decades, each).ravel() for each in ([1, 2, 5], [1, 3])]
            choices += [decades[::every] for every in range(1, len(decades) + 1)]
        smallest = 10 ** np.floor(np.log10((high - low) / _MOST_TICKS))
        for step in np.maximum(smallest * np.array([1, 2, 5, 10, 20]), least):
            choices.append(np.arange(np.ceil(low / step), high / step + 1) * step + 0.0)
        within = (each[(each >= low) & (each <= high)] for each in choices)
        return next(each for each in within if len(each) <= _MOST_TICKS)


class Chart(NamedTuple):
    x: Ruler
    y: Ruler
    paths: dict[str, str]  # by their classes in the style sheet
    left: list[tuple[str, float]]  # each tick's words, and its place as a share of the box
    under: list[tuple[str, float]]


def _points(x: Ruler, y: Ruler, across: np.ndarray, up: np.ndarray) -> list[str]:
    places = np.round(_SIZE * np.array([x.shares(across), 1 - y.shares(up).clip(0, 1)]))
    return [f"{a} {b}" for a, b in places.astype(int).T.tolist()]


def _dots(points: Sequence[str]) -> str:
    return "".join(f"M{point}h0" for point in dict.fromkeys(points))


def _banded(lower: list[str], middle: list[str], upper: list[str]) -> dict[str, str]:
    return {"band": f"M{' '.join(lower + upper[::-1])}z", "trend": f"M{' '.join(middle)}"}


def _times(x: Ruler, dated: bool) -> dict[float, str]:
    if x.high - x.low >= 2 or not dated:
        return {year: f"{year:.6g}" for year in x.ticks(x.high - x.low >= 2)}
    months = Ruler("", 12 * x.low, 12 * x.high, False).ticks(1)
    return {m / 12: f"{calendar.month_abbr[int(m % 12) + 1]} {int(m // 12)}" for m in months}


def _dashed(x: Ruler, y: Ruler, years: np.ndarray, heights: np.ndarray) -> str:
    """Level, unless it has a different height for each of `years`."""
    heights = np.broadcast_to(heights, years.shape)
    shown = np.isfinite(heights) & ((heights > 0) | (not y.logged))
    if not shown.any():
        return ""
    if np.ptp(heights[shown]) == 0:
        return f"M0 {_SIZE * (1 - y.shares(heights[shown][0])):.0f}H{_SIZE}"
    return f"M{' '.join(_points(x, y, years[shown], heights[shown]))}"


def _chart(x: Ruler, y: Ruler, times: Mapping[float, str], paths: dict[str, str]) -> Chart:
    heights = y.ticks()
    ups = 1 - y.shares(heights)
    left = [(f"{at:,.6g}", up) for at, up in zip(heights, ups, strict=True)]
    under = list(zip(times.values(), x.shares(np.array([*times])), strict=True))
    rules = "".join(f"M0 {_SIZE * up:.0f}H{_SIZE}" for up in ups)
    return Chart(x, y, {"rules": rules} | paths, left, under)


def of_samples(
    y: Censored,
    years: np.ndarray,
    title: str,
    logged: bool,
    curve: Sequence[Sequence[float]] | None = None,
    lines: Sequence[float | np.ndarray] = (),
    dated: bool = True,
) -> Chart | None:
    """`curve` holds some years, then the trend's lower end, median and upper end at each.

    Each of the dashed `lines` has one height, or one for each sample. NaN draws nothing.
    """
    if not len(y):
        return None
    values, line = y.recorded, np.array(curve or np.empty((4, 0)))
    heights = np.concatenate([values, line[2], *map(np.ravel, lines)])
    across = Ruler.over("" if dated else "years", years)
    up = Ruler.over(title, heights[heights > 0] if logged and values.min() > 0 else heights, logged)
    measured, censored = (
        _dots(_points(across, up, years[rows], values[rows])) for rows in (y.measured, ~y.measured)
    )
    paths = {"censored": censored, "hole": censored, "measured": measured}
    if curve:
        paths |= _banded(*(_points(across, up, line[0], part) for part in line[1:]))
    paths["standard"] = "".join(_dashed(across, up, years, np.array(one)) for one in lines)
    return _chart(across, up, _times(across, dated), paths)


def of_boxes(
    boxes: Mapping[str, tuple[Censored, Sequence[float] | None]], title: str, logged: bool
) -> Chart | None:
    """By label: the samples, and any five percentiles for their box and its whiskers."""
    if not boxes:
        return None
    heights = np.hstack([[*y.recorded, *(box or ())] for y, box in boxes.values()])
    across, up = Ruler("", -0.5, len(boxes) - 0.5, False), Ruler.over(title, heights, logged)
    paths = dict.fromkeys(("censored", "measured", "band", "trend", "interval", "standard"), "")

    def line(xs: Sequence[float], ys: Any) -> str:
        return f"M{' '.join(_points(across, up, np.array(xs), np.array(ys)))}"

    for at, (y, box) in enumerate(boxes.values()):
        left, right = at - 0.35, at + 0.35
        scattered = at - 0.25 + (np.arange(1, len(y) + 1) * 0.618034 % 1) / 2
        for kind, rows in (("measured", y.measured), ("censored", ~y.measured)):
            paths[kind] += _dots(_points(across, up, scattered[rows], y.recorded[rows]))
        if y.left.any():
            paths["standard"] += line([left - 0.1, right + 0.1], [y.upper[y.left].max()] * 2)
        if box:
            paths["band"] += line([left, right, right, left], np.repeat(box[1::2], 2)) + "z"
            paths["trend"] += line([left, right], [box[2]] * 2)
            paths["interval"] += line([at, at], box[:2]) + line([at, at], box[3:])
    labels = (name if len(name) <= 12 else f"{name[:5]}…{name[-6:]}" for name in boxes)
    return _chart(across, up, dict(enumerate(labels)), paths | {"hole": paths["censored"]})


def of_years(
    table: pd.DataFrame, name: str, title: str, year: str, standard: float | None = None
) -> Chart | None:
    """The column of that name with its intervals, and its flow-normalised form if there is one."""
    years, partial = table.index.to_numpy(float), table["partial"].to_numpy(bool)
    own, normalised = (
        table.reindex(columns=[f"{n}_lower", n, f"{n}_upper"]).to_numpy(float).T
        for n in (name, f"normalised_{name}")
    )
    known, smooth = (np.isfinite(each).all(0) for each in (own, normalised))
    if not known.any():
        return None
    heights = np.concatenate([*own, *normalised, [np.nan if standard is None else standard]])
    across, up = Ruler.over(year, years), Ruler.over(title, heights)
    up = up._replace(low=min(up.low, 0)) if 3 * up.low < up.high else up
    lower, middle, upper = (np.array(_points(across, up, years[known], v[known])) for v in own)
    paths = {}
    if smooth.any():
        paths = _banded(*(_points(across, up, years[smooth], v[smooth]) for v in normalised))
    paths["interval"] = "".join(f"M{a} {b}" for a, b in zip(lower, upper, strict=True))
    paths |= {"year": _dots([*middle]), "hole": _dots([*middle[partial[known]]])}
    paths["standard"] = _dashed(across, up, years, np.array(standard, float))
    return _chart(across, up, {at: f"{at:.0f}" for at in across.ticks(1)}, paths)
