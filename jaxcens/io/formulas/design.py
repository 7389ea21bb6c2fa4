"""Some rows' predictors, with the columns that they were made from."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.formulas.slopes import slopes_by_row
from jaxcens.io.formulas.terms import Terms


class Design(NamedTuple):
    encoding: Encoding
    layout: Terms
    columns: pd.DataFrame  # as the encoding reads them
    X: Matrix
    slopes: dict[str, Matrix]  # by trend
    sides: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, encoding: Encoding, columns: pd.DataFrame) -> "Design":
        X = encoding.predictors(columns)
        return cls(
            encoding,
            encoding.layout,
            columns,
            X,
            slopes_by_row(encoding, columns, X),
            encoding.sides(columns),
        )

    def take(self, rows: Int[np.ndarray, " kept"]) -> "Design":
        slopes = {name: slopes[rows] for name, slopes in self.slopes.items()}
        sides = {name: side.take(rows) for name, side in self.sides.items()}
        columns = self.columns.take(rows)
        return self._replace(columns=columns, X=self.X[rows], slopes=slopes, sides=sides)

    def with_own_origin(self) -> "Design":
        """As if learnt from these rows alone, for terms that learn only a lone trend's origin."""
        X, complete = self.X.copy(), ~np.isnan(self.X).any(1)
        trends = [term.columns[0] for term in self.layout.terms if term.kind == "trend"]
        X[:, trends] -= np.floor(X[complete][:, trends].min(0))
        fitted = self.columns if complete.all() else self.columns[complete]
        encoding = dataclasses.replace(self.encoding, fitted=fitted)
        lone = self.layout.lone_trends
        slopes = {name: np.broadcast_to(slope, X.shape) for name, slope in lone.items()}
        return self._replace(encoding=encoding, X=X, slopes=slopes)
