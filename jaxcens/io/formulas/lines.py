"""The straight line that goes with a `gp` of time, whose curves alone would shrink a trend.

It joins the formula as a term, so a result saves the whole model that it was fitted with.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxcens.io.data.checks import unit_columns
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.formulas.parsing import PENALISED, Factor
from jaxcens.io.formulas.slopes import time_enters_otherwise
from jaxcens.io.tables.names import quoted


def with_lines(design: Design) -> Design:
    """With each line that the other terms do not hold already."""
    for line in dict.fromkeys(_lines(design.encoding)):
        old = design.encoding
        if old.dated and time_enters_otherwise(old):  # a column of years is the trend
            break
        # It goes first, so that "- trend(date)" in the formula takes it out again.
        encoding = dataclasses.replace(old, terms=f"{line} + {old.terms}")
        new = Design.encoded(design.series, encoding, design.columns)
        before, after = _unpenalised(design), _unpenalised(new)
        if _rank(after) == after.shape[1] > _rank(before):
            design = dataclasses.replace(new, lines=(*design.lines, line))
    return design


def _lines(encoding: Encoding) -> Iterator[str]:
    """In an interaction, as gp(date):site, the line has the same other factors."""
    for term in encoding.layout.terms:
        others = [_written(f) for f in term.factors if f.variables and f.function not in PENALISED]
        for process in (factor for factor in term.factors if factor.function == "gp"):
            yield from (":".join([time, *others]) for time in _times(process, encoding))


def _times(process: Factor, encoding: Encoding) -> Iterator[str]:
    yield from process.trends
    for name in process.arguments:
        if name in encoding.dated:
            yield f"trend({quoted(name)})"
        elif name == encoding.time_column:  # numbers, which need not be years
            yield quoted(name)


def _written(factor: Factor) -> str:
    if factor.function:
        return factor.text
    return quoted(factor.text) if factor.text in factor.variables else f"I({factor.text})"


def _unpenalised(design: Design) -> Matrix:
    free = [place for term in design.layout.terms if not term.penalised for place in term.columns]
    return design.X[~np.isnan(design.X).any(1)][:, free]


def _rank(X: Matrix) -> int:
    return int(np.linalg.matrix_rank(unit_columns(X), rtol=1e-9)) if X.size else 0
