"""What a table of trends comes to, in a few sentences, for the report and the terminal alike."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import counted, listed
from jaxcens.base.periods import window_name

Row = Mapping[str, Any]
RATE = 0.1  # of false discoveries
# The one account of a series that the headline, the grid and its row all give.
FINDINGS = LASTING_RISE, RISE, UNCLEAR, FALL, LASTING_FALL, NO_ANSWER = (
    *("a lasting rise", "a rise that may pass", "no clear change"),
    *("a fall that may pass", "a lasting fall", "no answer"),
)
SURE = 0.95  # of the direction over the years sampled
_MOST_NAMED = 30
_OF_STANDARD = {"no": "not complying", "undecided": "undecided", "yes": "complying"}
_OF_STANDARD |= {"no answer": "with no answer"}
OF_WELLS = {"confirmed": "confirmed outside background", "awaiting retest": "awaiting a retest"}
OF_WELLS |= {"undecided": "undecided", "no result": "with no result", "no limit": "with no limit"}
OF_WELLS |= {"cleared": "cleared by a retest", "within": "within the limit"}


def has(row: Row, name: str) -> bool:
    return bool(pd.notna(row.get(name)))


def unit_of(row: Row) -> str:
    """As it follows a number."""
    return f" {row['unit']}" if has(row, "unit") else ""


def percent(chance: float) -> str:
    """Rounding never makes a chance certain."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def finding_of(row: Row) -> str:
    if not has(row, "q_value"):
        return NO_ANSWER
    if row["q_value"] <= RATE:
        return LASTING_RISE if row["p_increase"] > 0.5 else LASTING_FALL
    rise = row["realised_p_increase"]
    return RISE if rise >= SURE else FALL if rise <= 1 - SURE else UNCLEAR


def change_of(row: Row, name: str = "", kind: str = "") -> tuple[str, str, float]:
    """A trend of that kind, or the step of that name: its size, its interval, and its number."""
    logged = has(row, f"{kind}percent_a_year")
    size = row.get(name or kind + ("percent_a_year" if logged else "change_a_year"), np.nan)
    if pd.isna(size):
        return "", "", np.nan
    unit = "%" if logged else unit_of(row)
    low, high = (row[kind + f"{name}_{end}".lstrip("_")] for end in ("lower", "upper"))
    return f"{size:+.3g}{unit}", f"{low:+.3g} to {high:+.3g}", size


def exceeds(row: Row) -> bool:
    """The one rule, for series with a trend and without: a sample was above the standard."""
    return has(row, "above_standard") and bool(row["above_standard"] > 0)


def labels_of(index: pd.Index) -> pd.DataFrame:
    labels = index.to_frame(index=False).astype("str")
    if "window" in labels:
        labels["window"] = list(map(window_name, index.get_level_values("window")))
    return labels


def of_one_trend(name: str, row: Row) -> list[str]:
    """What happened, and whether it lasts."""

    def said(kind: str) -> tuple[str, str, str]:
        rise = row[f"{kind}p_increase"]
        verdict = f"{row[f'{kind}verdict']} ({percent(max(rise, 1 - rise))})"
        return *change_of(row, kind=kind)[:2], verdict

    first, last = (getattr(row[end], "year", None) for end in ("first", "last"))
    period = f"From {first} to {last}" if first else "Over the record"
    size, interval, verdict = said("realised_")
    happened = f"{period}, {name} changed by {size} a year (95% interval {interval}): {verdict}."
    size, interval, verdict = said("")
    return [
        happened,
        f"Levels also wander for years at a time. Beneath that, the lasting trend is {size} a year "
        f"(95% interval {interval}): {verdict.replace('a ', 'a lasting ', 1)}."
        + " The reverse cannot be ruled out."
        * bool(row["lower"] < 0 < row["upper"]),
    ]


def of_trends(rows: Sequence[Row]) -> list[str]:
    count = Counter(map(finding_of, rows))
    rose, fell = count[LASTING_RISE] + count[RISE], count[LASTING_FALL] + count[FALL]
    said = [
        f"Of {len(rows):,} series, {rose:,} rose over the years sampled, {fell:,} fell and "
        f"{count[UNCLEAR]:,} showed no clear change."
        + f" {count[NO_ANSWER]:,} could be given no answer."
        * bool(count[NO_ANSWER])
    ]
    lasting = (
        f"Lasting trends, which are more than the wandering of high and low years: "
        f"{counted(count[LASTING_RISE], 'rise')} and {counted(count[LASTING_FALL], 'fall')}."
        + " The other changes may pass."
        * bool(count[RISE] + count[FALL])
    )
    return said + [lasting] * bool(rose + fell)


