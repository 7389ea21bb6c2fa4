"""The picture of a network: its sites by its analytes, and the sites in place."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcens.io.tables.overlooked import ANALYTE, SITE
from jaxcens.report import markup
from jaxcens.report.charts import Ruler

# Each has a shape as well as a colour.
_SIGNS = {"up": "▲", "maybe": "△", "open": "○", "dipped": "▽", "down": "▼", "none": "×"}
_BLOCKS, _BLOCK_ROWS, _MOST_MAPS, _MOST_NAMES, _KM_A_DEGREE = 6, (4, 30), 12, 30, 111.2
_GAP, _SPIRAL = 0.1, 400  # between marks, as a share of a map; places to try


class Mark(NamedTuple):
    """How one series is shown."""

    kind: str  # one of the signs
    words: str
    boxed: bool = False  # it has been above its standard
    doubted: bool = False


class Places(NamedTuple):
    east: np.ndarray  # for each series
    north: np.ndarray
    degrees: bool


def analytes_among(labels: pd.DataFrame) -> list[str]:
    """The levels that say what was measured, and not where."""
    named = [n for n in labels if re.search(f"^(column|window)$|{ANALYTE}", str(n).casefold())]
    sites = [n for n in labels if re.search(SITE, str(n).casefold())] or [labels.columns[0]]
    return named or [n for n in labels if n not in sites]


def _names(labels: pd.DataFrame) -> list[str]:
    return [" / ".join(row) for row in labels.to_numpy()]


def _sign(mark: Mark, name: str, row: int | None, tag: str = "button", more: str = "") -> str:
    words = f"{name}: {mark.words}" + ", above its standard" * mark.boxed
    words = escape(words + ", with warnings" * mark.doubted)
    kinds = " ".join(["mark", mark.kind, *["boxed"] * mark.boxed, *["doubted"] * mark.doubted])
    link = "" if row is None else f' data-row="{row}"'
    return f'<{tag} class="{kinds}" title="{words}"{link}{more}>{_SIGNS[mark.kind]}</{tag}>'


def _legend(marks: Sequence[Mark]) -> str:
    found = sorted({Mark(*mark[:2]) for mark in marks}, key=lambda m: [*_SIGNS].index(m.kind))
    keys = [f"{_sign(mark, 'Key', None, 'b')} {escape(mark.words)}" for mark in found]
    keys += ['<b class="mark boxed">&nbsp;</b> a sample above its standard'] * any(
        mark.boxed for mark in marks
    )
    keys += ["* has warnings"] * any(mark.doubted for mark in marks)
    return f'<p class="legend">{"".join(f"<span>{key}</span>" for key in keys)}</p>'


def _grid(signs: Mapping[tuple[str, str], str]) -> str:
    sites, analytes = (list(dict.fromkeys(names)) for names in zip(*signs, strict=True))
    head = "".join(f"<th><span>{escape(name)}</span></th>" for name in analytes)
    lines = [
        f"<tr><th>{escape(site)}</th>"
        + "".join(f"<td>{signs.get((site, name), '')}</td>" for name in analytes)
        for site in sites
    ]
    size = int(np.clip(-(-len(sites) // _BLOCKS) * (1 + len(analytes) // 8), *_BLOCK_ROWS))
    blocks = (
        f"<table><tr><td></td>{head}</tr>{''.join(lines[at : at + size])}</table>"
        for at in range(0, len(lines), size)
    )
    upright = " upright" * (max(map(len, analytes)) > (4 if len(analytes) > 2 else 12))
    return f'<div class="grid{upright}">{"".join(blocks)}</div>'


def _square(places: Places) -> tuple[np.ndarray, np.ndarray, str]:
    """Each site's place as shares of a square with north at the top, and a bar for the scale."""
    east, north, degrees = places
    if degrees:
        east = min(east, east % 360, key=np.nanstd)  # a network may lie across the date line
        east = east * np.cos(np.radians(np.nanmean(north)))
        east, north = _KM_A_DEGREE * east, _KM_A_DEGREE * north
    both = np.array([east, -north])
    low, high = np.nanmin(both, 1, keepdims=True), np.nanmax(both, 1, keepdims=True)
    side = (high - low).max() / 0.8
    length = Ruler("", 0, side, False).ticks()[1]
    words = f"{length:,.6g} {'km' if degrees else 'in the units of the file'}"
    bar = f'<span class="scale" style="width:{length / side:.1%}">{words}</span>'
    x, y = 0.5 + (both - (low + high) / 2) / side
    return x, y, bar


def _apart(x: np.ndarray, y: np.ndarray, sites: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A site whose mark would hide another's takes the nearest free place on a spiral."""
    turns = np.arange(_SPIRAL)
    spiral, taken = _GAP / 4 * np.sqrt(turns) * np.exp(2.4j * turns), dict[str, complex]()
    for site, place in zip(sites, x + 1j * y, strict=True):
        if site not in taken and np.isfinite(place):
            near = abs(place + spiral[:, None] - np.array([*taken.values()])) < _GAP
            outside = np.maximum(*np.abs([(z := place + spiral - 0.5 - 0.5j).real, z.imag])) > 0.46
            taken[site] = place + spiral[np.argmin(near.any(1) | outside)]
    moved = np.array([taken.get(site, np.nan) for site in sites], complex)
    return moved.real + 0 * x, moved.imag


def _maps(
    marks: Sequence[Mark], sites: list[str], analytes: list[str], places: Places, linked: bool
) -> list[str]:
    x, y, bar = _square(places)
    if few := len({*sites}) <= _MOST_NAMES:
        x, y = _apart(x, y, sites)
    drawn: dict[str, list[str]] = {}
    for i in (placed := np.flatnonzero(np.isfinite(x + y)).tolist()):
        at = f' style="left:{x[i]:.1%};top:{y[i]:.1%}"'
        name = f"<small{at}>{escape(sites[i])}</small>" * few
        sign = _sign(marks[i], sites[i], i if linked else None, more=at)
        drawn.setdefault(analytes[i], []).append(name + sign)
    kind = "map" if few else "map crowded"
    maps = [
        f'<figure><figcaption>{escape(name)}</figcaption><div class="{kind}">{"".join(signs)}{bar}'
        "</div></figure>"
        for name, signs in list(drawn.items())[:_MOST_MAPS]
    ]
    lost = len({*sites} - {sites[i] for i in placed})
    words = "The sites in place, with north at the top." + " Close ones are moved apart." * few
    words += f" The first {_MOST_MAPS} analytes are drawn." * (len(drawn) > _MOST_MAPS)
    words += f" The file gives no place for {lost:,} of the sites." * bool(lost)
    return [markup.paragraph(words, "aside"), f'<div class="maps">{"".join(maps)}</div>']


def picture(
    labels: pd.DataFrame, marks: Sequence[Mark], places: Places | None, linked: bool = True
) -> list[str]:
    """If `linked`, each mark leads to the row of the same number in the table of series."""
    levels = analytes_among(labels)
    sites, analytes = _names(labels.drop(columns=levels)), _names(labels[levels])
    signs = {
        key: _sign(mark, " ".join(key).strip(), i if linked else None)
        for i, (key, mark) in enumerate(zip(zip(sites, analytes, strict=True), marks, strict=True))
    }
    maps = [] if places is None else _maps(marks, sites, analytes, places, linked)
    return [_legend(marks), _grid(signs), *maps]
