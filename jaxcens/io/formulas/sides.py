"""The terms that are not β's: `(1 + x | well)`, `offset(x)`, and the formula of the errors' sd."""

import ast
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from jaxcens.base.errors import InputError
from jaxcens.io.formulas.terms.lag import Lag
from jaxcens.io.tables import names
from jaxcens.io.tables.expressions import parse, response_of, unparse


class Parted(NamedTuple):
    terms: str  # β's
    sides: dict[str, str]  # each side's terms
    group: str | None  # the column after the bar
    pooled: bool  # the groups have intercepts
    correlated: bool = False  # one bar asks for that, and two do not
    blocks: int = 0  # terms with a bar


def _depths(text: str) -> np.ndarray:
    """How many brackets are open after each character."""
    return np.cumsum([(c in "([{") - (c in ")]}") for c in names.masked(text)], dtype=int)


def _summands(terms: str) -> Iterator[tuple[str, str]]:
    """Each with its sign."""
    depths, signs = _depths(terms), re.finditer(r"[+-]", names.masked(terms))
    cuts = [0, *(sign.start() for sign in signs if not depths[sign.start()]), len(terms)]
    for piece in (terms[start:end].strip() for start, end in itertools.pairwise(cuts)):
        if piece:
            yield (piece[0], piece[1:].strip()) if piece[0] in "+-" else ("+", piece)


def _is_whole(text: str, opening: str) -> bool:
    """Whether its first bracket closes at its end."""
    found = re.match(opening, text)
    return bool(found and _depths(text)[found.end() - 1 : -1].all() and text.endswith(")"))


def _barred(text: str) -> tuple[str, str, str] | None:
    """The two halves of (terms | group), and the bar."""
    if _is_whole(text, r"\("):
        for bar in re.finditer(r"\|\|?", names.masked(text)):
            if _depths(text)[bar.start()] == 1:
                return text[1 : bar.start()].strip(), text[bar.end() : -1].strip(), bar[0]
    return None


def part(terms: str, sigma: str | None) -> Parted:
    rest, sides, groups, pooled = [], defaultdict(list), set(), False
    joined: list[int] = []  # for each term with a bar, how many of its summands are correlated
    for sign, text in _summands(terms):
        halves = _barred(text)
        if _is_whole(text, r"offset *\("):
            if sign == "-":
                raise InputError(
                    f"An offset is always added; write + offset(-({text[text.index('(') + 1 :]})."
                )
            sides["offset"].append(text)
        elif sign == "+" and halves:
            own = [*_summands(halves[0])]
            intercept = not {("+", "0"), ("-", "1")} & {*own}
            pooled |= intercept
            slopes = [f"{s} {term}" for s, term in own if term not in ("0", "1")]
            if slopes:
                sides["slopes"].append(f"(1 {' '.join(slopes)})")
            joined.append(intercept + len(slopes) if halves[2] == "|" and slopes else 0)
            groups.add(_column(halves[1]))
        else:
            rest.append(f"{sign} {text}")
    if len(groups) > 1:
        raise InputError(
            f"The formula pools by {' and by '.join(sorted(groups))}, and a model has one kind of "
            "group; keep one, and write the other as C(…)."
        )
    if sides or groups:
        terms = " ".join(["1", *rest])
    found = {name: " + ".join(texts) for name, texts in sides.items() if texts}
    if "slopes" in found and not pooled:  # so that a category keeps all its levels
        found["slopes"] += " - 1"
    found |= {"sigma": sigma} if sigma else {}
    # A lone summand may be a category, whose levels are then correlated.
    correlated = max(joined, default=0) > (len(joined) > 1)
    return Parted(terms, found, min(groups, default=None), pooled, correlated, len(joined))


def without_own_lags(response: str, terms: str, columns: list[Any]) -> tuple[str, int]:
    """The terms but for lag(response, 1), lag(response, 2) and so on; and how many those are."""
    rest, steps, found = ["1"], set[int](), False
    for sign, text in _summands(terms):
        if _is_whole(text, r"lag *\("):
            call, own = (parse(code.strip("{}"))[0].body for code in (text, response))
            lag = Lag(cast("ast.Call", call), text)
            alike = lag.steps and lag.expression.casefold() == unparse(own).casefold()
            sources = lag.sources[0], response_of(response)[0]
            if alike and len({names.find_column(name, columns) for name in sources}) == 1:
                (steps.add if sign == "+" else steps.discard)(lag.steps)
                found = True
                continue
        rest.append(f"{sign} {text}")
    if len(steps) < max(steps, default=0):
        raise InputError(
            f"The lags of the response must run from 1 to {max(steps)} with none left out; add "
            "the others, or for a season pass seasonal= (--seasonal) in their place."
        )
    return " ".join(rest).removeprefix("1 + ") if found else terms, len(steps)


def _column(text: str) -> str:
    if not re.fullmatch(r"\w+", names.masked(text)):
        raise InputError(
            f"After | there must be one column, not {text!r}; add a column that names the groups."
        )
    return names.unquoted(text)
