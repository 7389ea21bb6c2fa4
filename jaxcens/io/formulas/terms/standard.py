"""The functions that formulas have everywhere, most of which formulaic evaluates."""

from typing import Any

import numpy as np

from jaxcens.base.arrays import as_floats
from jaxcens.io.formulas.terms.term import Shift, Term
from jaxcens.io.tables.predictors import CATEGORY


class Formulaic(Term):
    @classmethod
    def function(cls, shift: Shift | None, unit: str | None) -> Any:
        from formulaic.transforms import TRANSFORMS

        return TRANSFORMS[cls.name]


class Identity(Formulaic):
    name = "I"
    learns = False


class Category(Formulaic):
    name = "C"
    use = CATEGORY
    learns = False


class Center(Formulaic):
    name = "center"


class Scale(Formulaic):
    name = "scale"


class Polynomial(Formulaic):
    name = "poly"
    basis = True


class BSpline(Formulaic):
    name = "bs"
    basis = True
    sizes = 1, 3


class CubicSpline(Term):
    name = "cr"
    basis = True

    def columns(self, *arguments: Any, **options: Any) -> Any:
        """formulaic does not know that they sum to one, and so keeps them all."""
        from formulaic import FactorValues
        from formulaic.transforms import TRANSFORMS

        columns = dict(TRANSFORMS[self.name](*arguments, _state=self.state, **options))
        free = self.state["constraints"] is None
        return FactorValues(
            columns, kind="numerical", spans_intercept=free, drop_field=1, format="{name}[{field}]"
        )


class CyclicSpline(CubicSpline):
    name = "cc"


class KnownTerm(Term):
    name = "offset"
    learns = False

    def columns(self, x: Any) -> np.ndarray:
        return as_floats("The argument of offset()", x)
