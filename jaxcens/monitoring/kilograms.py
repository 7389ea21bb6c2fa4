"""Loads in kilograms, where the units of the values and of the flow are known."""

import re
from typing import Any, NamedTuple

from jaxcens.base.errors import InputError
from jaxcens.io.tables.conversion import only_unit
from jaxcens.io.tables.series import Series
from jaxcens.io.text.units import read_unit

# In a column's name, where letter case means nothing, only these are beyond doubt.
_PER = r"(?:[/_ .]|[_ .]?per[_ .]?)?"
_OF_VALUES = {f"{p}g{_PER}l": f"{p[1]}g/L" for p in ("[m]", "[uµμ]", "[n]")} | {
    f"g{_PER}m[3³]": "g/m3"
}
_OF_FLOWS = {f"cms|cumecs?|m[3³]{_PER}s": "m3/s", f"cfs|ft[3³]{_PER}s": "ft3/s"}
_OF_FLOWS |= {f"l{_PER}s": "L/s", f"m[3³]{_PER}d(?:ay)?": "m3/d"}
_DIMENSIONS = "mass/volume", "volume/time"


class LoadUnits(NamedTuple):
    value: str
    flow: str

    @property
    def kg_a_day(self) -> float | None:
        """Of a load of 1. The base units are the gram, the litre and the second."""
        value, flow = map(read_unit, self)
        known = (value.dimension.partition(" ")[0], flow.dimension) == _DIMENSIONS
        return value.size * flow.size * 86400 / 1000 if known else None


def check_flow_unit(unit: str | None) -> None:
    if unit is not None and read_unit(str(unit)).dimension != _DIMENSIONS[1]:
        raise InputError(
            f"flow_unit is {unit!r}; give a volume per time, such as m3/s, cfs or L/s."
        )


def _in_name(name: Any, spellings: dict[str, str]) -> str:
    for pattern, unit in spellings.items():
        if re.search(rf"(?:^|[_ .,(\[])(?:{pattern})(?: as \w+)?[)\]]?$", str(name).lower()):
            return unit
    return ""


def load_units(rows: Series, column: Any, flow: Any, flow_unit: str | None) -> LoadUnits:
    """From the options, else a column of units, else the columns' names."""
    flows = rows.selection.units.others.get(flow)
    return LoadUnits(
        rows.response().unit or _in_name(column, _OF_VALUES),
        flow_unit or (_in_name(flow, _OF_FLOWS) if flows is None else only_unit(rows.table, flows)),
    )
