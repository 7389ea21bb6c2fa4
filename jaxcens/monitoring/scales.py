"""Notice a quantity whose logarithm means nothing, since its zero is only a convention."""

import re
import shlex
from collections.abc import Iterable
from typing import Any

from jaxcens.base.doubts import doubt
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


def doubt_logarithm(names: Iterable[Any], unit: str, alone: bool) -> None:
    """`names` are the column's and the analyte's. Unless it is `alone`, others keep their scale."""
    for name in names:
        if kind := _kind(name, unit):
            own = f"scale={ {name: 'linear'} } (--scale {shlex.quote(f'{name}=linear')})"
            remedy = "scale='linear' (--scale linear)" if alone else own
            doubt(
                "scale",
                f"The values look like {kind}, for which a percent a year means nothing. For the "
                f"change a year in their own unit, pass {remedy}.",
            )
            return
