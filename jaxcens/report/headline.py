"""What a table of trends comes to, in a few sentences, for the report and the terminal alike."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import counted, listed
from jaxcens.base.periods import window_name

Row = dict[str, Any]
RATE = 0.1  # of false discoveries
# The one account of a series that the headline, the grid and its row all give.
FINDINGS = LASTING_RISE, RISE, UNCLEAR, FALL, LASTING_FALL, NO_ANSWER = (
    *("a lasting rise", "a rise that may pass", "no clear change"),
    *("a fall that may pass", "a lasting fall", "no answer"),
)
SURE = 0.95  # of the direction over the years sampled
_MOST_NAMED = 30
_OF_STANDARD = {
    "no": "not complying",
    "undecided": "undecided",
    "yes": "complying",
    "no answer": "with no answer",
}
OF_WELLS = {  # the alarms first
    "confirmed": "confirmed outside background",
    "awaiting retest": "awaiting a retest",
    "undecided": "undecided",
    "no result": "with no result",
    "no limit": "with no limit",
    "cleared": "cleared by a retest",
    "within": "within the limit",
}


def has(row: Row, name: str) -> bool:
    return bool(pd.notna(row.get(name)))


def unit_of(row: Row) -> str:
    """As it follows a number."""
    return f" {row['unit']}" if has(row, "unit") else ""


def percent(chance: float) -> str:
    """Rounding never makes a chance certain."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def greater_chance(rise: float) -> str:
    return percent(max(rise, 1 - rise))


def in_words(p_increase: float, article: str = "a") -> str:
    """On the scale of Hirsch, Archfield and De Cicco (2015)."""
    direction, chance = ("rise", p_increase) if p_increase > 0.5 else ("fall", 1 - p_increase)
    for least, words in ((0.95, "highly likely"), (0.9, "very likely"), (0.67, "likely")):
        if chance >= least:
            return f"{article} {direction} is {words}"
    return f"{article} rise is about as likely as a fall"


def trend_in_words(size: str, interval: str, rise: float, article: str = "a") -> str:
    return f"{size} (95% interval {interval}): {in_words(rise, article)} ({greater_chance(rise)})."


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


def names_of(labels: pd.DataFrame) -> list[str]:
    return [" / ".join(row) for row in labels.to_numpy()]


def rows_of(table: pd.DataFrame, **more: Sequence[Any]) -> list[Row]:
    """Each with its `labels`, the `name` that they make, and its own of `more`."""
    labels, rows = labels_of(table.index), table.to_dict("records")
    for name, values in dict(more, labels=labels.to_numpy(), name=names_of(labels)).items():
        for row, value in zip(rows, values, strict=True):
            row[name] = value
    return rows


def is_one_trend(rows: Sequence[Row]) -> bool:
    return len(rows) == 1 and has(rows[0], "p_increase")


def _period(row: Row) -> str:
    dated = has(row, "first") and hasattr(row["first"], "year")
    return f"From {row['first'].year} to {row['last'].year}" if dated else ""


def _trend(row: Row, kind: str, article: str) -> str:
    size, interval, _ = change_of(row, kind=kind)
    return trend_in_words(f"{size} a year", interval, row[f"{kind}p_increase"], article)


def of_one_trend(row: Row) -> list[str]:
    """What happened, and whether it lasts."""
    period = _period(row) or "Over the record"
    happened = f"{period}, {row['name']} changed by {_trend(row, 'realised_', 'a')}"
    lasting = (
        "Levels also wander for years at a time. Beneath that, the lasting trend is "
        + _trend(row, "", "a lasting")
    )
    if row["lower"] < 0 < row["upper"]:
        lasting += " The reverse cannot be ruled out."
    return [happened, lasting]


def of_trends(rows: Sequence[Row]) -> list[str]:
    count = Counter(map(finding_of, rows))
    rose, fell = count[LASTING_RISE] + count[RISE], count[LASTING_FALL] + count[FALL]
    said = (
        f"Of {len(rows):,} series, {rose:,} rose over the years sampled, {fell:,} fell and "
        f"{count[UNCLEAR]:,} showed no clear change."
    )
    if count[NO_ANSWER]:
        said += f" {count[NO_ANSWER]:,} could be given no answer."
    lasting = (
        "Lasting trends, which are more than the wandering of high and low years: "
        f"{counted(count[LASTING_RISE], 'rise')} and {counted(count[LASTING_FALL], 'fall')}."
    )
    if count[RISE] or count[FALL]:
        lasting += " The other changes may pass."
    return [said, lasting] if rose or fell else [said]


