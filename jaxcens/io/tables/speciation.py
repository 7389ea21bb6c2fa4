"""Bring one series' masses to one species, such as "as N", when the user asks for it."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.doubts import doubt, how_to_ignore
from jaxcens.base.errors import InputError, as_argument, counted, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.io.text.species import FAMILY, GRAMS, split_species


class Speciation(NamedTuple):
    values: np.ndarray  # each row's unit, without its species
    limits: np.ndarray
    of_values: Float[np.ndarray, " row"]  # factors
    of_limits: Float[np.ndarray, " row"]
    species: str
    notes: list[str]


def split_target(to_unit: str | None) -> tuple[str | None, list[str]]:
    """'mg/L as N, P' names a unit, and a species for each of two elements."""
    first, *more = re.split(r", *(?:as )?", to_unit or "")
    (unit, species), others = split_species(first), [split_species(f"as {m}")[1] for m in more]
    return (unit or None, [species, *others]) if species and all(others) else (to_unit, [])


def _split(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes, uniques = pd.factorize(labels)
    units, species = np.array([split_species(label) for label in uniques], object).reshape(-1, 2).T
    return units[codes], species[codes]


def speciation(
    values: np.ndarray,
    limits: np.ndarray,
    stated: np.ndarray,
    needed: tuple[np.ndarray, np.ndarray],
    to_unit: str | None,
) -> Speciation | None:
    """None if the labels stand as they are.

    `values` and `limits` hold units, `stated` a column of species, and `needed` marks the rows
    that have a value and a limit.
    """
    (units, own), (limit_units, of_limit) = _split(values), _split(limits)
    in_units = len({*own[needed[0]], *of_limit[needed[1]]} - {""}) > 1
    own = np.where(own == "", _split(stated)[1], own)
    of_limit = np.where(of_limit == "", own, of_limit)
    used = np.concatenate([own[needed[0]], of_limit[needed[1]]])
    found, (unit, asked) = list(pd.unique(used[used != ""])), split_target(to_unit)
    families = {FAMILY[name] for name in found}
    if len(families) != 1:
        return None
    (family,) = families
    target = next((name for name in asked if FAMILY[name] == family), None)
    if target is None:
        if found[1:]:
            _ask(found, f"{unit or ''} as {', '.join([*asked, family])}".strip(), in_units)
        if not asked or found[1:]:
            return None
        (target,) = found
    if found[1:] or found != [target]:
        message = "The species is not stated in {rows}, as it is in the others; fill it in."
        refuse_rows(needed[0] & (own == "") | needed[1] & (of_limit == ""), message)
    factors = [
        pd.Series(names).map(GRAMS).rdiv(GRAMS[target]).fillna(1).to_numpy(float)
        for names in (own, of_limit)
    ]
    parts = [
        f"{counted(int((used == name).sum()), 'number')} from {name}"
        for name in found
        if name != target
    ]
    notes = [f"The values are as {target}: converted {listed(parts)}."] if parts else []
    return Speciation(units, limit_units, factors[0], factors[1], target, notes)


def _ask(found: list[Any], wanted: str, in_units: bool) -> None:
    message = (
        f"The values are given as {' and as '.join(found)}, which differ by "
        f"{max(map(GRAMS.__getitem__, found)) / min(map(GRAMS.__getitem__, found)):.3g} times."
    )
    remedy = f"To convert them, pass {as_argument('to_unit', wanted)}."
    if in_units:
        raise InputError(
            message, f"{remedy} If they are all one unit, pass {how_to_ignore('units')}."
        )
    doubt("units", message, remedy)
