"""Notice a quantity whose logarithm means nothing: it is one, or its zero is a convention."""

import re
from collections.abc import Iterable
from typing import Any

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import as_argument
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.text.units import read_unit

_BY_NAME = {
    "a pH": r"(?:^|(?:field|lab|water|soil|mean|situ) )p ?h\b(?! ?ad)",
    "a temperature": r"\b(?:(?:w|water|air|sea) ?)?temp(?:erat\w*|érature|c|f)?\b|\bdeg ?[cf]\b",
    "a water level": (
        r"\b(?:(?:ground ?)?water|gw|lake|sea|river|tide|well) ?(?:level|lvl|table|elev\w*)\b"
        r"|\bga(?:u)?ge (?:height|ht)\b|depth to (?:ground ?)?water|\b(?:m ?aod|masl|swl|dtw)\b"
        r"|^(?:level|stage|head|elevation|wl|gwl)(?: [(\[]? ?(?:m|cm|ft|feet))?$"
    ),
}
_LOGGED = re.compile(
    r"\blo?g ?(?:10|2)(?!\d)|\blog ?e\b|natural log|\bln\b(?!$)|(?<= )ln$"
    r"|^ln(?!apl)(?=[a-z]{2})|(?<!well )\blog(?:ged|arithm)?\b|^log(?=c|n|t|p|v|r|e|f|d|q|y)"
)
_BASES = dict.fromkeys(("log10", "lg10"), "from-log10") | {"log2": "from-log2", "lg2": "from-log2"}
_BASES |= dict.fromkeys(("ln", "loge", "naturallog"), "from-ln")
_AT_A_TEMPERATURE = re.compile(r"\b(?:at|corrected|compensated|dried)\b|\d ?deg")
_PH_UNITS = re.compile(r"ph(?: ?units?)?|s\.?u\.?|(?:std|standard)\.? units?")


def _kind(name: Any, unit: str) -> str | None:
    measure = read_unit(unit)
    if measure.dimension == "temperature" or _PH_UNITS.fullmatch(unit.casefold()):
        return "a temperature" if measure.dimension == "temperature" else "a pH"
    words = spaced(name)
    if "/" in measure.dimension or _AT_A_TEMPERATURE.search(words):
        return None
    return next((kind for kind, pattern in _BY_NAME.items() if re.search(pattern, words)), None)


def has_no_true_zero(names: Iterable[Any], unit: str) -> bool:
    return any(_kind(name, unit) for name in names)


def is_ph(names: Iterable[Any], unit: str) -> bool:
    return any(_kind(name, unit) == "a pH" for name in names)


def doubt_logarithm(names: Iterable[Any], unit: str, alone: bool, percent: bool) -> bool:
    """`names` are the column's and the analyte's. Unless it is `alone`, others keep their scale.

    A limit is right on either scale, but an answer in `percent` needs a true zero.
    """
    for name in names:

        def asking(scale: str, name: Any = name) -> str:
            return as_argument("scale", scale if alone else {name: scale})

        found = _LOGGED.search(spaced(name)) or _LOGGED.search(spaced(unit))
        if found:
            stated = _BASES.get(re.sub(" ", "", found[0]))
            remedy = (
                f"If they are, pass {asking(stated)}"
                if stated
                else (
                    f"If they are to base 10, pass {asking('from-log10')}; if natural, "
                    f"{asking('from-ln')}"
                )
            )
            doubt(
                "scale",
                "The values look like logarithms, by the name "
                f"{name if found.string == spaced(name) else unit}, and taking their logarithm "
                f"again gives a wrong percent.",
                f"{remedy}.",
            )
            return True
        kind = _kind(name, unit)
        if kind:
            (doubt if percent else note)(
                "scale",
                f"The values look like {kind}, for which a percent a year means nothing.",
                f"For the change a year in their own unit, pass {asking('linear')}.",
            )
            return True
    return False