def of_standards(rows: Sequence[Row], labels: pd.DataFrame) -> str:
    """Those with most of their samples above come first."""
    named = zip(map(" / ".join, labels.to_numpy()), rows, strict=True)
    above = [(name, row) for name, row in named if exceeds(row)]
    above.sort(key=lambda pair: -pair[1]["above_standard"] / pair[1]["samples"])
    unheld = sum(not has(row, "above_standard") for row in rows)
    others = f" {unheld:,} series had no standard, or could not be held to it." if unheld else ""
    if not above:
        return ("No sample is above its standard." * (unheld < len(rows)) + others).strip()
    said = [f"{len(above):,} series had a sample above the standard (counts are of all samples)."]
    for when, lately in (("In their last year", True), ("Only before their last year", False)):
        own = [(name, row) for name, row in above if (row["above_last_year"] > 0) == lately]
        each = (f"{name} ({row['above_standard']:,} of {row['samples']:,})" for name, row in own)
        said += [f"{when}: {listed(each, _MOST_NAMED)}."] if own else []
    return " ".join(said) + others


def headline(table: pd.DataFrame) -> list[str]:
    rows, labels = table.to_dict("records"), labels_of(table.index)
    alone = len(rows) == 1 and has(rows[0], "p_increase")
    said = of_one_trend(" / ".join(labels.iloc[0]), rows[0]) if alone else of_trends(rows)
    return said + ([of_standards(rows, labels)] if "standard" in table else [])


def standing_in_words(row: Row) -> str:
    """The literal status, with what it is of."""
    ends = {end: f"{row[end]:g}" for end in ("minimum", "standard") if has(row, end)}
    bound = f"the {'range' if len(ends) > 1 else next(iter(ends))} of {' to '.join(ends.values())}"
    unsure = "not clearly inside or outside" if len(ends) > 1 else "not clearly above or below"
    return f"{unsure if row['status'] == 'undecided' else row['status']} {bound}{unit_of(row)}"


def _of_one_limit(name: str, row: Row) -> str:
    first, last = (getattr(row[end], "year", None) for end in ("first", "last"))
    period = f"From {first} to {last} as a whole, " if first and has(row, "first") else ""
    said = [f"{period}{name} is {standing_in_words(row)}."]
    if has(row, "estimate"):
        said.append(
            f"The estimate is {row['estimate']:.3g}{unit_of(row)}, with limits of "
            f"{row['lower_limit']:.3g} and {row['upper_limit']:.3g}."
        )
        for chance, side in (("p_below", "below the minimum"), ("p_exceed", "above")):
            if has(row, chance):
                said.append(f"The chance that it is {side} is {percent(row[chance])}.")
    verdicts = {"yes": "It complies", "no": "It does not comply"}
    verdict = verdicts.get(row["complies"], "Whether it complies is undecided")
    failed = has(row, {"above": "standard", "below": "minimum"}.get(row["status"], ""))
    as_a_whole = "no" if failed else "undecided" if row["status"] == "undecided" else "yes"
    because = "" if row["complies"] == as_a_whole else ", by the samples of its last year"
    said.append(f"{verdict}{because}.")
    return " ".join(said)


def _counted(verdicts: np.ndarray, worded: Mapping[str, str], noun: str) -> str:
    counts = (f"{(verdicts == k).sum():,} {words}" for k, words in worded.items() if k in verdicts)
    return f"Of {len(verdicts):,} {noun}: {', '.join(counts)}."


def of_limits(table: pd.DataFrame, wells: pd.DataFrame | None) -> list[str]:
    """For a table of compliance, or for the wells that are held to background."""
    judged = table if wells is None else wells
    if "status" not in judged:
        return []
    names = np.array([*map(" / ".join, labels_of(judged.index).to_numpy())], object)
    status = judged["status"].to_numpy(object, na_value="")
    if wells is not None:
        said = _counted(status, OF_WELLS, "tested")
        named = {kind.capitalize(): status == kind for kind in list(OF_WELLS)[:5]}
    elif len(table) == 1 and status[0]:
        return [_of_one_limit(names[0], table.iloc[0].to_dict())]
    else:
        complies = table["complies"].to_numpy(object, na_value="no answer")
        said = _counted(complies, _OF_STANDARD, "series")
        ends = table.reindex(columns=["minimum", "standard"]).notna().to_numpy()
        below, above = ends.T & [status == "below", status == "above"]
        named = {"Above": above, "Below the minimum": below}
        named["Not complying in their last year"] = (complies == "no") & ~above & ~below
    lists = (f"{k}: {listed(names[rows], _MOST_NAMED)}." for k, rows in named.items() if rows.any())
    return [said, *lists]
