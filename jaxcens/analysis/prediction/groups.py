"""Which groups a forecast or a prediction is for."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.core.model.variables import State
from jaxcens.io.tables.names import find_column, has_column


class Group(NamedTuple):
    """One that was never sampled takes its grid and its limits from the one sampled last."""

    place: int
    name: str | None = None
    new: bool = False

    @classmethod
    def of(cls, fit: Fitted, group: Any) -> "Group":
        data, names = fit.data, fit.data.group_names
        pooled = any(not parameter.shared for parameter in fit.model.parameters.values())
        if (
            not pooled
            or fit.settings.lagged
            or group is None
            or np.ndim(group)
            or str(group) in names
        ):
            place = group_index(fit, group)
            return cls(place, names[place] if names else None)
        like = [name for name in names if _spelling(name) == _spelling(str(group))]
        if like:
            raise InputError(
                f"No group is called {group!r}; write {like[0]!r} for that one, or another name "
                "for one that was never sampled."
            )
        ends = (data.age if data.time is None else data.time)[data.ends]
        return cls(int(ends.argmax()), str(group), True)

    def effects(self, random: np.random.Generator, fit: Fitted, states: State) -> State:
        """A new group draws its own from the population."""
        for parameter in (p for p in fit.model.parameters.values() if self.new and not p.shared):
            states = states._replace(**{parameter.name: parameter.draw(random, None, states)})
        return states


def _spelling(name: str) -> list[str]:
    """Its words and its numbers, so that W-03 is w3, but MW-1-1 is not MW-11."""
    pieces = re.findall(r"^-|[^\W\d_]+|\d+", re.sub(r"\.0+$", "", name.casefold().strip()))
    return [piece.lstrip("0") for piece in pieces]


def groups_in(fit: Fitted, table: Any, group: Any) -> list[tuple[Group, Any]]:
    """Each group that is asked for, by name or in the table's column of groups, with its rows."""
    column = fit.encoding and (fit.encoding.group_column or fit.encoding.parsed.parted.group)
    if column and isinstance(table, pd.DataFrame) and has_column(column, table):
        labels = table[find_column(column, table.columns)]
        known = labels.notna().to_numpy()
        if group is None:
            refuse_rows(~known, "There is no group in {rows}; fill it in or remove the row.")
            places = labels.groupby(labels.to_numpy(object), sort=False).indices
            return [(Group.of(fit, name), rows) for name, rows in places.items()]
        refuse_rows(
            known & (labels.astype("str") != str(group)).to_numpy(),
            f"The column {column} names another group than {group!r} in {{rows}}; leave out group.",
        )
    return [(Group.of(fit, group), slice(None))]


def group_index(fit: Fitted, group: Any) -> int:
    names = fit.data.group_names
    if group is None and len(names) <= 1:
        return 0
    if str(group) not in names:
        remedy = f"choose from {listed(names, 12)}" if names else "this fit has no groups"
        raise InputError(f"A forecast is for one group, and group is {group!r}; {remedy}.")
    return names.index(str(group))
