"""Notice that a series is several, or has dates that were not used."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxcens.base.arrays import as_text
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import as_argument, listed
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.levels import ByRow, basis, difference
from jaxcens.io.data.observations import Observations
from jaxcens.io.tables.flag_columns import is_flag
from jaxcens.io.tables.headers import MAY_PART_SERIES, SERIES_NAME, SITE
from jaxcens.io.tables.left_out import controls_in
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.tables.predictors import is_dates
from jaxcens.io.text.dates import looks_like_date
from jaxcens.io.text.vocabulary import plain

Codes = Int[np.ndarray, " row"]

_DEPTH = re.compile(r"^(?!.*(?:secchi|to water|snow)).*(?:depth|tiefe|profond|profund|diepte)")
# These go with the values of a single series too.
_INCIDENTAL = re.compile(
    r"flag|qualif|remark|cens|uncen|detect|limit|exceed|comment|flow|discharge|weather|hydrolog|initials"
    r"|month|year|season|quarter|(?:units?|uom|date)\b|sampler$|\b(?:time|day|week|yr|wy|mon|qtr"
    r"|doy|hour|lo[dqr]|[mr]?[dr]l|pql|qual|dilution|stage|rain|storm|by|collector|analyst|q)\b"
)
# Each of these is of one visit or one delivery, and so of few rows.
_IDENTIFIER = re.compile(
    r"\b(?:report|sample|batch|job|order|lot|run|certificate|sdg|coc|activity|result|ref\w*)\b"
    r".*\b(?:id|identifier|no|nr|num|number|code|ref|reference)$|\b(?:batch|sdg|work ?order)\b"
)
_CHANCE, _CHANCE_UNNAMED = 0.004, 1e-5
_LEAST_SIZE, _LEAST_SHARE_UNNAMED = 0.5, 0.4
_MOST_LEVELS, _MOST_UNNAMED, _MOST_NUMBERS = 200, 12, 5
_MOST_ROWS, _MOST_PAIRED = 2000, 600  # a longer series is judged by a sample; and not in pairs
_FRACTION = re.compile("fraction$|total.{1,4}(?:filt|diss)", re.IGNORECASE)
_FEWEST_PLACES = 3


class Labels(NamedTuple):
    """The columns that could tell series apart, coded once for all the selected rows."""

    names: list[Any]
    named: list[bool]  # for something such as a site or a method
    most: list[int]  # levels in one series
    codes: Int[np.ndarray, "column row"]  # -1 where empty
    depths: dict[Any, ByRow]


def labels_of(table: pd.DataFrame, used: Collection[Any]) -> Labels:
    names, are_named, most, codes, depths = [], [], [], [], {}
    for name, column in table.items():
        words, numeric = spaced(name), column.dtype.kind in "iuf"
        if name in used or column.dtype.kind in "mMc" or _INCIDENTAL.search(words):
            continue
        if _IDENTIFIER.search(words) and not re.search(
            "type|fraction|matrix|point|loc|site|meth", words
        ):
            continue
        code, cells = pd.factorize(column if numeric else as_text(column))
        is_depth = bool(_DEPTH.search(words))
        whole = not numeric or bool((np.asarray(cells, float).round() == cells).all())
        named = is_depth or (whole and bool(MAY_PART_SERIES.search(words)))
        if not named and len(cells) > (len(table) // 4 if whole else _MOST_NUMBERS):
            continue
        if not numeric:
            same = pd.factorize(np.array([cell.strip().casefold() or None for cell in cells]))[0]
            code = np.append(same, -1)[code]
        if code.min() == code.max():
            continue
        if is_depth and numeric:
            depths[name] = column.to_numpy(float, na_value=np.nan)
        names.append(name)
        are_named.append(named)
        most.append(_MOST_LEVELS if named else _MOST_NUMBERS if numeric else _MOST_UNNAMED)
        codes.append(code)
    return Labels(names, are_named, most, np.reshape(codes, (len(names), len(table))), depths)


def _indicators(codes: Codes) -> Bool[np.ndarray, "row level"]:
    return codes[:, None] == np.unique(codes)


def _levels(codes: Codes, censored: np.ndarray, named: bool, most: int) -> np.ndarray | None:
    """A column for each label, unless the labels are too many to be those of series."""
    found, counts = np.unique(codes, return_counts=True)
    if len(found) > min(most, len(codes) // (2 if named else 4)):
        return None
    kept = counts >= (1 if named else 4)
    # Laboratories leave cells empty on non-detects, and a note is written beside an odd value.
    if found[0] < 0 and (not named or censored[codes < 0].all()):
        kept[0] = False
    if kept.sum() < 2:
        return None
    kept[np.argmax(counts * kept)] = False
    return (codes[:, None] == found[kept]).astype(float)


def _one_a_visit(codes: Codes, time: Any, rows: Codes) -> bool:
    """Labels that each belong to one or two times, as a report's number does, make no series."""
    if time is None:
        return False
    visits = pd.Series(time[rows]).groupby(codes).nunique()
    return len(visits) > _MOST_NUMBERS and visits.median() < 3


