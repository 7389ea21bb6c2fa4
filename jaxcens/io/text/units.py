"""Units as laboratories spell them.

Conversions that need a density or a molar mass are left out: ppm is not mg/L here.
"""

import functools
import re
from typing import NamedTuple

from jaxcens.io.text.numerals import bare


class Unit(NamedTuple):
    """A value x in this unit is `offset + size * x` in its dimension's base unit."""

    dimension: str
    size: float = 1.0
    offset: float = 0.0
    known: bool = True
    readings: tuple[str, ...] = ()  # in words, if letter case leaves a prefix in doubt


_PREFIXES = {"k": 1e3, "h": 1e2, "": 1.0, "d": 0.1, "c": 0.01, "m": 1e-3, "u": 1e-6}
_PREFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15, "M": 1e6, "P": 1e15}
_SPELLED = {
    **{"kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"},
    **{"mega": "M", "peta": "P", "becquerels?": "bq", "curies?": "ci", "pascals?": "pa"},
    **{"watt[- ]?hours?": "wh", "watts?": "w", "equivalents?": "eq"},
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
_SIMPLE |= {
    prefix + symbol: Unit(_METRIC[symbol][0], size)
    for prefix, size in (("g", 1e9), ("t", 1e12))
    for symbol in ("bq", "w", "wh")
}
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
# Only the letter case tells these from mm and nm.
_CASED = {f"{p}M": Unit("amount/volume", _PREFIXES[p]) for p in "munp"}
# A capital M or P is mega or peta, unless it is milli or pico written in capitals.
_CAPITAL = re.compile(
    r"(?<![^\W\d])(?:M(?i:g|l|bq|ci|wh?|pa|s|mol|eq|j|v|hz)|P(?i:g|bq|wh?))(?![^\W\d])"
)
_PREFIX_WORDS = {"M": ("milli", "mega"), "P": ("pico", "peta")}
_WORDS = {"g": "gram", "l": "litre", "bq": "becquerel", "ci": "curie", "w": "watt", "pa": "pascal"}
_WORDS |= {"wh": "watt-hour", "s": "siemens", "mol": "mole", "eq": "equivalent"}
_SYMBOLS = ("g", "L", "l", "Bq", "Ci", "W", "Wh", "Pa", "J", "V", "Hz")  # as the SI writes them


def _respelled(text: str) -> str:
    text = text.casefold()
    for pattern, short in _SPELLED.items():
        text = re.sub(pattern, short, text)
    # mg L-1 and µg·m-3
    return re.sub(
        r"[ .·*]+([a-zMP]+)\^?-([13])\b", lambda m: f"/{m[1]}{m[2].replace('1', '')}", text
    ).replace("^", "")


@functools.lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit:
    """What follows the unit, such as "as N", is part of its dimension."""
    text = " ".join(re.sub("[μΜ]", "u", bare(text)).strip("()[] ").split())
    small = _read(text)
    choices = {found.start(): _is_large(found, small) for found in _CAPITAL.finditer(text)}

    def in_words(if_in_doubt: bool) -> str:
        def word(found: re.Match[str]) -> str:
            large, symbol = choices[found.start()], found[0][1:].casefold()
            if large is False:
                return found[0].casefold()
            return _PREFIX_WORDS[found[0][0]][large or if_in_doubt] + _WORDS.get(symbol, symbol)

        return _CAPITAL.sub(word, text)

    readings = in_words(False), in_words(True)
    if (unit := _read(readings[0])) == _read(readings[1]):
        return unit
    return Unit(f"{unit.dimension} in {text}", readings=readings)


def _is_large(found: re.Match[str], small: Unit) -> bool | None:
    """Whether a capital prefix is mega or peta, or None if it may be either.

    `small` is the whole unit, read with milli and pico.
    """
    symbol, text = found[0], found.string
    caseless = symbol != text and (text.isupper() or text.istitle())
    exact, first = symbol[1:] in _SYMBOLS and not caseless, found.start() == 0
    before, after = text[: found.start()], text[found.end() :]
    below = re.search(r"(?i)(?:/| per) ?\d* ?$", before) or re.match(r"\^?-1", after)
    if not (first or below):  # magnesium, as in "mg/L as Mg"
        return False
    if not small.known:
        return exact and first
    top, _, bottom = small.dimension.partition(" ")[0].partition("/")
    if top == "siemens" and bottom:  # MS/m suits a metal, and is a slip in water
        return None if first and symbol == "MS" and not caseless else False
    if bottom in ("volume", "mass", "amount"):
        if first and top not in ("activity", "energy", "power"):
            # Nothing holds a megagram in a litre, but a cubic metre of soil does.
            return None if symbol == "Mg" and bottom == "volume" and small.size < 1e-5 else False
        if not first:  # nor a kilogram in a millilitre, so kg/ML is mega and ng/ML is not
            if top != "mass" or small.size < (1e6 if caseless else 1e3):
                return False
            exact &= small.size >= 1e6
    return True if exact else None


def _read(text: str) -> Unit:
    """With every prefix that is a single letter taken in lower case."""
    spelled = _respelled(text)
    unknown = Unit(spelled.replace(" ", ""), known=False)
    if spelled in _SIMPLE or text in _CASED:
        return _CASED.get(text) or _SIMPLE[spelled]
    found = re.fullmatch(r"([^/]+?) ?/ ?([1-9]\d*)? ?([a-zMP]+3?)\b(.*)", spelled)
    if not found:
        return unknown
    above, _, species = (found[1], "", "") if found[1] in _SIMPLE else found[1].partition(" ")
    top, bottom = _CASED.get(text.partition("/")[0]) or _SIMPLE.get(above), _SIMPLE.get(found[3])
    if top is None or bottom is None or top.offset or bottom.offset:
        return unknown
    if above == "s" and bottom.dimension == "length":
        top = Unit("siemens")  # and not seconds
    remark = re.sub(r"^\W*as |\W", "", species + found[4])
    size = top.size / bottom.size / int(found[2] or 1)
    return Unit(f"{top.dimension}/{bottom.dimension} {remark}".strip(), float(f"{size:.14g}"))
