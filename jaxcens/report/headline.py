"""What a table of trends comes to, in a few sentences, for the report and the terminal alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import listed
from jaxcens.base.periods import window_name

Row = Mapping[str, Any]
RATE = 0.1  # of false discoveries
DIRECTIONS = "rising", "falling", "unclear", "no answer"
_CLEAR = 0.9  # the chance from which a verdict is "very likely"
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


def direction_of(row: Row) -> str:
    if not has(row, "q_value"):
        return "no answer"
    return "unclear" if row["q_value"] > RATE else DIRECTIONS[int(row["p_increase"] < 0.5)]


def only_looks_so(row: Row) -> bool:
    """Whether its own verdict is at least "very likely", and yet does not survive the rate."""
    return direction_of(row) == "unclear" and abs(row["p_increase"] - 0.5) >= _CLEAR - 0.5


def exceeds(row: Row) -> bool:
    """The one rule, for series with a trend and without: a sample was above the standard."""
    return has(row, "above_standard") and bool(row["above_standard"] > 0)


def labels_of(index: pd.Index) -> pd.DataFrame:
    labels = index.to_frame(index=False).astype("str")
    if "window" in labels:
        labels["window"] = list(map(window_name, index.get_level_values("window")))
    return labels


def _are(count: int, what: str) -> str:
    return f"{count:,} {'is' if count == 1 else 'are'} {what}"


def of_trends(rows: Sequence[Row]) -> list[str]:
    rising, falling, unclear, unanswered = map(list(map(direction_of, rows)).count, DIRECTIONS)
    said = [
        f"Of {len(rows):,} series, {_are(rising, 'rising')}, {_are(falling, 'falling')} and "
        f"{_are(unclear, 'unclear')}, at a false discovery rate of {RATE:.0%}."
        + f" {unanswered:,} could be given no answer."
        * bool(unanswered)
    ]
    if seeming := [row["p_increase"] > 0.5 for row in rows if only_looks_so(row)]:
        expected = (1 - _CLEAR) * unclear
        said.append(
            f"Taken one at a time, {sum(seeming):,} of the unclear would be very likely to be "
            f"rising and {seeming.count(False):,} to be falling. If none of them had a trend, "
            f"about {expected:,.{int(expected < 2)}f} would look so in each direction by chance."
        )
    return said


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
    return of_trends(rows) + ([of_standards(rows, labels)] if "standard" in table else [])


def standing_in_words(row: Row) -> str:
    """The literal status, with what it is of."""
    ends = {end: f"{row[end]:g}" for end in ("minimum", "standard") if has(row, end)}
    bound = f"the {'range' if len(ends) > 1 else next(iter(ends))} of {' to '.join(ends.values())}"
    unsure = "not clearly inside or outside" if len(ends) > 1 else "not clearly above or below"
    return f"{unsure if row['status'] == 'undecided' else row['status']} {bound}{unit_of(row)}"


def _of_one_limit(name: str, row: Row) -> str:
    first, last = (getattr(row[end], "year", None) for end in ("first", "last"))
    period = f"From {first} to {last} as a whole, " if first else ""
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
