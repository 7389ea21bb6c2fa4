"""Call a user's generator or estimator, and check what it returns."""

import copy
import functools
import inspect
import reprlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxcens.analysis.studies.simulation import Simulation
from jaxcens.base.arguments import require_known
from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError, Unfitted, listed
from jaxcens.base.input_options import SIDES
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censored_predictor import split_censored
from jaxcens.io.data.censoring import as_censored
from jaxcens.io.data.observations import design

Function = Callable[..., Any]
OWN_PREDICTORS = *SIDES, "curves"
BY_ROW = "time", "group", *OWN_PREDICTORS


class Replicate(NamedTuple):
    y: Censored
    X: Any = None
    time: Any = None
    group: Any = None
    sigma: Any = None
    slopes: Any = None
    offset: Any = None
    curves: Any = None
    limit: float = np.nan  # the true one, where it is hidden


class Estimates(NamedTuple):
    """One replicate's, by any kind of method."""

    names: list[str]
    point: Float[np.ndarray, " parameter"]
    lower: Float[np.ndarray, " parameter"]
    upper: Float[np.ndarray, " parameter"]
    converged: Bool[np.ndarray, " parameter"]
    diverged: bool = False


def keys_taken(function: Any, what: str, first: int, offered: Collection[str]) -> list[str]:
    """The arguments that it names after its `first`, and with `**keys` all that are offered."""
    if not callable(function):
        raise InputError(f"{what} is {reprlib.repr(function)}; give a function.")
    own = [*inspect.signature(function).parameters.values()][first:]
    named = [p.name for p in own if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return [*named, *offered] if any(p.kind is p.VAR_KEYWORD for p in own) else named


def bound(function: Function, what: str, first: list[str], offered: Mapping[str, Any]) -> Function:
    """A function of the `first` arguments alone."""
    taken = keys_taken(function, what, len(first), offered)
    keys = {key: value for key, value in offered.items() if key in taken}
    try:
        inspect.signature(function).bind(*first, **keys)
    except TypeError as error:
        raise InputError(
            f"{what} cannot be called ({error}); it must take {listed(first)}, and may then name "
            f"any of: {listed(offered, 20) or 'nothing more'}."
        ) from None
    return functools.partial(function, **keys)


def generated(generate: Function, seed: int, index: int) -> Replicate:
    given = found = generate(np.random.default_rng([seed, index]))
    if isinstance(found, Simulation):
        found = found.y, found.X
    if isinstance(found, tuple) and len(found) == 2:
        found = dict(zip(("y", "X"), found, strict=True))
    found = found if isinstance(found, Mapping) else {"y": found}
    try:
        require_known("key", found, ("y", "X", *BY_ROW))
        y = found.get("y", 0)
        if not isinstance(y, Censored) and np.ndim(y) != 1:
            raise InputError("It holds no series y.")
        y = as_censored(y)
        if len(y.shape) != 1:
            raise InputError(f"Its y has shape {y.shape}.")
        design(split_censored(found.get("X"))[0], len(y), False)
    except ValueError as error:
        raise InputError(
            f"generate returned {reprlib.repr(given)}. {error} Return one replicate: y, or (y, X), "
            f"or a dict of y and any of X, {listed(BY_ROW)}."
        ) from None
    return Replicate(**{**found, "y": y})


def estimated(
    name: str, estimator: Function, one: Replicate, known: list[str], **offered: Any
) -> Estimates | Unfitted:
    """An error in the estimator fails that replicate alone, as a refusal of ours does."""
    offered |= {key: getattr(one, key) for key in BY_ROW}
    what = f"The estimator {name!r}"
    # Copies, since replicates may share their predictors, and an estimator may write to them.
    call = bound(estimator, what, ["y", "X"], copy.deepcopy(offered))
    try:
        X = one.X if split_censored(one.X)[1] else design(one.X, len(one.y), False)[0]
        found = call(*copy.deepcopy((one.y, X)))
    except Exception as error:
        return Unfitted(f"{what} raised {error!r}.")
    if found is None:
        return Unfitted(f"{what} gave no estimate.")
    try:
        values = _checked(found, known)
    except InputError as error:
        raise InputError(
            f"{what} returned {reprlib.repr(found)}. {error} Return a dict such as "
            f"{{{known[0]!r}: (estimate, lower, upper)}}, or None where it fails."
        ) from None
    if not np.isfinite(values[0]).all():
        return Unfitted(f"{what} gave an estimate that is not finite.")
    return Estimates(list(found.keys()), values[0], values[1], values[2], np.isfinite(values[0]))


def _checked(found: Any, known: list[str]) -> Float[np.ndarray, "3 parameter"]:
    if not isinstance(found, Mapping | pd.Series) or not len(found):
        raise InputError("That names no parameter.")
    names = list(found.keys())
    if not all(isinstance(name, str) and name for name in names):
        raise InputError("Its keys are not all names.")
    ours = {name.partition("[")[0] for name in known}  # any other name is a quantity of its own
    require_known("parameter", [name for name in names if name.partition("[")[0] in ours], known)
    rows = []
    for name, value in found.items():
        row = as_floats(str(name), value).ravel()
        if len(row) not in (1, 3):
            raise InputError(f"{name} has {len(row)} numbers, not one or three.")
        if len(row) == 3 and row[1] > row[2]:
            raise InputError(f"The lower end of {name} is above its upper end.")
        rows.append(np.append(row, [np.nan, np.nan])[:3])
    return np.transpose(rows)