def _marks_censoring(codes: Codes, side: ByRow) -> bool:
    """Labels that say which rows are censored, and do not just follow one another in time."""
    shared = np.intersect1d(codes[side == 0], codes[side != 0])
    return bool(side.any() and not len(shared) and np.count_nonzero(np.diff(side)) > 2)


def _is_incidental(name: Any, column: pd.Series, codes: Codes, y: ByRow, time: Any) -> bool:
    """By its cells: a flag, other results, a part of the date, or classes of the value itself."""
    cells = [str(cell).removesuffix(".0") for cell in column.dropna().unique()]
    dated = all(looks_like_date(cell) or re.fullmatch(r"(?:19|20)\d\d", cell) for cell in cells)
    if dated or is_flag(str(name), column, None) or any(re.match("[<>≤≥]", c) for c in cells):
        return True
    if time is not None and time.dtype.kind == "M":
        months = pd.Series(codes).groupby(pd.DatetimeIndex(time).month.to_numpy())
        if months.nunique().max() == 1 and months.ngroups > 2:
            return True
    classes = pd.Series(y).groupby(codes)
    ends = classes.agg(["min", "max", "mean"]).sort_values("mean").to_numpy()
    # Classes cut from one spread of values touch, and their means are under 3.7 sds apart.
    touching = np.diff(ends[:, 2]).min() < 3.7 * (y - classes.transform("mean")).std()
    return bool(touching and (ends[1:, 0] >= ends[:-1, 1]).all())


def mixed_columns(
    labels: Labels,
    positions: Codes,
    table: pd.DataFrame,
    response: Censored,
    X: Float[np.ndarray, "row coef"],
    time: Any,
    group: Any,
) -> list[Any]:
    """The columns that go with the values of the series at `positions`, the clearest first."""
    codes = labels.codes[:, positions]
    varying = np.flatnonzero((codes != codes[:, :1]).any(1))
    if not len(varying):
        return []
    rows = np.flatnonzero(~response.missing)
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    rows = rows if time is None else rows[time[rows].argsort(kind="stable")]
    if group is not None:
        groups = pd.factorize(np.asarray(group, object))[0]
        rows = rows[groups[rows].argsort(kind="stable")]
    y = response.recorded[rows]
    if len(rows) < 8 or not y.std():
        return []
    y, side = (y - y.mean()) / y.std(), (response.right * 1.0 - response.left)[rows]
    constants = np.ones(len(rows)) if group is None else _indicators(groups[rows])
    model = basis(np.column_stack([constants, X[rows] / (np.abs(X[rows]).max(0) + 1e-300)]))
    visits, found = None, []
    if time is not None and len(rows) <= _MOST_PAIRED:
        visit = pd.factorize(time[rows])[0] * (1 if group is None else groups.max() + 1)
        visit = _indicators(visit + (0 if group is None else groups[rows]))
        visits = visit / np.sqrt(visit.sum(0)) if len(rows) - visit.shape[1] > 5 else None
    for place in varying:
        name, named, code = labels.names[place], labels.named[place], codes[place, rows]
        levels = _levels(code, side != 0, named, labels.most[place])
        if name in labels.depths and (levels is None or levels.shape[1] > _MOST_NUMBERS):
            depth = labels.depths[name][positions[rows]]
            known = np.isfinite(depth)
            depth = np.where(known, depth, 0)
            levels = np.column_stack([known, depth / (np.abs(depth).max() or 1)])
        if levels is None or (name not in labels.depths and _one_a_visit(code, time, rows)):
            continue
        chance, share, size = difference(y, side, model, levels)
        if visits is not None:  # labels that share their visits are best compared within them
            chance, share, size = min((chance, share, size), difference(y, side, visits, levels))
        strong = chance < _CHANCE_UNNAMED and share > _LEAST_SHARE_UNNAMED
        if size > _LEAST_SIZE and (chance < _CHANCE if named else strong):
            column, times = table[name].iloc[rows], None if time is None else time[rows]
            incidental = not named and (
                _marks_censoring(code, side) or _is_incidental(name, column, code, y, times)
            )
            if not incidental and not controls_in(name, column):  # those have their own check
                found.append((not named, chance, place))
    return [labels.names[place] for *_, place in sorted(found)]


