"""A formula's terms: which columns of X each holds, and which have a variance of their own."""

import dataclasses
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.errors import InputError, listed
from jaxcens.io.data.observations import INTERCEPT
from jaxcens.io.formulas.parsing import REPEAT, Factor
from jaxcens.io.tables.names import alias, in_backticks, shown


class TermColumns(NamedTuple):
    """The columns of one product of factors. A smooth has two: its line, and its curves."""

    name: str
    factors: tuple[Factor, ...]
    columns: tuple[int, ...]
    penalised: bool = False  # its coefficients are independent normal, with an sd of their own
    margins: int = 1  # a:b of categories also holds b, where the formula lacks that

    @property
    def kind(self) -> str:
        """The function that makes it, such as "trend"; or intercept, interaction or plain."""
        if len(self.factors) > 1:
            return "interaction"
        return self.factors[0].function or ("plain" if self.factors[0].variables else "intercept")


@dataclasses.dataclass(frozen=True)
class ColumnLayout:
    """The columns of X, by name and by term."""

    names: tuple[str, ...]
    terms: tuple[TermColumns, ...]
    kept: list[int]  # of formulaic's columns

    @classmethod
    def of(cls, matrix: Any, factors: Mapping[str, Factor]) -> "ColumnLayout":
        """From the model matrix that formulaic made of the fitted rows."""
        structure = matrix.model_spec.structure
        places = {name: place for place, name in enumerate(matrix.columns)}
        terms = [term for row in structure for term in _terms_of(row, factors, places)]
        X, names = matrix.to_numpy(float), [_shown(name) for name in matrix.columns]
        repeated = _repeated_lines(terms, X)
        own = places.get(alias(INTERCEPT))
        if INTERCEPT in places and own is not None:
            names[own] = in_backticks(INTERCEPT)
            if (X[:, own] == 1).all():  # it is the intercept
                repeated.append(own)
        shared = [name for name, count in Counter(names).items() if count > 1]
        if shared:
            raise InputError(f"Two terms make a column called {listed(shared)}; rename yours.")
        kept = [place for place in places.values() if place not in repeated]
        moved = {old: new for new, old in enumerate(kept)}
        terms = [
            t._replace(columns=tuple(moved[c] for c in t.columns if c in moved)) for t in terms
        ]
        return cls(tuple(names[p] for p in kept), tuple(t for t in terms if t.columns), kept)

    @property
    def smooths(self) -> dict[str, tuple[int, ...]]:
        return {term.name: term.columns for term in self.terms if term.penalised}

    @functools.cached_property
    def lone_trends(self) -> dict[str, Float[np.ndarray, " coef"]]:
        """The trends that are in no other term, whose slopes are therefore their coefficients."""
        counts = Counter(call for term in self.terms for f in term.factors for call in f.trends)
        return {
            term.name: np.eye(len(self.names))[term.columns[0]]
            for term in self.terms
            if term.kind == "trend" and all(counts[call] == 1 for call in term.factors[0].trends)
        }


def _shown(name: str) -> str:
    return shown(name.replace(REPEAT, ""))


def _terms_of(
    row: Any, known: Mapping[str, Factor], places: Mapping[str, int]
) -> Iterator[TermColumns]:
    """One of formulaic's terms. In an interaction, each combination's curves are a smooth."""
    factors = tuple(known[factor.expr] for factor in row.term.factors)
    smooths = [f.expr for f in row.term.factors if known[f.expr].term.penalised]
    free: list[int] = []
    curves: dict[str, list[int]] = defaultdict(list)
    for name in row.columns:
        label = name
        for call in smooths:  # formulaic names a column for its factor and the key in its basis
            label = re.sub(rf"(?<![^:])({re.escape(call)})\[curve \d+\]", r"\1", label)
        (free if label == name else curves[label]).append(places[name])
    text = ":".join(factor.expr for factor in row.term.factors)
    yield TermColumns(_shown(text), factors, tuple(free), margins=len(row.scoped_terms))
    for label, columns in curves.items():
        yield TermColumns(_shown(label), factors, tuple(columns), penalised=True)


def _repeated_lines(terms: list[TermColumns], X: Float[np.ndarray, "row coef"]) -> list[int]:
    """The smooths' straight lines that other terms already hold, as trend(date) would."""
    free = {place: term for term in terms if not term.penalised for place in term.columns}
    lines = [p for p, term in free.items() if any(f.term.has_line for f in term.factors)]
    repeated: list[int] = []
    for place in reversed(lines if np.isfinite(X).all() else []):
        others = X[:, [other for other in free if other not in (place, *repeated)]]
        left = X[:, place] - others @ np.linalg.lstsq(others, X[:, place])[0]
        if np.abs(left).max() < 1e-9 * np.abs(X[:, place]).max():
            repeated.append(place)
    return repeated
