"""Warnings as a report's reader needs them: what may be wrong, and which way it would push."""

from collections import defaultdict
from collections.abc import Sequence

from jaxcens.base.doubts import CHECKS
from jaxcens.base.errors import listed
from jaxcens.report.headline import Row

_EITHER = "That could move the figure either way."
EFFECTS = {
    "file": f"A misread date or decimal mark changes the samples themselves. {_EITHER}",
    "columns": "If non-detects were taken for measurements, levels are too high, and limits that "
    "fell over the years push a trend down.",
    "selection": f"The figure speaks only for the rows that were kept. {_EITHER}",
    "blanks": "They test the method and not the water, so no figure rests on them.",
    "rejected": "They failed the laboratory's tests, so no figure rests on them.",
    "units": "Units that are stated were converted to one. A series whose units are unclear has no "
    "answer.",
    "flags": "A non-detect taken for a measurement pushes the level up, and the reverse pushes it "
    "down.",
    "limits": "A limit that is too high hides low values, and one that is too low pulls the level "
    "down. Either tilts a trend if it holds for only some years.",
    "jumps": "A jump upward passes for a rise and a jump downward for a fall, so a trend may be "
    "far too steep.",
    "ties": "If they are non-detects written as numbers, limits that fell over the years push a "
    "trend down, and limits that rose push it up.",
    "repeats": "If they are, the figure blends them, and its interval is too narrow.",
    "prior": "The figure is pulled from what the samples say toward what was assumed.",
    "noise": "The interval is likely to be too narrow.",
    "mixed": "If the higher kind of sample became commoner, a trend is pushed up; if rarer, down.",
    "shape": "The figure is an average over the whole record. The latest years may be rising "
    "faster, or falling, so look at the picture before extending it.",
    "sampling": "More samples of storms or of the high season in later years push a trend up, and "
    "fewer push it down.",
    "dates": "If the dates drifted toward the high season, the trend is pushed up; if toward the "
    "low season, down.",
    "spread": "A spread that shrank pushes the trend down, and one that grew pushes it up.",
    "rounding": "A slow change hides within one rounded value and then shows as a jump, so the "
    "trend may be too steep or too flat.",
    "outliers": "If that value is an error, the upper limits are too high.",
    "background": "A rising background makes the limit too low for today, so false alarms are "
    "commoner. A falling one makes it too high.",
    "comparisons": "The limit is too low, so a well above it may be there by chance.",
    "chains": "It has no known direction, but a longer run could move the figure and its interval.",
    "seasons": "Annual figures are too low if the unsampled months run high, and too high if they "
    "run low.",
    "years": "Those years are filled in from the others, so their ups and downs are missed in "
    "either direction.",
    "flows": "Figures for such flows are guesses. Loads are usually too low if the floods were "
    "not sampled.",
    "days": "A year's load is too low if its wet days are lacking, and its daily mean too high if "
    "its dry days are.",
    "scale": "The direction of a trend is likely to be right, but its size may mislead either way.",
}


def _checks_of(row: Row) -> list[str]:
    return [name for name in row["warnings"].split(", ") if name]


def _brief(check: str) -> str:
    return f"{CHECKS[check][0].upper()}{CHECKS[check][1:]}."


def briefly(row: Row) -> list[str]:
    return [_brief(check) for check in _checks_of(row)]


def in_full(row: Row) -> list[str]:
    return [f"{_brief(check)} {EFFECTS[check]}" for check in _checks_of(row)]


def of_table(rows: Sequence[Row]) -> list[str]:
    """Each doubt once, with the series that it touches."""
    doubted = defaultdict(list)
    for row in rows:
        for words in in_full(row):
            doubted[words].append(row["name"])
    doubts = []
    for words, names in sorted(doubted.items(), key=lambda pair: -len(pair[1])):
        whose = "every series" if len(names) == len(rows) else listed(names, 8)
        doubts.append(f"{words} This applies to {whose}." if len(rows) > 1 else words)
    return doubts