def warn_of_mixed(names: list[Any], table: pd.DataFrame, by: list[Any], for_trends: bool) -> None:
    name, column = names[0], table[names[0]]
    counts = column.value_counts().loc[lambda counts: counts > 0]
    seen = listed(map(str, counts.index))
    if column.dtype.kind in "iuf" and len(counts) > _MOST_NUMBERS and _DEPTH.search(spaced(name)):
        lower_half = as_argument("where", [f"{name}<={column.median():g}"])
        remedy = f"Keep one range of it, as in {lower_half}"
    else:
        one = as_argument("where", [f"{name}={counts.index[0]}"])
        remedy = f"Fit them apart with {as_argument('by', [*by, name])}, or keep one, as in {one}"
        if column.isna().any():  # by= leaves those rows out
            remedy = f"Fill in its empty cells, or keep one label, as in {one}"
        if for_trends and re.search("meth|lab|instrument", spaced(name)):
            remedy += f". If one method took over from another, pass {as_argument('step', name)}"
    others = f" The same holds for {listed(names[1:])}." if names[1:] else ""
    doubt(
        "mixed",
        f"The series looks like several: {name} varies within it ({seen}) and goes with its "
        f"values, which can make or hide a trend.{others}",
        f"{remedy}.",
    )


def _are_steps(dates: pd.Series) -> bool:
    """In order and about evenly spaced, as months are."""
    if dates.dtype.kind != "M":
        return False
    gaps = dates.diff().iloc[1:].dt.total_seconds().to_numpy()
    return bool((np.abs(gaps / (np.median(gaps) or 1) - 1) < 0.5).all())


def warn_of_unnamed_dates(table: pd.DataFrame) -> None:
    dated = [name for name in table if is_dates(table[name])]
    if dated:
        (note if _are_steps(table[dated[0]]) else doubt)(
            "columns",
            "The rows were taken as consecutive steps, in the table's order.",
            f"if {dated[0]!r} holds their times, pass {as_argument('time', dated[0])}.",
        )


def warn_of_false_replicates(
    table: pd.DataFrame, data: Observations, modelled: Collection[Any], by: list[Any]
) -> None:
    """Rows at one time are no replicates if they are of different sites or analytes."""
    if data.replicate is None:
        return
    rows = np.flatnonzero(data.replicate)
    pairs = data.source[rows], data.source[rows - 1]

    def differs(column: pd.Series) -> bool:
        one, other = (column.iloc[p].map(plain, na_action="ignore").to_numpy(object) for p in pairs)
        return bool((pd.notna(one) & pd.notna(other) & (one != other)).any())

    others = (name for name in table if name not in modelled)
    named = (n for n in others if SERIES_NAME.fullmatch(str(n)) or _FRACTION.search(str(n)))
    # A survey has a new place for most samples, and so no series to fit apart.
    places = (n for n in table if re.search(SITE, str(n).casefold()))
    surveyed = {n for n in places if table[n].nunique() > max(len(table) / 2, _FEWEST_PLACES)}
    names = [name for name in named if name not in surveyed and differs(table[name])]
    if names:
        doubt(
            "repeats",
            f"Rows that differ in {listed(names)} share a time, and were fitted as replicates of "
            f"one series.",
            f"fit them apart with {as_argument('by', [*by, *names])}.",
        )
