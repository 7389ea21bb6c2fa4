"""Units as laboratories spell them.

Conversions that need a density or a molar mass are left out: ppm is not mg/L here.
"""

import functools
import re
from typing import NamedTuple

from jaxcens.text.numerals import tidy


class Unit(NamedTuple):
    """A value x in this unit is `offset + size * x` in its dimension's base unit."""

    dimension: str
    size: float = 1.0
    offset: float = 0.0
    known: bool = True


_PREFIXES = {"k": 1e3, "h": 1e2, "": 1.0, "d": 0.1, "c": 0.01, "m": 1e-3, "u": 1e-6}
_PREFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELLED = {
    **{"kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"},
    **{"pico": "p", "gram(?:me)?s?": "g", "lit(?:er|re)s?|\\bltr?\\b": "l", "met(?:er|re)s?": "m"},
    **{"siemens|mhos?": "s", "moles?": "mol", "\\bmcg": "ug", " per ": "/", "\\bsec(?:ond)?": "s"},
    **{"cubic m": "m3", "cubic f(?:ee|oo)?t": "ft3", "\\bcfs\\b": "ft3/s", "\\bcms\\b": "m3/s"},
    "(?:degrees?|deg|°) ?(?=[cf])": "deg",
}
_METRIC = {
    **{"g": ("mass", 1), "l": ("volume", 1), "m": ("length", 1), "mol": ("amount", 1)},
    **{"eq": ("charge", 1), "s": ("siemens", 1), "pa": ("pressure", 1), "bar": ("pressure", 1e5)},
    **{"bq": ("activity", 1), "ci": ("activity", 3.7e10), "w": ("power", 1), "wh": ("energy", 1)},
}
_SIMPLE = {p + s: Unit(d, f * x) for p, f in _PREFIXES.items() for s, (d, x) in _METRIC.items()}
_NAMED: dict[str, dict[str, float]] = {
    "volume": {"m3": 1e3, "dm3": 1, "cm3": 1e-3, "ft3": 28.316846592},
    "mass": {"t": 1e6, "tonne": 1e6, "tonnes": 1e6, "lb": 453.59237, "lbs": 453.59237},
    "length": {"ft": 0.3048, "feet": 0.3048, "in": 0.0254, "mi": 1609.344, "miles": 1609.344},
    "time": {"s": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400, "day": 86400},
    "mass/mass": {"%": 1e-2, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9},
    "copies": {"gc": 1, "copies": 1, "gene copies": 1},
    "count": {"#": 1, "no": 1, "count": 1},
}
_SIMPLE |= {name: Unit(d, size) for d, sizes in _NAMED.items() for name, size in sizes.items()}
_SIMPLE |= {name: Unit(name) for name in ("cfu", "mpn", "cells", "ntu", "fnu", "ppt", "psu", "iu")}
_SIMPLE |= dict.fromkeys(("c", "degc", "degcelsius", "celsius"), Unit("temperature", 1, 273.15))
_SIMPLE |= dict.fromkeys(
    ("f", "degf", "degfahrenheit", "fahrenheit"), Unit("temperature", 5 / 9, 459.67 * 5 / 9)
)
_SIMPLE["kelvin"] = Unit("temperature")
# Only the letter case tells these from mm, nm, mL and mW.
_CASED = {f"{p}M": Unit("amount/volume", _PREFIXES[p]) for p in "munp"}
_CASED |= {"ML": Unit("volume", 1e6), "Ml": Unit("volume", 1e6)}
_MEGAGRAM = Unit("mass", 1e6)  # alone; in Mg/L it is a slip for mg
_CASED |= {"MW": Unit("power", 1e6), "MWh": Unit("energy", 1e6), "MPa": Unit("pressure", 1e6)}


def _respelled(text: str) -> str:
    text = text.casefold()
    for pattern, short in _SPELLED.items():
        text = re.sub(pattern, short, text)
    # mg L-1 and µg·m-3
    return re.sub(
        r"[ .·*]+([a-z]+)\^?-([13])\b", lambda m: f"/{m[1]}{m[2].replace('1', '')}", text
    ).replace("^", "")


@functools.lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit:
    """What follows the unit, such as "as N", is part of its dimension."""
    text = " ".join(re.sub("[μΜ]", "u", tidy(text)).strip("()[] ").split())
    spelled = _respelled(text)
    unknown = Unit(spelled.replace(" ", ""), known=False)
    if text == "Mg":
        return _MEGAGRAM
    if spelled in _SIMPLE or text in _CASED:
        return _CASED.get(text) or _SIMPLE[spelled]
    found = re.fullmatch(r"([^/]+?) ?/ ?([1-9]\d*)? ?([a-z]+3?)\b(.*)", spelled)
    if not found:
        return unknown
    above, _, species = (found[1], "", "") if found[1] in _SIMPLE else found[1].partition(" ")
    top, bottom = _CASED.get(text.partition("/")[0]) or _SIMPLE.get(above), _SIMPLE.get(found[3])
    if top is None or bottom is None or top.offset or bottom.offset:
        return unknown
    remark = re.sub(r"^\W*as |\W", "", species + found[4])
    size = top.size / bottom.size / int(found[2] or 1)
    return Unit(f"{top.dimension}/{bottom.dimension} {remark}".strip(), float(f"{size:.14g}"))
