"""The mean trend of each region's sites."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special

from jaxcens.base.doubts import CHECKS
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.tables.headers import ANALYTE, SITE
from jaxcens.io.tables.names import find_column
from jaxcens.io.tables.selection import is_empty
from jaxcens.io.text.units import read_unit
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.trends.shared_errors import Site, variances_of_mean
from jaxcens.report.headline import in_words

ALL = "all"  # the name of a region that holds every site
TRENDS = "percent_a_year", "change_a_year"
COLUMNS = (
    *(*TRENDS, "lower", "upper", "p_increase", "verdict"),
    *("sites", "share_rising", "unanswered", "warnings"),
)
Key = tuple[tuple[str, Any], ...]  # a row's place in the index, level by level


def _site_columns(by: list[Any], region: Any) -> list[Any]:
    """Those of `by` that say where a sample is from. The others, like the analyte, stay apart."""
    others = [name for name in by if name != region and not re.search(ANALYTE, name.casefold())]
    if not others:
        raise InputError("A regional trend needs the sites; name their column with by= (--by).")
    return [name for name in others if re.search(SITE, name.casefold())] or others[:1]


def _region_of(series: SiteSeries, region: Any, site: Any) -> Any:
    if isinstance(region, Mapping):
        if site not in region:
            raise InputError(f"region does not place the site {site!r}; add it, or leave it out.")
        return region[site]
    if region is None:
        return ALL
    table = series.column.rows.table.take(series.record)
    with rows_labelled(table.index):
        empty = is_empty(table[region])  # one row can place its site
        refuse_rows(empty & empty.all(), f"There is no {region} in {{rows}}; fill it in.")
    names = table[region][~empty].unique()
    if len(names) > 1:
        raise InputError(
            f"The site {site!r} is in several regions ({listed(names)}). Correct its rows; or if "
            f"these are different sites of one name, add {region} to by= (--by)."
        )
    return names[0]


def group_sites(series: Mapping[str, SiteSeries], region: Any) -> dict[Key, list[str]]:
    """The labels of the series that each row of the regional table averages."""
    rows = next(iter(series.values())).column.rows
    if isinstance(region, str):
        whole = region == ALL and region not in rows.table
        region = None if whole else find_column(region, rows.table.columns)
    elif isinstance(region, Mapping | pd.Series):
        region = dict(region.items())
    elif region is not None:
        raise InputError(f"region is {region!r}; give a column, or a dict from site to region.")
    places, groups = _site_columns(rows.selection.by, region), defaultdict(list)
    for label, one in series.items():
        site = tuple(one.key[name] for name in places)
        name = _region_of(one, region, site if site[1:] else site[0])
        apart = {k: v for k, v in one.key.items() if k not in places and k != region}
        groups[("region", name), *apart.items()].append(label)
    order = {name: place for place, name in enumerate(dict.fromkeys(key[0] for key in groups))}
    return dict(sorted(groups.items(), key=lambda item: order[item[0][0]]))


def require_one_scale(series: Mapping[str, SiteSeries]) -> None:
    """For series whose trends are taken together. A percent has no unit, but a change has."""
    if len({one.linear for one in series.values()}) > 1:
        raise InputError(f"{listed(series)} differ in scale; give one scale for an analyte.")
    read = (one.rows.intervals for one in series.values() if one.linear)
    units = dict.fromkeys(one.unit for one in read if one is not None and one.unit)
    if len(set(map(read_unit, units))) > 1:
        raise InputError(
            f"The sites' values are in {listed(units)}, so their changes cannot be averaged; "
            "choose one unit with to_unit= (--to-unit)."
        )


def _mean_trend(rows: Sequence[Mapping[str, Any]], sites: Sequence[Site]) -> dict[str, Any]:
    name = next(name for name in TRENDS if name in rows[0])
    mean = float(np.mean([row[name] for row in rows]))
    variances, chances = variances_of_mean(sites)

    def below(distance: float) -> float:
        return float(chances @ scipy.special.ndtr(distance / np.sqrt(variances)))

    half = scipy.optimize.brentq(lambda x: below(x) - 0.975, 0, 2 * np.sqrt(variances.max()))
    rise = min(below(mean), 1.0)
    return {
        **{name: mean, "lower": mean - half, "upper": mean + half},
        **{"p_increase": rise, "verdict": in_words(rise)},
        "share_rising": np.mean([row["p_increase"] for row in rows]),
    }


def regional_row(rows: Sequence[Mapping[str, Any]], sites: Sequence[Site | None]) -> dict[str, Any]:
    """From its sites' rows of the table of trends. A site with no answer is None."""
    answered = [(row, site) for row, site in zip(rows, sites, strict=True) if site is not None]
    checks = {check for row, _ in answered for check in row["warnings"].split(", ")}
    return {
        **(_mean_trend(*zip(*answered, strict=True)) if answered else {}),
        **{"sites": len(answered), "unanswered": len(rows) - len(answered)},
        "warnings": ", ".join(check for check in CHECKS if check in checks),
    }