def _named(kinds: Mapping[str, list[str]]) -> list[str]:
    return [f"{kind}: {listed(names, _MOST_NAMED)}." for kind, names in kinds.items() if names]


def of_standards(rows: Sequence[Row]) -> str:
    """Those with most of their samples above come first."""
    above = sorted(filter(exceeds, rows), key=lambda row: -row["above_standard"] / row["samples"])
    lately, before = list[str](), list[str]()
    for row in above:
        names = lately if row["above_last_year"] > 0 else before
        names.append(f"{row['name']} ({row['above_standard']:,} of {row['samples']:,})")
    said = _named({"In their last year": lately, "Only before their last year": before})
    unheld = sum(not has(row, "above_standard") for row in rows)
    if above:
        count = (
            f"{len(above):,} series had a sample above the standard (counts are of all samples)."
        )
        said.insert(0, count)
    elif unheld < len(rows):
        said.append("No sample is above its standard.")
    if unheld:
        said.append(f"{unheld:,} series had no standard, or could not be held to it.")
    return " ".join(said)


def headline(table: pd.DataFrame) -> list[str]:
    rows = rows_of(table)
    said = of_one_trend(rows[0]) if is_one_trend(rows) else of_trends(rows)
    return [*said, of_standards(rows)] if "standard" in table else said


def standing_in_words(row: Row) -> str:
    """The literal status, with what it is of."""
    ends = {end: f"{row[end]:g}" for end in ("minimum", "standard") if has(row, end)}
    bound = f"the {'range' if len(ends) > 1 else next(iter(ends))} of {' to '.join(ends.values())}"
    unsure = "not clearly inside or outside" if len(ends) > 1 else "not clearly above or below"
    return f"{unsure if row['status'] == 'undecided' else row['status']} {bound}{unit_of(row)}"


def _fails(row: Row) -> bool:
    """Over the period as a whole. One that is above a minimum, say, does not."""
    return has(row, {"above": "standard", "below": "minimum"}.get(row["status"], ""))


def _of_one_limit(row: Row) -> str:
    period = _period(row) and f"{_period(row)} as a whole, "
    said = [f"{period}{row['name']} is {standing_in_words(row)}."]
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
    as_a_whole = "no" if _fails(row) else "undecided" if row["status"] == "undecided" else "yes"
    because = "" if row["complies"] == as_a_whole else ", by the samples of its last year"
    said.append(f"{verdict}{because}.")
    return " ".join(said)


def verdict_of(row: Row) -> str:
    """Whether a series complies, or a tested well's status."""
    verdict = row["complies" if "complies" in row else "status"]
    return verdict if pd.notna(verdict) else "no answer"


def _counted(rows: Sequence[Row], worded: Mapping[str, str], noun: str) -> str:
    count = Counter(map(verdict_of, rows))
    counts = (f"{count[kind]:,} {words}" for kind, words in worded.items() if count[kind])
    return f"Of {len(rows):,} {noun}: {', '.join(counts)}."


def of_limits(table: pd.DataFrame, wells: pd.DataFrame | None) -> list[str]:
    """For a table of compliance, or for the wells that are held to background."""
    judged = table if wells is None else wells
    if "status" not in judged:
        return []
    rows = rows_of(judged)
    if wells is not None:
        named = {
            kind.capitalize(): [row["name"] for row in rows if verdict_of(row) == kind]
            for kind in list(OF_WELLS)[:5]
        }
        return [_counted(rows, OF_WELLS, "tested"), *_named(named)]
    if len(rows) == 1 and has(rows[0], "status"):
        return [_of_one_limit(rows[0])]
    above, below, lately = list[str](), list[str](), list[str]()
    for row in rows:
        if _fails(row):
            (above if row["status"] == "above" else below).append(row["name"])
        elif verdict_of(row) == "no":
            lately.append(row["name"])
    named = {"Above": above, "Below the minimum": below, "Not complying in their last year": lately}
    return [_counted(rows, _OF_STANDARD, "series"), *_named(named)]
