"""The picture of a network: its sites by its analytes, and the sites in place."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcens.io.tables.headers import ANALYTE, SITE
from jaxcens.report.charts import Ruler
from jaxcens.report.headline import names_of

_BLOCKS = 6  # that the grid's sites are shared among, side by side
_BLOCK_ROWS = 4, 30
_MOST_MAPS = 12
_MOST_NAMES = 30  # of sites on a map
_KM_A_DEGREE = 111.2
_GAP = 0.1  # between marks, as a share of a map
_TURNS = np.arange(400)
_SPIRAL = _GAP / 4 * np.sqrt(_TURNS) * np.exp(2.4j * _TURNS)


class Mark(NamedTuple):
    """How one series is shown."""

    kind: str  # one of the template's signs
    words: str
    doubted: bool = False
    row: int | None = None  # its number in the table of series, if it is in it
    boxed: bool = False  # it has been above its standard


class Places(NamedTuple):
    east: np.ndarray  # for each series
    north: np.ndarray
    degrees: bool


class Grid(NamedTuple):
    sites: dict[str, dict[str, Mark]]  # each by analyte
    analytes: list[str]
    block_rows: int
    upright: bool  # the analytes' names are too long to lie flat


class Maps(NamedTuple):
    points: dict[str, list[tuple[str, Mark, float, float]]]  # by analyte: site, mark, x and y
    named: bool
    cut: bool  # some analytes have no map
    unplaced: int  # sites
    bar: float  # the scale's length, as a share of a map
    bar_words: str


def analytes_among(labels: pd.DataFrame) -> list[str]:
    """The levels that say what was measured, and not where."""
    named = [n for n in labels if re.search(f"^(column|window)$|{ANALYTE}", str(n).casefold())]
    sites = [n for n in labels if re.search(SITE, str(n).casefold())] or [labels.columns[0]]
    return named or [n for n in labels if n not in sites]


def _grid(marks: Sequence[Mark], sites: list[str], analytes: list[str]) -> Grid:
    by_site: dict[str, dict[str, Mark]] = defaultdict(dict)
    for mark, site, analyte in zip(marks, sites, analytes, strict=True):
        by_site[site][analyte] = mark
    names = list(dict.fromkeys(analytes))
    rows = math.ceil(len(by_site) / _BLOCKS) * (1 + len(names) // 8)
    room = 4 if len(names) > 2 else 12
    return Grid(by_site, names, int(np.clip(rows, *_BLOCK_ROWS)), max(map(len, names)) > room)


def _square(places: Places) -> tuple[np.ndarray, float]:
    """Each place as x + iy in a unit square with north at the top, and the length of its side."""
    east, north, degrees = places
    if degrees:
        east = min(east, east % 360, key=np.nanstd)  # a network may lie across the date line
        east = east * np.cos(np.radians(np.nanmean(north)))
        east, north = _KM_A_DEGREE * east, _KM_A_DEGREE * north
    both = np.column_stack([east, -north])
    low, high = np.nanmin(both, 0), np.nanmax(both, 0)
    side = (high - low).max() / 0.8
    return (0.5 + (both - (low + high) / 2) / side) @ [1, 1j], side


def _apart(places: np.ndarray, sites: list[str]) -> np.ndarray:
    """A site whose mark would hide another's takes the nearest free place on a spiral."""
    taken: dict[str, complex] = {}
    for site, place in zip(sites, places, strict=True):
        if site not in taken and np.isfinite(place):
            tried = place + _SPIRAL
            near = abs(tried[:, None] - list(taken.values())) < _GAP
            outside = np.maximum(abs(tried.real - 0.5), abs(tried.imag - 0.5)) > 0.46
            taken[site] = tried[np.argmin(near.any(1) | outside)]
    return np.where(np.isfinite(places), [taken.get(site, np.nan) for site in sites], np.nan)


def _maps(marks: Sequence[Mark], sites: list[str], analytes: list[str], places: Places) -> Maps:
    at, side = _square(places)
    named = len(set(sites)) <= _MOST_NAMES
    if named:
        at = _apart(at, sites)
    points, unplaced = defaultdict(list), set(sites)
    for i in np.flatnonzero(np.isfinite(at)).tolist():
        points[analytes[i]].append((sites[i], marks[i], at[i].real, at[i].imag))
        unplaced.discard(sites[i])
    length = Ruler("", 0, side, False).ticks()[1]
    words = f"{length:,.6g} {'km' if places.degrees else 'in the units of the file'}"
    drawn = dict(list(points.items())[:_MOST_MAPS])
    return Maps(drawn, named, len(points) > _MOST_MAPS, len(unplaced), length / side, words)


def of(
    labels: pd.DataFrame, marks: Sequence[Mark], places: Places | None
) -> tuple[Sequence[Mark], Grid, Maps | None]:
    levels = analytes_among(labels)
    sites, analytes = names_of(labels.drop(columns=levels)), names_of(labels[levels])
    return marks, _grid(marks, sites, analytes), places and _maps(marks, sites, analytes, places)
